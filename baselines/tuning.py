"""Each scheme's best setting: by formula where one applies, otherwise by paired simulation."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np

from eh_aoi_env.baselines import theory
from eh_aoi_env.baselines.optimal.scope import OBJECTIVES
from eh_aoi_env.baselines.race import Race
from eh_aoi_env.baselines.schemes import (
    BatteryThreshold,
    MDSBestEffort,
    MDSSaveAndTransmit,
    RatelessBestEffort,
    RatelessSaveAndTransmit,
    Scheme,
)
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation import MIN_SLOTS, checked_slots, evaluate_quietly
from eh_aoi_env.evaluation.replicas import checked_threads
from eh_aoi_env.evaluation.trial import Outcome, Trial
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.slot import penalty
from eh_aoi_env.support.seeding import Purpose, checked_seed, derive
from eh_aoi_env.support.validation import one_of

PAPER_SCHEMES = ("mds-be", "mds-st", "rc-be", "rc-st")
# scheme: the name of its one setting
SCHEMES = {"mds-be": "n", "mds-st": "n", "rc-be": None, "rc-st": "m", "threshold": "level"}
TUNING_SLOTS = 2 * 10**6

_FORMULA_POINTS = 48


class CannotRunError(InputError):
    """No setting lets the scheme run in the scenario."""


@dataclass(frozen=True)
class Setting:
    """A scheme at one value of its parameter, with the scenario (code and `n`) that it runs in."""

    policy: Scheme
    scenario: Scenario
    params: dict[str, int]
    tuned_by: str | None = None  # "formula" or "simulation"
    settled: bool = True  # False where the simulation of the best setting did not settle

    def moved_to(self, scenario: Scenario) -> "Setting":
        """The same scheme, value and renewal in `scenario`, which need not be the one it was tuned in."""
        moved = configure(
            self.policy.name, scenario.replace(renewal=self.scenario.renewal), *self.params.values()
        )
        if self.scenario in (moved.scenario, moved.scenario.train_part):
            return replace(self, scenario=moved.scenario)
        return moved

    def theory(self, *, as_published: bool = False) -> float | None:
        """The formula's mean age, or None where the formula does not describe this scenario."""
        scenario, policy = self.scenario, self.policy
        if not _has_formula(policy.name, scenario):
            return None
        assert scenario.iid_rates is not None
        p, delta = scenario.iid_rates
        # m slots of saving and the first of sending must not overflow, unless nothing can run short.
        if "m" in self.params and p < 1 and (scenario.battery_capacity or math.inf) <= self.params["m"]:
            return None
        return _FORMULAS[policy.name](scenario.k, p, delta, **self.params, as_published=as_published)


_FORMULAS: dict[str, Callable[..., float]] = {
    "mds-be": theory.mds_best_effort,
    "mds-st": theory.mds_save_and_transmit,
    "rc-be": theory.rateless_best_effort,
    "rc-st": theory.rateless_save_and_transmit,
}


def _has_formula(name: str, scenario: Scenario) -> bool:
    if name not in _FORMULAS or scenario.iid_rates is None or scenario.sensing_cost:
        return False
    # Best effort spends each unit at once, so renewal finds nothing to discard.
    return scenario.renewal or name.endswith("-be")


def configure(name: str, scenario: Scenario | str, value: int | None = None) -> Setting:
    """The scheme `name` with `value` for its n, m or level, in `scenario` with the scheme's own code."""
    parameter, scenario = SCHEMES[one_of("scheme", name, SCHEMES)], checked_scenario(scenario)
    if (parameter is None) != (value is None):
        raise InputError(f"{name} takes {'no setting' if parameter is None else f'a value for {parameter}'}")
    if name.startswith("mds"):
        scenario = scenario.replace(coding="mds", n=value)
    elif name.startswith("rc"):
        if scenario.feedback == "none":
            raise CannotRunError(f"{name} cannot run: a rateless code needs feedback")
        scenario = scenario.replace(coding="rateless", n=None)
    setting = value or 0
    makers: dict[str, Callable[[], Scheme]] = {
        "mds-be": MDSBestEffort,
        "mds-st": lambda: MDSSaveAndTransmit(setting, scenario.sensing_cost),
        "rc-be": RatelessBestEffort,
        "rc-st": lambda: RatelessSaveAndTransmit(setting),
        "threshold": lambda: BatteryThreshold(setting),
    }
    policy = makers[name]()
    try:
        policy.check_scenario(scenario)
    except InputError as error:
        raise CannotRunError(str(error)) from None
    return Setting(policy, scenario, {} if parameter is None else {parameter: int(setting)})


def tune(
    name: str,
    scenario: Scenario | str,
    *,
    slots: int = TUNING_SLOTS,
    seed: int = 0,
    threads: int | None = None,
    objective: str = "age",
) -> Setting:
    """The setting of the scheme `name` with the least mean age in `scenario`, or the least mean "penalty".

    Simulation gives the last candidates `slots` slots of the same weather, from `scenario.train_part`.
    That weather is independent of the one that `evaluate` draws from the same seed.
    """
    scenario, slots, seed = checked_scenario(scenario), checked_slots(slots), checked_seed(seed)
    threads = checked_threads(threads)
    parameter = SCHEMES[one_of("scheme", name, SCHEMES)]
    by_age = one_of("objective", objective, OBJECTIVES) == "age" or scenario.age_penalty == "linear"
    if parameter is None:
        return configure(name, scenario)
    low, guess, limit = _search_range(name, scenario)
    # The least demanding setting: if it cannot run, none can.
    fitted_on = configure(name, scenario, low).scenario.train_part.replace(observe=())

    if by_age and _has_formula(name, scenario):
        assert scenario.iid_rates is not None
        link = (scenario.k, *scenario.iid_rates)
        value = _least(lambda value: _FORMULAS[name](*link, value), low, guess, limit)
        best = replace(configure(name, scenario, value), tuned_by="formula")
        if best.theory() is not None:
            return best

    def run(trial: Trial, value: int) -> Outcome:
        candidate = configure(name, fitted_on, value)
        usual_battery = {"mds-be": 0, "threshold": value}.get(name)
        return trial.run(candidate.policy, candidate.scenario, usual_battery)

    floor = partial(_cost_floor, name, fitted_on if not by_age else fitted_on.replace(age_penalty="linear"))
    value = Race(fitted_on, run, floor, by_age, slots, seed, threads).winner(low, guess, limit)
    winner = configure(name, fitted_on, value)
    weather = int(derive(seed, Purpose.TUNING).generate_state(1, np.uint64)[0])
    check = evaluate_quietly(
        winner.policy, winner.scenario, max(slots // 8, MIN_SLOTS), weather, threads=threads
    )
    return replace(configure(name, scenario, value), tuned_by="simulation", settled=check.settled)


def _cost_floor(name: str, scenario: Scenario, value: int) -> float:
    """The mean penalty if nothing were erased or ran short: an age that climbs from k, for one cycle."""
    k = scenario.k
    cycle = {"mds-be": value, "mds-st": 2 * value, "rc-st": value + k, "threshold": k}[name]
    ages = integer_grid(k, k + cycle - 1, _FORMULA_POINTS)
    return float(np.mean([penalty(scenario.rules, age) for age in ages]))


def _search_range(name: str, scenario: Scenario) -> tuple[int, int, int]:
    """The least value, one that the best is likely below, and the greatest that can run or help."""
    capacity = scenario.battery_capacity or MAX_COUNT
    symbols = scenario.symbols_per_update
    reserve = 2 * max(symbols, scenario.n or 0) + scenario.sensing_cost
    low, guess, limit = {
        "mds-be": (scenario.k, 2 * scenario.time_scale, MAX_COUNT),
        "mds-st": (scenario.k, 2 * symbols, capacity - scenario.sensing_cost),
        "rc-st": (0, 2 * scenario.time_scale, MAX_COUNT),
        "threshold": (0, reserve, min(capacity, math.ceil(8 * reserve))),
    }[name]
    return low, min(math.ceil(guess), limit), limit


def integer_grid(low: int, high: int, points: int) -> list[int]:
    """At most `points` distinct whole numbers, spread evenly from `low` to `high`."""
    return list(np.unique(np.linspace(low, high, points).round().astype(int)).tolist())


def _least(cost: Callable[[int], float], low: int, high: int, limit: int) -> int:
    """Zoom a grid in on its best point, after widening it for as long as that is its last."""
    cost = cache(cost)
    while True:
        grid = integer_grid(low, high, _FORMULA_POINTS)
        best = grid.index(min(grid, key=cost))
        if grid[best] == high < limit:
            high = min(2 * high + 1, limit)
        elif len(grid) == high - low + 1:
            return grid[best]
        else:
            low, high = grid[max(best - 1, 0)], grid[min(best + 1, len(grid) - 1)]
            limit = high

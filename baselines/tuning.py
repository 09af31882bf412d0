"""`tune` and `configure`. A scheme is tuned by its formula or a `race`, and a rule by a `search`."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, ClassVar, overload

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
from eh_aoi_env.baselines.search import CUT_SHORT, UNSETTLED, Found, Search
from eh_aoi_env.baselines.search_space import Params, Space, edge_note, space_of
from eh_aoi_env.errors import CannotRunError as CannotRunError  # this was its released home
from eh_aoi_env.errors import InputError, UnknownArgumentError
from eh_aoi_env.evaluation import MIN_SLOTS, evaluate_quietly
from eh_aoi_env.evaluation.effort import SensorSlots, slots_for
from eh_aoi_env.evaluation.replicas import checked_threads
from eh_aoi_env.evaluation.trial import Trial, TrialMeans
from eh_aoi_env.model.contract import parameters_of
from eh_aoi_env.model.sensor import check_keywords
from eh_aoi_env.rule import Rule
from eh_aoi_env.rule.checks import check_class
from eh_aoi_env.scenario import MAX_COUNT, Scenario
from eh_aoi_env.slot import penalty
from eh_aoi_env.support.jit import is_ours
from eh_aoi_env.support.seeding import Purpose, checked_seed, derive
from eh_aoi_env.support.validation import flag, known_keys, one_of
from eh_aoi_env.system import System, checked_system, is_alone, network_of
from eh_aoi_env.system.network import Network

PAPER_SCHEMES = ("mds-be", "mds-st", "rc-be", "rc-st")
# For each scheme, the name of its one setting.
SCHEMES = {"mds-be": "n", "mds-st": "n", "rc-be": None, "rc-st": "m", "threshold": "level"}
TUNING_SLOTS: int = SensorSlots(2 * 10**6)

_FORMULA_POINTS = 48  # of a grid on which a formula is evaluated; each zoom narrows it about 24 times


@dataclass(frozen=True)
class Tuned:
    """A baseline or a rule at chosen settings, as `tune` and `configure` return it.

    Attributes:
        policy: The baseline or the rule.
        scenario: The scenario, model or network to run it in.
        params: Its settings by name. A tuple has a value for each of `network.kinds`.
        tuned_by: "simulation", "formula", or "solver" for an index policy. None if nothing was tuned.
        settled: False if tuning cannot vouch that these settings are the best.
        note: Why not; or what else to know, such as that a value lies on the edge of its range.
    """

    policy: Any
    scenario: Any
    params: Params
    tuned_by: str | None = None
    settled: bool = True
    note: str = ""

    @property
    def cut_short(self) -> bool:
        """Whether the search spent its budget before it had finished."""
        return CUT_SHORT in self.note

    def moved_to(self, scenario: Any) -> "Tuned":
        """The same policy and settings in another system.

        Args:
            scenario: The scenario, model or network where it is to run.

        Returns:
            The setting there. It counts as tuned only if it was tuned on that system or its training part.

        Raises:
            InputError: If it cannot run there.
        """
        policy, _ = self.policy._acting_in(scenario)
        if not isinstance(self.policy, Rule):
            policy = self.policy.for_network(scenario)
        if self.scenario in (scenario, scenario.train_part):
            return replace(self, policy=policy, scenario=scenario)
        return Tuned(policy, scenario, self.params)


NetworkSetting = Tuned  # the name that release 0.3.0 gave it


@dataclass(frozen=True)
class Setting(Tuned):
    """A scheme at one value of its parameter, as `tune` and `configure` return it.

    Attributes:
        policy: The scheme.
        scenario: The scenario to run it in, which has the scheme's own code and `n`.
        params: The value by name, such as `{"m": 13}`. Empty for a scheme that has none.
        tuned_by: "formula" or "simulation"; None if the value was given.
        settled: False if tuning cannot vouch that this value is the best. `note` says why.
        tied: The other values that might be better, where violations were too rare to tell them apart.
    """

    policy: Scheme
    scenario: Scenario
    params: dict[str, int]
    tuned_by: str | None = None
    settled: bool = True
    tied: tuple[int, ...] = ()
    note: ClassVar[str]  # type: ignore[misc]  # no field here

    @property  # type: ignore[no-redef]
    def note(self) -> str:
        """Empty if `settled`. Otherwise, why another value may be better."""
        if self.tied:
            ((parameter, value),) = self.params.items()
            values = sorted((value, *self.tied))
            return (
                f"tuning saw too few violations to tell {parameter}={values[0]} to {values[-1]} apart; "
                "raise slots"
            )
        return "" if self.settled else UNSETTLED

    def moved_to(self, scenario: Scenario) -> "Setting":
        """The same scheme, value and renewal in another scenario.

        Args:
            scenario: Where the scheme is to run.

        Returns:
            The setting there. It counts as tuned only if it was tuned on that scenario or its training part.

        Raises:
            CannotRunError: If the scheme cannot run there with this value.
        """
        moved = configure(
            self.policy.name, scenario.replace(renewal=self.scenario.renewal), *self.params.values()
        )
        if self.scenario in (moved.scenario, moved.scenario.train_part):
            return replace(self, scenario=moved.scenario)
        return moved

    def theory(self, *, as_published: bool = False) -> float | None:
        """The mean age by formula.

        Args:
            as_published: Give the value that the paper prints, where that differs from the exact one.

        Returns:
            The mean age, or None where no formula describes this scheme and scenario.
        """
        scenario, policy = self.scenario, self.policy
        if not _has_formula(policy.name, scenario):
            return None
        assert scenario.iid_rates is not None
        p, delta = scenario.iid_rates
        # The formula of rc-st assumes that no energy is lost, so the battery must hold the arrivals of the m
        # saving slots and one more. At p = 1 it never runs empty, and lost energy does not matter.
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


@overload
def configure(name: str, scenario: Scenario, value: int | None = None) -> Setting: ...
@overload
def configure(name: str, scenario: System | str, value: int | None = None, **settings: Any) -> Any: ...


def configure(name: str, scenario: System | str, value: int | None = None, **settings: Any) -> Tuned:
    """A baseline at settings of your choice.

    Args:
        name: "mds-be", "mds-st", "rc-be", "rc-st" or "threshold"; or a rule of a network or a model, such
            as "csma".
        scenario: A `Scenario`, a `Model` or a `Network`, or the name of one.
        value: A scheme's `n`, `m` or `level`. None for "rc-be", which has no setting.
        **settings: The settings of such a rule by name, such as `chance=0.1`.

    Returns:
        The setting. For a scheme, its `scenario` has the scheme's own code.

    Raises:
        CannotRunError: If the baseline cannot run there with these settings.
        InputError: If the name is unknown, or a setting is missing or out of range.
    """
    scenario = checked_system(scenario)
    if not isinstance(scenario, Scenario):
        if value is not None:
            raise InputError(f"{name} takes its settings by name, as in chance=0.1, not {value!r}")
        return _configure_listed(name, scenario, settings)
    parameter = SCHEMES[one_of("scheme", name, SCHEMES)]
    if settings:
        raise UnknownArgumentError(f"{name} takes its setting as value, not as {', '.join(settings)}")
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


@overload
def tune(name: str, scenario: Scenario, **options: Any) -> Setting: ...
@overload
def tune(name: str | type[Rule] | Rule, scenario: System | str, **options: Any) -> Any: ...


def tune(  # type: ignore[misc]
    name: str | type[Rule] | Rule,
    scenario: System | str,
    *,
    slots: int = TUNING_SLOTS,
    seed: int = 0,
    threads: int | None = None,
    objective: str = "age",
    fixed: Mapping[str, Any] | None = None,
    by_kind: bool = False,
) -> Tuned:
    """Find the best settings of a baseline or of your rule: by formula where one holds, else by simulation.

    Only `scenario.train_part` is used, on weather that is independent of what `evaluate` draws from the same
    seed.

    Args:
        name: A class of `Rule`, whose `search` has the ranges; or a rule, whose values then stand for the
            defaults. Or else the name of any baseline that `compare` shows there, such as "rc-st" for a
            scenario, "age-threshold" for a model, and "index" or "csma" for a network.
        scenario: A `Scenario`, a `Model` or a `Network`, or the name of one.
        slots: The slots that each of the last candidates is simulated for. Where violations of a threshold
            are too rare for that, a few of a scheme's candidates get up to 64 times as many. For a
            network, the default is divided by its number of sensors.
        seed: The seed of the weather that all candidates share.
        threads: The threads to simulate on; by default, all cores. They never change the result.
        objective: What to minimise for the paper's sensor: the mean "age", or the mean "penalty". For a
            model it is always its own cost.
        fixed: Values by name, for parameters that are to keep them while the others are tuned.
        by_kind: Whether each kind of sensor in a network gets values of its own.

    Returns:
        The best setting. Evaluate its `policy` in its `scenario`, which has a scheme's own code. If its
        `settled` is False, another value may be better, and its `note` says why. The note also names a value
        that lies on the edge of a range in `search`.

    Raises:
        CannotRunError: If no setting lets the baseline run there.
        InputError: If the name or the objective is unknown, an argument is out of range, or the rule has a
            mistake.
    """
    system, by_kind = checked_system(scenario), flag("by_kind", by_kind)
    slots, seed, threads = slots_for(system, slots), checked_seed(seed), checked_threads(threads)
    objective, sensor = one_of("objective", objective, OBJECTIVES), network_of(system).sensors[0]
    objective = objective if isinstance(sensor, Scenario) else sensor.objective
    if not isinstance(fixed, Mapping | None):
        raise InputError(f"fixed must map parameters to values, as in {{'window': 8}}, not {fixed!r}")
    fixed, kind = dict(fixed or {}), name if isinstance(name, type) else type(name)
    if issubclass(kind, Scheme) and is_ours(kind) and isinstance(system, Scenario):
        name = kind.name
    if isinstance(name, str) and isinstance(system, Scenario):
        known_keys(f"setting of {name}", fixed, [*filter(None, [SCHEMES[one_of("scheme", name, SCHEMES)]])])
        if fixed:
            return configure(name, system, *fixed.values())
        return _tune_scheme(name, system, slots, seed, threads, objective)

    by_age = objective == "age" or not system.has_penalty
    search = partial(Search, by_age=by_age, slots=slots, seed=seed, threads=threads)
    if isinstance(name, str):
        return _tune_listed(name, system, search, objective, fixed, by_kind)
    if not issubclass(kind, Rule):
        raise InputError(f"tune takes a subclass of Rule or the name of a baseline, not {name!r:.80}")
    return _tune_rule(
        kind, parameters_of(name) if isinstance(name, Rule) else {}, system, search, fixed, by_kind
    )


def _tune_rule(
    kind: type[Rule],
    given: Params,
    system: System,
    search: Callable[[Space, System], Search],
    fixed: Params,
    by_kind: bool,
) -> Tuned:
    check_class(kind, Rule)
    check_keywords(kind, fixed)
    whole = space_of(kind, system.train_part, given | fixed)
    space, (params, doubt) = whole.without(fixed), Found({}, "")
    if space.grids:
        params, doubt = search(space, system.train_part).best(space.grids if by_kind else ())
    rule = space.rule(params).bind(system)
    shown = {name: getattr(rule, name) for name in parameters_of(rule) if name in {*whole.grids, *fixed}}
    shown = {name: tuple(value) if isinstance(value, tuple) else value for name, value in shown.items()}
    note = "; ".join(filter(None, (doubt, edge_note(space, params))))
    return Tuned(rule, system, shown, "simulation" if params else None, not doubt, note)


def _roster(name: str, system: System) -> Any:
    """The module of the roster, if the baseline `name` can run. The schemes need none of it."""
    from eh_aoi_env.baselines.networks import roster

    known = [
        each for each, listing in roster.ROSTER.items() if (listing.access == "alone") == is_alone(system)
    ]
    one_of(f"baseline of a {'model' if is_alone(system) else 'network'}", name, known)
    if reason := roster.obstacle(name, system):
        raise CannotRunError(reason)
    return roster


def _configure_listed(name: str, system: System, settings: Mapping[str, Any]) -> Tuned:
    roster = _roster(name, system)
    if name in roster.INDEX_POLICIES:
        raise InputError(f"{name} has no settings to choose; use tune({name!r}, network)")
    params = roster.checked_settings(name, system, settings)
    if isinstance(system, Network):
        return Tuned(roster.NetworkRule(name, system, params), system, params)
    return Tuned(roster.rule_at(name, system, params).bind(system), system, params)


def _tune_listed(
    name: str,
    system: System,
    search: Callable[[Space, System], Search],
    objective: str,
    fixed: Params,
    by_kind: bool,
) -> Tuned:
    roster = _roster(name, system)
    known_keys(f"setting of {name}", fixed, roster.settings_of(name, system))
    if name in roster.INDEX_POLICIES:
        from eh_aoi_env.baselines.networks.index_policies import index_policy  # the rules need no solver

        policy = index_policy(name, network_of(system), objective)
        return Tuned(policy, system, dict(policy.params), "solver", note=policy.note)
    fitted_on = system.train_part
    if network_of(system).observe:  # our rules read no context
        fitted_on = fitted_on.replace(observe=())
    space = roster.search_space(name, fitted_on)
    # This refuses what cannot run, and gives the fixed values their plain forms.
    checked = roster.checked_settings(
        name, system, {each: grid[0] for each, grid in space.grids.items()} | fixed
    )
    space = space.without({each: checked[each] for each in fixed})
    if not space.grids:
        return _configure_listed(name, system, fixed)
    own = set(space.grids) - set(roster.SHARED) if by_kind else roster.ROSTER[name].by_kind
    params, doubt = search(space, fitted_on).best(own)
    return replace(
        _configure_listed(name, system, params | fixed), tuned_by="simulation", settled=not doubt, note=doubt
    )


def _tune_scheme(
    name: str, scenario: Scenario, slots: int, seed: int, threads: int, objective: str
) -> Setting:
    by_age = objective == "age" or scenario.age_penalty == "linear"
    if SCHEMES[name] is None:
        return configure(name, scenario)
    low, guess, limit = _search_range(name, scenario.train_part)
    # The least value asks the least of the battery: if it cannot run, none can, and this raises.
    fitted_on = configure(name, scenario, low).scenario.train_part.replace(observe=())

    if by_age and _has_formula(name, scenario):
        assert scenario.iid_rates is not None
        link = (scenario.k, *scenario.iid_rates)
        value = _least(lambda value: _FORMULAS[name](*link, value), low, guess, limit)
        best = replace(configure(name, scenario, value), tuned_by="formula")
        if best.theory() is not None:
            return best

    def run(trial: Trial, value: int) -> TrialMeans:
        candidate = configure(name, fitted_on, value)
        # Where the level that the battery keeps to is known, a short run can start there.
        usual_battery = {"mds-be": 0, "threshold": value}.get(name)
        return trial.run(candidate.policy, candidate.scenario, usual_battery)

    floor = partial(_cost_floor, name, fitted_on if not by_age else fitted_on.replace(age_penalty="linear"))
    value, *tied = Race(fitted_on, run, floor, by_age, slots, seed, threads).winners(low, guess, limit)
    winner = configure(name, fitted_on, value)
    # The race's short runs are not checked for settling, so the winner gets one run that is.
    weather = int(derive(seed, Purpose.TUNING).generate_state(1, np.uint64)[0])
    check = evaluate_quietly(
        winner.policy, winner.scenario, max(slots // 8, MIN_SLOTS), weather, threads=threads
    )
    best = replace(configure(name, scenario, value), tuned_by="simulation")
    return replace(best, settled=check.settled and not tied, tied=tuple(sorted(tied)))


def _cost_floor(name: str, scenario: Scenario, value: int) -> float:
    """A mean penalty that the scheme cannot beat at `value` or above.

    It is that of a sender with no erasures and no lack of energy, whose age climbs from k through the
    scheme's shortest cycle.
    """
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
    """The value of least `cost` from `low` to `limit`, for a cost with one valley.

    A grid up to `high` is widened while its best point is its last, and then narrowed around the best point.
    """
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

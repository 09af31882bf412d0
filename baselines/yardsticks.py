"""The optimum, or the bound, that a policy's gap is measured from."""

from dataclasses import dataclass
from functools import lru_cache

from eh_aoi_env.baselines import optimal
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import Scenario

# These keep a comparison to about a minute; `optimal.solve` itself goes much further.
_SOLVE_BYTES = 15 * 10**7
_BOUND_BYTES = 10**7  # a bound takes some twenty solves


@dataclass(frozen=True)
class Yardstick:
    scenario: Scenario
    mean_age: float | None  # None where nothing is known
    solution: optimal.Solution | None = None  # None for a bound
    note: str = ""

    @property
    def is_bound(self) -> bool:
        return self.mean_age is not None and self.solution is None

    def name(self, own: Scenario) -> str:
        """ "optimal" or "lower-bound", with what sets its scenario apart from `own`."""
        differences = {"rateless": "coding", "restart": "allow_restart", "kept": "renewal"}
        words = [
            word
            for word, field in differences.items()
            if getattr(self.scenario, field) != getattr(own, field)
        ]
        return "-".join(["lower-bound" if self.is_bound else "optimal", *words])


def governing_scenario(own: Scenario, coding: str | None, renewal: bool) -> Scenario:
    """The scenario whose optimum bounds a scheme with this code, run in `own` with or without renewal.

    An MDS code abandons updates, as a restart does, so only the optimum with restart bounds it.
    Renewal only throws energy away, so the optimum that keeps it bounds both.
    """
    scenario = own.replace(renewal=own.renewal and renewal)
    if coding is None:
        return scenario
    feedback = "update" if own.feedback == "none" else own.feedback
    return scenario.replace(
        coding="rateless", n=None, feedback=feedback, allow_restart=own.allow_restart or coding == "mds"
    )


@lru_cache(maxsize=8)
def yardstick(scenario: Scenario) -> Yardstick:
    informed = scenario.replace(feedback="symbol")
    try:
        if scenario.battery_capacity is None:
            bound = optimal.lower_bound(informed, max_bytes=_BOUND_BYTES)
            return Yardstick(
                scenario, bound, note="a bound, from spending at most p a slot; no policy need reach it"
            )
        solution = optimal.solve(informed, max_bytes=_SOLVE_BYTES)
    except optimal.NoOptimumError as error:
        return Yardstick(scenario, None, note=str(error))
    except TooLargeError:
        return Yardstick(scenario, None, note="too large to solve in passing; `eh-aoi solve` allows more")
    if scenario.feedback != "symbol":
        return Yardstick(
            scenario, solution.mean_age, note="a bound: the optimum of a sender with feedback on each symbol"
        )
    return Yardstick(scenario, solution.mean_age, solution)

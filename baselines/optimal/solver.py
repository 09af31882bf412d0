"""`solve` and `lower_bound`."""

import math
from contextlib import suppress
from dataclasses import replace
from functools import cache, partial
from typing import NamedTuple

from eh_aoi_env.baselines.optimal import scope
from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.prices import best_bound
from eh_aoi_env.baselines.optimal.refinement import refine
from eh_aoi_env.baselines.optimal.resolution import Resolution
from eh_aoi_env.baselines.optimal.search import Progress, Search
from eh_aoi_env.baselines.optimal.solution import Solution
from eh_aoi_env.baselines.optimal.tables import TablePolicy, actions_on, table_policy
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.evaluation import evaluate
from eh_aoi_env.metrics import Estimate
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.validation import real_number, whole_number

DEFAULT_TOLERANCE = 1e-6
DEFAULT_MAX_BYTES = 2 * 10**9
MAX_BYTES = 6 * 10**10

_SIMULATED_SLOTS = 10**6, 5 * 10**7  # at a loose tolerance, and at the default one
_FEW_STATES = 3 * 10**6  # up to here a knot at every age is quicker than a search for fewer
_FOLLOWING_BYTES = 3 * 10**8  # past this, simulating a policy is much quicker than computing its cost


class Limits(NamedTuple):
    tolerance: float
    max_bytes: int


def solve(
    scenario: Scenario | str,
    *,
    objective: str = "age",
    tolerance: float = DEFAULT_TOLERANCE,
    max_bytes: int = DEFAULT_MAX_BYTES,
    on_progress: Progress | None = None,
) -> Solution:
    """The least long-run mean of the "age" or of the scenario's "penalty", and a policy that reaches it.

    `tolerance` is relative. A problem that needs more than `max_bytes` is refused. Where the coins hide
    a chain's state, or memory runs out while the answer still moves, the solution is not `exact`: it is
    a proven bound and a simulated policy. `on_progress` gets a line of status after each pass.
    """
    scenario, limits = scope.solvable(scenario), _checked_limits(tolerance, max_bytes)
    wanted = scope.charged(scenario, objective)
    # Where every policy pays the whole penalty, the one that keeps the age low is as good as any.
    solved = scope.charged(scenario, "age") if scope.always_pays(wanted) else wanted
    first = Resolution.first(solved)
    search = Search(first, *limits, on_progress)
    answer = refine(search, _with_every_knot_if_small(first, search))
    policy = table_policy(scenario, answer.stage.resolution.grid, answer.table)

    exact, (low, high) = answer.settled and not first.hidden, answer.bracket
    simulated = cache(partial(_simulated_means, policy, limits.tolerance, on_progress))

    def mean(name: str) -> Estimate:
        if (charged := scope.charged(scenario, name)) == solved:
            found = Estimate(answer.stage.bracket.middle, 0.0) if exact else simulated()[name]
            return Estimate(max(found.mean, low), found.ci95)  # neither noise nor rounding beats a bound
        other = _other_mean(policy, charged, answer.stage.resolution, limits, on_progress) if exact else None
        return simulated()[name] if other is None else Estimate(other, 0.0)

    found = {name: mean(name) for name in scope.OBJECTIVES}
    if scope.always_pays(wanted):
        low = high = 1.0
    elif not exact:
        high = found[objective].mean + found[objective].ci95
    return Solution(
        scenario,
        mean_age=found["age"].mean,
        bracket=(low, high),
        sweeps=search.passes,
        policy=policy,
        objective=objective,
        mean_penalty=found["penalty"].mean,
        exact=exact,
        age_ci95=found["age"].ci95,
        penalty_ci95=found["penalty"].ci95,
    )


def lower_bound(
    scenario: Scenario | str,
    *,
    objective: str = "age",
    tolerance: float = DEFAULT_TOLERANCE,
    max_bytes: int = DEFAULT_MAX_BYTES,
    on_progress: Progress | None = None,
) -> float:
    """A bound under the mean "age" or "penalty" of every policy with any battery, the unbounded one included.

    No policy spends more than the mean harvest. Putting a price on energy in place of the battery gives a
    bound for each price, and this is the greatest.
    """
    scenario, limits = (
        scope.charged(scope.relaxed(scenario), objective),
        _checked_limits(tolerance, max_bytes),
    )
    if scope.always_pays(scenario):
        return 1.0
    first = Resolution.first(scenario, priced=True)
    return best_bound(first, Search(first, *limits, on_progress))


def _checked_limits(tolerance: float, max_bytes: int) -> Limits:
    return Limits(
        real_number("tolerance", tolerance, 1e-9, 1e-2), whole_number("max_bytes", max_bytes, 1, MAX_BYTES)
    )


def _with_every_knot_if_small(first: Resolution, search: Search) -> Resolution:
    dense = replace(first, halvings=None)
    if first.straight or dense.states > _FEW_STATES or dense.finer("channel_depth") != dense:
        return first
    return dense if search.fits(dense.finer("ages").finer("ages").finer("ages")) else first


def _other_mean(
    policy: TablePolicy, charged: Scenario, solved: Resolution, limits: Limits, on_progress: Progress | None
) -> float | None:
    """The policy's mean penalty in `charged`, which it was not solved for; None if that is too large."""
    if scope.always_pays(charged):
        return 1.0
    # Every age gets a knot, and none is merged before the policy's own table merges it.
    own = Resolution.first(charged)
    top = max(own.max_update_age, solved.max_update_age)
    max_age = max(own.max_age, solved.max_age) + top
    dense = replace(solved, scenario=charged, halvings=None, max_age=max_age, max_update_age=top)
    max_bytes = min(limits.max_bytes, _FOLLOWING_BYTES)
    with suppress(TooLargeError):
        search = Search(dense, limits.tolerance, max_bytes, on_progress, partial(actions_on, policy))
        if (answer := refine(search, dense)).settled:
            return answer.stage.bracket.middle
    return None


def _simulated_means(
    policy: TablePolicy, tolerance: float, on_progress: Progress | None
) -> dict[str, Estimate]:
    if on_progress:
        on_progress("simulating the policy")
    least, most = _SIMULATED_SLOTS
    result = evaluate(
        policy, policy.scenario, max(round(most * min(DEFAULT_TOLERANCE / tolerance, 1)), least)
    )
    if not math.isfinite(result.ci95):
        raise NoOptimumError(f"the policy's value could not be simulated: {result.note}")
    return {"age": Estimate(result.mean_age, result.ci95), "penalty": result.mean_penalty}

"""`solve` and `lower_bound`: which problem stands for a scenario, and what its answer proves."""

from dataclasses import replace
from functools import partial
from typing import Any

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.prices import best_bound
from eh_aoi_env.baselines.optimal.resolution import ROLES, Resolution
from eh_aoi_env.baselines.optimal.search import Answer, Progress, Search
from eh_aoi_env.baselines.optimal.solution import Solution
from eh_aoi_env.baselines.optimal.tables import TablePolicy, actions_on, table_policy
from eh_aoi_env.evaluation import evaluate
from eh_aoi_env.metrics import Estimate
from eh_aoi_env.scenario import FORECASTS, Scenario, checked_scenario
from eh_aoi_env.support.validation import one_of, real_number, whole_number

OBJECTIVES = ("age", "penalty")
DEFAULT_TOLERANCE = 1e-6
DEFAULT_MAX_BYTES = 2 * 10**9
MAX_BYTES = 6 * 10**10

_HIDDEN_TOLERANCE = 1e-4  # no simulation would show a finer one
_SIMULATED_SLOTS = 5 * 10**7
_FEW_STATES = 3 * 10**6  # up to here a knot at every age is quicker than a search for fewer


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
    scenario = _with_forecasts(_checked_sources(checked_scenario(scenario)))
    _check_solvable(scenario)
    search = _search(tolerance, max_bytes, on_progress)
    wanted = _charged(scenario, objective)
    # Where every policy pays the whole penalty, the one that keeps the age low is as good as any.
    certain = _is_certain(wanted)
    first = _first_resolution(_charged(scenario, "age") if certain else wanted, search)
    if first.hidden:
        search.tolerance = max(search.tolerance, _HIDDEN_TOLERANCE)
    answer = search.refine(search.solve_at(first))
    policy = table_policy(scenario, answer.finest.resolution.grid, answer.finest.table)

    exact = answer.settled and not first.hidden
    age, penalty = _computed(policy, answer, search) if exact else (None, None)
    if age is None or penalty is None:
        simulated = _simulated(policy, search)
        age, penalty = age or simulated[0], penalty or simulated[1]
    low, high = (1.0, 1.0) if certain else answer.bracket
    if not exact and not certain:
        high = max(sum(age if objective == "age" else penalty), low)
    return Solution(
        scenario,
        mean_age=age.mean,
        bracket=(low, high),
        sweeps=search.passes,
        policy=policy,
        objective=objective,
        mean_penalty=penalty.mean,
        exact=exact,
        age_ci95=age.ci95,
        penalty_ci95=penalty.ci95,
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
    scenario = _charged(_checked_sources(checked_scenario(scenario)), objective)
    search = _search(tolerance, max_bytes, on_progress)
    if _is_certain(scenario):
        return 1.0
    # More feedback cannot hurt, and of the harvest only the mean counts.
    informed = scenario.feedback == "symbol" or scenario.channel_source.memory_slots
    relaxed = scenario.replace(
        battery_capacity=None,
        renewal=False,
        harvest=None,
        p=scenario.harvest_source.mean,
        observe=(),
        feedback="symbol" if informed else "update",
    )
    first = Resolution.first(relaxed, priced=True)
    search.check_size(first.finer("ages"))
    if first.hidden:
        search.tolerance = max(search.tolerance, _HIDDEN_TOLERANCE)
    return best_bound(first, search)


def _search(tolerance: float, max_bytes: int, on_progress: Progress | None) -> Search:
    tolerance = real_number("tolerance", tolerance, 1e-9, 1e-2)
    return Search(tolerance, whole_number("max_bytes", max_bytes, 1, MAX_BYTES), on_progress)


def _charged(scenario: Scenario, objective: str) -> Scenario:
    """The scenario whose penalty is the objective."""
    as_given = one_of("objective", objective, OBJECTIVES) == "penalty" or scenario.age_penalty == "linear"
    return scenario if as_given else scenario.replace(age_penalty="linear")


def _is_certain(scenario: Scenario) -> bool:
    """No delivery takes the age below k."""
    return scenario.age_penalty == "threshold" and (scenario.age_threshold or 0) <= scenario.k


def _checked_sources(scenario: Scenario) -> Scenario:
    for role in ROLES:
        source = scenario.source(role)
        if source.chain is None:
            on_energy_trace = role == "harvest" and source.describe()["kind"] == "trace"
            remedy = "optimal.hindsight_bound and optimal.plan" if on_energy_trace else "a chain fitted to it"
            raise NoOptimumError(
                f"the optimum is known for coin flips and two-state chains, not for a {role} of kind "
                f"{source.describe()['kind']!r}; use {remedy}"
            )
    return scenario


def _with_forecasts(scenario: Scenario) -> Scenario:
    """Those of the sources with memory, each computed from the source itself."""
    roles = [role for role in ROLES if scenario.source(role).memory_slots]
    if "channel" in roles and scenario.feedback != "symbol":
        raise NoOptimumError(
            f"no optimum is known for feedback={scenario.feedback!r} on a channel with memory; "
            "that for feedback='symbol' bounds it"
        )
    own_chains: dict[str, Any] = {f"{role}_chain": None for role in roles}
    forecasts = (*scenario.observe, *(FORECASTS[role] for role in roles))
    return scenario.replace(observe=forecasts, **own_chains) if roles else scenario


def _check_solvable(scenario: Scenario) -> None:
    if scenario.feedback == "none":
        raise NoOptimumError("no optimum is known for feedback='none'; that for feedback='update' bounds it")
    # A sender who restarts before each codeword ends never meets renewal.
    empties = scenario.renewal and not (scenario.n not in (None, 1) and scenario.allow_restart)
    if scenario.battery_capacity is None and not empties:
        raise NoOptimumError(
            "an unbounded battery that can keep its energy has no exact optimum; "
            "set battery_capacity, or use optimal.lower_bound"
        )
    if scenario.battery_capacity == scenario.sensing_cost and scenario.n == scenario.k:
        raise NoOptimumError(
            "sampling empties the battery, so no codeword can be decoded; raise n or the capacity"
        )


def _first_resolution(scenario: Scenario, search: Search) -> Resolution:
    first = Resolution.first(scenario)
    search.check_size(first.finer("ages"))  # every search gets at least this far
    every_age = replace(first, spacing=0)
    is_small = every_age.states <= _FEW_STATES and search.fits(every_age.finer("ages").finer("ages"))
    return every_age if is_small and not first.straight else first


def _computed(policy: TablePolicy, answer: Answer, search: Search) -> tuple[Estimate | None, Estimate | None]:
    """The policy's mean age and mean penalty. The one that was not solved for may be too large to compute."""
    solved = answer.finest.resolution
    least = Estimate(max(answer.finest.bracket.middle, answer.bracket.low), 0.0)

    def mean(scenario: Scenario) -> Estimate | None:
        if scenario.age_penalty == solved.scenario.age_penalty:
            return least
        if _is_certain(scenario):
            return Estimate(1.0, 0.0)
        # Every age gets a knot, and none is merged before the policy's own table merges it.
        first = Resolution.first(scenario)
        top = max(first.max_update_age, solved.max_update_age)
        max_age = max(first.max_age, solved.max_age) + top
        first = replace(solved, scenario=scenario, spacing=0, max_age=max_age, max_update_age=top)
        return search.cost_of(first, partial(actions_on, policy))

    return mean(_charged(policy.scenario, "age")), mean(policy.scenario)


def _simulated(policy: TablePolicy, search: Search) -> tuple[Estimate, Estimate]:
    if search.on_progress:
        search.on_progress("simulating the policy")
    result = evaluate(policy, policy.scenario, _SIMULATED_SLOTS)
    return Estimate(result.mean_age, result.ci95), result.mean_penalty

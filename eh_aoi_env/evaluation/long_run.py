"""The long-run mean age of any policy, with an interval that covers it or a note that it has not settled."""

import math
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

from eh_aoi_env.engine.tally import BATTERY_DRIFT
from eh_aoi_env.evaluation.actors import Playable, prepared
from eh_aoi_env.evaluation.clusters import cluster_sizes
from eh_aoi_env.evaluation.doubts import Doubt, doubt_about, surplus_sign
from eh_aoi_env.evaluation.plan import plan_for
from eh_aoi_env.evaluation.replicas import checked_threads
from eh_aoi_env.evaluation.run import Run
from eh_aoi_env.metrics import Evaluation, NotSettledWarning
from eh_aoi_env.policy import BatchPolicy, PolicyLike, RulePolicy
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.sources.custom import CustomSource
from eh_aoi_env.support.validation import whole_number

DEFAULT_SLOTS = 10**7
MIN_SLOTS, MAX_SLOTS = 100, 10**12

# Slots that a run may add for its sources and battery, and again for its doubts, by what a slot costs.
_RULE_BUDGETS, _NETWORK_BUDGETS, _PYTHON_BUDGETS = (2**30, 2**28), (2**28, 2**26), (2**25, 2**23)
_BUDGET_RUNS = 8  # or this many times `slots`, if that is more
_PLENTY = 10**6  # units, in place of full for an unbounded battery


def checked_slots(slots: Any) -> int:
    return whole_number("slots", slots, MIN_SLOTS, MAX_SLOTS)


def evaluate(
    policy: PolicyLike,
    scenario: Scenario | str,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    age_threshold: int | None = None,
    threads: int | None = None,
) -> Evaluation:
    """Simulate `policy` for `slots` slots in all, over independent replicas and after a warm-up.

    `policy` has Stable-Baselines3's `predict`, or is a function from one observation to one action.
    Where `slots` is too few to settle, more are simulated; the result says how many. A run that has not
    settled within its budget gets a `NotSettledWarning`, a `note` and infinite intervals.
    One seed gives every policy the same weather. `age_threshold` defaults to the scenario's, or else
    to twice its time scale. `threads` defaults to all cores and never changes the result.
    """
    result = evaluate_quietly(policy, scenario, slots, seed, age_threshold=age_threshold, threads=threads)
    if not result.settled:
        warnings.warn(f"the mean age has not settled: {result.note}", NotSettledWarning, stacklevel=2)
    return result


def evaluate_quietly(
    policy: PolicyLike,
    scenario: Scenario | str,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    age_threshold: int | None = None,
    threads: int | None = None,
) -> Evaluation:
    """`evaluate` without its warning, for those who show the result's note themselves."""
    playable, scenario = prepared(policy, checked_scenario(scenario).test_part)
    slots = checked_slots(slots)
    if age_threshold is None:
        age_threshold = default_age_threshold(scenario)
    age_threshold = whole_number("age_threshold", age_threshold, 1, MAX_COUNT)
    for_plan, for_doubts = (max(budget, _BUDGET_RUNS * slots) for budget in _budgets(playable, scenario))

    plan = plan_for(scenario, slots, for_plan)
    start = partial(Run, playable, scenario, plan, seed, age_threshold, checked_threads(threads))
    if plan.missing_slots:
        run, enough = start(), 10 ** math.ceil(math.log10(plan.missing_slots / _BUDGET_RUNS))
        note = f"the sources change too slowly for this run; raise slots to {enough:.0e}"
    else:
        run, doubt = _settle(start, for_doubts)
        note = "" if doubt is None or doubt is Doubt.FEW else doubt.value
    count = run.count
    return Evaluation.from_totals(
        count.by_replica(count.totals),
        count.histogram,
        count.by_replica(count.lengths),
        age_threshold=age_threshold,
        warm_up=count.warm_up,
        settled=not note,
        note=note,
        clusters=cluster_sizes(policy, scenario, count, age_threshold),
    )


def default_age_threshold(scenario: Scenario) -> int:
    return scenario.age_threshold or min(math.ceil(2 * scenario.time_scale), MAX_COUNT)


def full_battery(scenario: Scenario) -> int:
    return scenario.battery_capacity or _PLENTY


def _budgets(policy: Playable, scenario: Scenario) -> tuple[int, int]:
    if not isinstance(policy, RulePolicy | BatchPolicy):
        return _PYTHON_BUDGETS
    custom = any(isinstance(source, CustomSource) for source in (scenario.harvest, scenario.channel))
    return _NETWORK_BUDGETS if custom or isinstance(policy, BatchPolicy) else _RULE_BUDGETS


def _settle(start: Callable[..., Run], budget: int) -> tuple[Run, Doubt | None]:
    """Lengthen a run until it raises no doubt, or until `budget` more slots are spent."""
    run = start()
    doubt, limit = doubt_about(run), run.work + budget
    if doubt is Doubt.BATTERY and run.count.change(BATTERY_DRIFT).mean() > 0:
        # A large battery can take very long to fill. If income covers spending, a full one is the long run.
        charged = start(full_battery(run.scenario))
        charged_doubt, charged_limit = doubt_about(charged), charged.work + budget
        while _stands_in(charged, run):
            if charged_doubt is None or not charged.extend(charged_limit - charged.work):
                return charged, charged_doubt
            charged_doubt = doubt_about(charged)
    while doubt and run.all_deliver and run.extend(limit - run.work):
        doubt = doubt_about(run)
    return run, doubt


def _stands_in(charged: Run, empty: Run) -> bool:
    """A policy that does worse with more energy may be in a state that it would never reach by itself."""
    ours, theirs = charged.count.age, empty.count.age
    return (
        charged.all_deliver
        and surplus_sign(charged.count, charged.scenario) >= 0
        and ours.mean <= theirs.mean + 2 * math.hypot(ours.ci95, theirs.ci95)
    )

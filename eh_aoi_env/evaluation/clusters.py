"""How many violations, outages or overflows can come at once, for a run that saw next to none.

Independent replicas without an event show that clusters of events are rare, but not that they are small. Some
assumption on their size is needed, and this one errs on the large side: a cluster lasts, on average, no
longer than the slowest thing that the run did see.
"""

from typing import Protocol, runtime_checkable

from eh_aoi_env.engine import tally
from eh_aoi_env.evaluation.run import Count
from eh_aoi_env.metrics import ClusterSizes, greatest_age
from eh_aoi_env.policy import RulePolicy
from eh_aoi_env.scenario import Scenario


@runtime_checkable
class _RulesEventsOut(Protocol):
    def impossible_events(self, scenario: Scenario) -> tuple[str, ...]:
        """The fields of `ClusterSizes` whose events the policy's own rule prevents."""


def cluster_sizes(policy: object, scenario: Scenario, count: Count, age_threshold: int) -> ClusterSizes:
    """For each kind of event, the most that a cluster is taken to hold; 0 where chance plays no part."""
    if scenario.iid_rates == (1, 0) and isinstance(policy, RulePolicy):
        return ClusterSizes()
    # A violation ends with the next delivery, and no wait for one was longer than the greatest age. A random
    # source can add a bad spell that the run never met; a trace has been seen whole.
    sources = scenario.harvest_source, scenario.channel_source
    spell = max(0 if source.pass_slots else source.memory_slots for source in sources)
    slots = greatest_age(count.histogram) + spell
    # A battery that reaches one of its ends lingers there the longer, the more widely it wanders.
    income, bounded = scenario.harvest_source.mean, scenario.battery_capacity is not None
    swing = float((count.totals[tally.HIGHEST_BATTERY] - count.totals[tally.LOWEST_BATTERY]).max()) * bounded
    always_paid = scenario.harvest is None and scenario.p == 1 and not scenario.sensing_cost

    def violations(threshold: int) -> float:
        return slots if threshold > scenario.k else 0  # the age is never below k

    sizes = ClusterSizes(
        violations=violations(age_threshold),
        outages=0 if always_paid else max(slots, swing / min(income, 1)),
        overflows=max(slots * max(income, 1), swing) if bounded else 0,
        penalties=violations(scenario.age_threshold or 0) if scenario.age_penalty == "threshold" else 0,
    )
    ruled_out = policy.impossible_events(scenario) if isinstance(policy, _RulesEventsOut) else ()
    return sizes._replace(**dict.fromkeys(ruled_out, 0))

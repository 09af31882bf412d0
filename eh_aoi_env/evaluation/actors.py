"""Whatever was handed over as a policy, as a function from a batch of raw observations to actions."""

from typing import Any

from eh_aoi_env.evaluation.foreign.handover import Actor, Handover, owner_of
from eh_aoi_env.evaluation.wrapped import Wrapped
from eh_aoi_env.policy import Policy, PolicyLike
from eh_aoi_env.scenario import Scenario


def checked_stage(policy: PolicyLike, scenario: Scenario) -> Scenario:
    """`scenario` as `policy` observes it. Raises `InputError` if the policy cannot act there as trained."""
    policy = owner_of(policy)
    if not isinstance(policy, Policy):
        return _handover(policy).stage(scenario)
    scenario = policy.acting_scenario(scenario)
    policy.check_scenario(scenario)
    return scenario


def batch_actor(policy: Any, scenario: Scenario, lanes: int) -> Actor:
    """For the `scenario` that `checked_stage` gave. Call it once a slot: it keeps each lane's memory."""
    return _handover(policy).actor(lanes)


def _handover(policy: Any) -> Handover:
    policy = owner_of(policy)
    return Handover(policy.policy, policy.env) if isinstance(policy, Wrapped) else Handover(policy)

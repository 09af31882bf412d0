"""Whatever was handed over as a policy, checked and made ready for the way in which it is played."""

from eh_aoi_env.evaluation.foreign.callers import is_greedy, owner_of
from eh_aoi_env.evaluation.foreign.handover import Handover
from eh_aoi_env.evaluation.unbroken import UnbrokenRun
from eh_aoi_env.evaluation.wrapped import Wrapped
from eh_aoi_env.policy import BatchPolicy, Policy, PolicyLike, RulePolicy
from eh_aoi_env.scenario import Scenario

# The first two run compiled, a `Handover` in batches, and an `UnbrokenRun` one slot at a time.
Playable = RulePolicy | BatchPolicy | Handover | UnbrokenRun


def handover_of(policy: PolicyLike) -> Handover:
    """`policy` joined to its wrappers: those that `Wrapped` names, or else those that a model tells of."""
    owner = owner_of(policy)
    if not isinstance(owner, Wrapped):
        return Handover(policy)
    return Handover(owner.policy, owner.env, greedy=is_greedy(policy))


def prepared(policy: PolicyLike, scenario: Scenario) -> tuple[Playable, Scenario]:
    """`policy` ready to play, and `scenario` with the forecasts that the policy was made for.

    Prepare a policy once for all the runs of a measurement, so that a function's run stays unbroken.
    Raises `InputError` if the policy cannot act in `scenario` as it was trained to.
    """
    policy = owner_of(policy)
    if isinstance(policy, Policy):
        scenario = policy.acting_scenario(scenario)
        policy.check_scenario(scenario)
        return policy if isinstance(policy, RulePolicy | BatchPolicy) else Handover(policy), scenario
    handover = handover_of(policy)
    scenario = handover.acting_scenario(scenario)
    return handover if handover.takes_batches else UnbrokenRun(handover, scenario), scenario


def check_can_act(policy: PolicyLike, scenario: Scenario) -> None:
    """Raise `InputError` if `policy` cannot act in `scenario` as it was trained to. It is not called."""
    prepared(policy, scenario)

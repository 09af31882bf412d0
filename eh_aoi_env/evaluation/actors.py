"""Whatever was handed over as a policy, as a function from a batch of observations to actions."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import Policy, PolicyLike
from eh_aoi_env.scenario import Scenario


def checked_stage(policy: PolicyLike, scenario: Scenario) -> Scenario:
    """`scenario` as `policy` observes it. Raises `InputError` if the policy cannot act there."""
    if isinstance(policy, Policy):
        scenario = policy.acting_scenario(scenario)
        policy.check_scenario(scenario)
    return scenario


def batch_actor(policy: Any, scenario: Scenario, lanes: int) -> Callable[[Observations], Any]:
    if isinstance(policy, type):
        raise InputError(
            f"policy is the class {policy.__name__}; pass an instance, as in {policy.__name__}(...)"
        )
    if not hasattr(policy, "predict"):
        if not callable(policy):
            raise InputError(
                f"policy must have predict() or be a function of one observation, not {policy!r}"
            )
        return lambda observations: [policy(observation) for observation in observations]

    state, starting = None, True

    def act(observations: Observations) -> Any:
        nonlocal state, starting
        answer = policy.predict(
            observations, state=state, episode_start=np.full(lanes, starting), deterministic=True
        )
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"{type(policy).__name__}.predict must return a pair (actions, state)")
        actions, state = answer
        starting = False
        return actions

    return act

"""The three forms of a policy, each as a function from a batch of observations, and masks, to actions."""

import inspect
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds
from eh_aoi_env.evaluation.foreign.copies import Copies

Caller = Callable[[Any, Any], Any]

PREDICT = "predict(observation, state=None, episode_start=None, deterministic=True)"


def _signature(policy: Any) -> inspect.Signature | None:
    try:
        return inspect.signature(policy.predict)
    except (AttributeError, TypeError, ValueError):  # compiled code has none
        return None


def takes_masks(policy: Any) -> bool:
    signature = _signature(policy)
    return signature is not None and "action_masks" in signature.parameters


def has_predicts_form(policy: Any) -> bool:
    try:
        if signature := _signature(policy):
            signature.bind(None, state=None, episode_start=None, deterministic=True)
    except TypeError:
        return False
    return True


def predictor_caller(policy: Any, lanes: int) -> Caller:
    state, starting = None, True

    def call(observations: Any, masks: Any) -> Any:
        nonlocal state, starting
        extra = {} if masks is None else {"action_masks": masks}
        answer = policy.predict(
            observations, state=state, episode_start=np.full(lanes, starting), deterministic=True, **extra
        )
        if not isinstance(answer, tuple) or len(answer) != 2:
            raise InputError(f"{type(policy).__name__}.predict must return a pair (actions, state)")
        actions, state = answer
        starting = False
        return actions

    return call


def function_caller(function: Any, lanes: int) -> Caller:
    """Each replica calls a copy of its own, so a function may remember, and the user's stays as it was."""
    copies = None
    try:
        copies = Copies(function)
        functions = [copies.make() for _ in range(lanes)]
    except InputError:
        raise
    except Exception as error:  # the user's objects decide how they are pickled
        functions = [function] * lanes
        warnings.warn(
            f"all replicas share the policy, which cannot be copied ({error!r}); if it remembers anything, "
            f"the result is wrong: give it {PREDICT}",
            stacklevel=2,
        )
    if kinds.is_a(function, kinds.NETWORK) and copies is not None:
        functions = [network.eval() for network in functions]

    def call(observations: Any, _: Any) -> Any:
        if isinstance(observations, dict):
            observations = [{key: part[i] for key, part in observations.items()} for i in range(lanes)]
        actions = [own(observation) for own, observation in zip(functions, observations, strict=True)]
        if isinstance(actions[0], tuple) and len(actions[0]) > 1:
            raise InputError(
                "the function's answer has the shape (action, state); return the action alone, or pass the "
                "model itself"
            )
        if copies is not None:
            copies.watch()
        return actions

    return call

"""What a Stable-Baselines3 model tells of its training: its environment, its space, its last observations."""

import inspect
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds, known_wrappers
from eh_aoi_env.evaluation.foreign.known_spaces import could_come_from, is_ours, origin_of
from eh_aoi_env.evaluation.foreign.stacks import (
    HAND_OVER,
    MASKS,
    Stack,
    UnreadableError,
    stack_of_env,
    stack_of_space,
)
from eh_aoi_env.wrappers import ScaledObservation, ScaledSpace, vector

STATISTICS = "pass Wrapped(model, VecNormalize.load(path, env)), with the statistics that training saved"


def takes_masks(policy: Any) -> bool:
    """Whether its `predict` takes action masks, as `MaskablePPO`'s does."""
    try:
        return MASKS in inspect.signature(policy.predict).parameters
    except (AttributeError, TypeError, ValueError):  # compiled code has no signature
        return False


def stack_of_model(model: Any, given: Stack | None) -> Stack:
    """The stack of an algorithm or its `policy`: `given` by the user, or else its own, and checked."""
    whole = kinds.is_a(model, kinds.MODEL)
    stack = given or _own_stack(model, model.env if whole else None)
    for theirs, ours in ((model.observation_space, stack.space), (model.action_space, stack.actions)):
        if theirs.shape != ours.shape or getattr(theirs, "n", 0) > getattr(ours, "n", 0):
            raise InputError(f"the model is for {_short(theirs)}, not the env's {_short(ours)}; {HAND_OVER}")
    # Loading a model into an environment drops its last observations.
    learned_here = (
        whole and given is None and model.env is not None and last_observations(model)[0] is not None
    )
    if takes_masks(model) and not stack.has_masks and not learned_here:
        raise InputError(
            "the model was trained with masks, which its file does not hold; pass Wrapped(model, env), "
            "where env has the same action_masks(), as from ActionMasker"
        )
    if whole:
        _check_observations(model, stack, vouched=given is not None)
        if not learned_here and (origin := origin_of(model.observation_space)):
            stack.origins.insert(0, origin)
    elif given is None:
        stack.warnings.append(
            "a model's policy does not tell whether it was trained behind VecNormalize; "
            f"pass the model, or {HAND_OVER}"
        )
    return stack


def lacks_normalising(model: Any, observation: Any) -> bool:
    """Whether the model learned behind a `VecNormalize` that `observation` has not been through."""
    last, original, space = *last_observations(model), model.observation_space
    if original is None or not is_ours(space) or not could_come_from(observation, space):
        return False
    if last is None:
        return not kinds.is_a(model, kinds.OFF_POLICY_MODEL)
    return could_come_from(original, space) and not could_come_from(last, space)


def last_observations(model: Any) -> tuple[Any, Any]:
    """What the model saw last in training, and the same before a `VecNormalize`. Either may be None.

    Its file holds both, and they are the only trace that it has of its wrappers.
    """
    return model._last_obs, model._last_original_obs


def _short(space: Any) -> str:
    return f"{space.n} choices" if hasattr(space, "n") else f"shape {space.shape}"


def _own_stack(model: Any, env: Any) -> Stack:
    space = model.observation_space
    if env is None:
        return stack_of_space(space, model.action_space)
    try:
        return stack_of_env(env)
    except UnreadableError as error:
        if not (is_ours(space) and _fits(model, space)):
            raise
        stack = stack_of_space(space, model.action_space)
        stack.warnings.append(f"the model's last observations look unwrapped, so it is measured so: {error}")
        return stack


def _fits(model: Any, space: Any, enough: Callable[[Iterable[bool]], bool] = all) -> bool:
    """Whether the model has last observations, and they can have come straight from `space`.

    With `enough=any`, it will do if those before a `VecNormalize` can.
    """
    kept = last_observations(model)
    return kept[0] is not None and enough(could_come_from(part, space) for part in kept if part is not None)


def _check_observations(model: Any, stack: Stack, *, vouched: bool) -> None:
    """Refuse a stack that cannot have given the model what it saw last."""
    last, original = last_observations(model)
    # An on-policy model keeps its observations from before normalising only if it had a VecNormalize. An
    # off-policy model always keeps them, so there they do not prove that it had one.
    off_policy = kinds.is_a(model, kinds.OFF_POLICY_MODEL)
    normalisers = [each for each in stack.wrappers if kinds.is_a(each, kinds.vec("VecNormalize"))]
    normalised = any(map(known_wrappers.is_normalising_vec_env, normalisers))
    others = [
        each
        for each in stack.wrappers
        if type(each) not in (ScaledObservation, vector.ScaledObservation) and each not in normalisers
    ]
    missing = InputError(
        f"the model was trained behind VecNormalize, whose statistics it lacks; {STATISTICS}"
    )

    if normalised:
        if model.num_timesteps and original is None:
            raise InputError("the model was not trained behind VecNormalize; pass it without that wrapper")
    elif last is not None and not others:
        if not _fits(model, stack.space):
            if original is not None and could_come_from(original, stack.space):
                raise missing
            raise InputError(f"the model was trained on observations that a wrapper changed; {HAND_OVER}")
    elif original is not None and not normalisers:
        if not off_policy or (last is not None and _whole_share(last) < _whole_share(original) / 4):
            raise missing
        if last is None and not vouched:
            stack.warnings.append(
                "an off-policy model that was loaded into an env does not tell whether it was trained "
                f"behind VecNormalize; load it without one, or {HAND_OVER}"
            )

    theirs, ours = model.observation_space, stack.space
    both_scaled = isinstance(theirs, ScaledSpace) and isinstance(ours, ScaledSpace)
    # A model that went on to learn on other scales keeps its first space, so its last observations decide.
    if both_scaled and theirs.ramps != ours.ramps and not _fits(model, ours, any):
        raise InputError(
            f"the model was trained on the scales of {theirs.scenario}, and env has others; "
            "load it without an env, or with that of its training"
        )


def _whole_share(observations: Any) -> float:
    """The share of whole numbers: large in raw and scaled observations, next to 0 in normalised ones."""
    parts = observations.values() if isinstance(observations, dict) else [observations]
    return float(np.mean(np.concatenate([np.ravel(part) for part in parts]) % 1 == 0))

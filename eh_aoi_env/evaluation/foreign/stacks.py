"""What lay between a policy and the system in training, as read from an environment or from its space."""

import re
from dataclasses import dataclass, field
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv, VectorWrapper

from eh_aoi_env.engine.spaces import STATE_ENTRIES, observation_space, recorded_scenario
from eh_aoi_env.env import CodedAoIEnv
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds, known_wrappers
from eh_aoi_env.evaluation.foreign.known_wrappers import TransformMaker
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import AGE, UNBOUNDED
from eh_aoi_env.vector import CodedAoIVectorEnv
from eh_aoi_env.wrappers import ScaledSpace

MASKS = "action_masks"
OWN_PREDICT = "hand over an object whose predict() takes raw observations and does the wrapper's work"
HAND_OVER = "pass Wrapped(policy, env), where env has the wrappers that it was trained behind"

_CLOCKS = ("gymnasium.wrappers.TimeAwareObservation", "sb3_contrib.common.wrappers.TimeFeatureWrapper")
_OUR_VEC_ENV = "eh_aoi_env.agents.vec_env.CodedAoIVecEnv"


class UnreadableError(InputError):
    """An environment has a part whose work cannot be repeated, and may be harmless."""


@dataclass
class Stack:
    """The wrappers of a training. A raw observation goes through `own`, and then through `known`."""

    space: Any = None  # of the observations that the policy gets
    actions: Any = None  # the space of those that it gives
    origins: list[Scenario] = field(default_factory=list)  # where it was trained; the first has its chains
    own: Any = None  # the outermost of the user's own wrappers, with all that is inside it
    known: list[TransformMaker] = field(
        default_factory=list
    )  # the well-known wrappers outside it, innermost first
    wrappers: list[Any] = field(default_factory=list)  # all that touch observations or actions
    raw_space: Any = None  # the raw observation space, kept if it names no scenario
    warnings: list[str] = field(default_factory=list)  # what could not be checked

    @property
    def has_masks(self) -> bool:
        """Whether the environment tells which actions are allowed."""
        return self.own is not None and self.own.has_wrapper_attr(MASKS)


def origin_of(space: Any) -> Scenario | None:
    """The scenario that an observation space was made for, if the space tells."""
    return space.scenario if isinstance(space, ScaledSpace) else recorded_scenario(space)


def is_raw(space: Any) -> bool:
    """Whether it is an observation space of `CodedAoI-v0`."""
    if not isinstance(space, Box) or len(space.shape) != 1 or space.shape[0] < STATE_ENTRIES:
        return False
    origin = recorded_scenario(space)
    return (
        not space.low.any()
        and space.high[AGE] == UNBOUNDED
        and (not origin or space == observation_space(origin))
    )


def stack_of_space(space: Any, actions: Any) -> Stack:
    """The stack behind the raw or the scaled space. No other space says how its observations are made."""
    origin = origin_of(space)
    stack = Stack(space, actions, [origin] if origin else [], raw_space=None if origin else space)
    if isinstance(space, ScaledSpace):
        stack.known.append(known_wrappers.without_memory(space.scale))
    elif not is_raw(space):
        raise InputError(
            f"the policy takes observations of shape {space.shape} that are neither CodedAoI-v0's nor "
            f"CodedAoIScaled-v0's; {HAND_OVER}"
        )
    return stack


def stack_of_env(env: Any) -> Stack:
    """The stack of a Gymnasium environment, single or vector, or of a Stable-Baselines3 VecEnv."""
    if isinstance(env, gymnasium.Env):
        return _of_single(env)
    if isinstance(env, VectorWrapper) or kinds.is_a(env, kinds.vec("VecEnvWrapper")):
        return _of_batch_wrapper(env)
    if isinstance(env, SyncVectorEnv) or kinds.is_a(env, kinds.vec("DummyVecEnv")):
        return _of_single(env.envs[0])
    if isinstance(env, AsyncVectorEnv) or kinds.is_a(env, kinds.vec("SubprocVecEnv")):
        return _of_workers(env)
    if type(env) is CodedAoIVectorEnv or kinds.is_a(env, _OUR_VEC_ENV):
        return stack_of_space(*_spaces(env))
    raise UnreadableError(f"cannot tell how a {type(env).__name__} makes its observations; {OWN_PREDICT}")


def _spaces(env: Any) -> tuple[Any, Any]:
    if isinstance(env, VectorEnv):
        return env.single_observation_space, env.single_action_space
    return env.observation_space, env.action_space


def _of_batch_wrapper(wrapper: Any) -> Stack:
    inner = wrapper.env if isinstance(wrapper, VectorWrapper) else wrapper.venv
    # A VecNormalize that was unpickled has no environment inside it, but has that one's spaces.
    stack = stack_of_space(*_spaces(wrapper)) if inner is None else stack_of_env(inner)
    if known_wrappers.is_harmless(wrapper):
        return stack
    if (maker := known_wrappers.transform_maker_of(wrapper)) is None:
        raise UnreadableError(
            f"cannot repeat the work of the vector wrapper {type(wrapper).__name__}; "
            f"pass Wrapped(policy, env) with an env that does it in single wrappers, or {OWN_PREDICT}"
        )
    stack.known.append(maker)
    stack.wrappers.append(wrapper)
    stack.space = _spaces(wrapper)[0]
    return stack


def _of_single(env: Any) -> Stack:
    base = env.unwrapped
    replaced = ("step", "reset", "_observe")
    if not isinstance(base, CodedAoIEnv) or any(
        getattr(type(base), name) is not getattr(CodedAoIEnv, name) for name in replaced
    ):
        raise UnreadableError(f"{type(base).__name__} does not step as CodedAoI-v0 does; {OWN_PREDICT}")
    stack = Stack(*_spaces(env), [base.scenario], own=base if hasattr(base, MASKS) else None)
    while env is not base:
        if not known_wrappers.is_harmless(env):
            stack.wrappers.insert(0, env)
        env = env.env
    for wrapper in stack.wrappers:
        if kinds.is_a(wrapper, *_CLOCKS):
            raise InputError(
                f"{type(wrapper).__name__} shows the time in an episode, which a long run does not have; "
                "train without it"
            )
        if (maker := known_wrappers.transform_maker_of(wrapper)) is None:
            stack.own, stack.known = wrapper, []
        else:
            stack.known.append(maker)
    return stack


def _of_workers(env: Any) -> Stack:
    """Read the wrappers' names only: fetching a wrapper would kill a worker that cannot pickle it."""
    if not env.closed:
        shown = env.call("__str__") if hasattr(env, "call") else env.env_method("__str__", indices=0)
        names = re.findall(r"<(\w+)", shown[0].partition(f"<{CodedAoIEnv.__name__}")[0])
        if unknown := [
            name for name in names if name not in {*known_wrappers.HARMLESS_NAMES, "ScaledObservation"}
        ]:
            raise UnreadableError(
                f"cannot reach {unknown[0]} in a worker process; pass Wrapped(policy, env) with the same "
                "wrappers in this process, as in a DummyVecEnv"
            )
    return stack_of_space(*_spaces(env))


def could_come_from(observations: Any, space: Any) -> bool:
    """Whether observations of the raw or the scaled space stand for whole numbers, as the state is."""
    values = np.asarray(observations, np.float64)
    if not isinstance(space, ScaledSpace):
        state = values[..., :STATE_ENTRIES]
        return bool((values >= 0).all() and (state == state.round()).all())
    entries, lows, highs = np.array(space.ramps).T
    raw = lows + (values + 1) / 2 * (highs - lows)
    whole = np.abs(raw - raw.round()) <= 1e-6 * (highs - lows)
    fitting = (np.abs(values) == 1) | ((np.abs(values) < 1) & (whole | (entries >= STATE_ENTRIES)))
    return bool(fitting.all(axis=-1).any())  # the other environments of a batch may have other scales

"""A policy together with the wrappers that it was trained behind."""

from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds
from eh_aoi_env.evaluation.foreign.handover import Handover
from eh_aoi_env.policy import observation_batch


@dataclass(frozen=True, eq=False)
class Wrapped:
    """`policy` behind the wrappers of `env`, as a policy on raw observations for `evaluate` and `compare`.

    `policy` has Stable-Baselines3's `predict`, is a `torch.nn.Module` that scores the actions, or is a
    function of one observation. `env` is the environment of its training, or one built alike: Gymnasium's,
    single or vector, or a VecEnv. It is only read, and its normalisers' statistics stay as they are.
    """

    policy: Any
    env: Any

    def __post_init__(self) -> None:
        is_env = isinstance(self.env, gymnasium.Env | gymnasium.vector.VectorEnv)
        if not (is_env or kinds.is_a(self.env, kinds.vec())):
            raise InputError(
                f"Wrapped takes a policy and then the environment that it was trained in, not {self.env!r}; "
                "make one with gym.make, and put the same wrappers round it"
            )
        if isinstance(self.policy, Wrapped):
            raise InputError("the policy is Wrapped already; give it one env with all the wrappers")

    def predict(
        self,
        observation: ArrayLike,
        state: Any = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Any]:
        """Always deterministic. `state` is changed in place, and the episodes of a batch start together."""
        batch, single = observation_batch(observation, max((STATE_ENTRIES, *np.shape(observation)[-1:])))
        starts = np.asarray(False if episode_start is None else episode_start, np.bool_)
        if state is None or starts.all():
            state = Handover(self.policy, self.env).actor(len(batch))
        elif starts.any():
            raise InputError("a Wrapped policy's episodes start together; keep a state for each environment")
        actions = np.asarray(state(batch), np.int64)
        return actions.reshape(() if single else len(batch)), state

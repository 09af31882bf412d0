"""A policy together with the wrappers that it was trained behind."""

import warnings
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds
from eh_aoi_env.evaluation.foreign.followers import followers_of
from eh_aoi_env.evaluation.foreign.handover import Handover
from eh_aoi_env.policy import observation_batch


@dataclass(frozen=True, eq=False)
class Wrapped:
    """`policy` behind the wrappers of `env`, as a policy on raw observations for `evaluate` and `compare`.

    Attributes:
        policy: An object with Stable-Baselines3's `predict`, a `torch.nn.Module` that scores the actions,
            or a function from one observation to one action.
        env: The environment of its training, or one built alike: Gymnasium's, single or vector, or a
            Stable-Baselines3 VecEnv. It is never stepped, and its normalisers' statistics stay as they are.

    Raises:
        InputError: If `env` is no environment, or `policy` is `Wrapped` already.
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
        """Act on raw observations, in a loop of your own.

        Args:
            observation: One raw observation of `CodedAoI-v0`, or a batch of them.
            state: What the last call returned, which is changed in place; None at the start.
            episode_start: Whether each observation starts an episode. Those of a batch start together.
            deterministic: Ignored. A model always takes its most likely action.

        Returns:
            The action, or one for each row, and the `state` for the next call.

        Raises:
            InputError: If only some episodes start, if the policy does not fit `env`, or if a wrapper
                needs more than observations and actions, such as `info`. `evaluate` can play such a one.
        """
        batch, single = observation_batch(observation, max((STATE_ENTRIES, *np.shape(observation)[-1:])))
        starts = np.asarray(False if episode_start is None else episode_start, np.bool_)
        if state is None or starts.all():
            handover = Handover(self.policy, self.env)
            if len(batch) > 1 and not handover.takes_batches:
                warnings.warn(
                    "the rows of a batch share one function, and its memory if it has any; "
                    "pass one observation at a time, or give the policy predict() with a state",
                    stacklevel=2,
                )
            state = handover.actor(len(batch), handover.own and followers_of(handover.own, len(batch)))
        elif starts.any():
            raise InputError("a Wrapped policy's episodes start together; keep a state for each environment")
        actions = np.asarray(state(batch), np.int64)
        return actions.reshape(() if single else len(batch)), state

"""The wrappers of one environment, and the maker of `CodedAoIScaled-v0`."""

from typing import Any, SupportsFloat

import gymnasium
import numpy as np
from gymnasium.utils import RecordConstructorArgs
from gymnasium.vector import VectorEnv
from numpy.typing import NDArray

from eh_aoi_env.env import CodedAoIEnv
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.wrappers import vector
from eh_aoi_env.wrappers.inner_env import centring_for, space_for

Env = gymnasium.Env[Any, Any]


class ScaledObservation(gymnasium.ObservationWrapper[Any, Any, Any], RecordConstructorArgs):
    """Observations as 15 inputs in [-1, 1], and more for the entries of `observe`.

    Each input is a ramp over a range of one entry; `observation_space.ramps` lists them.
    A vector environment gets `wrappers.vector.ScaledObservation`.

    Args:
        env: `CodedAoI-v0`, with its observations unchanged.
        scenario: The one whose ranges to use, as for a model that was trained on it. None takes `env`'s.

    Raises:
        InputError: If the observations are not raw, or `env` plays no single scenario and none is given.
    """

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            return vector.ScaledObservation(env, *arguments, **options)
        return super().__new__(cls)

    def __init__(self, env: Env, scenario: Scenario | str | None = None) -> None:
        RecordConstructorArgs.__init__(self, scenario=scenario)
        self._space = space_for(env, scenario)
        gymnasium.ObservationWrapper.__init__(self, env)
        self.observation_space = self._space

    def observation(self, observation: Any) -> NDArray[np.float32]:
        """Scale an observation.

        Args:
            observation: A raw one.

        Returns:
            Its inputs in [-1, 1].
        """
        return self._space.scale(observation)


class CentredReward(gymnasium.RewardWrapper[Any, Any], RecordConstructorArgs):
    """The reward as `(usual - penalty) / unit`, with two constants of the scenario: see `Centring`.

    `centring.penalty` turns a mean reward back into a mean age.
    A vector environment gets `wrappers.vector.CentredReward`.

    Args:
        env: `CodedAoI-v0`, with its rewards unchanged.
        scenario: The one whose constants to use, as for a model that was trained on it. None takes `env`'s.

    Raises:
        InputError: If the reward is centred already, or `env` plays no single scenario and none is given.
    """

    def __new__(cls, env: Any = None, *arguments: Any, **options: Any) -> Any:
        if isinstance(env, VectorEnv):
            return vector.CentredReward(env, *arguments, **options)
        return super().__new__(cls)

    def __init__(self, env: Env, scenario: Scenario | str | None = None) -> None:
        RecordConstructorArgs.__init__(self, scenario=scenario)
        self.centring = centring_for(env, scenario)
        gymnasium.RewardWrapper.__init__(self, env)

    def reward(self, reward: SupportsFloat) -> float:
        """Centre a reward.

        Args:
            reward: A raw one.

        Returns:
            The centred reward.
        """
        return self.centring.centre(float(reward))


def make_scaled(**options: Any) -> Env:
    """`CodedAoIEnv`, with its arguments, inside both wrappers."""
    return CentredReward(ScaledObservation(CodedAoIEnv(**options)))


make_scaled.metadata = CodedAoIEnv.metadata  # type: ignore[attr-defined]  # `gym.make` reads the render modes

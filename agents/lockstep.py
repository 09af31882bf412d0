"""What the native Stable-Baselines3 vector environments share, for one sensor and for a network."""

import time
from abc import abstractmethod
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from eh_aoi_env.agents.sb3_internals import LaneVecEnv
from eh_aoi_env.engine.episodes import LockstepEpisodes
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.errors import InputError

Rewards = NDArray[np.float64]
Outcome = tuple[Observations, Rewards, list[dict[str, Any]]]  # of a slot, with the infos last


class LockstepVecEnv(LaneVecEnv):
    """Environments in one compiled loop, here called lanes, which are all truncated in the same step."""

    episodes: LockstepEpisodes[Any, Any]
    _played: str  # the attribute that holds what the lanes play: "scenario" or "network"

    def __init__(
        self,
        lanes: int,
        observations: gymnasium.Space[Any],
        actions: gymnasium.Space[Any],
        render_mode: str | None,
    ) -> None:
        self.render_mode, self.num_envs = render_mode, lanes
        super().__init__(self.num_envs, observations, actions)
        self._returns = np.zeros(self.num_envs)
        self._made_at = time.time()
        self._actions: Any = None

    @abstractmethod
    def _start(self) -> Observations:
        """Begin the next episodes, with returns of 0, and give their first observations."""

    @abstractmethod
    def _play(self, actions: Any) -> Outcome:
        """Play one slot, and add its rewards to the returns."""

    def seed_independently(self, seed: np.random.SeedSequence) -> None:
        """Seed the lanes with streams that are spawned from one sequence.

        `seed(s)` gives lane i the seed s + i, so runs with nearby seeds share most of their weather.
        Under this method they share none.

        Args:
            seed: The sequence. It replaces whatever the method `seed` has asked for.
        """
        self._forget_seeds()
        self.episodes.seed(seed)

    def step_async(self, actions: np.ndarray) -> None:
        """Note the actions that `step_wait` is to play.

        Args:
            actions: One for each lane.
        """
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        """Play one slot in every lane, and reset them all if that ends the episode.

        Returns:
            The observations, the rewards, whether each episode has ended, and an info for each lane.

        Raises:
            InputError: If an action is not in the action space.
        """
        observations, rewards, infos = self._play(self._actions)
        dones = np.zeros(self.num_envs, np.bool_)
        if self.episodes.over:
            dones[:] = True
            rest = {"l": self.episodes.slots_played, "t": round(time.time() - self._made_at, 6)}
            for info, last, total in zip(infos, observations, self._returns.tolist(), strict=True):
                info["episode"] = {"r": round(total, 6), **rest}
                info["TimeLimit.truncated"], info["terminal_observation"] = True, last
            observations = self._start()
        return observations, rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[Any]:
        """Render every lane.

        Returns:
            A picture or a text for each lane; none without a `render_mode`.
        """
        return [viewer.render() for viewer in self.episodes.viewers]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute, which all lanes share.

        Args:
            attr_name: Its name, such as "scenario".
            indices: The lanes to answer for, or None for all.

        Returns:
            The attribute, once for each of those lanes.
        """
        return [getattr(self, attr_name) for _ in self._lanes_of(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Set the scenario or network that all lanes play from their next reset, as in a curriculum.

        Args:
            attr_name: "scenario", or for a network "network".
            value: The new one, or its name.
            indices: None, or all the lanes.

        Raises:
            InputError: For another attribute, for only some lanes, or if the spaces' shapes would change.
        """
        if attr_name != self._played or set(self._lanes_of(indices)) != set(range(self.num_envs)):
            raise InputError(
                f"cannot set {attr_name!r} so; the lanes share a {self._played!r}, to be set for all"
            )
        setattr(self, attr_name, value)

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Render some lanes. They are no separate environments, and have no other methods.

        Args:
            method_name: It must be "render".
            *args: Ignored.
            indices: The lanes, or None for all.
            **kwargs: Ignored.

        Returns:
            A picture or a text for each of those lanes.

        Raises:
            InputError: For another method, or without a `render_mode`.
        """
        if method_name != "render" or not self.episodes.viewers:
            raise InputError(
                f"cannot call {method_name!r} on a lane; use DummyVecEnv for separate environments"
            )
        return [self.episodes.viewers[lane].render() for lane in self._lanes_of(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        """Tell that no lane is inside a Gymnasium wrapper.

        Args:
            wrapper_class: The wrapper that is asked about.
            indices: The lanes, or None for all.

        Returns:
            False for each of those lanes.
        """
        return [False for _ in self._lanes_of(indices)]

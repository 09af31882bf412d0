"""The native Stable-Baselines3 vector environment."""

from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from eh_aoi_env.episodes import Episodes
from eh_aoi_env.errors import InputError
from eh_aoi_env.infos import slot_info
from eh_aoi_env.jit import kernel
from eh_aoi_env.lanes import EVENT_BITS, Ints, Observations
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.sources.base import MAX_ARRIVAL
from eh_aoi_env.spaces import observation_space

Rewards = NDArray[np.float64]

_EVENT_CODES = 1 << len(EVENTS)
_ARRIVAL_CODES = MAX_ARRIVAL + 1
_MAX_TEMPLATES = 2**14


@kernel
def _encode(table: Ints, energy: Ints, codes: Ints) -> None:
    for i in range(len(codes)):
        codes[i] = table[EVENT_BITS, i] + _EVENT_CODES * (energy[0, i] + _ARRIVAL_CODES * energy[1, i])


class _InfoTemplates(dict[int, dict[str, Any]]):
    """The info for each code. Copying one is several times quicker than building it."""

    def __missing__(self, code: int) -> dict[str, Any]:
        if len(self) == _MAX_TEMPLATES:
            self.clear()
        energy, events = divmod(code, _EVENT_CODES)
        lost, harvested = divmod(energy, _ARRIVAL_CODES)
        self[code] = slot_info(events, harvested, lost) | {"TimeLimit.truncated": False}
        return self[code]


class CodedAoIVecEnv(VecEnv):
    """Copies of `CodedAoIEnv` in one compiled loop. All lanes are truncated, and reset, in the same step."""

    def __init__(
        self, scenario: Scenario, n_envs: int, max_episode_steps: int | None, render_mode: str | None = None
    ) -> None:
        self.scenario = scenario
        self.episodes = Episodes(scenario, n_envs, max_episode_steps, render_mode)
        self.render_mode = render_mode
        self.num_envs = self.episodes.count
        super().__init__(
            self.num_envs, observation_space(scenario), gymnasium.spaces.Discrete(scenario.action_count)
        )
        self._templates = _InfoTemplates()
        self._codes = np.empty(self.num_envs, np.int64)
        self._actions: Any = None

    def seed_independently(self, seed: np.random.SeedSequence) -> None:
        """Under `seed`, nearby seeds share most of their lanes. Under this they share none."""
        self._reset_seeds()
        self.episodes.seed(seed)

    def reset(self) -> Observations:
        self.episodes.seed(self._seeds)
        self._reset_seeds()
        self._reset_options()
        return self.episodes.start()

    def step_async(self, actions: np.ndarray) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, energy = self.episodes.step(self._actions)
        rewards, infos = self._report(rewards, energy)
        dones = np.zeros(self.num_envs, np.bool_)
        if self.episodes.over:
            dones[:] = True
            infos = [
                info | {"TimeLimit.truncated": True, "terminal_observation": last}
                for info, last in zip(infos, observations, strict=True)
            ]
            observations = self.episodes.start()
        return observations, rewards.astype(np.float32), dones, infos

    def _report(self, rewards: Rewards, energy: Ints) -> tuple[Rewards, list[dict[str, Any]]]:
        _encode(self.episodes.table, energy, self._codes)
        return rewards, list(map(dict.copy, map(self._templates.__getitem__, self._codes.tolist())))

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[Any]:
        return [viewer.render() for viewer in self.episodes.viewers]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise InputError(f"cannot set {attr_name!r}: the lanes share one fixed scenario; make a new VecEnv")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        if method_name != "render" or not self.episodes.viewers:
            raise InputError(
                f"cannot call {method_name!r} on a lane; use DummyVecEnv for separate environments"
            )
        return [self.episodes.viewers[lane].render() for lane in self._get_indices(indices)]

    def env_is_wrapped(
        self, wrapper_class: type[gymnasium.Wrapper], indices: VecEnvIndices = None
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

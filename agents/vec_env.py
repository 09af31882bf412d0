"""The native Stable-Baselines3 vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices, VecEnvStepReturn

from eh_aoi_env.engine.episodes import Batteries, Episodes
from eh_aoi_env.engine.infos import ENERGY_KEYS, slot_info
from eh_aoi_env.engine.lanes import EVENT_BITS, Ints, Observations
from eh_aoi_env.engine.settings import PlaysScenario, asked_battery
from eh_aoi_env.engine.spaces import observation_space
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.support.jit import kernel

Rewards = NDArray[np.float64]

_EVENT_CODES = 1 << len(EVENTS)


class _Info:
    """The attribute dictionaries of one class share their keys, and so do their copies, which are quicker."""

    def __init__(self, info: dict[str, Any]) -> None:
        for key, value in info.items():
            setattr(self, key, value)


# Every info with at most one unit harvested and one lost. Copying is several times quicker than building.
_USUAL_INFOS = np.array(
    [
        vars(_Info(slot_info(events, harvested, lost) | {"TimeLimit.truncated": False}))
        for lost, harvested, events in np.ndindex(2, 2, _EVENT_CODES)
    ]
)


@kernel
def _note_slot(table: Ints, energy: Ints, rewards: Rewards, places: Ints, returns: Rewards) -> bool:
    """Add up the returns and find the usual infos. Returns whether those are right for every lane."""
    for i in range(len(returns)):
        returns[i] += rewards[i]
    most = 0
    for i in range(len(places)):
        places[i] = table[EVENT_BITS, i] + _EVENT_CODES * (min(energy[0, i], 1) + 2 * min(energy[1, i], 1))
        most = max(most, energy[0, i], energy[1, i])
    return most <= 1


class CodedAoIVecEnv(PlaysScenario, VecEnv):
    """Copies of `CodedAoIEnv` in one compiled loop. All lanes are truncated, and reset, in the same step.

    An episode's last info has `Monitor`'s key "episode", from which `ep_rew_mean` is logged.
    """

    def __init__(
        self,
        scenario: Scenario | str,
        n_envs: int,
        max_episode_steps: int | None,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = scenario
        self.episodes = Episodes(self.scenario, n_envs, max_episode_steps, render_mode)
        self.render_mode = render_mode
        self.num_envs = self.episodes.count
        actions = gymnasium.spaces.Discrete(self.scenario.action_count)
        super().__init__(self.num_envs, observation_space(self.scenario), actions)
        self._returns = np.zeros(self.num_envs)
        self._made_at = time.time()
        self._places = np.empty(self.num_envs, np.int64)
        self._actions: Any = None

    def __setstate__(self, state: dict[str, Any]) -> None:
        released = {"_returns": np.zeros(state["num_envs"]), "_made_at": time.time()}
        super().__setstate__(released | state)

    def seed_independently(self, seed: np.random.SeedSequence) -> None:
        """Under `seed`, nearby seeds share most of their lanes. Under this they share none."""
        self._reset_seeds()
        self.episodes.seed(seed)

    def reset(self) -> Observations:
        asked = [asked_battery(options) for options in self._options]
        batteries = self.episodes.checked_batteries(asked, self.scenario)
        self.episodes.seed(self._seeds)
        self._reset_seeds()
        self._reset_options()
        return self._start(batteries)

    def _start(self, batteries: Batteries | None = None) -> Observations:
        if self.scenario is not self.episodes.scenario:
            self.episodes.take_up(self.scenario, self.render_mode)
            self.observation_space = observation_space(self.scenario)
        self._returns[:] = 0
        return self.episodes.start(batteries)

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
            observations = self._start()
        return observations, rewards.astype(np.float32), dones, infos

    def _report(self, rewards: Rewards, energy: Ints) -> tuple[Rewards, list[dict[str, Any]]]:
        all_usual = _note_slot(self.episodes.table, energy, rewards, self._places, self._returns)
        infos = list(map(dict.copy, _USUAL_INFOS[self._places].tolist()))
        if not all_usual:
            for lane in np.flatnonzero(energy.max(axis=0) > 1).tolist():
                infos[lane].update(zip(ENERGY_KEYS, energy[:, lane].tolist(), strict=True))
        if self.episodes.over:
            rest = {"l": self.episodes.slots_played, "t": round(time.time() - self._made_at, 6)}
            for info, total in zip(infos, self._returns.tolist(), strict=True):
                info["episode"] = {"r": round(total, 6), **rest}
        return rewards, infos

    def close(self) -> None:
        """There is nothing to release."""

    def get_images(self) -> Sequence[Any]:
        return [viewer.render() for viewer in self.episodes.viewers]

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name != "scenario" or set(self._get_indices(indices)) != set(range(self.num_envs)):
            raise InputError(f"cannot set {attr_name!r} so; the lanes share a 'scenario', to be set for all")
        self.scenario = value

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

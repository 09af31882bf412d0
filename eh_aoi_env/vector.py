"""The native vector environment behind `gym.make_vec`."""

from typing import Any

import numpy as np
from gymnasium.spaces import Discrete
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from eh_aoi_env import EPISODE_SLOTS
from eh_aoi_env.engine.episodes import Episodes
from eh_aoi_env.engine.infos import ENERGY_KEYS
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.engine.rendering import RENDER_METADATA
from eh_aoi_env.engine.spaces import observation_space
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario, scenario_from
from eh_aoi_env.slot import EVENTS

_EVENT_ROWS = tuple(enumerate(EVENTS))


class CodedAoIVectorEnv(VectorEnv):
    """`num_envs` copies of `CodedAoIEnv` in one compiled loop.

    All lanes are truncated together. The step after that resets them: it ignores its actions, has
    reward 0 and an empty info, and is not a slot, so keep it out of averages.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = EPISODE_SLOTS,
        render_mode: str | None = None,
        scenario: Scenario | str | None = None,
        **fields: Any,
    ) -> None:
        self.scenario = scenario_from(scenario, fields)
        self._episodes = Episodes(self.scenario, num_envs, max_episode_steps, render_mode)
        self.num_envs = self._episodes.count
        self.render_mode = render_mode
        self.single_observation_space = observation_space(self.scenario)
        self.single_action_space = Discrete(self.scenario.action_count)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        # Every lane has every key, so all infos share one mask that nobody can write to.
        everywhere = np.ones(self.num_envs, np.bool_)
        everywhere.flags.writeable = False
        # The keys are there from the start, so that filling a copy never makes it grow.
        self._blank_info = {name: everywhere for key in (*EVENTS, *ENERGY_KEYS) for name in (key, f"_{key}")}
        self._nowhere = ~everywhere

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("lanes reset together; for reset_mask use vectorization_mode='sync'")
        if seed is not None:
            self._episodes.seed(seed)
            if isinstance(seed, int | np.integer):
                super().reset(seed=int(seed))
        return self._episodes.start(), {}

    def step(self, actions: Any) -> tuple[Observations, Any, Any, Any, dict[str, Any]]:
        episodes = self._episodes
        terminated, truncated = self._nowhere.copy(), self._nowhere.copy()
        if episodes.over:
            return episodes.start(), np.zeros(self.num_envs), terminated, truncated, {}
        observations, rewards, happened, energy = episodes.step(actions)
        if episodes.over:
            truncated[:] = True
        info = self._blank_info.copy()
        for row, key in _EVENT_ROWS:
            info[key] = happened[row]
        info["harvested"], info["energy_lost"] = energy[0], energy[1]
        return observations, rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        return tuple(viewer.render() for viewer in self._episodes.viewers) or None

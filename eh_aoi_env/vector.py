"""The native vector environment behind `gym.make_vec`."""

from abc import abstractmethod
from typing import Any

import numpy as np
from gymnasium.spaces import Discrete, Space
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from eh_aoi_env import EPISODE_SLOTS
from eh_aoi_env.engine.env_arguments import PlaysScenario, asked_battery
from eh_aoi_env.engine.episodes import Episodes, LockstepEpisodes
from eh_aoi_env.engine.infos import ENERGY_KEYS
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.engine.rendering import RENDER_METADATA
from eh_aoi_env.engine.spaces import observation_space
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario, scenario_from
from eh_aoi_env.slot import EVENTS

_SEED_WORDS = 4
_EVENT_ROWS = tuple(enumerate(EVENTS))


def check_autoreset_mode(mode: Any) -> None:
    """Raise `InputError`, with the remedy, unless `mode` is the one that native vector environments have."""
    if mode not in (AutoresetMode.NEXT_STEP, AutoresetMode.NEXT_STEP.value):
        raise InputError(
            f"the native vector environment resets in the next step, and has no autoreset_mode={mode}; "
            'pass vectorization_mode="sync" and vector_kwargs={"autoreset_mode": ...} to make_vec'
        )


class LockstepVectorEnv(VectorEnv):
    """The seeding, the truncation and the autoreset of the native vector environments.

    Args:
        episodes: What is played.
        action_space: That of one environment.
        render_mode: None, "ansi" or "rgb_array".
        autoreset_mode: Only Gymnasium's next-step mode is taken.
    """

    metadata = RENDER_METADATA | {"autoreset_mode": AutoresetMode.NEXT_STEP}

    def __init__(
        self,
        episodes: LockstepEpisodes[Any, Any],
        action_space: Space[Any],
        render_mode: str | None,
        autoreset_mode: AutoresetMode | str,
    ) -> None:
        check_autoreset_mode(autoreset_mode)
        self.metadata = dict(self.metadata)  # a wrapper that writes to it then changes no other environment
        self._episodes, self.num_envs = episodes, episodes.count
        self.render_mode = render_mode
        self._set_observation_spaces()
        self.single_action_space = action_space
        self.action_space = batch_space(action_space, self.num_envs)
        # Every lane has every key, so all infos share one mask that nobody can write to.
        everywhere = np.ones(self.num_envs, np.bool_)
        everywhere.flags.writeable = False
        # Each step copies this dictionary. It already has every key, since adding keys to a copy is slow.
        self._blank_info = {name: everywhere for key in (*EVENTS, *ENERGY_KEYS) for name in (key, f"_{key}")}
        self._nowhere = ~everywhere

    @property
    @abstractmethod
    def _system(self) -> Any:
        """The scenario or the network that the next episodes play."""

    @abstractmethod
    def _observation_space(self) -> Space[Any]:
        """The space of one environment's observations in `_system`."""

    def _set_observation_spaces(self) -> None:
        self.single_observation_space = self._observation_space()
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)

    @property
    def np_random(self) -> np.random.Generator:
        """The environment's generator. Assigning one seeds the lanes from it, for later episodes."""
        return super().np_random

    @np_random.setter
    def np_random(self, value: np.random.Generator) -> None:
        if not isinstance(value, np.random.Generator):
            raise InputError(f"np_random must be a Generator, as from default_rng(1), not {value!r}")
        self._np_random, self._np_random_seed = value, -1  # Gymnasium's mark of an unknown seed
        self._episodes.seed(np.random.SeedSequence(value.bit_generator.random_raw(_SEED_WORDS).tolist()))

    def reset(
        self, *, seed: Any = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode in every lane.

        Args:
            seed: An int s gives lane i the episodes of a single environment that is reset with s + i.
                A list has a seed or None for each lane. None goes on with the streams.
            options: `battery` is the level to start with: one number, or one for each lane. For a
                network it is broadcast to the shape (lanes, sensors).

        Returns:
            The first observations, with a row for each lane, and an info that is all false or 0.

        Raises:
            InputError: If a seed or a battery is out of range, or `reset_mask` leaves out a lane.
        """
        batteries = self._episodes.checked_batteries(asked_battery(options), self._system)
        if options and not np.all(options.get("reset_mask", True)):
            raise InputError("lanes reset together; for reset_mask use vectorization_mode='sync'")
        if seed is not None:
            self._episodes.seed(seed)
            if isinstance(seed, int | np.integer):
                super().reset(seed=int(seed))
        return self._start(batteries), self._reset_info()

    def _start(self, batteries: Any = None) -> Observations:
        if self._system is not self._episodes.scenario:
            self._episodes.take_up(self._system, self.render_mode)
            self._set_observation_spaces()
        return self._episodes.start(batteries)

    def _reset_info(self, *more_axes: int) -> dict[str, Any]:
        shape = self.num_envs, *more_axes
        flags = {key: np.zeros(shape, np.bool_) for key in EVENTS}
        return self._blank_info | flags | {key: np.zeros(shape, np.int64) for key in ENERGY_KEYS}

    def step(self, actions: Any) -> tuple[Observations, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every lane, or reset them all if the last step truncated them.

        Args:
            actions: One for each lane.

        Returns:
            The observations, the rewards, `terminated`, `truncated`, and the info as arrays over the lanes.

        Raises:
            InputError: If an action is not one of the scenario's, or their number is wrong.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        episodes = self._episodes
        terminated, truncated = self._nowhere.copy(), self._nowhere.copy()
        if episodes.over:
            return self._start(), np.zeros(self.num_envs), terminated, truncated, self._reset_info()
        observations, rewards, happened, energy = episodes.step(actions)
        if episodes.over:
            truncated[:] = True
        info = self._blank_info.copy()
        for row, key in _EVENT_ROWS:
            info[key] = happened[row]
        info["harvested"], info["energy_lost"] = energy[0], energy[1]
        return observations, rewards, terminated, truncated, info

    def render(self) -> tuple[Any, ...] | None:
        """Show the latest slots of every lane.

        Returns:
            A text or an array of pixels for each lane, and None without a `render_mode`.
        """
        return tuple(viewer.render() for viewer in self._episodes.viewers) or None


class CodedAoIVectorEnv(PlaysScenario, LockstepVectorEnv):
    """`num_envs` copies of `CodedAoIEnv` in one compiled loop.

    All lanes are truncated together. The step after that resets them: it ignores its actions, has
    reward 0 and the info of a reset, all false or 0, and is not a slot, so keep it out of averages.

    Args:
        num_envs: The number of lanes.
        max_episode_steps: The slots after which an episode is truncated, or None for never.
        render_mode: None, "ansi" or "rgb_array".
        scenario: A `Scenario`, the name of one, or None for the default.
        autoreset_mode: Only Gymnasium's default, `AutoresetMode.NEXT_STEP`. For the others, pass
            `vectorization_mode="sync"` to `make_vec`, with the mode in `vector_kwargs`.
        **fields: Fields of `Scenario`, which replace those of `scenario`.

    Raises:
        InputError: If an argument or a field is unknown or out of range.
    """

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = EPISODE_SLOTS,
        render_mode: str | None = None,
        scenario: Scenario | str | None = None,
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **fields: Any,
    ) -> None:
        self.scenario = scenario_from(scenario, fields)
        episodes = Episodes(self.scenario, num_envs, max_episode_steps, render_mode)
        super().__init__(episodes, Discrete(self.scenario.action_count), render_mode, autoreset_mode)

    @property
    def _system(self) -> Scenario:
        return self.scenario

    def _observation_space(self) -> Space[Any]:
        return observation_space(self.scenario)

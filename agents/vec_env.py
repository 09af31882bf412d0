"""The native Stable-Baselines3 vector environment."""

import time
from collections.abc import Sequence
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from eh_aoi_env.agents.sb3_internals import LaneVecEnv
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
    """Exists for its `vars`: CPython copies an instance's dictionary faster than an ordinary one."""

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
    """Add the rewards to `returns`, and write each lane's index into `_USUAL_INFOS` to `places`.

    Returns False if some lane harvested or lost more than one unit, so that its info needs correcting.
    """
    for i in range(len(returns)):
        returns[i] += rewards[i]
    most = 0
    for i in range(len(places)):
        places[i] = table[EVENT_BITS, i] + _EVENT_CODES * (min(energy[0, i], 1) + 2 * min(energy[1, i], 1))
        most = max(most, energy[0, i], energy[1, i])
    return most <= 1


class CodedAoIVecEnv(PlaysScenario, LaneVecEnv):
    """Copies of `CodedAoIEnv` in one compiled loop. All lanes are truncated, and reset, in the same step.

    An episode's last info has `Monitor`'s key "episode", from which `ep_rew_mean` is logged.
    `make_vec_env` makes one.

    Args:
        scenario: A `Scenario`, or the name of one.
        n_envs: The number of lanes.
        max_episode_steps: The slots after which an episode is truncated, or None for never.
        render_mode: None, "ansi" or "rgb_array".

    Raises:
        InputError: If an argument is out of range, or `scenario` names none.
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
        # Pickles of release 0.1.0 lack these two attributes.
        released = {"_returns": np.zeros(state["num_envs"]), "_made_at": time.time()}
        super().__setstate__(released | state)

    def seed_independently(self, seed: np.random.SeedSequence) -> None:
        """Seed the lanes with streams that are spawned from one sequence.

        `seed(s)` gives lane i the seed s + i, so runs with nearby seeds share most of their weather.
        Under this method they share none.

        Args:
            seed: The sequence. It replaces whatever the method `seed` has asked for.
        """
        self._forget_seeds()
        self.episodes.seed(seed)

    def reset(self) -> Observations:
        """Start an episode in every lane, with the seeds and options that were asked for since the last.

        Returns:
            The first observations, with a row for each lane.

        Raises:
            InputError: If the option `battery` is not a level that the battery can hold.
        """
        asked = [asked_battery(options) for options in self._requested_options()]
        batteries = self.episodes.checked_batteries(asked, self.scenario)
        self.episodes.seed(self._requested_seeds())
        self._forget_seeds()
        self._forget_options()
        return self._start(batteries)

    def _start(self, batteries: Batteries | None = None) -> Observations:
        if self.scenario is not self.episodes.scenario:
            self.episodes.take_up(self.scenario, self.render_mode)
            self.observation_space = observation_space(self.scenario)
        self._returns[:] = 0
        return self.episodes.start(batteries)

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
            InputError: If an action is not one of the scenario's.
        """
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
        """The rewards and infos of the slot that was just played. The trainer's subclass has its own."""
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
        """Set the scenario that all lanes play from their next reset, as in a curriculum.

        Args:
            attr_name: It must be "scenario".
            value: A `Scenario`, or the name of one.
            indices: None, or all the lanes.

        Raises:
            InputError: For another attribute, for only some lanes, or if the spaces' shapes would change.
        """
        if attr_name != "scenario" or set(self._lanes_of(indices)) != set(range(self.num_envs)):
            raise InputError(f"cannot set {attr_name!r} so; the lanes share a 'scenario', to be set for all")
        self.scenario = value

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

"""The native Stable-Baselines3 vector environment."""

import time
from typing import Any

import gymnasium
import numpy as np

from eh_aoi_env.agents.lockstep import LockstepVecEnv, Outcome, Rewards
from eh_aoi_env.engine.env_arguments import PlaysScenario, asked_battery
from eh_aoi_env.engine.episodes import Batteries, Episodes
from eh_aoi_env.engine.infos import ENERGY_KEYS, slot_info
from eh_aoi_env.engine.lanes import EVENT_BITS, Observations
from eh_aoi_env.engine.spaces import observation_space
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.jit import kernel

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
def _note_slot(states: Ints, energy: Ints, rewards: Rewards, places: Ints, returns: Rewards) -> bool:
    """Add the rewards to `returns`, and write each lane's index into `_USUAL_INFOS` to `places`.

    Returns False if some lane harvested or lost more than one unit, so that its info needs correcting.
    """
    for i in range(len(returns)):
        returns[i] += rewards[i]
    most = 0
    for i in range(len(places)):
        places[i] = states[EVENT_BITS, i] + _EVENT_CODES * (min(energy[0, i], 1) + 2 * min(energy[1, i], 1))
        most = max(most, energy[0, i], energy[1, i])
    return most <= 1


class CodedAoIVecEnv(PlaysScenario, LockstepVecEnv):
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

    _played = "scenario"
    episodes: Episodes

    def __init__(
        self,
        scenario: Scenario | str,
        n_envs: int,
        max_episode_steps: int | None,
        render_mode: str | None = None,
    ) -> None:
        self.scenario = scenario
        self.episodes = Episodes(self.scenario, n_envs, max_episode_steps, render_mode)
        actions = gymnasium.spaces.Discrete(self.scenario.action_count)
        super().__init__(self.episodes.count, observation_space(self.scenario), actions, render_mode)
        self._places = np.empty(self.num_envs, np.int64)

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.1.0 lack these two attributes.
        released = {"_returns": np.zeros(state["num_envs"]), "_made_at": time.time()}
        super().__setstate__(released | state)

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

    def _play(self, actions: Any) -> Outcome:
        observations, rewards, _, energy = self.episodes.step(actions)
        all_usual = _note_slot(self.episodes.states, energy, rewards, self._places, self._returns)
        infos = list(map(dict.copy, _USUAL_INFOS[self._places].tolist()))
        if not all_usual:
            for lane in np.flatnonzero(energy.max(axis=0) > 1).tolist():
                infos[lane].update(zip(ENERGY_KEYS, energy[:, lane].tolist(), strict=True))
        return observations, rewards, infos

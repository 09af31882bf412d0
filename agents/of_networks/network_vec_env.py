"""The native Stable-Baselines3 vector environment of a network."""

from typing import Any

import numpy as np

from eh_aoi_env.agents.lockstep import LockstepVecEnv, Outcome
from eh_aoi_env.engine.env_arguments import asked_battery
from eh_aoi_env.engine.infos import ENERGY_KEYS
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.network.env_options import NetworkLike, PlaysNetwork, starting_batteries
from eh_aoi_env.network.interface import network_action_space, network_observation_space
from eh_aoi_env.network.vector_env import NetworkEpisodes
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.support.arrays import Ints


class NetworkVecEnv(PlaysNetwork, LockstepVecEnv):
    """Copies of `CodedAoINetwork-v0` in one compiled loop. All are truncated, and reset, in the same step.

    An episode's last info has `Monitor`'s key "episode", from which `ep_rew_mean` is logged.
    `make_vec_env` makes one.

    Args:
        network: A `Network`, or the name of one.
        n_envs: The number of copies.
        max_episode_steps: The slots after which an episode is truncated, or None for never.
        render_mode: None, "ansi" or "rgb_array".

    Raises:
        InputError: If an argument is out of range, or `network` names none.
    """

    _played = "network"
    episodes: NetworkEpisodes

    def __init__(
        self, network: NetworkLike, n_envs: int, max_episode_steps: int | None, render_mode: str | None = None
    ) -> None:
        self.network = network
        self.episodes = NetworkEpisodes(self.network, n_envs, max_episode_steps, render_mode)
        spaces = network_observation_space(self.network), network_action_space(self.network)
        super().__init__(self.episodes.count, *spaces, render_mode)

    def reset(self) -> Observations:
        """Start an episode in every copy, with the seeds and options that were asked for since the last.

        Returns:
            The first observations, of the shape (copies, sensors, entries).

        Raises:
            InputError: If the option `battery` is not one level, or one for each sensor, that fits.
        """
        network = self.network
        asked = [
            starting_batteries(asked_battery(options), network, 1) for options in self._requested_options()
        ]
        self.episodes.seed(self._requested_seeds())
        self._forget_seeds()
        self._forget_options()
        return self._start(np.vstack([np.broadcast_to(levels, (1, network.size)) for levels in asked]))

    def _start(self, batteries: Ints | None = None) -> Observations:
        if self.network is not self.episodes.scenario:
            self.episodes.take_up(self.network, self.render_mode)
            self.observation_space = network_observation_space(self.network)
        self._returns[:] = 0
        return self.episodes.start(batteries)

    def _play(self, actions: Any) -> Outcome:
        observations, rewards, happened, energy = self.episodes.step(actions)
        self._returns += rewards
        keys = (*EVENTS, *ENERGY_KEYS, "collided", "TimeLimit.truncated")
        columns = (*happened, *energy, self.episodes.lanes.collided.tolist(), [False] * self.num_envs)
        return (
            observations,
            rewards,
            [dict(zip(keys, values, strict=True)) for values in zip(*columns, strict=True)],
        )

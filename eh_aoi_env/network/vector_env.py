"""The native vector environments behind `gym.make_vec` of the two network ids."""

from typing import Any

import numpy as np
from gymnasium.spaces import Space
from gymnasium.vector import AutoresetMode, VectorEnv

from eh_aoi_env import EPISODE_SLOTS
from eh_aoi_env.engine.episodes import LockstepEpisodes, SlotResults
from eh_aoi_env.engine.lanes import MAX_LANES, Observations
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.network.definition import Network
from eh_aoi_env.network.env_options import NetworkLike, PlaysNetwork, network_from, starting_batteries
from eh_aoi_env.network.interface import action_shape, network_action_space, network_observation_space
from eh_aoi_env.network.simulation import USUAL_BATTERY, Blueprint, Simulation
from eh_aoi_env.network.skies import network_seeds
from eh_aoi_env.network.views import NetworkViewer
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.vector import LockstepVectorEnv
from eh_aoi_env.wrappers.vector import CentredReward, ScaledObservation


class NetworkEpisodes(LockstepEpisodes[Network, Simulation]):
    """Episodes of several copies of a network. Its arrays have an axis for the copies, then the sensors."""

    def take_up(self, network: Network, render_mode: str | None) -> None:
        if self.count * network.size > MAX_LANES:
            raise TooLargeError(
                f"{self.count:,} environments of {network.size:,} sensors are more than the {MAX_LANES:,} "
                "sensors that can be stepped together; use fewer"
            )
        self.scenario, self._blueprint = network, Blueprint(network)
        self.viewers = [NetworkViewer(render_mode, network) for _ in range(self.count)] if render_mode else []
        self._rows_shape, self._keys_shape = (self.count, network.size, -1), (-1, self.count, network.size)
        self._one_entry = action_shape(network) == ()

    def checked_batteries(self, batteries: Any, network: Network) -> Ints | int:
        return starting_batteries(batteries, network, self.count)

    def _open(self, batteries: Ints | int | None) -> Simulation:
        seeds = network_seeds(self._generators, self.scenario.size)
        return Simulation(self._blueprint, seeds, USUAL_BATTERY if batteries is None else batteries)

    def _show(self, simulation: Simulation, *, first: bool) -> None:
        for viewer, states in zip(self.viewers, np.hsplit(simulation.world.states, self.count), strict=True):
            viewer.start(states) if first else viewer.record(states)

    def start(self, batteries: Ints | int | None = None) -> Observations:
        return super().start(batteries).reshape(self._rows_shape)

    def step(self, actions: Any) -> SlotResults:
        if self._one_entry and type(actions) is np.ndarray and actions.ndim == 1:
            actions = actions[:, None]  # in this shape they pass without the slow, general conversion
        observations, _, happened, energy = super().step(actions)
        return (
            observations.reshape(self._rows_shape),
            self.lanes.team_rewards.copy(),
            happened.reshape(self._keys_shape),
            energy.reshape(self._keys_shape),
        )


class NetworkVectorEnv(PlaysNetwork, LockstepVectorEnv):
    """`num_envs` copies of `NetworkEnv` in one compiled loop.

    All are truncated together. The step after that resets them: it ignores its actions, has reward 0 and
    the info of a reset, all false or 0, and is not a slot, so keep it out of averages. The option `battery`
    of `reset` is broadcast to the shape (num_envs, sensors), so a plain list has an entry for each sensor.

    Args:
        num_envs: The number of copies. Together they may have 1,048,576 sensors.
        max_episode_steps: The slots after which an episode is truncated, or None for never.
        render_mode: None, "ansi" or "rgb_array".
        network: A `Network`, the name of one, or a mapping that `Network.from_dict` takes.
        autoreset_mode: Only Gymnasium's default, `AutoresetMode.NEXT_STEP`. For the others, pass
            `vectorization_mode="sync"` to `make_vec`, with the mode in `vector_kwargs`.
        **fields: Fields of `Network`, or fields of `Scenario` for every sensor, which replace those of
            `network`.

    Raises:
        InputError: If an argument or a field is unknown or out of range.
    """

    def __init__(
        self,
        num_envs: int = 1,
        max_episode_steps: int | None = EPISODE_SLOTS,
        render_mode: str | None = None,
        network: NetworkLike = "eight",
        *,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        **fields: Any,
    ) -> None:
        self.network = network_from(network, fields)
        episodes = NetworkEpisodes(self.network, num_envs, max_episode_steps, render_mode)
        super().__init__(episodes, network_action_space(self.network), render_mode, autoreset_mode)
        self._blank_info["collided"] = self._blank_info["_collided"] = self._blank_info["_sent"]

    @property
    def _system(self) -> Network:
        return self.network

    def _observation_space(self) -> Space[Any]:
        return network_observation_space(self.network)

    def _reset_info(self, *more_axes: int) -> dict[str, Any]:
        return super()._reset_info(self.network.size) | {"collided": np.zeros(self.num_envs, np.bool_)}

    def step(self, actions: Any) -> tuple[Observations, Any, Any, Any, dict[str, Any]]:
        """Play one slot in every copy, or reset them all if the last step truncated them.

        Args:
            actions: An action of `NetworkEnv` for each copy.

        Returns:
            The observations, the rewards, `terminated`, `truncated`, and the info. Each array has the
            copies on its first axis.

        Raises:
            InputError: If an action is not in the action space, or their number is wrong.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        results = super().step(actions)
        results[-1]["collided"] = self._episodes.lanes.collided
        return results


def make_scaled(**options: Any) -> VectorEnv:
    """`NetworkVectorEnv`, with its arguments, inside the wrappers that scale the rows and the reward."""
    return CentredReward(ScaledObservation(NetworkVectorEnv(**options)))

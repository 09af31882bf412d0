"""The environments behind `gym.make` of `CodedAoINetwork-v0` and `CodedAoINetworkScaled-v0`."""

from typing import Any

import gymnasium
import numpy as np

from eh_aoi_env.engine.env_arguments import asked_battery
from eh_aoi_env.engine.episodes import SlotResults
from eh_aoi_env.engine.infos import ENERGY_KEYS
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.engine.rendering import RENDER_METADATA
from eh_aoi_env.network.env_options import NetworkLike, PlaysNetwork, network_from, starting_batteries
from eh_aoi_env.network.interface import network_action_space, network_observation_space
from eh_aoi_env.network.simulation import USUAL_BATTERY, Blueprint, Simulation
from eh_aoi_env.network.skies import network_seeds
from eh_aoi_env.network.views import NetworkViewer
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.sources.base import Seeds
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.seeding import checked_seed
from eh_aoi_env.wrappers import CentredReward, ScaledObservation


class NetworkEnv(PlaysNetwork, gymnasium.Env[Observations, Any]):
    """Sensors that each play `CodedAoI-v0`, and send over shared channels.

    The observation has a row for each of the N sensors: its observation in `CodedAoI-v0`, and with
    `listening` what was on air in the last slot. The reward is the weighted mean of the sensors' rewards.
    The task never terminates; `gym.make` truncates it after 2000 slots.

    | access | action |
    | --- | --- |
    | scheduled | for each channel: 0 for nobody, i + 1 for sensor i, and N + i + 1 to restart it |
    | random | for each sensor, its action in `CodedAoI-v0` |

    The schedule of a single channel is one number. A sensor that is named twice sends once.

    `info` has the keys of `CodedAoI-v0` as arrays over the sensors, and `collided`, which tells whether
    more sensors were on air than there are channels. A symbol that collided counts as `erased`.

    Args:
        network: A `Network`, the name of one, or a mapping that `Network.from_dict` takes.
        render_mode: None, "ansi" or "rgb_array".
        **fields: Fields of `Network`, or fields of `Scenario` for every sensor, which replace those of
            `network`.

    Raises:
        InputError: If a field is unknown or out of range, or `network` names none.
    """

    metadata = RENDER_METADATA

    def __init__(self, network: NetworkLike = "eight", render_mode: str | None = None, **fields: Any) -> None:
        # Gymnasium 1.1 and 1.2 write a vector environment's autoreset mode into its first member's metadata.
        self.metadata = dict(self.metadata)
        self.network = network_from(network, fields)
        self.action_space = network_action_space(self.network)
        self.render_mode = render_mode
        self._take_up_network()
        self._simulation: Simulation | None = None

    def _take_up_network(self) -> None:
        """Prepare episodes of `network`. One that is assigned later waits for the next reset."""
        self._playing, self._blueprint = self.network, Blueprint(self.network)
        self.observation_space = network_observation_space(self.network)
        self._viewer = None if self.render_mode is None else NetworkViewer(self.render_mode, self.network)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observations, dict[str, Any]]:
        """Start an episode with all ages at 0, and no update in flight.

        Args:
            seed: Fixes the weather of this episode and of those after it. None goes on with the stream.
            options: `battery` is the level to start with, in place of the first arrival: one number, or
                a list with a number or None for each sensor.

        Returns:
            The first observation, and an info whose values are all false or 0.

        Raises:
            InputError: If the seed or a battery is out of range.
        """
        batteries = starting_batteries(asked_battery(options), self.network, 1)
        super().reset(seed=None if seed is None else checked_seed(seed))
        if self.network is not self._playing:
            self._take_up_network()
        return self._start(network_seeds([self.np_random.bit_generator], self.network.size), batteries)

    def _start(self, seeds: Seeds, batteries: Ints | int | None) -> tuple[Observations, dict[str, Any]]:
        """Begin an episode on the weather of `seeds`. `batteries` take the place of the first arrivals."""
        size, batteries = self.network.size, USUAL_BATTERY if batteries is None else batteries
        self._simulation = simulation = Simulation(self._blueprint, seeds, batteries)
        if self._viewer is not None:
            self._viewer.start(simulation.world.states)
        info: dict[str, Any] = {key: np.zeros(size, np.bool_) for key in EVENTS}
        info |= {key: np.zeros(size, np.int64) for key in ENERGY_KEYS}
        return simulation.first_observations, info | {"collided": False}

    def _change_weather(self, seeds: Seeds, battery: None) -> None:
        """Go on from the present state, on the weather of `seeds`. No run sets a network's batteries."""
        assert self._simulation is not None
        self._simulation.change_weather(seeds)

    def step(self, action: Any) -> tuple[Observations, float, bool, bool, dict[str, Any]]:
        """Play one slot.

        Args:
            action: The schedule, or under random access an action for each sensor.

        Returns:
            The observation, the reward, False for `terminated`, False for `truncated`, and the info.

        Raises:
            InputError: If the action is not in the action space.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        simulation, (observation, _, happened, energy) = self._play(action)
        # Written out, since a loop over the keys would add a tenth to the time of a step.
        info = {
            "sampled": happened[0],
            "sent": happened[1],
            "outage": happened[2],
            "erased": happened[3],
            "delivered": happened[4],
            "harvested": energy[0],
            "energy_lost": energy[1],
            "collided": simulation.world.on_air.item() > simulation.world.channels,
        }
        return observation, simulation.team_rewards.item(), False, False, info

    def _play(self, action: Any) -> tuple[Simulation, SlotResults]:
        """Play one slot, and return the simulation with what its `step` gave. PettingZoo's form uses this."""
        simulation = self._simulation
        if simulation is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        results = simulation.step(action)
        if self._viewer is not None:
            self._viewer.record(simulation.world.states)
        return simulation, results

    def render(self) -> Any:
        """Show the latest slots: each sensor's age and battery, and who had the channel.

        Returns:
            Text for "ansi", an array of pixels for "rgb_array", and None without a `render_mode`.
        """
        return None if self._viewer is None else self._viewer.render()


def make_scaled(**options: Any) -> gymnasium.Env[Any, Any]:
    """`NetworkEnv`, with its arguments, inside the wrappers that scale the rows and centre the reward."""
    return CentredReward(ScaledObservation(NetworkEnv(**options)))


make_scaled.metadata = NetworkEnv.metadata  # type: ignore[attr-defined]  # `gym.make` reads the render modes

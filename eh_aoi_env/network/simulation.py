"""Many copies of a network, stepped together. Every network environment and long run is built on this."""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env import forecast, slot
from eh_aoi_env.engine.lanes import (
    EVENT_BITS,
    STATE_ROWS,
    Observations,
    advance_lane,
    aligned_zeros,
    block_slots_for,
    note_ages,
    observe,
    report,
    sender_view,
)
from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.engine.weather import Block, Context
from eh_aoi_env.network.air import follow_schedule, heard, lanes_of, rules_of, share_channels
from eh_aoi_env.network.definition import Network
from eh_aoi_env.network.interface import (
    action_layout,
    invalid_network_action,
    network_action_array,
    row_entries,
)
from eh_aoi_env.network.skies import NetworkWeather, Sky
from eh_aoi_env.sources.base import Chain, Draws, Seeds
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import compilable, kernel

USUAL_BATTERY = -1  # in place of a level to start with, it lets the first arrival stand

# Drawing weather costs some Python calls for each distinct source, which a short block would not repay.
_SHORTEST_BLOCK = 32
_INT64, _FLOAT32, _BOOL = np.dtype(np.int64), np.dtype(np.float32), np.dtype(np.bool_)


class World(NamedTuple):
    """All that compiled code needs to play a slot. Sensor i of copy c has the lane c * N + i."""

    channels: int
    listening: bool
    rules: Ints  # a row for each field of `slot.Rules`, and a column for each lane
    states: Ints  # with rows as in `engine.lanes`, and a column for each lane
    on_air: Ints  # how many sensors of each copy sent a symbol in the last slot
    erased: Draws  # whether each lane's symbol of the last slot faded or collided, had it been sent
    loss_chains: Floats  # a row for each lane with the chain that its `loss_forecast` assumes
    loss_beliefs: Floats  # for each lane; both are empty unless `loss_forecast` is observed


@compilable
def play_slot(world: World, actions: Ints, arrivals: Draws, fades: Draws) -> None:
    """Play one slot in every copy, with an action for each lane."""
    rules, states, erased = world.rules, world.states, world.erased
    share_channels(rules, world.channels, states, actions, fades, world.on_air, erased)
    note_ages(states)
    for lane in range(len(actions)):
        advance_lane(rules_of(rules, lane), states, lane, actions[lane], arrivals[lane], erased[lane])


@compilable
def observe_world(world: World, context: NDArray[np.float32], out: Observations) -> None:
    """Write each lane's row of the observation after a slot. Call it once a slot: it updates the beliefs."""
    observe(rules_of(world.rules, 0), world.states, context, out)  # all sensors have the same feedback
    chains, beliefs = world.loss_chains, world.loss_beliefs
    for lane in range(len(beliefs)):
        chain = Chain(chains[lane, 0], chains[lane, 1], chains[lane, 2], chains[lane, 3])
        beliefs[lane] = forecast.after_slot(chain, beliefs[lane], world.states[EVENT_BITS, lane])
        out[lane, STATE_ENTRIES + context.shape[1] - 1] = forecast.chance(chain, beliefs[lane])
    if world.listening:
        sensors, last = len(out) // len(world.on_air), np.uint64(out.shape[1] - 1)
        for copy in range(len(world.on_air)):
            for lane in lanes_of(copy, sensors):
                out[lane, last] = heard(world.on_air[copy], world.channels)


@kernel
def _step(
    world: World,
    scheduled: bool,
    values: int,
    given: Ints,
    actions: Ints,
    arrivals: Draws,
    fades: Draws,
    context: Context,
    row: int,
    observations: Observations,
    rewards: Floats,
    happened: NDArray[np.bool_],
    energy: Ints,
    shares: Floats,
    team_rewards: Floats,
) -> bool:
    """Returns False, with nothing changed, if an entry of `given` is not below `values`."""
    entries, invalid = given.flat, False
    for i in range(given.size):
        invalid |= bool((entries[i] < 0) | (entries[i] >= values))
    if invalid:
        return False
    if scheduled:
        follow_schedule(given, actions)
    else:
        for lane in range(len(actions)):
            actions[lane] = entries[lane]

    for lane in range(len(actions)):
        rewards[lane] = -slot.penalty(rules_of(world.rules, lane), world.states[slot.AGE, lane])
    for copy in range(len(team_rewards)):
        total = 0.0
        for sensor, lane in enumerate(lanes_of(copy, len(shares))):
            total += shares[sensor] * rewards[lane]
        team_rewards[copy] = total
    play_slot(world, actions, arrivals[row], fades[row])
    observe_world(world, context[row], observations)
    report(world.states, arrivals[row], happened, energy)
    return True


class Blueprint:
    """A network as the arrays that its episodes start from. Make it once: it is slow for many kinds.

    Of a split trace it holds the first part, as environments play that.
    """

    def __init__(self, network: Network) -> None:
        self.network = network = network.train_part
        self.sky = Sky(network)
        self.rules = network.for_each(lambda sensor: sensor.rules).T
        self.loss_chains, self.loss_beliefs = np.empty((0, len(Chain._fields))), np.empty(0)
        if "loss_forecast" in network.observe:
            self.loss_chains = network.for_each(lambda sensor: sensor.forecast_chain("channel"))
            self.loss_beliefs = network.for_each(lambda sensor: sensor.forecast_chain("channel").share_high)


class Simulation:
    """One episode in each of several copies of a network. Every array that `step` returns is new.

    `seeds` come from `skies.network_seeds`. `battery` takes the place of the first arrivals; it is
    broadcast to the shape (copies, sensors), and where it is negative the arrival stands.
    """

    def __init__(self, blueprint: Blueprint, seeds: Seeds, battery: ArrayLike = USUAL_BATTERY) -> None:
        self.network = network = blueprint.network
        self.lanes, self.copies = len(seeds), len(seeds) // network.size
        self._sky, self.weather = blueprint.sky, NetworkWeather(blueprint.sky, seeds)
        self.block_slots = max(block_slots_for(self.lanes), _SHORTEST_BLOCK)
        self.world = World(
            network.channels,
            network.listening,
            np.ascontiguousarray(np.tile(blueprint.rules, self.copies)),
            aligned_zeros(STATE_ROWS, self.lanes, np.int64),
            np.zeros(self.copies, np.int64),
            np.zeros(self.lanes, np.int16),
            np.tile(blueprint.loss_chains.astype(np.float64), (self.copies, 1)),
            np.tile(blueprint.loss_beliefs, self.copies),
        )
        self.actions = np.zeros(self.lanes, np.int64)  # of each lane in the last slot
        self.team_rewards, self._shares = np.zeros(self.copies), network.shares  # each copy's, likewise
        entries, self._values = action_layout(network)
        self._action_shape, self._scheduled = (self.copies, entries), network.access == "scheduled"
        self._shape = (self.lanes, row_entries(network))
        self._events_shape, self._energy_shape = (len(slot.EVENTS), self.lanes), (2, self.lanes)
        self._block: Block = self.weather.draw(0)
        self._row = self.block_slots
        self.first_observations = self._start(np.broadcast_to(battery, (self.copies, network.size)).ravel())

    def _start(self, battery: Ints) -> Observations:
        """In NumPy, since a kernel would take longer to compile than all resets take to run."""
        world, network = self.world, self.network
        energy = np.where(battery < 0, self.weather.first_arrivals, battery)
        world.states[slot.BATTERY] = np.minimum(energy, slot.Rules(*world.rules).capacity)
        observations = np.zeros(self._shape, np.float32)
        observations[:, :STATE_ENTRIES] = np.transpose(sender_view(network.sensors[0].rules, world.states))
        context = observations[:, STATE_ENTRIES : STATE_ENTRIES + len(network.observe)]
        context[:] = self.weather.first_context
        if len(world.loss_beliefs):
            context[:, -1] = forecast.chance(Chain(*world.loss_chains.T), world.loss_beliefs)  # type: ignore[arg-type]
        return observations

    def step(self, actions: Any) -> tuple[Observations, Floats, NDArray[np.bool_], Ints]:
        """Play the environment's action in each copy: a schedule, or else an action for each sensor.

        Returns, each with an entry or a row for each lane: the observations, the sensors' own rewards,
        a row of flags for each of `slot.EVENTS`, and the rows of energy harvested and lost.
        """
        if not (
            type(actions) is np.ndarray and actions.dtype is _INT64 and actions.shape == self._action_shape
        ):
            actions = network_action_array(actions, self.copies, self.network)
        row = self._row
        if row == self.block_slots:
            self._block = self.weather.draw(row)
            self._row = row = 0
        results: Any = (
            np.empty(self._shape, _FLOAT32),
            np.empty(self.lanes),
            np.empty(self._events_shape, _BOOL),
            np.empty(self._energy_shape, _INT64),
        )
        given = self.world, self._scheduled, self._values, actions, self.actions
        arguments: Any = *given, *self._block, row, *results, self._shares, self.team_rewards
        if not _step(*arguments):
            raise invalid_network_action(actions, self.network)
        self._row = row + 1
        return results

    def change_weather(self, seeds: Seeds) -> None:
        """Go on from the present state, on the weather of other seeds."""
        self.weather, self._row = NetworkWeather(self._sky, seeds), self.block_slots

    @property
    def collided(self) -> NDArray[np.bool_]:
        """For each copy, whether its last slot was a collision."""
        return self.world.on_air > self.world.channels

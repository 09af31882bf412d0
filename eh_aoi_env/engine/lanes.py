"""Many copies of the system, stepped together by compiled loops over the slot rule.

Each copy has a *lane*: a column of the arrays. A loop over the lanes does the same to each, so the compiler
can vectorise it.
"""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env import forecast, slot
from eh_aoi_env.engine.spaces import STATE_ENTRIES, action_array, invalid_action
from eh_aoi_env.engine.weather import Block, Context, Weather
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Chain, Draws, Seeds
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.jit import compilable, kernel

MAX_LANES = 2**20

Observations = NDArray[np.float32]

# The array `states` has a column for each lane. Its first rows are the entries of a `slot.State`, and these
# further rows say what the last slot did. `LAST_AGE` is the age at which that slot began.
EVENT_BITS, OVERFLOW, DISCARDED, LAST_AGE = range(6, 10)
STATE_ROWS = 10

_BLOCK_VALUES = 2**17  # slots x lanes of weather drawn at once: it stays in the processor's cache
_MAX_BLOCK_SLOTS = 2048
_INT64, _FLOAT32, _BOOL = np.dtype(np.int64), np.dtype(np.float32), np.dtype(np.bool_)


@compilable
def unpack_rules(packed: Ints) -> slot.Rules:
    """Kernels take the rules as an array, which is much quicker to pass than a named tuple."""
    return slot.Rules(
        packed[0], packed[1], packed[2], packed[3], packed[4], packed[5], packed[6], packed[7], packed[8]
    )


@compilable
def advance_lane(rules: slot.Rules, states: Ints, i: int, action: int, arrival: int, erased: int) -> None:
    """Play one slot in lane `i`."""
    state = (states[0, i], states[1, i], states[2, i], states[3, i], states[4, i], states[5, i])
    state, events, overflow, discarded = slot.step(rules, state, action, arrival, erased)
    states[0, i], states[1, i], states[2, i], states[3, i], states[4, i], states[5, i] = state
    states[EVENT_BITS, i], states[OVERFLOW, i], states[DISCARDED, i] = events, overflow, discarded


@compilable
def note_ages(states: Ints) -> None:
    """Keep each lane's age before its slot is played. In a loop of its own, both loops vectorise."""
    for i in range(states.shape[1]):
        states[LAST_AGE, i] = states[slot.AGE, i]


@compilable
def advance(rules: slot.Rules, states: Ints, actions: Ints, arrivals: Draws, erasures: Draws) -> None:
    """Play one slot in every lane."""
    note_ages(states)
    for i in range(len(actions)):
        advance_lane(rules, states, i, actions[i], arrivals[i], erasures[i])


@compilable
def sender_view(rules: slot.Rules, states: Ints) -> tuple[Ints, Ints, Ints, Ints]:
    """The rows that make up the observation."""
    return states[slot.BATTERY], states[rules.seen_symbols], states[rules.seen_age], states[slot.UPDATE_AGE]


@compilable
def _write_view(rules: slot.Rules, states: Ints, out: Observations, width: int) -> None:
    battery, symbols, age, update_age = sender_view(rules, states)
    flat = out.flat
    for i in range(len(out)):
        flat[width * i], flat[width * i + 1] = battery[i], symbols[i]
        flat[width * i + 2], flat[width * i + 3] = age[i], update_age[i]


@compilable
def observe(rules: slot.Rules, states: Ints, context: NDArray[np.float32], out: Observations) -> None:
    """Write what each lane's sender sees into the first entries of its row of `out`."""
    if out.shape[1] == STATE_ENTRIES:
        _write_view(rules, states, out, STATE_ENTRIES)  # a constant width lets the loop vectorise
        return
    _write_view(rules, states, out, out.shape[1])
    for i in range(len(out)):
        for entry in range(context.shape[1]):
            out[i, STATE_ENTRIES + entry] = context[i, entry]


@compilable
def foresee_losses(channel: Chain, beliefs: NDArray[np.float64], states: Ints, out: Observations) -> None:
    """Take in the last slot's acknowledgements. `beliefs` is empty where `loss_forecast` is off."""
    for i in range(len(beliefs)):
        beliefs[i] = forecast.after_slot(channel, beliefs[i], states[EVENT_BITS, i])
        out[i, -1] = forecast.chance(channel, beliefs[i])


@kernel
def _foresee_losses(channel: Chain, beliefs: NDArray[np.float64], states: Ints, out: Observations) -> None:
    foresee_losses(channel, beliefs, states, out)


@compilable
def report(states: Ints, arrivals: Draws, happened: NDArray[np.bool_], energy: Ints) -> None:
    """Write the last slot's `info`: a row for each of `slot.EVENTS`, and the energy harvested and lost."""
    for bit in range(len(slot.EVENTS)):
        for i in range(len(arrivals)):
            happened[bit, i] = (states[EVENT_BITS, i] >> bit) & 1
    for i in range(len(arrivals)):
        energy[0, i] = arrivals[i]
        energy[1, i] = states[OVERFLOW, i] + states[DISCARDED, i]


@kernel
def _step(
    packed: Ints,
    action_count: int,
    states: Ints,
    actions: Ints,
    arrivals: Draws,
    erasures: Draws,
    context: Context,
    row: int,
    observations: Observations,
    rewards: NDArray[np.float64],
    happened: NDArray[np.bool_],
    energy: Ints,
) -> bool:
    """Returns False, with nothing changed, if an action is out of range."""
    invalid = False
    for i in range(len(actions)):
        invalid |= (actions[i] < 0) | (actions[i] >= action_count)
    if invalid:
        return False

    rules = unpack_rules(packed)
    for i in range(len(actions)):
        rewards[i] = -slot.penalty(rules, states[slot.AGE, i])
    advance(rules, states, actions, arrivals[row], erasures[row])
    observe(rules, states, context[row], observations)
    report(states, arrivals[row], happened, energy)
    return True


def aligned_zeros(rows: int, lanes: int, dtype: type[np.int64 | np.float64]) -> NDArray[Any]:
    """Wide loads and stores are slower when they straddle the processor's 64-byte cache lines."""
    spare = np.zeros(rows * lanes + 8, dtype)
    first = -spare.ctypes.data % 64 // 8
    return spare[first : first + rows * lanes].reshape(rows, lanes)


def block_slots_for(lanes: int) -> int:
    """How many slots of weather to draw at once."""
    return min(max(_BLOCK_VALUES // lanes, 1), _MAX_BLOCK_SLOTS)


class Lanes:
    """One episode in each of `len(seeds)` lanes. Every array that it returns is new.

    `battery`, one level or one for each lane, takes the place of the first arrival.
    """

    # If `loss_forecast` is observed, it is computed from this chain and from each lane's belief about it.
    channel = Chain.constant(0.0)
    beliefs = np.empty(0)
    _foresees = False

    def __init__(self, scenario: Scenario, seeds: Seeds, battery: ArrayLike | None = None) -> None:
        self.scenario = scenario
        self.count = len(seeds)
        self.rules = np.array(scenario.rules, np.int64)
        self.states = aligned_zeros(STATE_ROWS, self.count, np.int64)
        self.block_slots = block_slots_for(self.count)
        self.weather = Weather(scenario, seeds)
        self._action_count = scenario.action_count
        self._shape = (self.count, STATE_ENTRIES + len(scenario.observe))
        self._events_shape, self._energy_shape = (len(slot.EVENTS), self.count), (2, self.count)
        self._block: Block = self.weather.draw(0)
        self._row = self.block_slots
        if "loss_forecast" in scenario.observe:
            self.channel, self._foresees = scenario.forecast_chain("channel"), True
            self.beliefs = np.full(self.count, self.channel.share_high)
        self._start(self.weather.first_arrivals if battery is None else battery)

    def _start(self, energy: ArrayLike) -> None:
        """In NumPy, since a kernel would take longer to compile than all resets take to run."""
        rules = self.scenario.rules
        levels, which = np.unique(np.broadcast_to(energy, self.count), return_inverse=True)
        starts = np.array([slot.initial_state(rules, level) for level in levels.tolist()])
        self.states[:EVENT_BITS] = starts[which].T
        self.first_observations = np.empty(self._shape, np.float32)
        self.first_observations[:, :STATE_ENTRIES] = np.transpose(sender_view(rules, self.states))
        self.first_observations[:, STATE_ENTRIES:] = self.weather.first_context

    def step(self, actions: Any) -> tuple[Observations, NDArray[np.float64], NDArray[np.bool_], Ints]:
        """Observations, rewards, a row for each of `slot.EVENTS`, and rows of energy harvested and lost."""
        count = self.count
        if not (type(actions) is np.ndarray and actions.dtype is _INT64 and actions.shape == (count,)):
            actions = action_array(actions, count, self.scenario)
        row = self._row
        if row == self.block_slots:
            self._block = self.weather.draw(row)
            self._row = row = 0
        results: Any = (
            np.empty(self._shape, _FLOAT32),
            np.empty(count),
            np.empty(self._events_shape, _BOOL),
            np.empty(self._energy_shape, _INT64),
        )
        if not _step(self.rules, self._action_count, self.states, actions, *self._block, row, *results):
            raise invalid_action(actions[(actions < 0) | (actions >= self._action_count)][0], self.scenario)
        self._row = row + 1
        if self._foresees:
            _foresee_losses(self.channel, self.beliefs, self.states, results[0])
        return results

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Vector environments that releases 0.1.0 and 0.2.0 pickled have another name for `states`."""
        vars(self).update({"states" if name == "table" else name: value for name, value in state.items()})

    def state(self, lane: int) -> tuple[int, ...]:
        """One lane's `slot.State`."""
        return tuple(self.states[:EVENT_BITS, lane].tolist())

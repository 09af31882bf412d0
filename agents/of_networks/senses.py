"""What a network's agent knows of one sensor: its own row, its own past and its own parameters."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.agents.features import Ramp, oldest_age
from eh_aoi_env.engine.lanes import Ints, Observations
from eh_aoi_env.network import Network
from eh_aoi_env.network.air import HEARD_BUSY, HEARD_COLLISION, HEARD_FREE
from eh_aoi_env.network.interface import row_entries
from eh_aoi_env.network.scaled_rows import period_in, row_scaling
from eh_aoi_env.network.simulation import Floats
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import RESTART, SAVE, TRANSMIT, can_pay
from eh_aoi_env.support.jit import compilable
from eh_aoi_env.wrappers.scaling import AGE_ENTRY, BATTERY_ENTRY, UPDATE_AGE_ENTRY, ramps_of

Float32s = NDArray[np.float32]

# A sensor's memory: whether it sent in the last slot, the symbols that it has sent since its age last
# fell, and its age in the last slot.
_SENT_LAST, _TRIES, _LAST_AGE = range(3)
SENSOR_MEMORY = 3

# The ramps read these after the entries of the raw row. The first two are from the memory. The third is 1
# when the age is a multiple of the frame: a sensor that has found a free slot can then return to it.
DERIVED_NAMES = ("sent_last", "tries", "on_beat")

# It is added to the score of an action that the battery cannot pay for. It is finite so that its product
# with a chance of 0 is 0.
BARRED = -1e9


class Senses(NamedTuple):
    """How each sensor's inputs are made, as arrays that compiled code takes.

    Input j of sensor i is `seen[entries[j]] * slopes[i, j] + offsets[i, j]`, clipped to [-1, 1], where
    `seen` is its raw row and then `DERIVED_NAMES`. An input for one of its parameters has a slope of 0.

    Attributes:
        entries: The entry that each input reads.
        slopes: A row for each sensor, and a column for each input.
        offsets: Likewise.
        sensing_costs: Each sensor's, which decides the actions that it can pay for.
        frame: The period of the input `on_beat`, in slots.
    """

    entries: Ints
    slopes: Float32s
    offsets: Float32s
    sensing_costs: Ints
    frame: int


def telling_parameters(network: Network) -> list[Ramp]:
    """A ramp over each parameter in which the sensors differ, from its least value to its greatest.

    The others are left out. Training cannot learn what they mean, so in another network they would only
    disturb the agent.
    """
    parameters = row_scaling(network).parameters
    ranges = enumerate(zip(parameters.min(axis=0).tolist(), parameters.max(axis=0).tolist(), strict=True))
    return [Ramp(entry, low, high) for entry, (low, high) in ranges if low < high]


def _ramps(network: Network, sensor: Scenario) -> list[Ramp]:
    period, sent_last = period_in(network, sensor), row_entries(network)
    ramps = [*ramps_of(sensor, period), Ramp(AGE_ENTRY, 0, oldest_age(sensor, period))]
    if network.listening:
        heard = sent_last - 1
        ramps += [Ramp(heard, HEARD_FREE, HEARD_BUSY), Ramp(heard, HEARD_BUSY, HEARD_COLLISION)]
    if network.access == "random":  # a scheduler sees all that matters, and needs no memory
        tries, on_beat, k = sent_last + 1, sent_last + 2, sensor.k
        ramps += [Ramp(sent_last, 0, 1), Ramp(on_beat, 0, 1)]
        ramps += [Ramp(tries, 0, k), Ramp(tries, k, 2 * k), Ramp(tries, 2 * k, 6 * k)]
    return ramps


def senses_of(network: Network, parameters: Sequence[Ramp], frame_ratio: float) -> Senses:
    """The inputs of an agent in `network`. Of a split trace, they depend on the first part alone.

    `parameters` are the `telling_parameters` of the network that it was trained on. The frame is
    `frame_ratio` times the slots that one update of every sensor takes if no symbol is lost.
    """
    network = network.train_part
    ramps = network.for_each(lambda sensor: [*_ramps(network, sensor), *parameters])
    entries, lows, highs = np.moveaxis(ramps, -1, 0)
    entries, slopes, offsets = (
        entries[0].astype(np.int64),
        2 / (highs - lows),
        (highs + lows) / (lows - highs),
    )
    fixed = slice(len(entries) - len(parameters), None)
    offsets[:, fixed] += slopes[:, fixed] * row_scaling(network).parameters[:, entries[fixed]]
    slopes[:, fixed] = entries[fixed] = 0
    round_slots = network.for_each(lambda sensor: sensor.k).sum() / network.channels
    return Senses(
        entries,
        np.ascontiguousarray(slopes, np.float32),
        np.ascontiguousarray(offsets, np.float32),
        network.for_each(lambda sensor: sensor.sensing_cost).astype(np.int64),
        math.ceil(round(frame_ratio * round_slots, 6)),
    )


@compilable
def look(frame: int, observations: Observations, memory: Floats, lane: int, seen: Float32s) -> None:
    """Write the lane's row and `DERIVED_NAMES` into `seen`. Call it once a slot: it moves the memory on."""
    entries, age = observations.shape[1], observations[lane, AGE_ENTRY]
    if age <= memory[lane, _LAST_AGE]:
        memory[lane, _TRIES] = 0
    memory[lane, _LAST_AGE] = age
    for entry in range(entries):
        seen[entry] = observations[lane, entry]
    seen[entries], seen[entries + 1] = memory[lane, _SENT_LAST], memory[lane, _TRIES]
    seen[entries + 2] = age == frame * np.floor(age / frame)


@compilable
def sensed(senses: Senses, sensor: int, seen: Float32s, number: int) -> float:
    """The input with that number, of a sensor that has `seen` this."""
    value = seen[np.uint64(senses.entries[number])] * senses.slopes[sensor, number]
    return min(max(value + senses.offsets[sensor, number], np.float32(-1)), np.float32(1))


@compilable
def remember(memory: Floats, lane: int, action: int) -> None:
    """Note the lane's action. An agent takes only actions that it can pay for, so all but SAVE send."""
    memory[lane, _SENT_LAST] = action != SAVE
    memory[lane, _TRIES] += action != SAVE


@compilable
def affordable(senses: Senses, sensor: int, observations: Observations, lane: int, action: int) -> bool:
    """Whether the action is SAVE, or puts a symbol on air. If RESTART does, so does TRANSMIT."""
    samples = (action == RESTART) | ((action == TRANSMIT) & (observations[lane, UPDATE_AGE_ENTRY] == 0))
    return (action == SAVE) | can_pay(
        senses.sensing_costs[sensor], observations[lane, BATTERY_ENTRY], samples
    )

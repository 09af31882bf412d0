"""The network's inputs: each is a ramp that takes a range of one entry of the observation to [-1, 1]."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.replay import HOURS_A_DAY

_BATTERY, _SYMBOLS, _AGE, _UPDATE_AGE = range(STATE_ENTRIES)
_HOURS_A_RAMP = 6


class Ramp(NamedTuple):
    entry: int
    low: float
    high: float


class Layer(NamedTuple):
    weights: NDArray[np.float32]  # (inputs, outputs)
    biases: NDArray[np.float32]


def oldest_age(scenario: Scenario) -> float:
    """The network cannot tell greater ages apart."""
    return max(12 * scenario.time_scale, 2 * scenario.memory_slots)


def default_ramps(scenario: Scenario) -> list[Ramp]:
    """Fine ramps resolve the region where decisions change; coarse ones keep rare states apart."""
    period, symbols = scenario.time_scale, scenario.symbols_per_update
    update_energy = symbols + scenario.sensing_cost
    capacity = scenario.battery_capacity or 8 * update_energy
    ramps = [
        Ramp(_BATTERY, 0, 1),
        Ramp(_BATTERY, 0, min(update_energy, capacity)),
        Ramp(_BATTERY, 0, min(3 * update_energy, capacity)),
        Ramp(_BATTERY, 0, capacity),
        Ramp(_BATTERY, capacity - 1, capacity),
        Ramp(_SYMBOLS, 0, scenario.k if scenario.feedback == "symbol" else 2 * symbols),
        Ramp(_AGE, 0, 1.5 * period),
        Ramp(_AGE, 0, 4 * period),
        Ramp(_AGE, 0, oldest_age(scenario)),
        Ramp(_UPDATE_AGE, 0, 1),  # the in-flight flag
        Ramp(_UPDATE_AGE, 0, symbols),
        Ramp(_UPDATE_AGE, 0, 2 * period),
    ]
    for entry, name in enumerate(scenario.observe, STATE_ENTRIES):
        if name == "recent_harvest":
            ramps.append(Ramp(entry, 0, 3 * scenario.harvest_source.mean))
        else:
            ramps += [
                Ramp(entry, hour, hour + _HOURS_A_RAMP) for hour in range(0, HOURS_A_DAY, _HOURS_A_RAMP)
            ]
    return list(dict.fromkeys(ramps))


def ramp_layer(ramps: Sequence[Ramp], entries: int) -> Layer:
    """The ramps as a linear layer, whose outputs are then clipped to [-1, 1]."""
    layer = Layer(np.zeros((entries, len(ramps)), np.float32), np.zeros(len(ramps), np.float32))
    for column, (entry, low, high) in enumerate(ramps):
        layer.weights[entry, column] = 2 / (high - low)
        layer.biases[column] = -(high + low) / (high - low)
    return layer

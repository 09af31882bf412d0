"""The network's inputs: the ramps of `CodedAoIScaled-v0`, as a first layer that is not trained."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.scenario import Scenario
from eh_aoi_env.wrappers.scaling import AGE_ENTRY, Ramp, ramps_of

__all__ = ["Layer", "Ramp", "default_ramps", "oldest_age", "ramp_layer"]  # pickles name `Ramp` by this path


class Layer(NamedTuple):
    weights: NDArray[np.float32]  # (inputs, outputs)
    biases: NDArray[np.float32]


def oldest_age(scenario: Scenario) -> float:
    """To the learner, all greater ages cost the same."""
    scenario = scenario.train_part
    return max(12 * scenario.time_scale, 2 * scenario.memory_slots)


def default_ramps(scenario: Scenario) -> list[Ramp]:
    """With one more where the sources' memory makes for greater ages than those tell apart."""
    ramps, oldest = ramps_of(scenario), oldest_age(scenario)
    if all(ramp.high < oldest for ramp in ramps if ramp.entry == AGE_ENTRY):
        ramps.append(Ramp(AGE_ENTRY, 0, oldest))
    return ramps


def ramp_layer(ramps: Sequence[Ramp], entries: int) -> Layer:
    """The ramps as a linear layer, whose outputs are then clipped to [-1, 1]."""
    layer = Layer(np.zeros((entries, len(ramps)), np.float32), np.zeros(len(ramps), np.float32))
    for column, (entry, low, high) in enumerate(ramps):
        layer.weights[entry, column] = 2 / (high - low)
        layer.biases[column] = -(high + low) / (high - low)
    return layer

"""Moving a row of batteries, for every belief, within a compiled pass."""

import numpy as np

from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.support.jit import compilable


@compilable
def copy(source: Floats, target: Floats, first: int, count: int) -> None:
    for belief in range(len(source)):
        for battery in range(count):
            target[belief, np.uint64(first + battery)] = source[belief, battery]


@compilable
def add(one: Floats, other: Floats, total: Floats) -> None:
    for belief in range(len(total)):
        for battery in range(total.shape[1]):
            total[belief, battery] = one[belief, battery] + other[belief, battery]


@compilable
def keep(source: Floats, first: int, kept: Floats) -> tuple[float, float]:
    """Copy into `kept`, and give the range of its changes."""
    low = high = 0.0
    for belief in range(len(kept)):
        for battery in range(kept.shape[1]):
            value = source[belief, np.uint64(first + battery)]
            change, kept[belief, battery] = value - kept[belief, battery], value
            low, high = change if change < low else low, change if change > high else high
    return low, high

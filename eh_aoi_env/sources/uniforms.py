"""NumPy's SFC64 generator, stepped for many lanes in one compiled loop.

A Python call for each lane's `Generator` would cost more than simulating the lane. The numbers
are those of `Generator(SFC64).random()`, bit for bit.
"""

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.sources.base import Draws, Seeds
from eh_aoi_env.support.jit import compilable, kernel

Generators = NDArray[np.uint64]  # (4, lanes)

_MIXING_ROUNDS = 12  # as NumPy seeds SFC64


@compilable
def next_uniform(generators: Generators, lane: int) -> float:
    """Step one lane's generator, and give its next number in [0, 1)."""
    a, b, c, counter = generators[0, lane], generators[1, lane], generators[2, lane], generators[3, lane]
    bits = a + b + counter
    generators[0, lane] = b ^ (b >> np.uint64(11))
    generators[1, lane] = c + (c << np.uint64(3))
    generators[2, lane] = ((c << np.uint64(24)) | (c >> np.uint64(40))) + bits
    generators[3, lane] = counter + np.uint64(1)
    return np.int64(bits >> np.uint64(11)) * 2.0**-53


@kernel
def flip(generators: Generators, chances: NDArray[np.float64], out: Draws) -> None:
    """Fill `out` with coin flips, which come up 1 with each lane's own chance."""
    for slot in range(out.shape[0]):
        for lane in range(out.shape[1]):
            out[slot, lane] = next_uniform(generators, lane) < chances[lane]


def seed_generators(seeds: Seeds) -> Generators:
    """One generator for each row of `seeds`, in the state that NumPy would give it."""
    generators = np.ones((4, len(seeds)), np.uint64)
    generators[:3] = seeds.T
    flip(generators, np.zeros(len(seeds)), np.empty((_MIXING_ROUNDS, len(seeds)), np.int16))
    return generators

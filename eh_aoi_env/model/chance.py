"""The `rng` of a model's `step`, and that of a rule's `act`, in compiled code.

A model's is the counter-based generator SplitMix64 (Steele, Lea and Flood, "Fast splittable pseudorandom
number generators"). Each slot starts at a counter of its own, however many numbers the slots before it took.
So two policies meet common random numbers, and a slot can be played a second time with the same chance.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.sources.uniforms import Generators, next_uniform
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.jit import compilable
from eh_aoi_env.support.named_tuples import with_methods

# Python's integers are cut to 64 bits by this mask, as compiled ones are by themselves.
_WORD = 2**64 - 1
_GAMMA = 0x9E3779B97F4A7C15
_NEXT_SLOT = _GAMMA * (2**24 + 1) & _WORD  # it leaves room for 2^24 numbers in a slot


@compilable
def _is_chance(p: float) -> bool:
    return (p >= 0) & (p <= 1)


@compilable
def _is_count(n: float) -> bool:
    return (n >= 1) & (n % 1 == 0)


@with_methods
class Rng(NamedTuple):
    """One lane's generator. Row 0 of `counters` holds the slot's first counter, and row 1 the latest."""

    counters: NDArray[np.uint64]
    lane: int

    @compilable
    def _uniform(self) -> float:
        self.counters[1, self.lane] = bits = int(self.counters[1, self.lane]) + _GAMMA & _WORD
        bits = (bits ^ bits >> 30) * 0xBF58476D1CE4E5B9 & _WORD
        bits = (bits ^ bits >> 27) * 0x94D049BB133111EB & _WORD
        return np.int64((bits ^ bits >> 31) >> 11) * 2.0**-53

    @compilable
    def flip(self, p: float) -> bool:
        """True with chance `p`."""
        if not _is_chance(p):
            raise ValueError("a chance is outside 0 to 1")
        return self._uniform() < p

    @compilable
    def integer(self, n: int) -> int:
        """One of 0 to `n` - 1, each as likely."""
        if not _is_count(n):
            raise ValueError("rng.integer needs a whole number from 1")
        return int(self._uniform() * n)

    @compilable
    def rewind(self) -> None:
        """Give the numbers of this slot once more."""
        self.counters[1, self.lane] = self.counters[0, self.lane]


@with_methods
class Coins(NamedTuple):
    """The same draws from the generator that one lane has for its policy.

    A loop that can raise an error is not vectorised, and takes five times as long. So a wrong argument only
    sets the lane's entry of `mistakes`, and the caller raises after its loop.
    """

    generators: Generators
    lane: int
    mistakes: Ints

    @compilable
    def flip(self, p: float) -> bool:
        """True with chance `p`."""
        self.mistakes[self.lane] |= not _is_chance(p)
        # A fair coin in place of a wrong one lets a rule that flips until it succeeds come to an end.
        return next_uniform(self.generators, self.lane) < (p if _is_chance(p) else 0.5)

    @compilable
    def integer(self, n: int) -> int:
        """One of 0 to `n` - 1, each as likely."""
        self.mistakes[self.lane] |= not _is_count(n)
        return int(next_uniform(self.generators, self.lane) * (n if _is_count(n) else 2))


@compilable
def next_slot(counters: NDArray[np.uint64]) -> None:
    """Move each lane's generator on to the next slot."""
    for lane in range(counters.shape[1]):
        counters[0, lane] = counters[1, lane] = int(counters[0, lane]) + _NEXT_SLOT & _WORD

"""Coin flips, and coins chosen by a two-state Markov chain. Each uses one uniform number a slot."""

from abc import abstractmethod
from dataclasses import asdict, dataclass, fields
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.errors import InputError
from eh_aoi_env.sources.base import Chain, Draws, LaneSource, Seeds, Stream
from eh_aoi_env.sources.uniforms import Generators, flip, next_uniform, seed_generators
from eh_aoi_env.support.jit import kernel
from eh_aoi_env.support.validation import real_number

_MEMORYLESS_WITHIN = 1e-12  # transition chances that add up to 1 within this leave a chain without memory
_Chain = Chain  # pickles of release 0.1.0 hold the class under this name


class _CoinStream:
    def __init__(self, chance: float | NDArray[np.float64], seeds: Seeds) -> None:
        self._chance = chance
        self._generators = seed_generators(seeds)

    def draw(self, slots: int) -> Draws:
        out = np.empty((slots, self._generators.shape[1]), np.int16)
        flip(self._generators, np.full(out.shape[1], self._chance), out)
        return out


def open_coins(chances: NDArray[np.float64], seeds: Seeds) -> Stream:
    """Coin flips with a chance for each lane. A lane gets what `Bernoulli` gives it at that chance."""
    return _CoinStream(chances, seeds)


class Bernoulli(LaneSource):
    """The paper's independent coin flips."""

    def __init__(self, chance: float) -> None:
        self._chance = chance

    @property
    def mean(self) -> float:
        return self._chance

    @property
    def memory_slots(self) -> float:
        return 0.0

    @property
    def chain(self) -> Chain:
        return Chain.constant(self._chance)

    def describe(self) -> dict[str, Any]:
        return {"kind": "bernoulli", "chance": self._chance}

    def open(self, seeds: Seeds) -> Stream:
        return _CoinStream(self._chance, seeds)


@kernel
def _walk(generators: Generators, chain: Chain, chance_high: NDArray[np.float64], out: Draws) -> None:
    # One uniform number decides both the state and the outcome. The interval [0, 1) is cut into four parts,
    # for (high state, 1), (low state, 1), (high state, 0) and (low state, 0) in that order. So a chain
    # without memory gives the very same outcomes as `flip` does.
    for slot in range(out.shape[0]):
        for lane in range(out.shape[1]):
            uniform = next_uniform(generators, lane)
            high = chance_high[lane]
            chance = high * chain.high + (1 - high) * chain.low
            event = uniform < chance
            is_high = uniform < (high * chain.high if event else chance + high * (1 - chain.high))
            chance_high[lane] = 1 - chain.fall if is_high else chain.rise
            out[slot, lane] = event


class _ChainStream:
    def __init__(self, chain: Chain, seeds: Seeds) -> None:
        self._chain = chain
        self._generators = seed_generators(seeds)
        self._chance_high = np.full(len(seeds), chain.share_high)

    def draw(self, slots: int) -> Draws:
        out = np.empty((slots, len(self._chance_high)), np.int16)
        _walk(self._generators, self._chain, self._chance_high, out)
        return out


@dataclass(frozen=True, eq=False, repr=False)
class _TwoStateSource(LaneSource):
    """A source that follows a hidden two-state chain. Episodes start in its stationary distribution."""

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, real_number(field.name, getattr(self, field.name), 0, 1))
        if self.chain.rise == 0 or self.chain.fall == 0:
            raise InputError(f"{self!r} would never leave one state; make both transition chances above 0")

    @property
    @abstractmethod
    def chain(self) -> Chain:
        """The source as a chain with a low and a high state."""

    @classmethod
    @abstractmethod
    def of(cls, chain: Chain) -> Self:
        """The source that follows `chain`."""

    @property
    def mean(self) -> float:
        chain = self.chain
        return chain.low + chain.share_high * (chain.high - chain.low)

    @property
    def memory_slots(self) -> float:
        chain = self.chain
        if chain.low == chain.high or abs(chain.rise + chain.fall - 1) < _MEMORYLESS_WITHIN:
            return 0.0
        return 1 / (chain.rise + chain.fall)

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self)}

    def open(self, seeds: Seeds) -> Stream:
        return _ChainStream(self.chain, seeds)


@dataclass(frozen=True, eq=False, repr=False)
class MarkovHarvest(_TwoStateSource):
    """Harvesting that switches on and off as a Markov chain. At most one unit arrives in a slot.

    The chain moves every slot, starts in its stationary distribution, and is hidden from the sender.

    Attributes:
        on_to_off: The chance that an on slot is followed by an off slot.
        off_to_on: The chance that an off slot is followed by an on slot.
        p_on: The chance that a unit arrives in an on slot.
        p_off: The chance that a unit arrives in an off slot.

    Raises:
        InputError: A chance is outside [0, 1], or a transition chance is 0.
    """

    kind = "markov"
    role = "harvest"

    on_to_off: float
    off_to_on: float
    p_on: float = 1.0
    p_off: float = 0.0

    @property
    def chain(self) -> Chain:
        return Chain(self.off_to_on, self.on_to_off, self.p_off, self.p_on)

    @classmethod
    def of(cls, chain: Chain) -> Self:
        """Build the source from a chain in general terms.

        Args:
            chain: The chain, whose high state is the on state.

        Returns:
            The source that follows it.
        """
        return cls(chain.fall, chain.rise, chain.high, chain.low)


@dataclass(frozen=True, eq=False, repr=False)
class GilbertElliott(_TwoStateSource):
    """Bursty loss: a channel that switches between a good and a bad state as a Markov chain.

    The chain moves every slot, starts in its stationary distribution, and is hidden from the sender.

    Attributes:
        good_to_bad: The chance that a good slot is followed by a bad one.
        bad_to_good: The chance that a bad slot is followed by a good one.
        delta_good: The chance that a symbol is erased in a good slot.
        delta_bad: The chance that a symbol is erased in a bad slot.

    Raises:
        InputError: A chance is outside [0, 1], or a transition chance is 0.
    """

    kind = "gilbert-elliott"
    role = "channel"

    good_to_bad: float
    bad_to_good: float
    delta_good: float = 0.0
    delta_bad: float = 1.0

    @property
    def chain(self) -> Chain:
        return Chain(self.good_to_bad, self.bad_to_good, self.delta_good, self.delta_bad)

    @classmethod
    def of(cls, chain: Chain) -> Self:
        """Build the source from a chain in general terms.

        Args:
            chain: The chain, whose high state is the bad state.

        Returns:
            The source that follows it.
        """
        return cls(*chain)

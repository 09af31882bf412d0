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

_ROUNDING = 1e-12
_Chain = Chain  # released pickles look here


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
    # One uniform settles both the coin and the state: [0, 1) is cut into
    # (high, 1), (low, 1), (high, 0), (low, 0). Without memory this is `flip`, number for number.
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
    """Episodes start in the chain's stationary distribution."""

    kind: ClassVar[str]

    def __post_init__(self) -> None:
        for field in fields(self):
            object.__setattr__(self, field.name, real_number(field.name, getattr(self, field.name), 0, 1))
        if self.chain.rise == 0 or self.chain.fall == 0:
            raise InputError(f"{self!r} would never leave one state; make both transition chances above 0")

    @property
    @abstractmethod
    def chain(self) -> Chain: ...

    @classmethod
    @abstractmethod
    def of(cls, chain: Chain) -> Self: ...

    @property
    def mean(self) -> float:
        chain = self.chain
        return chain.low + chain.share_high * (chain.high - chain.low)

    @property
    def memory_slots(self) -> float:
        chain = self.chain
        if chain.low == chain.high or abs(chain.rise + chain.fall - 1) < _ROUNDING:
            return 0.0
        return 1 / (chain.rise + chain.fall)

    def describe(self) -> dict[str, Any]:
        return {"kind": self.kind, **asdict(self)}

    def open(self, seeds: Seeds) -> Stream:
        return _ChainStream(self.chain, seeds)


@dataclass(frozen=True, eq=False, repr=False)
class MarkovHarvest(_TwoStateSource):
    """On/off harvesting: a unit arrives with chance `p_on` in an on slot, and `p_off` in an off slot."""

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
        return cls(chain.fall, chain.rise, chain.high, chain.low)


@dataclass(frozen=True, eq=False, repr=False)
class GilbertElliott(_TwoStateSource):
    """Bursty loss: a good slot erases with chance `delta_good`, and a bad one with `delta_bad`."""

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
        return cls(*chain)

"""What the simulators need from a source: a stream of values for many lanes at once."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar, Literal, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

Role = Literal["harvest", "channel"]
Seeds = NDArray[np.uint64]  # (lanes, SEED_WORDS)
Draws = NDArray[np.int16]  # (slots, lanes): units of energy, or 1 for an erasure

SEED_WORDS = 3
MAX_ARRIVAL = 10_000


class Chain(NamedTuple):
    """`rise` and `fall` move between a low and a high state, whose coins are `low` and `high`."""

    rise: float
    fall: float
    low: float
    high: float

    @classmethod
    def constant(cls, chance: float) -> "Chain":
        return cls(0.5, 0.5, chance, chance)

    @property
    def share_high(self) -> float:
        return self.rise / (self.rise + self.fall)


class Stream(Protocol):
    def draw(self, slots: int) -> Draws:
        """The next slots. How they are cut into calls never changes the values."""


class LaneSource(ABC):
    """A source that feeds many lanes. Two are equal when their descriptions are."""

    role: ClassVar[Role | None] = None  # None suits both

    @property
    @abstractmethod
    def mean(self) -> float:
        """Units of energy a slot, or the share of slots that erase."""

    @property
    def memory_slots(self) -> float:
        """About how long the source remembers. It is 0 for independent coin flips, and only for those."""
        return 1.0

    @property
    def pass_slots(self) -> int:
        """After how many slots it repeats, or 0. A lane starts at its first seed word, modulo this."""
        return 0

    @property
    def stated_memory_slots(self) -> float:
        """`memory_slots` as far as it is known without running a user's code."""
        return self.memory_slots

    @property
    def has_clock(self) -> bool:
        return False

    @property
    def chain(self) -> Chain | None:
        """The chain that the source is, if it is one. Coin flips are."""
        return None

    def fitted_chain(self) -> Chain | None:
        """For a trace, the chain that describes it best."""
        return None

    @abstractmethod
    def describe(self) -> dict[str, Any]:
        """Everything that determines the values, as JSON data with a "kind"."""

    @abstractmethod
    def open(self, seeds: Seeds) -> Stream:
        """Start an episode in each lane."""

    def __eq__(self, other: object) -> bool:
        return isinstance(other, LaneSource) and self.describe() == other.describe()

    def __hash__(self) -> int:
        return hash(self.describe()["kind"])

    def __repr__(self) -> str:
        settings = dict(self.describe())
        if "sha256" in settings:
            settings["sha256"] = settings["sha256"][:8]
        kind = settings.pop("kind")
        shown = (
            f"{key}={value:g}" if isinstance(value, float) else f"{key}={value}"
            for key, value in settings.items()
        )
        return f"{kind}:{','.join(shown)}"

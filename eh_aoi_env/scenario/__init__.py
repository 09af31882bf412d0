"""The parameters of the system."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, Self, cast

from eh_aoi_env import slot
from eh_aoi_env.errors import InputError, MissingExtraError, UnknownArgumentError
from eh_aoi_env.scenario import checks, fitting, recording
from eh_aoi_env.scenario.fields import (
    CHAIN_FIELDS,
    CODINGS,
    COINS,
    CONTEXT,
    FORECASTS,
    MAX_COUNT,
    MAX_K,
    MIN_RATE,
    SEEN,
    checked_codeword,
    checked_link,
)
from eh_aoi_env.scenario.named import NAMED_SCENARIOS
from eh_aoi_env.sources import records
from eh_aoi_env.sources.base import Chain, LaneSource, Role
from eh_aoi_env.sources.markov import Bernoulli
from eh_aoi_env.support.validation import one_of, suggestion

__all__ = [
    "CODINGS",
    "CONTEXT",
    "FIELDS",
    "FORECASTS",
    "MAX_COUNT",
    "MAX_K",
    "MIN_RATE",
    "NAMED_SCENARIOS",
    "Scenario",
    "checked_codeword",
    "checked_link",
    "checked_scenario",
    "name_of",
    "scenario_from",
]


@dataclass(frozen=True)
class Scenario:
    """A sensor, its energy and its link. The fields are also the arguments of `gym.make`."""

    k: int = 5
    """Symbols needed to decode an update."""
    p: float = 0.4
    """Chance that a unit of energy arrives in a slot."""
    delta: float = 0.3
    """Chance that a sent symbol is erased."""
    coding: str = "rateless"
    """"rateless" or "mds"."""
    n: int | None = None
    """MDS codeword length."""
    battery_capacity: int | None = None
    """None is an unbounded battery."""
    renewal: bool = False
    """Empty the battery whenever an update ends, as the paper's analysis assumes."""
    allow_restart: bool = False
    """Add the action that drops the update in flight for a fresh one."""
    _: KW_ONLY
    harvest: records.SourceLike | None = None
    """A source of energy in place of `p`."""
    channel: records.SourceLike | None = None
    """A source of erasures in place of `delta`."""
    sensing_cost: int = 0
    """Units of energy that sampling an update takes."""
    feedback: str = "symbol"
    """What the receiver acknowledges: each "symbol", a decoded "update", or "none"."""
    age_penalty: str = "linear"
    """What the reward charges: "linear", "quadratic" or "threshold"."""
    age_threshold: int | None = None
    """The age past which the threshold penalty is charged, and the age counts as exceeded."""
    observe: Sequence[str] = ()
    """Extra entries to observe: "recent_harvest", "time_of_day", "harvest_forecast", "loss_forecast"."""
    harvest_window: int = 100
    """Slots that `recent_harvest` averages over."""
    split: float | None = None
    """The share of each trace that environments play and policies are fitted on. Results use the rest."""
    harvest_chain: records.SourceLike | None = None
    """The `MarkovHarvest` that `harvest_forecast` assumes: by default the source, or a fit to its trace."""
    channel_chain: records.SourceLike | None = None
    """The `GilbertElliott` that `loss_forecast` assumes, with the same default."""

    def __new__(cls, *_: Any, **options: Any) -> Self:
        # Before `__init__`, whose own complaint would suggest nothing.
        for name in options:
            if name not in FIELDS:
                raise UnknownArgumentError(
                    f"Scenario got an unexpected keyword argument {name!r}; {suggestion(name, FIELDS)}"
                )
        return super().__new__(cls)

    def __post_init__(self) -> None:
        for name, value in checks.checked_fields(self).items():
            object.__setattr__(self, name, value)
        checks.check_code(self)
        checks.check_sources(self)
        for role, name in CHAIN_FIELDS.items():
            object.__setattr__(self, name, fitting.assumed_chain(self, role))
        fitting.check_split(self)
        checks.check_costs(self)

    @classmethod
    def named(cls, name: str) -> "Scenario":
        """One of the benchmark scenarios, such as "standard". `NAMED_SCENARIOS` has them all."""
        return _named(one_of("scenario", name, NAMED_SCENARIOS))

    def replace(self, **changes: Any) -> Self:
        """A copy with `changes`. A new source displaces the old `p` or `delta`, and the assumed chain."""
        displaced = {
            coin: getattr(Scenario, coin) for role, coin in COINS.items() if changes.get(role) is not None
        }
        for role, name in CHAIN_FIELDS.items():
            refitted = "split" in changes and role in fitting.traces(self)
            if refitted or role in changes or COINS[role] in changes:
                displaced[name] = None
        return dataclasses.replace(self, **(displaced | changes))

    @property
    def train_part(self) -> Self:
        """What environments play, and policies are tuned or trained on. Without a split, all of it."""
        return self._part(0)

    @property
    def test_part(self) -> Self:
        """What results are reported on. Its forecasts keep the chains of `train_part`."""
        return self._part(1)

    def _part(self, which: int) -> Self:
        parts: dict[Any, Any] = fitting.parts(self, which)
        return self if self.split is None else dataclasses.replace(self, split=None, **parts)

    def forecast_chain(self, role: Role) -> Chain:
        """The chain behind an observed forecast."""
        chain = (getattr(self, CHAIN_FIELDS[role]) or self.source(role)).chain
        assert chain is not None
        return chain

    def with_chains_of(self, other: "Scenario") -> Self:
        """A copy whose forecasts are computed as in `other`, where both observe them."""
        chains: dict[str, Any] = {
            name: records.CHAINS[role].of(other.forecast_chain(role))
            for role, name in CHAIN_FIELDS.items()
            if FORECASTS[role] in other.observe
        }
        return self.replace(**chains) if chains else self

    def source(self, role: Role) -> LaneSource:
        return self.harvest_source if role == "harvest" else self.channel_source

    @property
    def harvest_source(self) -> LaneSource:
        return Bernoulli(self.p) if self.harvest is None else cast(LaneSource, self.harvest)

    @property
    def channel_source(self) -> LaneSource:
        return Bernoulli(self.delta) if self.channel is None else cast(LaneSource, self.channel)

    @property
    def memory_slots(self) -> float:
        """About how long the sources remember."""
        return max(self.harvest_source.memory_slots, self.channel_source.memory_slots)

    @property
    def iid_rates(self) -> tuple[float, float] | None:
        """(p, delta) if arrivals and erasures are independent coin flips, whatever their source."""
        return None if self.memory_slots else (self.harvest_source.mean, self.channel_source.mean)

    @property
    def symbols_per_update(self) -> float:
        """Symbols that one decoding takes, on average."""
        return self.k / (1 - self.channel_source.mean)

    @property
    def time_scale(self) -> float:
        """Slots to harvest and send one update: k / (p (1 - delta)) in the paper's system."""
        symbols = self.symbols_per_update
        return max((symbols + self.sensing_cost) / self.harvest_source.mean, symbols, self.n or 0)

    @property
    def action_count(self) -> int:
        return 3 if self.allow_restart else 2

    @property
    def rules(self) -> slot.Rules:
        return slot.Rules(
            self.k,
            self.n or 0,
            self.battery_capacity or slot.UNBOUNDED,
            int(self.renewal),
            self.sensing_cost,
            slot.PENALTIES.index(self.age_penalty),
            self.age_threshold or 0,
            *SEEN[self.feedback],
        )

    def to_dict(self) -> dict[str, Any]:
        """JSON data. A coin that a source displaces is None, and a trace appears as its hash."""
        return recording.record_of(self)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Traces and custom sources come back as names without data."""
        return cls(**recording.fields_in(record))

    def shown_fields(self) -> dict[str, Any]:
        """The fields that a reader needs: the main ones, and those that are not at their defaults."""
        return recording.shown_fields(self)

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.shown_fields().items())


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


@cache  # a named trace is read once
def _named(name: str) -> Scenario:
    return Scenario(**NAMED_SCENARIOS[name])


def checked_scenario(value: Any) -> Scenario:
    """A scenario, or the one that a name or a table of fields stands for."""
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        return Scenario(**{name: item for name, item in value.items() if item is not None})
    if isinstance(value, str):
        return Scenario.named(value)
    if not isinstance(value, Scenario):
        raise InputError(f"scenario must be a Scenario or a name such as 'standard', not {value!r}")
    return value


def scenario_from(scenario: Scenario | str | None, changes: Mapping[str, Any]) -> Scenario:
    """A scenario, a named one or the default, with some fields changed."""
    return (Scenario() if scenario is None else checked_scenario(scenario)).replace(**changes)


def name_of(scenario: Scenario) -> str | None:
    """The name of a benchmark scenario. A named trace is read only for a scenario that has its split."""
    alike = (name for name, fields in NAMED_SCENARIOS.items() if fields.get("split") == scenario.split)
    with suppress(MissingExtraError):
        return next((name for name in alike if Scenario.named(name) == scenario), None)
    return None

"""The parameters of the system."""

import dataclasses
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import KW_ONLY, dataclass
from functools import cache
from typing import Any, Self, cast

from eh_aoi_env import slot
from eh_aoi_env.errors import InputError, MissingExtraError, UnknownArgumentError
from eh_aoi_env.named_scenarios import NAMED_SCENARIOS
from eh_aoi_env.sources import records
from eh_aoi_env.sources.base import Chain, LaneSource, Role
from eh_aoi_env.sources.markov import Bernoulli
from eh_aoi_env.sources.replay import TraceChannel, TraceHarvest
from eh_aoi_env.support.validation import flag, known_keys, one_of, real_number, suggestion, whole_number

MAX_K = 10**6
MAX_COUNT = 10**9  # of slots or units: n, battery_capacity, sensing_cost, age_threshold, ...
MIN_RATE = 1e-6  # of arrivals, and of symbols that get through

CODINGS = ("rateless", "mds")
CONTEXT = ("recent_harvest", "time_of_day", "harvest_forecast", "loss_forecast")
FORECASTS: dict[Role, str] = {"harvest": "harvest_forecast", "channel": "loss_forecast"}

# feedback: the entries of the state that stand for symbols and age in the observation
_SEEN = {
    "symbol": (slot.RECEIVED, slot.AGE),
    "update": (slot.SYMBOLS_SENT, slot.AGE),
    "none": (slot.SYMBOLS_SENT, slot.ASSUMED_AGE),
}
# Each source takes the place of one coin.
_COINS: dict[Role, str] = {"harvest": "p", "channel": "delta"}
_CHAIN_FIELDS: dict[Role, str] = {"harvest": "harvest_chain", "channel": "channel_chain"}
# Records leave these out while they are None, so the records of format 1 and their hashes hold.
_OPTIONAL_IN_RECORDS = ("split", *_CHAIN_FIELDS.values())


def checked_link(k: Any, p: Any, delta: Any) -> tuple[int, float, float]:
    """The three parameters that scenarios and formulas share."""
    return (
        whole_number("k", k, 1, MAX_K),
        real_number("p", p, MIN_RATE, 1),
        real_number("delta", delta, 0, 1 - MIN_RATE),
    )


def checked_codeword(k: int, n: Any) -> int:
    length = whole_number("n", n, 1, MAX_COUNT)
    if length < k:
        raise InputError(f"n={length} is below k={k}; a codeword needs n >= k")
    return length


def _source(value: records.SourceLike, role: Role) -> LaneSource:
    if not isinstance(value, str | Mapping):
        return records.checked_source(value, role)
    from eh_aoi_env.sources.specs import as_source  # a scenario itself knows neither text nor files

    return as_source(value, role)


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
        for name, value in self._checked_fields().items():
            object.__setattr__(self, name, value)
        self._check_code()
        self._check_sources()
        for role, name in _CHAIN_FIELDS.items():
            object.__setattr__(self, name, self._assumed_chain(role))
        self._check_split()
        if self.battery_capacity is not None and self.sensing_cost > self.battery_capacity:
            raise InputError(
                f"sensing_cost={self.sensing_cost} exceeds battery_capacity={self.battery_capacity}, "
                "so no update could be sampled; lower the cost or raise the capacity"
            )
        if self.age_penalty == "threshold" and self.age_threshold is None:
            raise InputError("age_penalty='threshold' needs age_threshold, in slots")

    def _checked_fields(self) -> dict[str, Any]:
        k, p, delta = checked_link(self.k, self.p, self.delta)
        observed = [self.observe] if isinstance(self.observe, str) else self.observe
        if not isinstance(observed, Sequence):
            raise InputError(f"observe must be a list of names from {', '.join(CONTEXT)}, not {observed!r}")
        known_keys("entry of observe", observed, CONTEXT)
        checked = {
            "k": k,
            "p": p,
            "delta": delta,
            "coding": one_of("coding", self.coding, CODINGS),
            "renewal": flag("renewal", self.renewal),
            "allow_restart": flag("allow_restart", self.allow_restart),
            "sensing_cost": whole_number("sensing_cost", self.sensing_cost, 0, MAX_COUNT),
            "feedback": one_of("feedback", self.feedback, _SEEN),
            "age_penalty": one_of("age_penalty", self.age_penalty, slot.PENALTIES),
            "observe": tuple(name for name in CONTEXT if name in observed),
            "harvest_window": whole_number("harvest_window", self.harvest_window, 1, MAX_COUNT),
        }
        if self.n is not None:
            checked["n"] = checked_codeword(k, self.n)
        for name in ("battery_capacity", "age_threshold"):
            if getattr(self, name) is not None:
                checked[name] = whole_number(name, getattr(self, name), 1, MAX_COUNT)
        if self.split is not None:
            checked["split"] = real_number("split", self.split, 0, 1, open_low=True, open_high=True)
        for role in _COINS:
            if getattr(self, role) is not None:
                checked[role] = _source(getattr(self, role), role)
        return checked

    def _check_code(self) -> None:
        if self.coding == "mds" and self.n is None:
            raise InputError(f"coding='mds' needs a codeword length n, at least k={self.k}")
        if self.coding == "rateless" and self.n is not None:
            raise InputError(f"n={self.n} has no meaning for a rateless code; drop it or set coding='mds'")
        if self.coding == "rateless" and self.feedback == "none":
            raise InputError(
                "feedback='none' cannot tell a rateless sender when to stop; "
                "set coding='mds' and n, or feedback='update'"
            )

    def _check_sources(self) -> None:
        for role, coin in _COINS.items():
            if getattr(self, role) is not None and getattr(self, coin) != getattr(Scenario, coin):
                raise InputError(
                    f"{coin}={getattr(self, coin)} has no effect beside {role}; give one of them"
                )
        if self.harvest_source.mean < MIN_RATE:
            raise InputError(f"harvest {self.harvest!r} gives next to no energy; raise its rate")
        if self.channel_source.mean > 1 - MIN_RATE:
            raise InputError(f"channel {self.channel!r} erases next to everything; lower its loss")
        if "time_of_day" in self.observe and not self.harvest_source.has_clock:
            raise InputError("observe='time_of_day' needs a harvest trace with times; give one, or drop it")

        if "loss_forecast" in self.observe and self.feedback != "symbol":
            raise InputError(
                f"observe='loss_forecast' needs an acknowledgement of each symbol, which "
                f"feedback={self.feedback!r} does not give; drop one of them"
            )

    def _check_split(self) -> None:
        if self.split is not None and not self._traces():
            raise InputError(f"split={self.split} needs a trace as harvest or channel; give one, or drop it")
        for which in (0, 1):  # a part that is empty, or has no energy, is refused now
            self._part(which)

    def _traces(self) -> dict[Role, LaneSource]:
        sources = {role: self.source(role) for role in _COINS}
        return {role: source for role, source in sources.items() if source.describe()["kind"] == "trace"}

    def _parts(self, which: int) -> dict[Role, LaneSource]:
        """That part of each trace. One that a saved file only names stays as it is."""
        return {
            role: trace.split(self.split)[which]
            for role, trace in self._traces().items()
            if self.split is not None and isinstance(trace, TraceHarvest | TraceChannel)
        }

    def _assumed_chain(self, role: Role) -> LaneSource | None:
        """None where the forecast is off, or assumes the source itself."""
        if FORECASTS[role] not in self.observe:
            return None
        name, own, kind = _CHAIN_FIELDS[role], self.source(role), records.CHAINS[role]
        if (given := getattr(self, name)) is not None:
            chain = _source(given, role).chain
        else:
            chain = own.chain or self._parts(0).get(role, own).fitted_chain()
        if chain is None:
            raise InputError(
                f"observe={FORECASTS[role]!r} needs a two-state chain, and {given or own!r} is none; "
                f"set {name} to a {kind.__name__}"
            )
        return None if chain == own.chain else kind.of(chain)

    @classmethod
    def named(cls, name: str) -> "Scenario":
        """One of the benchmark scenarios, such as "standard". `NAMED_SCENARIOS` has them all."""
        return _named(one_of("scenario", name, NAMED_SCENARIOS))

    def replace(self, **changes: Any) -> Self:
        """A copy with `changes`. A new source displaces the old `p` or `delta`, and the assumed chain."""
        displaced = {
            coin: getattr(Scenario, coin) for role, coin in _COINS.items() if changes.get(role) is not None
        }
        for role, name in _CHAIN_FIELDS.items():
            refitted = "split" in changes and role in self._traces()
            if refitted or role in changes or _COINS[role] in changes:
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
        parts: dict[Any, Any] = self._parts(which)
        return self if self.split is None else dataclasses.replace(self, split=None, **parts)

    def forecast_chain(self, role: Role) -> Chain:
        """The chain behind an observed forecast."""
        chain = (getattr(self, _CHAIN_FIELDS[role]) or self.source(role)).chain
        assert chain is not None
        return chain

    def with_chains_of(self, other: "Scenario") -> Self:
        """A copy whose forecasts are computed as in `other`, where both observe them."""
        chains: dict[str, Any] = {
            name: records.CHAINS[role].of(other.forecast_chain(role))
            for role, name in _CHAIN_FIELDS.items()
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
            *_SEEN[self.feedback],
        )

    def to_dict(self) -> dict[str, Any]:
        """JSON data. A coin that a source displaces is None, and a trace appears as its hash."""
        record: dict[str, Any] = {name: getattr(self, name) for name in FIELDS} | {
            "observe": list(self.observe)
        }
        for role, coin in _COINS.items():
            if record[role] is not None:
                record |= {role: records.record(record[role]), coin: None}
        for name in _CHAIN_FIELDS.values():
            record[name] = record[name] and records.record(record[name])
        return {name: value for name, value in record.items() if value or name not in _OPTIONAL_IN_RECORDS}

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """The inverse of `to_dict`. Traces and custom sources come back as names without data."""
        options = {name: value for name, value in record.items() if value is not None}
        sources: dict[str, Any] = {
            name: records.from_record(options[name], role)
            for role in _COINS
            for name in (role, _CHAIN_FIELDS[role])
            if name in options
        }
        return cls(**{**options, **sources})

    def shown_fields(self) -> dict[str, Any]:
        """The fields that a reader needs: the main ones, and those that are not at their defaults."""
        displaced = [coin for role, coin in _COINS.items() if getattr(self, role) is not None]
        displaced += [_CHAIN_FIELDS[role] for role in self._traces()]  # a trace implies its fitted chain
        always = ("k", "p", "delta", "battery_capacity")
        return {
            name: "+".join(self.observe) if name == "observe" else getattr(self, name)
            for name in FIELDS
            if name not in displaced and (name in always or getattr(self, name) != getattr(Scenario, name))
        }

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.shown_fields().items())


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


@cache  # a named trace is read once
def _named(name: str) -> Scenario:
    return Scenario(**NAMED_SCENARIOS[name])


def checked_scenario(value: Any) -> Scenario:
    """A scenario, or the one that a name stands for."""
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

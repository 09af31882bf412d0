"""`Scenario`: the parameters of one sensor, its energy and its link."""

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
    """A sensor, its energy and its link. The fields are also the arguments of `gym.make`.

    A scenario cannot be changed; `replace` makes a changed copy. The fields from `harvest` on are
    keyword-only.

    Attributes:
        k: The symbols needed to decode an update.
        p: The chance that a unit of energy arrives in a slot.
        delta: The chance that a sent symbol is erased.
        coding: "rateless" or "mds".
        n: The length of an MDS codeword, at least `k`.
        battery_capacity: The units that the battery holds, or None for an unbounded one.
        renewal: Empty the battery whenever an update ends, as the paper's analysis assumes.
        allow_restart: Add the action that drops the update in flight for a fresh one.
        harvest: A source of energy in place of `p`: an object, a mapping, or text such as "markov:...".
        channel: A source of erasures in place of `delta`, in the same forms.
        sensing_cost: The units of energy that sampling an update takes.
        feedback: What the receiver acknowledges: each "symbol", a decoded "update", or "none".
        age_penalty: What the reward charges for the age: "linear", "quadratic" or "threshold".
        age_threshold: The age from which the threshold penalty is charged, and a slot counts as a violation.
        observe: Further entries of the observation, out of "recent_harvest", "time_of_day",
            "harvest_forecast" and "loss_forecast".
        harvest_window: The slots that "recent_harvest" averages over.
        split: The share of each trace that environments play and policies are fitted on. Results are
            measured on the rest.
        harvest_chain: The `MarkovHarvest` that "harvest_forecast" assumes. By default it is the source
            itself, or a fit to its trace.
        channel_chain: The `GilbertElliott` that "loss_forecast" assumes, with the same default.

    Raises:
        InputError: A field is unknown or out of range, or two fields contradict each other.
    """

    k: int = 5
    p: float = 0.4
    delta: float = 0.3
    coding: str = "rateless"
    n: int | None = None
    battery_capacity: int | None = None
    renewal: bool = False
    allow_restart: bool = False
    _: KW_ONLY
    harvest: records.SourceLike | None = None
    channel: records.SourceLike | None = None
    sensing_cost: int = 0
    feedback: str = "symbol"
    age_penalty: str = "linear"
    age_threshold: int | None = None
    observe: Sequence[str] = ()
    harvest_window: int = 100
    split: float | None = None
    harvest_chain: records.SourceLike | None = None
    channel_chain: records.SourceLike | None = None

    def __new__(cls, *_: Any, **options: Any) -> Self:
        # Unknown keywords are caught here, since the dataclass's `__init__` would suggest no spelling.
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
        """Give one of the benchmark scenarios.

        Args:
            name: A key of `NAMED_SCENARIOS`, such as "standard".

        Returns:
            The scenario.

        Raises:
            InputError: The name is unknown.
            MissingExtraError: The scenario replays a trace, and the `traces` extra is not installed.
        """
        return _named(one_of("scenario", name, NAMED_SCENARIOS))

    def replace(self, **changes: Any) -> Self:
        """Copy the scenario with some fields changed.

        A new `harvest` or `channel` takes the place of the old `p` or `delta`. A forecast's chain goes back
        to its default when the source that it describes changes, or the split of that source's trace.

        Args:
            **changes: New values, by the names of their fields.

        Returns:
            The changed copy.

        Raises:
            InputError: The copy would not be a valid scenario.
        """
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
        """The scenario on the first part of each split trace, for playing, tuning and training."""
        return self._part(0)

    @property
    def test_part(self) -> Self:
        """The scenario on the rest of each split trace, on which results are reported.

        Its forecasts keep the chains that were fitted to `train_part`. Without a split, both parts are the
        scenario itself.
        """
        return self._part(1)

    def _part(self, which: int) -> Self:
        parts: dict[Any, Any] = fitting.parts(self, which)
        return self if self.split is None else dataclasses.replace(self, split=None, **parts)

    def forecast_chain(self, role: Role) -> Chain:
        """Give the two-state chain from which a forecast is computed.

        Args:
            role: "harvest" or "channel". The scenario must observe that forecast.

        Returns:
            The assumed chain, or else the source's own.
        """
        chain = (getattr(self, CHAIN_FIELDS[role]) or self.source(role)).chain
        assert chain is not None
        return chain

    def with_chains_of(self, other: "Scenario") -> Self:
        """Copy the scenario so that it forecasts as another does, as a policy that was made there expects.

        Args:
            other: The scenario whose chains to assume.

        Returns:
            A copy that assumes `other`'s chain for each forecast that both observe.
        """
        chains: dict[str, Any] = {
            name: records.CHAINS[role].of(other.forecast_chain(role))
            for role, name in CHAIN_FIELDS.items()
            if FORECASTS[role] in other.observe
        }
        return self.replace(**chains) if chains else self

    def source(self, role: Role) -> LaneSource:
        """Give the source of arrivals or of erasures.

        Args:
            role: "harvest" or "channel".

        Returns:
            `harvest_source` or `channel_source`.
        """
        return self.harvest_source if role == "harvest" else self.channel_source

    @property
    def harvest_source(self) -> LaneSource:
        """The source of energy: `harvest`, or else coin flips with chance `p`."""
        return Bernoulli(self.p) if self.harvest is None else cast(LaneSource, self.harvest)

    @property
    def channel_source(self) -> LaneSource:
        """The source of erasures: `channel`, or else coin flips with chance `delta`."""
        return Bernoulli(self.delta) if self.channel is None else cast(LaneSource, self.channel)

    @property
    def memory_slots(self) -> float:
        """About how many slots the sources remember. It is 0 for independent coin flips."""
        return max(self.harvest_source.memory_slots, self.channel_source.memory_slots)

    @property
    def iid_rates(self) -> tuple[float, float] | None:
        """(p, delta) if arrivals and erasures are independent coin flips, from any source. Else None."""
        return None if self.memory_slots else (self.harvest_source.mean, self.channel_source.mean)

    @property
    def symbols_per_update(self) -> float:
        """The mean number of symbols that must be sent for `k` to arrive."""
        return self.k / (1 - self.channel_source.mean)

    @property
    def time_scale(self) -> float:
        """Slots to harvest and send one update: k / (p (1 - delta)) in the paper's system."""
        symbols = self.symbols_per_update
        return max((symbols + self.sensing_cost) / self.harvest_source.mean, symbols, self.n or 0)

    @property
    def action_count(self) -> int:
        """The number of actions: 3 with `allow_restart`, and otherwise 2."""
        return 3 if self.allow_restart else 2

    @property
    def rules(self) -> slot.Rules:
        """The fields that the slot rule needs, as whole numbers that compiled code can take."""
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
        """Describe the scenario, as stored files do.

        Returns:
            The fields as JSON data. `p` or `delta` is None where a source takes its place, and a trace
            appears as its hash, without its samples.
        """
        return recording.record_of(self)

    @classmethod
    def from_dict(cls, record: Mapping[str, Any]) -> Self:
        """Rebuild a scenario from its description. No file is read, and nothing is imported.

        Args:
            record: What `to_dict` gave.

        Returns:
            The scenario. Its traces and custom sources can be compared, but not played.

        Raises:
            InputError: The record does not describe a valid scenario.
        """
        return cls(**recording.fields_in(record))

    def shown_fields(self) -> dict[str, Any]:
        """Give the fields that are worth printing.

        Returns:
            By name, `k`, `p`, `delta` and `battery_capacity`, and each field that is not at its default.
            `p` or `delta` is left out where a source takes its place.
        """
        return recording.shown_fields(self)

    def __str__(self) -> str:
        return ", ".join(f"{name}={value}" for name, value in self.shown_fields().items())


FIELDS = tuple(field.name for field in dataclasses.fields(Scenario))


@cache  # a named trace is read once
def _named(name: str) -> Scenario:
    return Scenario(**NAMED_SCENARIOS[name])


def checked_scenario(value: Any) -> Scenario:
    """Turn what a user gave as a scenario into a `Scenario`.

    Args:
        value: A scenario, the name of one, or a mapping of its fields, in which None means the default.

    Returns:
        The scenario.

    Raises:
        InputError: The value is none of those, or describes no valid scenario.
    """
    if isinstance(value, Mapping) and all(isinstance(name, str) for name in value):
        return Scenario(**{name: item for name, item in value.items() if item is not None})
    if isinstance(value, str):
        return Scenario.named(value)
    if not isinstance(value, Scenario):
        raise InputError(f"scenario must be a Scenario or a name such as 'standard', not {value!r}")
    return value


def scenario_from(scenario: Scenario | str | None, changes: Mapping[str, Any]) -> Scenario:
    """Combine a scenario with changes to its fields, as `gym.make` does with its arguments.

    Args:
        scenario: A scenario, the name of one, or None for the defaults.
        changes: New values, by the names of their fields.

    Returns:
        The changed scenario.

    Raises:
        InputError: The name is unknown, or the result is no valid scenario.
    """
    return (Scenario() if scenario is None else checked_scenario(scenario)).replace(**changes)


def name_of(scenario: Scenario) -> str | None:
    """Find out whether a scenario is one of the benchmark's.

    Args:
        scenario: Any scenario.

    Returns:
        Its name in `NAMED_SCENARIOS`, or None.
    """
    # Comparing the split first saves reading the trace of a named scenario that cannot be the one.
    alike = (name for name, fields in NAMED_SCENARIOS.items() if fields.get("split") == scenario.split)
    with suppress(MissingExtraError):
        return next((name for name in alike if Scenario.named(name) == scenario), None)
    return None

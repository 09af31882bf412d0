"""The scenario's command-line flags, which several commands share."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, TypeVar

import tyro

from eh_aoi_env.scenario import FIELDS, NAMED_SCENARIOS, Scenario, scenario_from
from eh_aoi_env.sources.base import LaneSource

# Counts such as --slots are read as floats, so that 1e7 can be typed, and checked as whole numbers later.
Count = Annotated[float, tyro.conf.arg(metavar="COUNT")]


@dataclass(frozen=True)
class ScenarioFlags:
    scenario: str | None = None
    """Start from plenty, standard, scarce, restart, long, lossy, bursty, cloudy, large or solar."""
    k: int = Scenario.k
    """Symbols needed to decode an update."""
    p: float = Scenario.p
    """Chance that a unit of energy arrives in a slot."""
    delta: float = Scenario.delta
    """Chance that a sent symbol is erased."""
    coding: str = Scenario.coding
    """rateless or mds."""
    n: int | None = Scenario.n
    """MDS codeword length."""
    battery_capacity: int | None = Scenario.battery_capacity
    """None is an unbounded battery."""
    renewal: bool = Scenario.renewal
    """Empty the battery whenever an update ends."""
    allow_restart: bool = Scenario.allow_restart
    """Add the action that drops the update in flight."""
    harvest: str | None = None
    """In place of p: markov:on_to_off=A,off_to_on=B or trace:FILE,rate=R,slots_per_sample=S."""
    channel: str | None = None
    """In place of delta: gilbert-elliott:good_to_bad=A,bad_to_good=B or trace:FILE."""
    sensing_cost: int = Scenario.sensing_cost
    """Units of energy that sampling an update takes."""
    feedback: str = Scenario.feedback
    """symbol, update or none."""
    age_penalty: str = Scenario.age_penalty
    """What the reward charges: linear, quadratic or threshold."""
    age_threshold: int | None = Scenario.age_threshold
    """The age that counts as too old, for the metrics and the threshold penalty."""
    observe: tuple[str, ...] = ()
    """Extra entries of the observation: recent_harvest, time_of_day, harvest_forecast, loss_forecast."""
    harvest_window: int = Scenario.harvest_window
    """Slots that recent_harvest averages over."""
    split: float | None = Scenario.split
    """The share of each trace that policies are fitted on; results are reported on the rest."""
    harvest_chain: str | None = None
    """The markov: chain that harvest_forecast assumes; None is the source, or a fit to its trace."""
    channel_chain: str | None = None
    """The gilbert-elliott: chain that loss_forecast assumes; None as above."""


Arguments = TypeVar("Arguments", bound=ScenarioFlags)


def parse_flags(
    kind: type[Any], command: str, arguments: Sequence[str], default: Any = tyro.MISSING_NONPROP
) -> Any:
    return tyro.cli(kind, prog=f"eh-aoi {command}", args=list(arguments), default=default)


def parse_with_scenario(
    kind: type[Arguments],
    command: str,
    arguments: Sequence[str],
    base: Scenario | None = None,
    **defaults: Any,
) -> tuple[Arguments, Scenario]:
    """The flags, and the scenario that they make of the named one, or else of `base`."""
    flags: Arguments = parse_flags(kind, command, arguments)
    if flags.scenario is not None:
        base = Scenario.named(flags.scenario)
        defaults |= NAMED_SCENARIOS[flags.scenario]
    elif base is not None:
        defaults |= {
            name: value for name in FIELDS if not isinstance(value := getattr(base, name), LaneSource)
        }
    start = replace(kind(), **defaults)
    if defaults:  # again, so that `--scenario scarce --p 0.4` changes p, though 0.4 is its usual default
        flags = parse_flags(kind, command, arguments, start)
    changes = {name: getattr(flags, name) for name in FIELDS if getattr(flags, name) != getattr(start, name)}
    return flags, scenario_from(base, changes)

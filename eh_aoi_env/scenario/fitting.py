"""What a scenario takes from its traces: the parts of a split, and the chains that forecasts assume."""

from typing import TYPE_CHECKING

from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario.fields import CHAIN_FIELDS, COINS, FORECASTS, given_source
from eh_aoi_env.sources import records
from eh_aoi_env.sources.base import LaneSource, Role
from eh_aoi_env.sources.replay import TraceChannel, TraceHarvest

if TYPE_CHECKING:
    from eh_aoi_env.scenario import Scenario


def traces(scenario: "Scenario") -> dict[Role, LaneSource]:
    """Those of the scenario's sources that are traces, by role."""
    sources = {role: scenario.source(role) for role in COINS}
    return {role: source for role, source in sources.items() if source.describe()["kind"] == "trace"}


def parts(scenario: "Scenario", which: int) -> dict[Role, LaneSource]:
    """The training part (`which` = 0) or the test part (1) of each split trace, by role.

    A trace that a stored file only names has no samples to cut, and is left out.
    """
    return {
        role: trace.split(scenario.split)[which]
        for role, trace in traces(scenario).items()
        if scenario.split is not None and isinstance(trace, TraceHarvest | TraceChannel)
    }


def assumed_chain(scenario: "Scenario", role: Role) -> LaneSource | None:
    """The chain that a forecast assumes. None if it is not observed, or assumes the source itself."""
    if FORECASTS[role] not in scenario.observe:
        return None
    name, own, kind = CHAIN_FIELDS[role], scenario.source(role), records.CHAINS[role]
    if (given := getattr(scenario, name)) is not None:
        chain = given_source(given, role).chain
    else:
        chain = own.chain or parts(scenario, 0).get(role, own).fitted_chain()
    if chain is None:
        raise InputError(
            f"observe={FORECASTS[role]!r} needs a two-state chain, and {given or own!r} is none; "
            f"set {name} to a {kind.__name__}"
        )
    return None if chain == own.chain else kind.of(chain)


def check_split(scenario: "Scenario") -> None:
    """Refuse a split without a trace, and one that leaves a part unusable."""
    if scenario.split is not None and not traces(scenario):
        raise InputError(f"split={scenario.split} needs a trace as harvest or channel; give one, or drop it")
    _ = scenario.train_part, scenario.test_part  # a part that is empty, or has no energy, is refused at once

"""A scenario as stored files record it, and as readers are shown it."""

import dataclasses
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from eh_aoi_env.scenario.fields import CHAIN_FIELDS, COINS
from eh_aoi_env.scenario.fitting import traces
from eh_aoi_env.sources import records

if TYPE_CHECKING:
    from eh_aoi_env.scenario import Scenario

# Release 0.1.0 had none of these fields. A record leaves them out while they are None, so that the
# records which that release stored, and the keys made from them, still match.
_OPTIONAL_IN_RECORDS = ("split", *CHAIN_FIELDS.values())


def values_of(scenario: "Scenario") -> dict[str, Any]:
    """The scenario's fields by name, without copying its sources."""
    return {field.name: getattr(scenario, field.name) for field in dataclasses.fields(scenario)}


def record_of(scenario: "Scenario") -> dict[str, Any]:
    """The work of `Scenario.to_dict`."""
    record: dict[str, Any] = values_of(scenario) | {"observe": list(scenario.observe)}
    for role, coin in COINS.items():
        if record[role] is not None:
            record |= {role: records.record(record[role]), coin: None}
    for name in CHAIN_FIELDS.values():
        record[name] = record[name] and records.record(record[name])
    return {name: value for name, value in record.items() if value or name not in _OPTIONAL_IN_RECORDS}


def fields_in(record: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments of `Scenario` that a record stands for."""
    options = {name: value for name, value in record.items() if value is not None}
    return options | {
        name: records.from_record(options[name], role)
        for role in COINS
        for name in (role, CHAIN_FIELDS[role])
        if name in options
    }


def shown_fields(scenario: "Scenario") -> dict[str, Any]:
    """The work of `Scenario.shown_fields`."""
    displaced = [coin for role, coin in COINS.items() if getattr(scenario, role) is not None]
    displaced += [CHAIN_FIELDS[role] for role in traces(scenario)]  # a trace implies its fitted chain
    always = ("k", "p", "delta", "battery_capacity")
    return {
        name: "+".join(value) if name == "observe" else value
        for name, value in values_of(scenario).items()
        if name not in displaced and (name in always or value != getattr(type(scenario), name))
    }

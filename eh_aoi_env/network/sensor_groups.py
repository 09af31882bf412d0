"""Sensors as files and mappings list them: in groups of a kind, each with a count and a weight."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.scenario import FIELDS, Scenario, scenario_from
from eh_aoi_env.scenario.fields import CHAIN_FIELDS
from eh_aoi_env.sources.base import LaneSource, Role
from eh_aoi_env.sources.records import CHAINS, from_record, record
from eh_aoi_env.support.validation import known_keys, whole_number

MAX_SENSORS = 20_000  # a long run of that many holds a few hundred megabytes

_GROUP_KEYS = ("name", "count", "weight")
_NETWORK_KEYS = ("channels", "weights", "access", "listening")


def check_sensor_count(count: int) -> None:
    """Refuse a network without sensors, or with too many."""
    if count == 0:
        raise InputError("a network needs at least one sensor; list them in sensors")
    if count > MAX_SENSORS:
        raise TooLargeError(f"a network may have at most {MAX_SENSORS:,} sensors, not {count:,}; use fewer")


@contextmanager
def about_sensor(number: Any) -> Iterator[None]:
    """Put the sensor's number, counted from 0, in front of any `InputError` from within."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"sensor {number}: {error}") from None


def read_groups(groups: Any, folder: Path) -> tuple[list[Scenario], list[Any] | None]:
    """Each sensor and its weight. The weights are None if no group states one."""
    if not isinstance(groups, list | tuple):
        raise InputError(
            "a network needs a list of sensors; in a TOML file, start each group with [[sensors]]"
        )
    mappings = [group if isinstance(group, Mapping) else {"name": group} for group in groups]
    counts: list[int] = []
    total = 0
    for group in mappings:  # before any trace is read, so that too large a network is refused at once
        with about_sensor(total):
            if misplaced := [key for key in _NETWORK_KEYS if key in group]:
                raise InputError(
                    f"{misplaced[0]} belongs to the whole network; in a TOML file, put it above the first "
                    "[[sensors]]"
                )
            known_keys("key of a sensor", group, (*FIELDS, *_GROUP_KEYS))
            counts.append(whole_number("count", group.get("count", 1), 1, 10**18))
        total += counts[-1]
    check_sensor_count(total)

    sensors: list[Scenario] = []
    weights: list[Any] = []
    for group, count in zip(mappings, counts, strict=True):
        with about_sensor(len(sensors)):
            sensors += [_sensor(group, folder)] * count
        weights += [group.get("weight", 1.0)] * count
    return sensors, weights if any("weight" in group for group in mappings) else None


def _sensor(group: Mapping[str, Any], folder: Path) -> Scenario:
    from eh_aoi_env.scenario.toml_values import field_value  # it loads the parsers of sources

    fields = {name: value for name, value in group.items() if name in FIELDS and value is not None}
    for role, chain_field in CHAIN_FIELDS.items():
        for name in fields.keys() & {role, chain_field}:
            fields[name] = _recorded_chain(fields[name], role) or fields[name]
    return scenario_from(
        group.get("name"), {name: field_value(name, value, folder) for name, value in fields.items()}
    )


def _recorded_chain(value: Any, role: Role) -> LaneSource | None:
    """The chain that `to_dict` recorded as `value`, with its mean beside its settings. Else None."""
    if isinstance(value, Mapping) and value.get("kind") == CHAINS[role].kind and "mean" in value:
        with suppress(TypeError):  # a wrong setting is named when `value` is read as a user's
            chain = from_record(value, role)
            return chain if record(chain) == value else None
    return None

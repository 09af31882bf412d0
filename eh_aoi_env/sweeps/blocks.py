"""One `[[scenarios]]` or `[[networks]]` table of a sweep, in which every list is an axis of the grid."""

import math
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any, NamedTuple

from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import FIELDS, scenario_from
from eh_aoi_env.scenario.toml_values import field_value
from eh_aoi_env.support.tables import settings_text
from eh_aoi_env.support.validation import known_keys
from eh_aoi_env.sweeps.places import Place
from eh_aoi_env.system import System

SWEEP_KEYS = ("scenarios", "networks", "policies", "seeds", "slots", "sensor_slots", "train")

# For these keys a list whose items have this type is one value, and only a list of such lists is an axis.
_LIST_VALUED: dict[str, Any] = {"observe": str, "weights": int | float, "sensors": Mapping}


class GridPoint(NamedTuple):
    """One system of a sweep, with its label. A network also has its place, which its fields do not tell."""

    label: str
    system: System
    place: Place | None = None


# Makes the system, and its place, from the table's `name` and the values of its other keys.
Builder = Callable[[Any, dict[str, Any], Path], tuple[System, Place | None]]


@contextmanager
def within(place: str) -> Iterator[None]:
    """Start the message of any `InputError` with `place`."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def listed(key: str, value: Any) -> list[Any]:
    """The values of `key`. A single value stands for a list of one."""
    if isinstance(value, tuple | range):
        value = list(value)
    if isinstance(value, list) and not value:
        raise InputError(f"{key} is an empty list; give at least one value")
    return value if isinstance(value, list) else [value]


@dataclass(frozen=True)
class SweepBlock:
    """A table of a sweep, which stands for every combination of its values.

    Attributes:
        kind: "scenario" or "network".
        label: The user's name for what the table holds fixed.
        axes: The values of each key.
        build: Makes the system of one combination.
    """

    kind: str
    label: str
    axes: dict[str, list[Any]]
    build: Builder

    @classmethod
    def read(
        cls, kind: str, content: Mapping[str, Any], keys: Collection[str], build: Builder
    ) -> "SweepBlock":
        """The block for a table that may have `keys`, beside `name` and `label`."""
        for key in content:
            if key in SWEEP_KEYS:
                raise InputError(f"{key} stands in a {kind}'s table; move it above the first [[{kind}s]]")
        known_keys(f"key of a {kind}", content, ("name", "label", *keys))
        label = content.get("label", "")
        if not isinstance(label, str):
            raise InputError(f"label must be text, not {label!r}")
        axes = {
            key: [value] if _is_one_value(key, value) else listed(key, value)
            for key, value in content.items()
            if key != "label"
        }
        return cls(kind, label, axes, build)

    @property
    def size(self) -> int:
        """The number of combinations, which is known before any of them is built."""
        return math.prod(map(len, self.axes.values()))

    def points(self, folder: Path) -> Iterator[GridPoint]:
        """Each combination's system. Files are looked for in `folder`."""
        axes = {
            key: [field_value(key, value, folder) if key in FIELDS else value for value in values]
            for key, values in self.axes.items()
        }
        for values in product(*axes.values()):
            chosen = dict(zip(axes, values, strict=True))
            # A label stands for what the table holds fixed. What varies is still spelt out after it.
            shown = {
                key: _brief(key, value)
                for key, value in chosen.items()
                if not self.label or len(axes[key]) > 1
            }
            name = shown.pop("name", None)
            label = (
                " ".join(filter(None, (self.label, name and str(name), settings_text(shown)))) or "default"
            )
            with within(f"{self.kind} {label!r}"):
                system, place = self.build(chosen.pop("name", None), chosen, folder)
            yield GridPoint(label, system, place)


def _is_one_value(key: str, value: Any) -> bool:
    if key not in _LIST_VALUED or not isinstance(value, list | tuple):
        return False
    return all(isinstance(item, _LIST_VALUED[key]) for item in value)


def _brief(key: str, value: Any) -> Any:
    """`value` as a label shows it. A network's tables of sensors would fill it, so they are counted."""
    if key == "sensors" and isinstance(value, list | tuple):
        return f"{len(value)} group{'s' * (len(value) != 1)}"
    return value


def scenario_block(content: Mapping[str, Any]) -> SweepBlock:
    """The block for a `[[scenarios]]` table."""
    return SweepBlock.read("scenario", content, FIELDS, _build_scenario)


def _build_scenario(name: Any, changes: dict[str, Any], folder: Path) -> tuple[System, None]:
    return scenario_from(name, changes), None

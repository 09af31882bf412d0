"""Sources as a scenario holds them, and as stored files describe them. Nothing here reads a file."""

from collections.abc import Mapping
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.sources.base import LaneSource, Role, Seeds, Stream
from eh_aoi_env.sources.custom import CustomSource, Source
from eh_aoi_env.sources.markov import GilbertElliott, MarkovHarvest

SourceLike = LaneSource | Source | str | Mapping[str, Any]

CHAINS: dict[str, type[MarkovHarvest | GilbertElliott]] = {
    "harvest": MarkovHarvest,
    "channel": GilbertElliott,
}


def checked_source(value: Any, role: Role) -> LaneSource:
    """`value` as a `LaneSource` for this role. A user's own `Source` is wrapped in one."""
    if isinstance(value, LaneSource):
        if value.role not in (None, role):
            raise InputError(f"{role} cannot be {value!r}; pass that as {value.role}")
        return value
    if isinstance(value, Source) and not isinstance(value, type):
        return CustomSource(value, role)
    raise InputError(
        f"{role} must be a source (an object with mean, draw and describe) or text such as "
        f"'{CHAINS[role].kind}:...', not {value!r}"
    )


class RecordedSource(LaneSource):
    """A trace or custom source as a saved file remembers it: enough to name it, not to replay it."""

    def __init__(self, description: Mapping[str, Any]) -> None:
        self._description = {key: value for key, value in description.items() if key != "mean"}
        self._mean = float(description["mean"])

    @property
    def mean(self) -> float:
        return self._mean

    @property
    def has_clock(self) -> bool:
        return True  # a scenario that needs a clock was checked for one before it was stored

    def describe(self) -> dict[str, Any]:
        return dict(self._description)

    def open(self, seeds: Seeds) -> Stream:
        raise InputError(
            f"saved files record {self!r} but not its data; put the source itself in the scenario"
        )


def record(source: LaneSource) -> dict[str, Any]:
    """What a stored file says of a source: its description and its mean, without a trace's data."""
    return {**source.describe(), "mean": source.mean}


def from_record(description: Mapping[str, Any], role: Role) -> LaneSource:
    """The inverse of `record`. It reads no file and imports nothing."""
    if description["kind"] == CHAINS[role].kind:
        return CHAINS[role](
            **{key: value for key, value in description.items() if key not in ("kind", "mean")}
        )
    return RecordedSource(description)

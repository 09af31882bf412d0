"""The trace files that a run was started with, so that `train --resume` finds them again.

An agent records a trace by its hash alone, which still decides whether the file is the same.
"""

import dataclasses
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import LaneSource, Role
from eh_aoi_env.sources.records import RecordedSource
from eh_aoi_env.sources.specs import as_source
from eh_aoi_env.support.files import write_atomically
from eh_aoi_env.system import System

_FILE = "traces.json"
_ROLES: tuple[Role, ...] = ("harvest", "channel")


def _is_trace(text: object) -> bool:
    """Never `custom:`, since reading a folder must not import code."""
    return isinstance(text, str) and text.startswith("trace:")


def _stored(folder: Path) -> dict[str, dict[str, str]]:
    with suppress(OSError, ValueError, TypeError):
        return dict(json.loads((folder / _FILE).read_bytes()))
    return {}


def note_traces(texts: Mapping[str, str | None], folder: Path) -> None:
    """Note in `folder` which of the sources in `texts`, by role, name trace files, and from where."""
    given = {
        role: {"text": text, "from": str(Path.cwd())} for role in _ROLES if _is_trace(text := texts.get(role))
    }
    if given:
        write_atomically(folder / _FILE, json.dumps(_stored(folder) | given, indent=1) + "\n", overwrite=True)


def with_noted_traces(system: System, folder: Path) -> System:
    """`system` with the data of each trace that it only names, where the run's files are still there."""
    if isinstance(system, Scenario):
        return _with_noted_traces(system, folder)
    return system.with_each(lambda sensor: _with_noted_traces(sensor, folder))


def _with_noted_traces(scenario: Scenario, folder: Path) -> Scenario:
    found: dict[str, LaneSource] = {}
    for role in _ROLES:
        if isinstance(getattr(scenario, role), RecordedSource):
            with suppress(LookupError, TypeError, InputError):  # training then asks for the source
                place = _stored(folder)[role]
                if _is_trace(place["text"]):
                    found[role] = as_source(place["text"], role, Path(place["from"]))
    return dataclasses.replace(scenario, **found)  # type: ignore[arg-type]

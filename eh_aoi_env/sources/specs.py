"""Sources from text, such as `markov:on_to_off=0.1,off_to_on=0.1`, and from mappings of settings."""

import inspect
import re
from collections.abc import Callable, Mapping
from importlib import import_module
from pathlib import Path
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.sources.base import LaneSource, Role
from eh_aoi_env.sources.embedding import trace_in
from eh_aoi_env.sources.records import CHAINS, SourceLike, checked_source, from_record
from eh_aoi_env.sources.records import RecordedSource as RecordedSource  # pickles of 0.1.0 name this module
from eh_aoi_env.sources.records import record as record
from eh_aoi_env.sources.replay import TraceChannel, TraceHarvest
from eh_aoi_env.support.files import PVLIB_PREFIX, PathLike
from eh_aoi_env.support.validation import known_keys, one_of

_FIRST_KEY = {"trace": "file", "custom": "factory"}  # these come first, and need no `name=`
_TEXT_KEYS = ("file", "factory", "column", "counter", "time_column", "device")


def as_source(value: SourceLike, role: Role, folder: Path = Path()) -> LaneSource:
    """Whatever `harvest=` or `channel=` was given, as a source. Files are looked for in `folder`."""
    if isinstance(value, str):
        value = _parse(value)
    if isinstance(value, Mapping):
        value = _build(dict(value), role, folder)
    return checked_source(value, role)


def _parse(text: str) -> dict[str, Any]:
    """The settings in a source's text, with its kind under "kind"."""
    kind, _, rest = text.partition(":")
    settings: dict[str, Any] = {"kind": kind.strip()}
    # Only a comma before `name=` separates, so file and column names may hold commas.
    for position, item in enumerate(re.split(r",(?=\s*[\w-]+\s*=)", rest) if rest else []):
        if match := re.fullmatch(r"\s*([\w-]+)\s*=(.*)", item):
            key, value = match[1].replace("-", "_"), match[2].strip()
            settings[key] = value if key in _TEXT_KEYS else _number_or_text(value)
        elif position == 0 and settings["kind"] in _FIRST_KEY:
            settings[_FIRST_KEY[settings["kind"]]] = item
        else:
            raise InputError(f"cannot read {item!r} in {text!r}; write KIND:name=value,name=value")
    return settings


def _number_or_text(text: str) -> int | float | str:
    """A setting's value as a truth value or a number, if it reads as one."""
    if text.lower() in ("true", "false"):
        return text.lower() == "true"
    for convert in (int, float):
        try:
            return convert(text)
        except ValueError:
            pass
    return text


def _build(settings: dict[str, Any], role: Role, folder: Path) -> Any:
    """The source that these settings describe. They are used up."""
    if "rates" in settings and settings.get("kind") == "trace":
        return trace_in(settings, role)
    if "mean" in settings and settings.keys() & {"sha256", "parameters"} and "factory" not in settings:
        return from_record(settings, role)
    # Gymnasium's own JSON gives a chain as its fields alone.
    is_chain = settings.keys() == inspect.signature(CHAINS[role]).parameters.keys()
    named = settings.pop("kind", CHAINS[role].kind if is_chain else None)
    kind = one_of(f"kind of {role}", named, (CHAINS[role].kind, *_FIRST_KEY))
    if kind not in _FIRST_KEY:
        return _call(CHAINS[role], settings, kind)
    first = settings.pop(_FIRST_KEY[kind], None)
    if not isinstance(first, str):
        raise InputError(f"a {kind} {role} needs a {_FIRST_KEY[kind]}, as text, not {first!r}")
    if kind == "custom":
        return _call(_import_factory(first), settings, first)
    return _trace(
        first if first.startswith(PVLIB_PREFIX) else folder / Path(first).expanduser(), settings, role
    )


def _call(factory: Callable[..., Any], settings: dict[str, Any], name: str) -> Any:
    """`factory(**settings)`, with a clear error for a setting that is unknown or missing."""
    signature = inspect.signature(factory)
    if all(parameter.kind != parameter.VAR_KEYWORD for parameter in signature.parameters.values()):
        known_keys(f"setting of {name}", settings, signature.parameters)
    try:
        signature.bind(**settings)
    except TypeError as error:
        raise InputError(f"{name}: {error}; it takes {', '.join(signature.parameters)}") from None
    return factory(**settings)


def _import_factory(path: str) -> Any:
    """The user's class or function at a path such as `module.Name`."""
    module, _, name = path.rpartition(".")
    try:
        return getattr(import_module(module), name)
    except (ImportError, AttributeError, ValueError, TypeError) as error:
        raise InputError(f"cannot import {path!r} ({error}); write module.Name, on PYTHONPATH") from None


def _trace(path: PathLike, settings: dict[str, Any], role: Role) -> LaneSource:
    """The trace in a file, or the part of it that the settings ask for."""
    kind = TraceHarvest if role == "harvest" else TraceChannel
    known_keys("setting of a trace", settings, (*kind.file_settings, "part", "split"))
    if "missing_values" in settings and not isinstance(settings["missing_values"], list | tuple):
        settings["missing_values"] = [settings["missing_values"]]
    if "split" in settings and "part" not in settings:
        raise InputError("split needs part=train or part=test")
    part = one_of("part", settings.pop("part", "all"), ("train", "test", "all"))
    split = settings.pop("split", 0.5)
    trace = kind.from_file(path, **settings)
    return trace if part == "all" else trace.split(split)[part == "test"]

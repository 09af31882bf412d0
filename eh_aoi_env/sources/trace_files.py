"""From a file to the arguments of a trace source. The readers load only when a file is named."""

import warnings
from collections.abc import Mapping, Sequence
from typing import Any

from numpy.typing import NDArray

from eh_aoi_env.errors import InputError
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.validation import known_keys

_SCALING = ("slots_per_sample", "rate", "panel_area", "efficiency", "symbol_energy", "sample_seconds")
_READING = ("column", "decimal", "missing_values", "header_line", "device")
_TIMES = ("time_column", "date_order", "utc_offset", "ignore_times", "resample")
_NAMES = ("counter", "time_column", "device")
ENERGY_SETTINGS = (*_SCALING, *_READING, *_TIMES, "cumulative")
LOSS_SETTINGS = ("slots_per_sample", "ones", "counter", *_READING)


def energy_arguments(path: PathLike, options: Mapping[str, Any]) -> dict[str, Any]:
    from eh_aoi_env.traces import read_energy

    known_keys("setting of an energy trace", options, ENERGY_SETTINGS)
    if "slots_per_sample" not in options:
        raise InputError("an energy trace needs slots_per_sample, such as slots_per_sample=60")
    scaling = {name: value for name, value in options.items() if name in _SCALING}
    record = read_energy(path, **_reader_options(options))
    _warn(path, record.cautions, record.missing, "filled in")
    return {"values": record.values, "sample_seconds": record.sample_seconds, "hours": record.hours} | scaling


def losses(path: PathLike, options: Mapping[str, Any]) -> NDArray[Any]:
    from eh_aoi_env.traces import read_losses

    known_keys("setting of a loss trace", options, LOSS_SETTINGS)
    record = read_losses(path, **_reader_options(options))
    _warn(path, record.cautions, record.missing, "left out")
    return record.lost


def _reader_options(options: Mapping[str, Any]) -> dict[str, Any]:
    """The readers take a column or device as text, and a setting such as `counter=1` arrives as a number."""
    return {
        name: str(value) if name in _NAMES and type(value) in (int, float) else value
        for name, value in options.items()
        if name not in _SCALING
    }


def _warn(path: PathLike, cautions: Sequence[str], missing: int, treatment: str) -> None:
    messages = [*cautions, f"{missing:,} missing samples were {treatment}"] if missing else cautions
    for message in messages:
        warnings.warn(f"{path}: {message}; see `eh-aoi inspect`", stacklevel=4)

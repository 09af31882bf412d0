"""From a file to the arguments of a trace source. The readers load only when a file is named."""

import warnings
from collections.abc import Mapping
from typing import Any

from numpy.typing import NDArray

from eh_aoi_env.errors import InputError
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.validation import known_keys

_SCALING = ("slots_per_sample", "rate", "panel_area", "efficiency", "symbol_energy", "sample_seconds")
_READING = ("column", "decimal", "missing_values")
ENERGY_SETTINGS = (*_SCALING, *_READING, "date_order", "utc_offset", "ignore_times")
LOSS_SETTINGS = ("slots_per_sample", "ones", *_READING)


def energy_arguments(path: PathLike, options: Mapping[str, Any]) -> dict[str, Any]:
    from eh_aoi_env.traces import read_energy

    known_keys("setting of an energy trace", options, ENERGY_SETTINGS)
    if "slots_per_sample" not in options:
        raise InputError("an energy trace needs slots_per_sample, such as slots_per_sample=60")
    scaling = {name: value for name, value in options.items() if name in _SCALING}
    record = read_energy(path, **{name: value for name, value in options.items() if name not in scaling})
    _warn_of_missing(path, record.missing, "filled in")
    return {"values": record.values, "sample_seconds": record.sample_seconds, "hours": record.hours} | scaling


def losses(path: PathLike, options: Mapping[str, Any]) -> NDArray[Any]:
    from eh_aoi_env.traces import read_losses

    known_keys("setting of a loss trace", options, LOSS_SETTINGS)
    record = read_losses(path, **options)
    _warn_of_missing(path, record.missing, "left out")
    return record.lost


def _warn_of_missing(path: PathLike, missing: int, treatment: str) -> None:
    if missing:
        warnings.warn(
            f"{path}: {missing:,} missing samples were {treatment}; see `eh-aoi inspect`", stacklevel=4
        )

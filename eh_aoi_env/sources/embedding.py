"""Sources as JSON data from which they can be rebuilt, as Gymnasium's `EnvSpec` needs.

A trace is embedded with its samples. A record (see `records`), by contrast, only names it by its hash.
"""

import zlib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.sources.base import MAX_ARRIVAL, LaneSource, Role
from eh_aoi_env.sources.custom import CustomSource
from eh_aoi_env.sources.records import RecordedSource, record
from eh_aoi_env.sources.replay import MAX_SLOTS_PER_SAMPLE, TraceChannel, TraceHarvest, _Trace
from eh_aoi_env.support.documents import pack_array, unpack_array
from eh_aoi_env.support.validation import whole_number

_STORED_FLOAT = "<f8"


def embedded(source: LaneSource) -> dict[str, Any]:
    """What `specs.as_source` turns back into `source`. If nothing could, it is the source's record."""
    if isinstance(source, _Trace):
        hours = None if source.hours is None else pack_array(source.hours, _STORED_FLOAT)
        data = {
            "rates": pack_array(source.rates, _STORED_FLOAT),
            "hours": hours,
            "sample_hours": source.sample_hours,
        }
        return record(source) | data
    if isinstance(source, CustomSource):
        return _factory_settings(source) or record(source)
    return record(source) if isinstance(source, RecordedSource) else source.describe()


def _factory_settings(source: CustomSource) -> dict[str, Any] | None:
    """The settings that rebuild a user's source, if its class is importable and takes its description."""
    own, settings = source._source, source.describe()["parameters"]
    kind = type(own)
    with suppress(Exception):  # it is the user's constructor, which need not take these
        if kind.__qualname__ == kind.__name__ and not {"kind", "factory"} & set(settings):
            twin = kind(**settings)
            np.testing.assert_equal(vars(twin), vars(own))
            return {"kind": "custom", "factory": f"{kind.__module__}.{kind.__name__}", **settings}
    return None


def trace_in(stored: Mapping[str, Any], role: Role) -> LaneSource:
    """Rebuild an embedded trace.

    The constructors are passed by, since they would scale the samples again, and would give a part of a
    split a hash of its own.
    """
    trace = object.__new__(TraceHarvest if role == "harvest" else TraceChannel)
    try:
        rates = unpack_array(stored["rates"], _STORED_FLOAT)
        hours = None if stored["hours"] is None else unpack_array(stored["hours"], _STORED_FLOAT)
        most = MAX_ARRIVAL if role == "harvest" else 1
        if rates.ndim != 1 or not 0 <= rates.min() <= rates.max() <= most:
            raise ValueError(f"its rates are not a series from 0 to {most:,}")
        if hours is not None and hours.shape != rates.shape:
            raise ValueError("its hours do not match its rates")
        slots = whole_number("slots_per_sample", stored["slots_per_sample"], 1, MAX_SLOTS_PER_SAMPLE)
        _Trace.__init__(trace, rates, 1.0, slots, hours, float(stored["sample_hours"]))
        trace._sha256, trace._scale = str(stored["sha256"]), float(stored["scale"])
        trace._first_sample = int(stored["first_sample"])
    except (KeyError, TypeError, ValueError, zlib.error) as error:
        raise InputError(f"the stored {role} trace is damaged ({error!r}); pass {role}= anew") from None
    return trace

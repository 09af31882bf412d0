"""Readers of measured energy and loss traces. Reading needs the `traces` extra; importing does not.

`reading.read_trace` calls the other modules in this order:

1. `table_search` finds the table in the text, and `delimited` reads its columns. A known format states its
   own facts in `model_formats` or `station_formats`, and the output of ping goes to `ping` instead.
2. `devices` keeps the rows of the chosen device, and `columns` picks the column, helped by `names`.
3. For energy, `time_columns` and `timeline` give each row a time, `spacing` makes the samples even, and
   `energy` fills the holes. `remarks` and `plausibility` hold the result against what the file says.
4. For losses, `losses` and `counters` give one outcome for each packet, and `two_state` fits a chain.

Each step records its guesses in the `request.Request` that it is handed, as notes and cautions.
"""

from eh_aoi_env.support.moved import keep_importable
from eh_aoi_env.traces.energy import EnergyRecord
from eh_aoi_env.traces.losses import LossRecord
from eh_aoi_env.traces.reading import MAX_FILE_BYTES, read_energy, read_losses, read_trace
from eh_aoi_env.traces.two_state import Proportion, TwoStateFit

__all__ = [
    "MAX_FILE_BYTES",
    "EnergyRecord",
    "LossRecord",
    "Proportion",
    "TwoStateFit",
    "read_energy",
    "read_losses",
    "read_trace",
]

keep_importable(
    __name__,
    {
        "cells": "traces.numerals",
        "grid": "traces.spacing",
        "layout": "traces.table_search",
        "table": "traces.delimited",
    },
)

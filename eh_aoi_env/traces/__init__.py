"""Readers of measured energy and loss traces. Reading needs the `traces` extra; importing does not."""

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

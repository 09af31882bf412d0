"""Grids of scenarios, policies and seeds, run on local processes or a Dask cluster."""

from eh_aoi_env.scripts.sweeps.result import SweepResult
from eh_aoi_env.scripts.sweeps.running import run_sweep

__all__ = ["SweepResult", "run_sweep"]

"""The least long-run mean age: exact for a finite battery, bounded from below for an unbounded one."""

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.solution import OptimalPolicy, Solution
from eh_aoi_env.baselines.optimal.solver import lower_bound, solve
from eh_aoi_env.support.moved import keep_importable

__all__ = ["NoOptimumError", "OptimalPolicy", "Solution", "lower_bound", "solve"]

keep_importable(__name__, {"sweeps": "baselines.optimal.passes"})

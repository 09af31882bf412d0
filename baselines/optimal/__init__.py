"""The least long-run mean age: exact for a finite battery, bounded from below for an unbounded one."""

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.solution import OptimalPolicy, Solution
from eh_aoi_env.baselines.optimal.solver import lower_bound, solve

__all__ = ["NoOptimumError", "OptimalPolicy", "Solution", "lower_bound", "solve"]

"""The least long-run mean age or penalty: exact where that can be had, and otherwise bounded from below."""

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.on_traces import hindsight_bound, plan
from eh_aoi_env.baselines.optimal.solution import Solution
from eh_aoi_env.baselines.optimal.solver import lower_bound, solve
from eh_aoi_env.baselines.optimal.tables import ForecastingPolicy, OptimalPolicy, TablePolicy
from eh_aoi_env.support.moved import keep_importable

__all__ = [
    "ForecastingPolicy",
    "NoOptimumError",
    "OptimalPolicy",
    "Solution",
    "TablePolicy",
    "hindsight_bound",
    "lower_bound",
    "plan",
    "solve",
]

keep_importable(__name__, {"sweeps": "baselines.optimal.passes"})

"""Yardsticks on a measured energy trace: a bound from hindsight, and a policy from a fitted model."""

from eh_aoi_env.baselines.optimal.on_traces.hindsight import hindsight_bound
from eh_aoi_env.baselines.optimal.on_traces.planner import plan

__all__ = ["hindsight_bound", "plan"]

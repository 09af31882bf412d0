"""Rows of results, and their tables and pictures."""

from eh_aoi_env.reporting.bars import draw_rows
from eh_aoi_env.reporting.row import Row, Status
from eh_aoi_env.reporting.rows import Rows
from eh_aoi_env.reporting.trajectories import Trajectory, plot_policies, trajectory

__all__ = ["Row", "Rows", "Status", "Trajectory", "draw_rows", "plot_policies", "trajectory"]

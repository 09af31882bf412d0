"""Rows of results, and their tables and pictures."""

from eh_aoi_env.reporting.row import Row
from eh_aoi_env.reporting.rows import draw_rows, print_ages, print_metrics

__all__ = ["Row", "draw_rows", "print_ages", "print_metrics"]

"""Policies for a sensor or another program, and a scenario's model for another solver."""

from eh_aoi_env.exporting.writing import export

__all__ = ["export"]

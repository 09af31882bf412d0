"""What a learned policy is measured against: the paper's schemes, their formulas, and the optimum."""

from eh_aoi_env.baselines import optimal, theory
from eh_aoi_env.baselines.comparison import compare
from eh_aoi_env.baselines.schemes import (
    BatteryThreshold,
    MDSBestEffort,
    MDSSaveAndTransmit,
    RatelessBestEffort,
    RatelessSaveAndTransmit,
)
from eh_aoi_env.baselines.tuning import configure, tune

__all__ = [
    "BatteryThreshold",
    "MDSBestEffort",
    "MDSSaveAndTransmit",
    "RatelessBestEffort",
    "RatelessSaveAndTransmit",
    "compare",
    "configure",
    "optimal",
    "theory",
    "tune",
]

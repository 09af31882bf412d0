"""Benchmarks for anyone's learner: one on single sensors, and one on networks."""

from eh_aoi_env.scoring.scorecard import Scorecard
from eh_aoi_env.scoring.scoring_run import score
from eh_aoi_env.scoring.suite import NETWORK_SUITE, SUITE

__all__ = ["NETWORK_SUITE", "SUITE", "Scorecard", "score"]

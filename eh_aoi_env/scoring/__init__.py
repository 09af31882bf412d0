"""One benchmark for anyone's learner."""

from eh_aoi_env.scoring.scorecard import Scorecard
from eh_aoi_env.scoring.suite import SUITE, score

__all__ = ["SUITE", "Scorecard", "score"]

"""One benchmark for anyone's learner."""

from eh_aoi_env.scripts.scoring.scorecard import Scorecard
from eh_aoi_env.scripts.scoring.suite import SUITE, score

__all__ = ["SUITE", "Scorecard", "score"]

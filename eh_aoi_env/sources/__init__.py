"""Where energy arrivals and erasures come from."""

from eh_aoi_env.sources.custom import Source
from eh_aoi_env.sources.markov import GilbertElliott, MarkovHarvest
from eh_aoi_env.sources.replay import TraceChannel, TraceHarvest
from eh_aoi_env.support.moved import keep_importable

__all__ = ["GilbertElliott", "MarkovHarvest", "Source", "TraceChannel", "TraceHarvest"]

keep_importable(__name__, {"tables": "sources.embedding"})

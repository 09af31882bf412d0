"""Where energy arrivals and erasures come from."""

from eh_aoi_env.sources.custom import Source
from eh_aoi_env.sources.markov import GilbertElliott, MarkovHarvest
from eh_aoi_env.sources.replay import TraceChannel, TraceHarvest

__all__ = ["GilbertElliott", "MarkovHarvest", "Source", "TraceChannel", "TraceHarvest"]

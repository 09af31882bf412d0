"""Several sensors on shared channels, under a scheduler or with random access.

`definition` says what a network is, and `air` how its sensors meet on the channels. `simulation` steps
many copies of a network at once; every environment and every long run is built on it.
"""

from eh_aoi_env.network.definition import MAX_SENSORS, NAMED_NETWORKS, Network

__all__ = ["MAX_SENSORS", "NAMED_NETWORKS", "Network"]

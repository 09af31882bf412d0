"""Several sensors on shared channels, under a scheduler or with random access.

`definition` says what a network is, and `air` how its sensors meet on the channels. `simulation` steps
many copies of a network at once; every environment and every long run is built on it. The environments
are in `single_env`, `vector_env` and `parallel`. Importing this package also registers the last one with
PettingZoo, if that is installed.
"""

from eh_aoi_env.network.definition import MAX_SENSORS, NAMED_NETWORKS, Network
from eh_aoi_env.network.multiagent import parallel_env, register_with_pettingzoo
from eh_aoi_env.network.network_metrics import NetworkEvaluation

__all__ = ["MAX_SENSORS", "NAMED_NETWORKS", "Network", "NetworkEvaluation", "parallel_env"]

register_with_pettingzoo()

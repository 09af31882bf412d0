"""Whether a network's long run depends on how its sensors started.

Random access can have a free and a congested regime, each of which lasts. A periodic rule keeps the phases
that its sensors began with. Either way no single number is the mean age. So under random access the first
half of the replicas start as the environment does, all sensors at once, and in the second half each sensor
first pauses for a time of its own. A paused sensor's time stands still: it sends nothing, its state does not
change, and its policy is not asked.
"""

import math

import numpy as np

from eh_aoi_env.engine.lanes import Ints
from eh_aoi_env.engine.tally import AGE_DRIFT, AGE_SUM
from eh_aoi_env.evaluation.doubts import FALSE_ALARMS
from eh_aoi_env.evaluation.run import Count
from eh_aoi_env.metrics import students_quantile
from eh_aoi_env.network import Network

# The longest pause, in time scales. That spreads the sensors' ages as widely as a well-run network does.
_LONGEST_PAUSE = 2
_NEGLIGIBLE_START = 1e-3  # of the mean age


def first_pauses(network: Network, replica_of: Ints, limit: int, generator: np.random.Generator) -> Ints:
    """The slots, below `limit`, that each sensor pauses for. It has a row for each entry of `replica_of`."""
    replicas = int(replica_of.max()) + 1
    pauses = np.zeros((replicas, network.size), np.int64)
    if network.access == "random" and network.size > 1:
        longest = max(min(math.ceil(_LONGEST_PAUSE * network.time_scale), limit) - 1, 1)
        late = pauses[replicas // 2 :]
        late[:] = generator.integers(longest, size=late.shape)
        # Two sensors one slot apart are out of phase whatever the period is, which chance cannot promise.
        late[:, 1] = late[:, 0] + 1
    return pauses[replica_of]


def depends_on_start(count: Count, *, has_traces: bool) -> bool:
    """Whether the halves of the replicas differ, or each replica keeps to a mean of its own."""
    from scipy.special import fdtri  # slow to import

    ages = count.rate(AGE_SUM)
    negligible = _NEGLIGIBLE_START * ages.mean()
    together, apart = np.split(ages, 2)
    error = math.sqrt((together.var(ddof=1) + apart.var(ddof=1)) / len(apart))
    quantile = students_quantile(len(apart), 1 - FALSE_ALARMS / 2)
    if abs(together.mean() - apart.mean()) > max(quantile * error, negligible):
        return True
    # On traces, replicas differ by their places in them, and a window's two halves by their seasons.
    if has_traces or ages.std() <= negligible:
        return False
    # If a window's halves are independent, their mean has a quarter of the variance of their difference.
    by_chance, freedom = count.change(AGE_DRIFT).var() / 4, len(ages) - 1
    return bool(ages.var() > fdtri(freedom, freedom, 1 - FALSE_ALARMS) * by_chance)

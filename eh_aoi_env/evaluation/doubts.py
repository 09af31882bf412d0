"""Signs in a run's own totals that it has not reached the long run."""

import math
from enum import Enum
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine import tally
from eh_aoi_env.evaluation.plan import battery_memory, longest_pass
from eh_aoi_env.evaluation.run import Count, Run
from eh_aoi_env.metrics import TOO_SELDOM, students_quantile
from eh_aoi_env.scenario import Scenario

_FALSE_ALARMS = 0.001  # of each test of a sign. One only makes the run longer.
_NEGLIGIBLE = 1e-5  # of the mean age
_CONFINED = 0.17  # a battery's change over a window, as a share of its range. A free walk has about 0.37.


class Doubt(Enum):
    """Each value is the note of a result that is left with this doubt."""

    SELDOM = TOO_SELDOM
    STALLED = "some replicas stopped delivering; change the policy, or raise slots"
    BALANCED = "spending about equals income; bound the battery, or raise slots"
    BATTERY = "the battery's level still drifts; lower its capacity, or raise slots"
    DRIFT = "the age still drifts; raise slots"
    CARRIED_OVER = "the policy or its battery remembers from one replica to the next; raise slots"
    RARE = "one or two long gaps carry the result; raise slots"
    FEW = "a few long gaps carry the result"  # worth a longer run, but the interval stands


def doubt_about(run: Run) -> Doubt | None:
    count = run.count
    if not run.delivers:
        return Doubt.SELDOM
    if not run.all_deliver or count.last_ages.max() > 2 * count.totals[tally.HIGHEST_PEAK].max():
        return Doubt.STALLED
    if run.charged and run.scenario.battery_capacity is None:
        if surplus_sign(count, run.scenario) <= 0 or not _clear_of_empty(count, run.scenario):
            return Doubt.BALANCED
    elif not run.scenario.renewal and not _battery_settled(run):
        return Doubt.BATTERY

    changes, negligible = count.change(tally.AGE_DRIFT), _NEGLIGIBLE * count.age.mean
    if _sign(changes, negligible):
        return Doubt.DRIFT
    if run.unbroken and _serially_correlated(count.rate(tally.AGE_SUM), negligible):
        return Doubt.CARRIED_OVER
    # A replica's lasting difference from the others cancels in its change, and a rare event does not.
    squares = (changes - np.median(changes)) ** 2
    if math.sqrt(squares.sum()) > negligible * count.replicas:
        carriers = squares.sum() ** 2 / (squares**2).sum()  # a third of the replicas, if all is normal
        if carriers < min(count.replicas / 10, 10):
            return Doubt.RARE if carriers < 2 else Doubt.FEW
    return None


def surplus_sign(count: Count, scenario: Scenario) -> int:
    """1 if less energy is spent than arrives, -1 if more, and 0 if the run cannot tell."""
    harvest = scenario.harvest_source
    if harvest.chain is None and not harvest.pass_slots:  # a user's source states its mean only roughly
        return _sign(count.change(tally.BATTERY_DRIFT), 1)
    return _sign(harvest.mean - count.rate(tally.ENERGY_SPENT), 1e-9)


def _sign(samples: NDArray[np.float64], negligible: float) -> int:
    """Of the mean, or 0 where chance could explain it."""
    error = samples.std(ddof=1) / math.sqrt(len(samples))
    limit = max(students_quantile(len(samples), 1 - _FALSE_ALARMS / 2) * error, negligible)
    return int(np.sign(samples.mean())) if abs(samples.mean()) > limit else 0


def _serially_correlated(samples: NDArray[np.float64], negligible: float) -> bool:
    """Whether each sample is more like the one before it than chance explains, by von Neumann's ratio.

    Replicas that are stretches of one run must pass this, since the interval takes them as independent.
    """
    count, squares = len(samples), float(((samples - samples.mean()) ** 2).sum())
    if squares <= count * negligible**2:
        return False
    correlation = 1 - (np.diff(samples) ** 2).sum() / (2 * squares)
    error = math.sqrt((count - 2) / (count**2 - 1))
    return bool(correlation > NormalDist().inv_cdf(1 - _FALSE_ALARMS) * error)


def _battery_settled(run: Run) -> bool:
    count, scenario = run.count, run.scenario
    changes = count.change(tally.BATTERY_DRIFT)
    lowest, highest = count.totals[tally.LOWEST_BATTERY], count.totals[tally.HIGHEST_BATTERY]
    capacity = scenario.battery_capacity
    if run.charged and capacity and lowest.min() > 0.9 * capacity and surplus_sign(count, scenario) > 0:
        return True  # however its dips from full still grow, they stay small
    if _sign(changes, 1):
        # An unbounded battery may rise for ever, once it is past the risk of running out.
        rises = capacity is None and changes.mean() > 2 * changes.std()
        return bool(rises and _clear_of_empty(count, scenario))
    # A steady harvest stirs a battery more slowly than coin flips do, so a doubted run gets less credit.
    if battery_memory(scenario) * (8 if run.charged or run.extended else 1) <= count.warm_up:
        return True
    # A battery forgets its past whenever it meets its floor or its ceiling.
    margin = _margin(scenario)
    if np.ptp(lowest) <= margin / 3 or (highest == capacity).all():
        return True
    # Or else the policy holds it in between. The seasons of a trace widen any range, and can hide a walk.
    if longest_pass(scenario) and lowest.min() <= margin < np.ptp(lowest):
        return False
    return bool(math.sqrt(np.mean(changes**2)) <= _CONFINED * np.mean(highest - lowest))


def _margin(scenario: Scenario) -> float:
    """What chance moves the battery by within a few updates."""
    return 6 * math.sqrt(max(scenario.symbols_per_update, scenario.n or 0) + scenario.sensing_cost)


def _clear_of_empty(count: Count, scenario: Scenario) -> bool:
    """An error that only a lane or two have widens the interval by more than itself."""
    near = np.count_nonzero(count.totals[tally.LOWEST_BATTERY] <= _margin(scenario))
    return bool(near <= min(count.replicas // 32, 2))

"""A Markov chain fitted to an energy trace. Its state is the time of day and a class of recent harvest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.knots import Ints
from eh_aoi_env.baselines.optimal.on_traces.arrivals import Harvest
from eh_aoi_env.engine.weather import Weather, episode_seeds
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Draws
from eh_aoi_env.sources.replay import HOURS_A_DAY, TraceHarvest
from eh_aoi_env.support.jit import compilable

_TIMES_A_DAY = 48
_PERIOD_WITHOUT_CLOCK = 256
_LANES, _LANE_SLOTS = 64, (2**10, 2**15)
_SHUFFLE = 27  # coprime to the lanes, so that a lane's time of day does not follow its date
_COVERS = 4  # of the trace, each at other phases of the accumulator
_WARM_UP_WINDOWS = 5

Singles = NDArray[np.float32]


@compilable
def time_index(hours: Singles, times: int) -> Ints:
    """The small shift keeps a slot on the edge of two times in the later one, whatever the rounding."""
    return np.int64(np.float64(hours) * times / HOURS_A_DAY + 1e-3) % times  # type: ignore[return-value]


def slots_a_day(trace: TraceHarvest) -> int:
    """1 without a clock."""
    return max(round(trace.slots_per_sample * HOURS_A_DAY / trace.sample_hours), 1) if trace.has_clock else 1


class Episodes(NamedTuple):
    """What a sender sees of the harvest, in episodes that start evenly over the trace and the day."""

    period: int  # slots of a day
    times: int  # into which a day is cut
    most_classes: int  # one for each day, or without a clock for each sample
    units: Draws  # [slot, lane]
    recent: Singles
    time: Ints

    @classmethod
    def of(cls, scenario: Scenario, trace: TraceHarvest) -> "Episodes":
        """`scenario` observes `recent_harvest`, and `time_of_day` if the trace has a clock."""
        day = slots_a_day(trace)
        seeds = episode_seeds([np.random.PCG64(0)] * _LANES)
        seeds[:, 0] = [
            trace.slots * lane // _LANES // day * day + day * (_SHUFFLE * lane % _LANES) // _LANES
            for lane in range(_LANES)
        ]
        weather = Weather(scenario, seeds)
        for _ in range(_WARM_UP_WINDOWS):
            weather.draw(scenario.harvest_window)
        block = weather.draw(int(np.clip(_COVERS * trace.slots // _LANES, *_LANE_SLOTS)) + 1)
        seen = block.arrivals, block.context[..., 0]
        if (times := min(day, _TIMES_A_DAY)) > 1:
            time = time_index(block.context[..., 1], times)
            if len(np.unique(time[:-1])) == times:  # a trace that skips hours has no daily cycle
                return cls(day, times, max(trace.slots // day, 1), *seen, time)
        return cls(
            _PERIOD_WITHOUT_CLOCK, 1, len(trace.rates), *seen, np.zeros(block.arrivals.shape, np.int64)
        )


class HarvestModel(NamedTuple):
    period: int
    edges: Singles  # [time, class]: a `recent_harvest` above it is in a higher class
    outcomes: Harvest  # with a row for each time of day, in place of each slot

    @classmethod
    def fit(cls, episodes: Episodes, classes: int, capacity: int) -> "HarvestModel":
        """The classes are equally likely at each time of day, and the chances are counted."""
        period, times, _, units, recent, time = episodes
        shares = np.arange(1, classes) / classes
        edges = np.array([np.quantile(recent[:-1][time[:-1] == t], shares) for t in range(times)], np.float32)
        own = (recent[..., None] > edges[time]).sum(axis=-1)
        shape = (times * classes, classes, capacity + 1)
        steps = ((time * classes + own)[:-1], own[1:], np.minimum(units[1:], capacity))
        codes, counts = np.unique(np.ravel_multi_index(steps, shape), return_counts=True)
        origins, next_classes, arrivals = map(np.ascontiguousarray, np.unravel_index(codes, shape))

        # A class that was never seen at some time is taken for the nearest one below. The lowest always is.
        known = np.unique(origins)
        stand_ins = known[np.searchsorted(known, np.arange(times * classes), side="right") - 1]
        spans = np.searchsorted(origins, np.stack([stand_ins, stand_ins + 1], axis=1)).reshape(
            times, classes, 2
        )
        chances = counts / np.bincount(origins, counts)[origins]
        return cls(period, edges, Harvest(spans, np.full(times, capacity), next_classes, arrivals, chances))

    def slots_of(self, time: int) -> range:
        return range(*(-(-index * self.period // len(self.edges)) for index in (time, time + 1)))

    def during(self, time: int, slots: int) -> Harvest:
        rows, outcomes = np.full(slots, time), self.outcomes
        return outcomes._replace(spans=outcomes.spans[rows], capacities=outcomes.capacities[rows])

"""A Markov chain fitted to an energy trace. Its state is the time of day and a class of recent harvest."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.on_traces.backward import Harvest
from eh_aoi_env.baselines.optimal.on_traces.layout import Ints
from eh_aoi_env.engine.weather import Context, Weather, episode_seeds
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Draws
from eh_aoi_env.sources.replay import HOURS_A_DAY, TraceHarvest
from eh_aoi_env.support.jit import compilable

CLASSES = 12
_TIMES_A_DAY = 48
_DAYS_A_CLASS = 4
_LANES, _LANE_SLOTS = 32, 2**15  # of the episodes that the chain is fitted to
_WARM_UP_WINDOWS = 5
_SLOTS_WITHOUT_CLOCK = 256


@compilable
def time_index(hours: NDArray[np.float32], times: int) -> Ints:
    """The small shift keeps a slot on the edge of two times in the later one, whatever the rounding."""
    return np.int64(np.float64(hours) * times / HOURS_A_DAY + 1e-3) % times  # type: ignore[return-value]


class HarvestModel(NamedTuple):
    slots: int  # of a period
    edges: NDArray[np.float32]  # [time, class]: a `recent_harvest` above it is in a higher class
    outcomes: Harvest  # with a row for each time, in place of each slot

    @classmethod
    def fit(cls, scenario: Scenario, trace: TraceHarvest, capacity: int) -> "HarvestModel":
        """`scenario` observes `recent_harvest`, and `time_of_day` if the trace has a clock."""
        units, recent, hours = _episodes(scenario, trace)
        day = round(trace.slots_per_sample * HOURS_A_DAY / trace.sample_hours) if trace.has_clock else 1
        times = min(max(day, 1), _TIMES_A_DAY)
        time = time_index(hours, times)
        if times == 1 or len(np.unique(time[:-1])) < times:  # a trace that skips hours has no daily cycle
            day, times, time = 1, 1, np.zeros_like(time)
        classes = min(max(trace.slots // day // _DAYS_A_CLASS, 1), CLASSES)

        edges = np.array([_edges(recent[:-1][time[:-1] == index], classes) for index in range(times)])
        own = (recent[..., None] > edges[time]).sum(axis=-1)
        shape = (times * classes, classes, capacity + 1)
        seen = ((time * classes + own)[:-1], own[1:], np.minimum(units[1:], capacity))
        codes, counts = np.unique(np.ravel_multi_index(seen, shape), return_counts=True)
        origins, next_classes, arrivals = np.unravel_index(codes, shape)

        # A class that was never seen at some time is taken for the nearest one below. The lowest always is.
        known = np.unique(origins)
        stand_ins = known[np.searchsorted(known, np.arange(times * classes), side="right") - 1]
        spans = np.searchsorted(origins, np.stack([stand_ins, stand_ins + 1], axis=1))
        chances = counts / np.bincount(origins, counts)[origins]
        outcomes = Harvest(
            spans.reshape(times, classes, 2),
            np.full(times, capacity),
            next_classes.copy(),
            arrivals.copy(),
            chances,
        )
        return cls(day if times > 1 else _SLOTS_WITHOUT_CLOCK, edges, outcomes)

    @property
    def times(self) -> int:
        return len(self.edges)

    @property
    def classes(self) -> int:
        return self.outcomes.spans.shape[1]

    def during(self, time: int) -> tuple[int, Harvest]:
        """The first slot of a time of day, and the harvest in its slots."""
        start, stop = (-(-index * self.slots // self.times) for index in (time, time + 1))
        rows, outcomes = np.full(stop - start, time), self.outcomes
        return start, outcomes._replace(spans=outcomes.spans[rows], capacities=outcomes.capacities[rows])


def _edges(recent: Context, classes: int) -> NDArray[np.float32]:
    return np.quantile(recent, np.arange(1, classes) / classes).astype(np.float32)


def _episodes(scenario: Scenario, trace: TraceHarvest) -> tuple[Draws, Context, Context]:
    """Arrivals, `recent_harvest` and hours, as [slot, lane], of episodes that start evenly over the trace."""
    seeds = episode_seeds([np.random.PCG64(0)] * _LANES)
    seeds[:, 0] = [trace.slots * lane // _LANES for lane in range(_LANES)]
    weather = Weather(scenario, seeds)
    weather.draw(_WARM_UP_WINDOWS * scenario.harvest_window)
    block = weather.draw(min(max(trace.slots // 8, 1024), _LANE_SLOTS) + 1)
    recent = block.context[..., 0]
    return block.arrivals, recent, block.context[..., 1] if trace.has_clock else np.zeros_like(recent)

"""Arrivals that are at least as good as a trace's own, whatever the phase of its accumulator.

Whole units leave an accumulator whose phase depends on where the episode started, and moves from lap
to lap. So the phases are cut into ranges. For each range the sender gets every unit as early as any of
its phases would bring it, and one more unit of capacity while some of them would not have brought it
yet. Its battery then never holds less than the real one.
"""

from collections.abc import Iterator

import numpy as np

from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.on_traces.arrivals import Harvest
from eh_aoi_env.sources.replay import TraceHarvest

_OFFSET = 1 / np.pi  # keeps the edges of the ranges off round numbers, where rounding would decide
_SAMPLES_AT_ONCE = 4096


class Phases:
    def __init__(self, trace: TraceHarvest, capacity: int, most_ranges: int) -> None:
        self._trace = trace
        self._capacity = capacity
        # Halves, quarters and so on add up without rounding, and leave only that many phases.
        counts = (2**power for power in range(most_ranges.bit_length()))
        exact = next((count for count in counts if _are_whole(trace.rates, count)), None)
        self.ranges = exact or most_ranges
        self.spare = int(exact is None)

    def backwards(self, which: int, slots: int, chunk: int) -> Iterator[tuple[int, Harvest]]:
        """The first `slots` of the repeated trace in one range: each chunk and its start, last first."""
        rates, each = self._trace.rates, self._trace.slots_per_sample
        repeats, position = divmod(slots, self._trace.slots)
        sample, within = divmod(position, each)
        so_far = _OFFSET + each * (repeats * rates.sum() + rates[:sample].sum()) + within * rates[sample]
        for stop in range(slots, 0, -chunk):
            start = max(stop - chunk, 0)
            samples = np.arange(stop - 1, start - 1, -1) % self._trace.slots // each
            energy = so_far - np.append(0, np.cumsum(rates[samples]))[::-1]  # at each edge of a slot
            so_far = energy[0]
            ticks = np.floor(energy * self.ranges).astype(np.int64) + which
            latest, earliest = ticks // self.ranges, (ticks + self.spare) // self.ranges
            if start == 0:
                earliest[0] = latest[0]  # the last lap's phase may have held this unit back
            rows = np.arange(stop - start)
            yield (
                start,
                Harvest(
                    spans=np.stack([rows, rows + 1], axis=1).reshape(-1, 1, 2),
                    capacities=self._capacity + (earliest - latest)[1:],
                    next_classes=np.zeros_like(rows),
                    units=np.diff(earliest),
                    chances=np.ones(len(rows)),
                ),
            )


def _are_whole(rates: Floats, times: int) -> bool:
    parts = (rates[i : i + _SAMPLES_AT_ONCE] for i in range(0, len(rates), _SAMPLES_AT_ONCE))
    return not any((part * times % 1).any() for part in parts)

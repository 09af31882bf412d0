"""Arrivals that are at least as good as a trace's own, whatever the phase of its accumulator.

A trace's energy gathers in an accumulator, from which whole units leave. The *phase* is the fraction of a
unit that it holds when a lap starts. That depends on where the episode started, and moves from lap to lap, so
a bound must cover every phase. There are three ways to do so:

- `Phases.exact`. If all rates are whole numbers, or halves, quarters or eighths, only that many phases exist.
- `Phases.in_ranges`. The phases are cut into equal ranges. Those of one range agree on the count of units so
  far, or else differ by one. Where they differ, the sender chooses: class 0 is the lower count, and class 1
  the higher. No unit arrives in a slot without harvest. The real arrivals are always among the choices.
- `Phases.with_a_spare_unit`. The sender gets each unit as early as any phase would bring it, and one more
  unit of capacity, so its battery never holds less than the real one. This takes a single solve, and gives
  away little if the battery is large. It cannot serve renewal, which would discard a unit that came early.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.on_traces.recursion import Harvest
from eh_aoi_env.sources.replay import TraceHarvest
from eh_aoi_env.support.arrays import Floats, Ints

_FIRST_EDGE = 1 / np.pi  # keeps the edges of the ranges off round numbers, where rounding would decide
_SAMPLES_AT_ONCE = 4096  # so that memory does not grow with the trace


class Phases(NamedTuple):
    """The cases that together cover every phase of `trace`. Each is solved on its own."""

    trace: TraceHarvest
    cases: int
    classes: int  # 2 where the sender chooses, and otherwise 1
    spare_units: int  # to be added to the capacity

    @classmethod
    def exact(cls, trace: TraceHarvest, most_cases: int) -> "Phases | None":
        """None if the trace has more than `most_cases` phases. Binary fractions add up without rounding."""
        counts = (2**power for power in range(most_cases.bit_length()))
        return next((cls(trace, count, 1, 0) for count in counts if _are_whole(trace.rates, count)), None)

    @classmethod
    def in_ranges(cls, trace: TraceHarvest, ranges: int) -> "Phases":
        """More `ranges` leave the sender a choice in fewer slots, and tighten the bound."""
        return cls(trace, ranges, 2, 0)

    @classmethod
    def with_a_spare_unit(cls, trace: TraceHarvest) -> "Phases":
        """One case for all phases."""
        return cls(trace, 1, 1, 1)

    def backwards(self, case: int, slots: int, chunk: int) -> Iterator[tuple[int, Harvest]]:
        """The first `slots` of the repeated trace in one case: chunks and their starts, last first."""
        rates, each = self.trace.rates, self.trace.slots_per_sample
        passes, position = divmod(slots, self.trace.slots)
        sample, within = divmod(position, each)
        so_far = _FIRST_EDGE + each * (passes * rates.sum() + rates[:sample].sum()) + within * rates[sample]
        for stop in range(slots, 0, -chunk):
            start = max(stop - chunk, 0)
            harvested = rates[np.arange(start, stop) % self.trace.slots // each]
            energy = so_far - np.append(0, np.cumsum(harvested[::-1]))[::-1]  # at each edge of a slot
            so_far = energy[0]
            # Count in steps of 1 / cases of a unit. A case starts `case` steps ahead, and a range of
            # phases reaches one step further.
            steps = np.floor(energy * self.cases).astype(np.int64) + case
            fewest, most = steps // self.cases, (steps + self.classes - 1) // self.cases
            if self.spare_units and start == 0:  # the head start of one unit, which then lasts for the lap
                fewest[0] = most[0] = fewest[0] - 1
            yield start, _choices(fewest, most, harvested, self.classes)


def _choices(fewest: Ints, most: Ints, harvested: Floats, classes: int) -> Harvest:
    """Every way through each slot, given the fewest and the most units that have come by each edge."""
    counts = fewest[:, None] + np.arange(classes)  # [edge, class]
    occurs = counts <= most[:, None]
    units = counts[1:, None, :] - counts[:-1, :, None]  # [slot, class, next class]
    can_arrive = (units == 0) | ((units > 0) & ((harvested > 0)[:, None, None] | (classes == 1)))
    possible = can_arrive & occurs[:-1, :, None] & occurs[1:, None, :]
    outcomes = possible.sum(axis=2)
    stops = np.cumsum(outcomes).reshape(outcomes.shape)
    return Harvest(
        spans=np.stack([stops - outcomes, stops], axis=-1),
        next_classes=np.flatnonzero(possible) % classes,
        units=units[possible],
        chances=np.ones(stops[-1, -1]),
        sender_chooses=True,
    )


def _are_whole(rates: Floats, times: int) -> bool:
    parts = (rates[i : i + _SAMPLES_AT_ONCE] for i in range(0, len(rates), _SAMPLES_AT_ONCE))
    return not any((part * times % 1).any() for part in parts)

"""The arrival that ends a slot, which does the same whatever the action."""

from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.on_traces.layout import Layout
from eh_aoi_env.support.jit import compilable


class Harvest(NamedTuple):
    """What may follow each of a run of slots. The harvest has a class, which the sender knows."""

    spans: Ints  # [slot, class]: the first of its outcomes and the end of them
    capacities: Ints  # [slot]: of the battery, after the arrival
    next_classes: Ints  # [outcome]
    units: Ints  # [outcome]
    chances: Floats  # [outcome]


@compilable
def changes_nothing(layout: Layout, harvest: Harvest, slot: int, own_class: int) -> bool:
    first, stop = harvest.spans[slot, own_class]
    return bool(
        stop == first + 1 and harvest.units[first] == 0 and harvest.capacities[slot] >= layout.batteries - 1
    )


@compilable
def expect_arrival(
    layout: Layout, harvest: Harvest, slot: int, own_class: int, later: Floats, out: Floats
) -> None:
    """Fill `out` with the mean of `later`, which is [class, state], over the slot's outcomes."""
    first, stop = harvest.spans[slot, own_class]
    capacity, size, most = min(harvest.capacities[slot], layout.batteries - 1), layout.starts[-1], 0
    # Shifting all states at once is quick, and right except where the battery overflows.
    for outcome in range(first, stop):
        units, chance = min(harvest.units[outcome], capacity), harvest.chances[outcome]
        shifted, most = later[harvest.next_classes[outcome], units:size], max(most, units)
        if outcome == first:
            for i in range(len(shifted)):
                out[i] = chance * shifted[i]
        else:
            for i in range(len(shifted)):
                out[i] += chance * shifted[i]
    for battery in range(capacity - most + 1, layout.batteries):
        for outcome in range(first, stop):
            charged, chance = min(battery + harvest.units[outcome], capacity), harvest.chances[outcome]
            source, target = later[harvest.next_classes[outcome], charged:], out[battery:]
            for row in range(size // layout.batteries):
                at = np.uint64(row * layout.batteries)
                target[at] = chance * source[at] + (0.0 if outcome == first else target[at])

"""Dynamic programming backwards in time, under a harvest that changes from slot to slot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.on_traces.arrivals import Harvest, changes_nothing, expect_arrival
from eh_aoi_env.baselines.optimal.on_traces.choices import (
    ACTION,
    COUNT,
    FIRST,
    KINDS,
    LEAD,
    OPENS,
    PLACES,
    Choices,
)
from eh_aoi_env.baselines.optimal.on_traces.layout import (
    FLYING,
    FRESH,
    IDLE,
    Layout,
    block_start,
    fill_knots,
    kind_of,
)
from eh_aoi_env.support.jit import compilable, kernel


class _Scratch(NamedTuple):
    """Arrays of values have room after their states for an interpolated level of each kind."""

    values: Floats  # [class, state]: those of the slot that is being solved
    ahead: Floats  # the next slot's, before the arrival
    knots: Floats  # [this slot or the next, level]
    targets: NDArray[np.uint64]  # [kind]: the start of the level that choices lead to


@compilable
def _between(knots: Floats, value: float, low: int) -> tuple[int, int, float]:
    """The knots on either side of `value`, searched from `low` up, and the share of the upper one."""
    while low + 1 < len(knots) and knots[low + 1] <= value:
        low += 1
    if low + 1 == len(knots) or value <= knots[low]:
        return low, low, 0.0
    return low, low + 1, (value - knots[low]) / (knots[low + 1] - knots[low])


@compilable
def _aim(layout: Layout, scratch: _Scratch, ahead: Floats, kind: int, age: float, searched: int) -> int:
    """Point `targets[kind]` at the next slot's values for `age`. Returns where to search on from."""
    starts = layout.starts
    knots = scratch.knots[1, : layout.first_idle] if kind == FLYING else scratch.knots[1]
    low, high, share = _between(knots, age, searched)
    scratch.targets[kind] = starts[low]
    if share > 0:
        scratch.targets[kind] = room = starts[-1] + (starts[2] - starts[1] if kind == IDLE else 0)
        out, lower, upper = ahead[room:], ahead[starts[low] :], ahead[starts[high] :]
        for i in range(starts[low + 1] - starts[low]):
            out[i] = lower[i] + share * (upper[i] - lower[i])
    return low


@compilable
def _solve_level(
    layout: Layout,
    choices: Choices,
    scratch: _Scratch,
    ahead: Floats,
    level: int,
    out: Floats,
    actions: Actions,
) -> None:
    kind, table, weights, targets = kind_of(layout, level), choices.table, choices.weights, scratch.targets
    for index in range(choices.starts[kind], choices.starts[kind + 1]):
        row = table[index]
        age = scratch.knots[0, level] + (0.0 if kind == IDLE else layout.leads[row[LEAD]])
        first, count = np.uint64(layout.starts[level]) + row[FIRST], row[COUNT]
        a, b = targets[row[KINDS]] + row[PLACES], targets[row[KINDS + 1]] + row[PLACES + 1]
        c, d = targets[row[KINDS + 2]] + row[PLACES + 2], targets[row[KINDS + 3]] + row[PLACES + 3]
        wa, wb, wc, wd = weights[index, 0], weights[index, 1], weights[index, 2], weights[index, 3]
        cost, values, opens = age + 0.5, ahead, row[OPENS] != 0
        if row[KINDS] == FRESH:  # the age becomes the new update's lead
            low, high, wb = _between(layout.leads, age, 0)
            a += np.uint64(block_start(layout, FRESH, low, 0))
            b += np.uint64(block_start(layout, FRESH, high, 0))
            cost, values, wa = 0.0, out, 1 - wb

        if wc == 0 and len(actions) == 0:  # the usual case, in loops that do no more than it needs
            if opens:
                for i in range(count):
                    out[first + i] = cost + wa * values[a + i] + wb * values[b + i]
            else:
                for i in range(count):
                    out[first + i] = min(out[first + i], cost + wa * values[a + i] + wb * values[b + i])
            continue
        for i in range(count):
            value = cost + wa * values[a + i] + wb * values[b + i] + wc * values[c + i] + wd * values[d + i]
            best = np.inf if opens else out[first + i]
            # A tie up to rounding goes to the quieter action, which comes first.
            if len(actions) and value + 1e-12 * abs(value) < best:
                actions[first + i] = row[ACTION]
            out[first + i] = min(best, value)


@kernel
def _step_back(
    layout: Layout,
    choices: Choices,
    harvest: Harvest,
    start: int,
    end: int,
    values: Floats,
    scratch: _Scratch,
    actions: Actions,
) -> None:
    later, earlier = values, scratch.values
    for slot in range(len(harvest.spans) - 1, -1, -1):
        fill_knots(layout, start + slot, scratch.knots[0])
        fill_knots(layout, end if slot + 1 == len(harvest.spans) else start + slot + 1, scratch.knots[1])
        for own_class in range(len(values)):
            if changes_nothing(layout, harvest, slot, own_class):
                ahead = later[harvest.next_classes[harvest.spans[slot, own_class, 0]]]
            else:
                ahead = scratch.ahead
                expect_arrival(layout, harvest, slot, own_class, later, ahead)
            chosen = actions[own_class, : 0 if slot else actions.shape[1]]
            flight, idle = 1, layout.first_idle
            for level in range(len(layout.ages)):
                age = scratch.knots[0, level] + 1
                if level < layout.first_idle:
                    flight = _aim(layout, scratch, ahead, FLYING, age, flight)
                idle = _aim(layout, scratch, ahead, IDLE, age, level if level == layout.first_idle else idle)
                _solve_level(layout, choices, scratch, ahead, level, earlier[own_class], chosen)
        later, earlier = earlier, later


class Backward:
    """Takes values, which are [class, state], from the end of a run of slots to its start."""

    def __init__(self, layout: Layout, choices: Choices, classes: int) -> None:
        self.layout = layout
        self._choices = choices
        self._shape = (classes, layout.states + 2 * (layout.starts[2] - layout.starts[1]))

    def zeros(self) -> Floats:
        return np.zeros(self._shape)

    def back_up(
        self, values: Floats, harvest: Harvest, start: int, period: int, actions: Actions | None = None
    ) -> Floats:
        """The values at slot `start` of `period`. `actions` is filled with the best ones in that slot."""
        values, slots = values.copy(), len(harvest.spans)
        knots = np.empty((2, len(self.layout.ages)))
        scratch = _Scratch(self.zeros(), np.zeros(self._shape[1]), knots, np.zeros(3, np.uint64))
        if actions is None:
            actions = np.empty((len(values), 0), np.int8)
        end = (start + slots) % period
        _step_back(self.layout, self._choices, harvest, start, end, values, scratch, actions)
        return scratch.values if slots % 2 else values

    def gain_range(self, before: Floats, after: Floats, slots: int) -> tuple[float, float]:
        """Odoni's bounds: the least mean cost lies within the range of what a period adds to the values."""
        added = (after - before)[:, self.layout.starts[1] : self.layout.states]
        return float(added.min() / slots), float(added.max() / slots)

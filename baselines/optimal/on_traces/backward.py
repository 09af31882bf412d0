"""Dynamic programming backwards in time, under a harvest that changes from slot to slot."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.on_traces import moves as column
from eh_aoi_env.baselines.optimal.on_traces.layout import (
    FLYING,
    FRESH,
    IDLE,
    Floats,
    Ints,
    Layout,
    between,
    block_size,
    fill_knots,
    kind_of,
)
from eh_aoi_env.baselines.optimal.on_traces.moves import Moves
from eh_aoi_env.support.jit import compilable, kernel

Actions = NDArray[np.int8]


class Harvest(NamedTuple):
    """What may follow each of a run of slots. The harvest has a class, which the sender knows."""

    spans: Ints  # [slot, class]: the first of its outcomes and the end of them
    capacities: Ints  # [slot]: of the battery, after the arrival
    next_classes: Ints  # [outcome]
    units: Ints  # [outcome]
    chances: Floats  # [outcome]


class _Scratch(NamedTuple):
    values: Floats  # [class, state]: those of the slot that is being solved
    ahead: Floats  # the next slot's states before the arrival, then one interpolated level of each kind
    knots: Floats  # [this slot or the next, level]
    targets: Ints  # [kind]: where in `ahead` the level that a move leads to starts


@compilable
def _expect_arrival(
    layout: Layout, harvest: Harvest, slot: int, own_class: int, later: Floats, out: Floats
) -> None:
    first, stop = harvest.spans[slot, own_class]
    capacity, size, most = harvest.capacities[slot], later.shape[1], 0
    # Shifting all states at once is quick, and right except where the battery overflows.
    for outcome in range(first, stop):
        units, chance = min(harvest.units[outcome], capacity), harvest.chances[outcome]
        shifted, most = later[harvest.next_classes[outcome], units:], max(most, units)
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


@compilable
def _aged(layout: Layout, scratch: _Scratch, kind: int, age: float, searched: int) -> int:
    """Point `targets[kind]` at the next slot's values for `age`. Returns where to search on from."""
    ahead, starts = scratch.ahead, layout.starts
    knots = scratch.knots[1, : layout.first_idle] if kind == FLYING else scratch.knots[1]
    low, high, weight = between(knots, age, searched)
    scratch.targets[kind] = starts[low]
    if weight > 0:
        scratch.targets[kind] = starts[-1] + (starts[2] - starts[1] if kind == IDLE else 0)
        out, lower, upper = ahead[scratch.targets[kind] :], ahead[starts[low] :], ahead[starts[high] :]
        for i in range(starts[low + 1] - starts[low]):
            out[i] = lower[i] + weight * (upper[i] - lower[i])
    return low


@compilable
def _offer(
    best: Floats,
    actions: Actions,
    action: int,
    cost: float,
    values: Floats,
    places: tuple[int, int, int, int],
    weights: tuple[float, float, float, float],
) -> None:
    """Lower `best` to `cost` plus a weighted sum of four stretches of `values`."""
    a, b, c, d = values[places[0] :], values[places[1] :], values[places[2] :], values[places[3] :]
    wa, wb, wc, wd = weights
    if len(actions):
        for i in range(len(best)):
            value = cost + wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
            # A tie up to rounding goes to the quieter action, which is offered first.
            actions[i] = action if value + 1e-12 * abs(value) < best[i] else actions[i]
    for i in range(len(best)):
        value = cost + wa * a[i] + wb * b[i] + wc * c[i] + wd * d[i]
        best[i] = value if value < best[i] else best[i]


@compilable
def _solve_level(
    layout: Layout, moves: Moves, scratch: _Scratch, level: int, out: Floats, actions: Actions
) -> None:
    kind, beliefs, table = kind_of(layout, level), len(layout.beliefs), moves.table
    for gap in range(1 if kind == IDLE else len(layout.gaps)):
        age = layout.gaps[gap] + scratch.knots[0, level]
        low, high, weight = between(layout.gaps, age, 0)
        for belief in range(beliefs):
            block = layout.starts[level] + (gap * beliefs + belief) * block_size(layout, kind)
            for index in range(moves.starts[kind], moves.starts[kind + 1]):
                move = table[index]
                first, stop, sent = move[column.FIRST], move[column.STOP], move[column.SENT]
                if move[column.KIND_IF_CLEAR] == FRESH:  # the age becomes the new update's gap
                    there = belief * layout.batteries + first + move[column.SHIFT_IF_CLEAR]
                    a, b = there + low * beliefs * layout.batteries, there + high * beliefs * layout.batteries
                    cost, values, places, weights = 0.0, out, (a, b, a, b), (1 - weight, weight, 0.0, 0.0)
                else:
                    after, chances = moves.next_beliefs[belief, sent], moves.chances[belief, sent]
                    a, b = _places(layout, scratch, move[column.KIND_IF_CLEAR :], gap, first, after)
                    c, d = _places(layout, scratch, move[column.KIND_IF_ERASED :], gap, first, after[2:])
                    cost, values, places = age + 0.5, scratch.ahead, (a, b, c, d)
                    weights = chances[0], chances[1], chances[2], chances[3]
                best, chosen = out[block + first : block + stop], actions[block + first :]
                _offer(best, chosen, move[column.ACTION], cost, values, places, weights)


@compilable
def _places(
    layout: Layout, scratch: _Scratch, outcome: Ints, gap: int, first: int, beliefs: Ints
) -> tuple[int, int]:
    kind, size = outcome[0], block_size(layout, outcome[0])
    start = scratch.targets[kind] + first + outcome[1]
    start += gap * len(layout.beliefs) * size if kind == FLYING else 0
    return start + beliefs[0] * size, start + beliefs[1] * size


@kernel
def _step_back(
    layout: Layout,
    moves: Moves,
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
            _expect_arrival(layout, harvest, slot, own_class, later, scratch.ahead)
            out, chosen = earlier[own_class], actions[own_class, : 0 if slot else actions.shape[1]]
            flight = idle = 0
            for level in range(len(layout.ages)):
                if level == 0 or level == layout.first_idle:
                    flight, idle = 1, layout.first_idle
                age = scratch.knots[0, level] + 1
                if level < layout.first_idle:
                    flight = _aged(layout, scratch, FLYING, age, flight)
                idle = _aged(layout, scratch, IDLE, age, idle)
                unsolved = out[layout.starts[level] : layout.starts[level + 1]]
                for i in range(len(unsolved)):
                    unsolved[i] = np.inf
                _solve_level(layout, moves, scratch, level, out, chosen)
        later, earlier = earlier, later


class Backward:
    """Takes values, which are [class, state], from the end of a run of slots to its start."""

    def __init__(self, layout: Layout, moves: Moves, classes: int) -> None:
        self.layout = layout
        self._moves = moves
        self._shape = (classes, layout.states)
        self._ahead = np.zeros(layout.states + 2 * (layout.starts[2] - layout.starts[1]))

    def zeros(self) -> Floats:
        return np.zeros(self._shape)

    def back_up(
        self, values: Floats, harvest: Harvest, start: int, period: int, actions: Actions | None = None
    ) -> Floats:
        """The values at slot `start` of `period`. `actions` is filled with the best ones in that slot."""
        values, slots = values.copy(), len(harvest.spans)
        knots = np.empty((2, len(self.layout.ages)))
        scratch = _Scratch(np.empty(self._shape), self._ahead, knots, np.zeros(3, np.int64))
        if actions is None:
            actions = np.empty((len(values), 0), np.int8)
        end = (start + slots) % period
        _step_back(self.layout, self._moves, harvest, start, end, values, scratch, actions)
        return scratch.values if slots % 2 else values

    def gain_range(self, before: Floats, after: Floats, slots: int) -> tuple[float, float]:
        """Odoni's bounds: the least mean cost lies within the range of what a period adds to the values."""
        real = np.s_[:, self.layout.starts[1] :]
        added = after[real] - before[real]
        return float(added.min() / slots), float(added.max() / slots)

"""One slot of dynamic programming, on a level's values: a row for each belief, a column for each place.

Columns are indexed by unsigned numbers, which spares the test for negative ones and lets loops vectorise.
"""

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.dynamics import FIRST, MAY_CHOOSE, MUST_SEND, SHIFTS, STOP, Chances, Levels
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.moves import ERASED, QUIET, RECEIVED
from eh_aoi_env.slot import RESTART, TRANSMIT
from eh_aoi_env.support.jit import compilable

Actions = NDArray[np.int8]
Flags = NDArray[np.bool_]

SPARE_ROWS = 3  # of `expected`: one for each outcome


@compilable
def is_better(value: float, than: float) -> bool:
    """A tie up to rounding goes to the quieter action, so that no needless outage is played."""
    return value < than - 1e-12 * (abs(than) + 1)


@compilable
def expect_arrival(
    arrivals: tuple[Ints, Floats, Flags], values: Floats, expected: Floats, first: int, stop: int
) -> None:
    """The values before the slot's arrival, from those after it. `values` has a spare last column."""
    beliefs, weights, has_room = arrivals
    for belief in range(len(values)):
        for side in range(2):
            dry, wet = beliefs[belief, 0, side], beliefs[belief, 1, side]
            if_dry, if_wet = weights[belief, 0, side], weights[belief, 1, side]
            if if_dry + if_wet == 0:
                continue
            for place in range(first, stop):
                here = np.uint64(place)
                same, higher = values[wet, here], values[wet, np.uint64(place + 1)]
                value = if_dry * values[dry, here] + if_wet * (higher if has_room[here] else same)
                expected[belief, here] = value + side * expected[belief, here]


@compilable
def _row_after(chances: Chances, expected: Floats, belief: int, outcome: int, first: int, stop: int) -> int:
    """The row of `expected` for the next belief: a spare one, where that falls between two."""
    lower, share = chances.after_outcome[belief, outcome, 0], chances.outcome_shares[belief, outcome, 1]
    if share == 0:
        return int(lower)
    upper, spare = chances.after_outcome[belief, outcome, 1], len(chances.loss) + outcome
    for place in range(first, stop):
        here = np.uint64(place)
        expected[spare, here] = (1 - share) * expected[lower, here] + share * expected[upper, here]
    return spare


@compilable
def choose(
    levels: Levels,
    chances: Chances,
    kind: int,
    cost: float,
    improve: bool,
    expected: Floats,
    values: Floats,
    actions: Actions,
    first: int,
    stop: int,
    reach: int,
) -> None:
    """Sending or not, for the places from `first` to `stop`, whose successors lie before `reach`.

    With `improve` the better one is taken and noted in `actions`. Otherwise `actions` is followed.
    """
    runs, options = levels.runs, levels.options[kind]
    resting_cost, sending_cost = cost + levels.tolls[kind, QUIET], cost + levels.tolls[kind, RECEIVED]
    for belief in range(len(values)):
        received = erased = quiet = 0
        for outcome in range(SPARE_ROWS):
            received, erased = erased, quiet
            quiet = _row_after(chances, expected, belief, outcome, first, reach)
        for run in range(levels.first_runs[kind], levels.first_runs[kind + 1]):
            success = (1 - chances.loss[belief]) * levels.ripeness[run]
            if_received, if_erased = runs[run, SHIFTS + RECEIVED], runs[run, SHIFTS + ERASED]
            if_quiet = runs[run, SHIFTS + QUIET]
            for place in range(max(runs[run, FIRST], first), min(runs[run, STOP], stop)):
                here = np.uint64(place)
                resting = resting_cost + expected[quiet, np.uint64(place + if_quiet)]
                sending = sending_cost + success * expected[received, np.uint64(place + if_received)]
                sending += (1 - success) * expected[erased, np.uint64(place + if_erased)]
                if improve:
                    chosen = (options[here] == MAY_CHOOSE) & is_better(sending, resting)
                    actions[belief, here] = chosen | (options[here] == MUST_SEND)
                values[belief, here] = sending if actions[belief, here] == TRANSMIT else resting


@compilable
def offer_start(
    can_start: Flags,
    improve: bool,
    knots: tuple[Floats, Floats, float],
    fresh: Floats,
    values: Floats,
    actions: Actions,
) -> None:
    """`values` are those of waiting. TRANSMIT lies between two knots' starts, and is kept in `fresh`."""
    younger, older, share = knots
    for belief in range(len(values)):
        for battery in range(len(can_start)):
            wait, start = values[belief, battery], younger[belief, battery]
            start += share * (older[belief, battery] - start)
            start = fresh[belief, battery] = start if can_start[battery] else wait
            if improve:
                actions[belief, battery] = is_better(start, wait)
            values[belief, battery] = start if actions[belief, battery] == TRANSMIT else wait


@compilable
def offer_restart(
    battery_of: NDArray[np.uint32],
    improve: bool,
    fresh: Floats,
    values: Floats,
    actions: Actions,
    first: int,
    stop: int,
) -> None:
    """`fresh` is the value of TRANSMIT with no update in flight, at this level's age."""
    for belief in range(len(values)):
        for place in range(first, stop):
            here = np.uint64(place)
            value = fresh[belief, battery_of[here]]
            restarts = is_better(value, values[belief, here]) if improve else actions[belief, here] == RESTART
            values[belief, here] = value if restarts else values[belief, here]
            actions[belief, here] = RESTART if restarts else actions[belief, here]

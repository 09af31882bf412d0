"""One pass of dynamic programming over the levels of a schedule.

It is one loop that calls each step in one place, because each further place is compiled anew.
"""

from typing import NamedTuple

from eh_aoi_env.baselines.optimal import bellman, rows
from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.dynamics import STARTING, WAITING, Chances, Levels
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.moves import LANDING_ROW
from eh_aoi_env.baselines.optimal.schedule import IN_FLIGHT
from eh_aoi_env.support.jit import kernel


class Task(NamedTuple):
    batteries: int
    places: int
    max_age: int
    max_update_age: int
    mds: bool
    restarts: bool
    patience: int  # the most rounds that anything is given to settle
    gain: float
    slack: float  # how nearly the levels that lead to themselves must settle
    improve: bool  # choose the best actions, rather than follow the table


class Work(NamedTuple):
    """Values and actions are indexed by [..., belief, place]."""

    schedule: Ints
    knots: Ints
    penalties: Floats  # [age]
    table: Actions  # [level], as `Grid` orders them
    other_actions: Actions  # [lead], of the top level between knots; [0] where there is no choice
    landings: Floats  # [age]: the guess
    offsets: Floats  # [knot]: the guess of its start, less that of the next knot
    starts: Floats  # [knot]
    idle: Floats  # [age]
    fresh: Floats  # [age]: the value of TRANSMIT when idle
    decoded: Floats  # [age]: within a codeword that has been delivered
    buffers: Floats
    expected: Floats
    before: Floats


@kernel
def pass_down(levels: Levels, chances: Chances, task: Task, work: Work) -> tuple[float, float]:
    """Gives the least and the greatest change with which anything stopped settling."""
    count, places, max_age, top, mds, restarts, patience, gain, slack, improve = task
    knots, table, starts, idle, expected = work.knots, work.table, work.starts, work.idle, work.expected
    arrivals = chances.after_arrival, chances.arrival_weights, levels.has_room
    least = greatest = 0.0
    stretch = laps = 0
    while stretch < len(work.schedule):
        kind, knot, lead, update_age, length, source, buffer, settles, guesses, repeats = work.schedule[
            stretch
        ]
        stretch += 1
        waits, has_choice = kind == WAITING, kind != WAITING and kind != STARTING
        upper, exits = min(knot + 1, len(knots) - 1), 0 if waits else 2 if mds else 1
        width = count if waits else places + exits * count
        if guesses:
            rows.add(starts[upper], work.offsets[knot], starts[knot])
        for _ in range(length):
            age, cost = min(lead + update_age, max_age), work.penalties[lead + update_age] - gain
            older = idle[min(age + 1, max_age)]
            ahead, values = (older, idle[age]) if waits else (work.buffers[source], work.buffers[buffer])
            for row in range(exits):
                landed = work.landings[min(update_age + 1, len(work.landings) - 1)]
                rows.copy(landed if row == LANDING_ROW else older, ahead, places + row * count, count)
            if has_choice and lead == knots[knot]:
                actions = table[max_age + knot * top + update_age]
            else:
                actions = work.other_actions[lead if has_choice else 0]

            # Symbols are never lost, so a level settles row by row from its last.
            stop = places if has_choice else count
            first, reach, rounds = stop - count if settles else 0, width, 0
            while first >= 0:
                bellman.expect_arrival(arrivals, ahead, expected, first, reach)
                decides = improve or not has_choice
                bellman.choose(
                    levels, chances, kind, cost, decides, expected, values, actions, first, stop, width
                )
                if waits:
                    share = max(age - knots[knot], 0) / max(knots[upper] - knots[knot], 1)
                    start = starts[knot], starts[upper], share
                    bellman.offer_start(levels.can_start, improve, start, work.fresh[age], values, table[age])
                elif restarts and has_choice:
                    bellman.offer_restart(
                        levels.battery_of, improve, work.fresh[age], values, actions, first, stop
                    )
                if not settles:
                    break
                low, high = rows.keep(values, first, work.before)
                rounds, reach = rounds + 1, stop
                if rounds > 1 and (high - low <= slack or rounds > patience):
                    least, greatest = min(least, low), max(greatest, high)
                    first, stop, rounds = first - count, first, 0

            if kind == STARTING or (lead == 0 and not waits):
                low, high = rows.keep(values, 0, starts[knot] if lead else work.decoded[age])
                if repeats and high - low > slack and laps < patience:
                    stretch, laps = stretch - repeats, laps + 1
                elif repeats:
                    least, greatest = min(least, low), max(greatest, high)
            source = buffer
            if buffer == IN_FLIGHT:
                update_age -= 1
            else:
                lead -= 1
    return least, greatest

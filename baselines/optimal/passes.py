"""One pass of dynamic programming down the age.

Age only grows until a delivery. So given the gain (the mean cost) and the values of the landings
(the states just after a delivery), one pass from the oldest age to the youngest solves the wait for
the next delivery. An idle sender's start is interpolated between the flights of the knots.

Past the greatest update age a flight stays on its top level, and its lead grows in place of it.
"""

from typing import NamedTuple

from eh_aoi_env.baselines.optimal import bellman
from eh_aoi_env.baselines.optimal.bellman import Actions, copy_columns
from eh_aoi_env.baselines.optimal.dynamics import (
    CLOSING,
    DECODED,
    DECODED_CLOSING,
    FLYING,
    STARTING,
    WAITING,
    Chances,
    Levels,
)
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.moves import IDLE_ROW, LANDING_ROW
from eh_aoi_env.slot import TRANSMIT
from eh_aoi_env.support.jit import compilable, kernel


class Task(NamedTuple):
    batteries: int
    symbols: int
    max_age: int
    max_update_age: int
    mds: bool
    restarts: bool
    straight: bool  # the cost of a flight is linear in its lead, so the knots need not meet
    gain: float
    slack: float  # how nearly the levels that lead to themselves must settle
    improve: bool  # choose the best actions, rather than follow the table


class Work(NamedTuple):
    """Values and actions are indexed by [..., belief, place]."""

    knots: Ints
    penalties: Floats  # [age]
    table: Actions  # [level], as `Grid` orders them
    top_actions: Actions  # [lead], for those between knots
    no_choice: Actions
    landings: Floats  # [age]: the guess
    starts: Floats  # [knot]: the guess, which the pass replaces
    idle: Floats  # [age]
    fresh: Floats  # [age]: the value of TRANSMIT when idle
    decoded: Floats  # [age]: within a codeword that has been delivered
    tops: Floats  # of the two knots that may settle theirs, kept from pass to pass
    level: Floats
    expected: Floats
    before: Floats
    residual: Floats  # the least and the greatest change with which a level stopped settling


@compilable
def _has_settled(task: Task, work: Work, values: Floats, first: int, patience: int) -> bool:
    """Compares a row of batteries with what it was at the last call."""
    low = high = 0.0
    for belief in range(len(values)):
        for battery in range(task.batteries):
            value = values[belief, first + battery]
            change, work.before[belief, battery] = value - work.before[belief, battery], value
            low, high = min(low, change), max(high, change)
    if high - low > task.slack and patience > 0:
        return False
    work.residual[0], work.residual[1] = min(work.residual[0], low), max(work.residual[1], high)
    return True


@compilable
def _patience(task: Task) -> int:
    return 40 * task.max_age  # a delivery takes less than max_age slots on average, so about e^-40 is left


@compilable
def _start_or_wait(levels: Levels, task: Task, work: Work, knot: int, age: int) -> None:
    """`work.idle[age]` holds the value of waiting."""
    upper = min(knot + 1, len(work.knots) - 1)
    share = max(age - work.knots[knot], 0) / max(work.knots[upper] - work.knots[knot], 1)
    for belief in range(work.idle.shape[1]):
        for battery in range(task.batteries):
            wait, below = work.idle[age, belief, battery], work.starts[knot, belief, battery]
            start = below + share * (work.starts[upper, belief, battery] - below)
            start = work.fresh[age, belief, battery] = start if levels.can_sample[battery] else wait
            if task.improve:
                work.table[age, belief, battery] = bellman.is_better(start, wait)
            work.idle[age, belief, battery] = start if work.table[age, belief, battery] == TRANSMIT else wait


@compilable
def _idle(levels: Levels, chances: Chances, task: Task, work: Work, knot: int, age: int) -> None:
    values, older, count = work.idle[age], work.idle[min(age + 1, task.max_age)], task.batteries
    cost = work.penalties[age] - task.gain
    if age == task.max_age:
        copy_columns(values, 0, work.before, 0, count)
    for patience in range(_patience(task), -1, -1):
        bellman.expect_arrival(levels, chances, older, work.expected, 0, count)
        bellman.choose(
            levels, chances, WAITING, cost, True, work.expected, values, work.no_choice, 0, count, count
        )
        _start_or_wait(levels, task, work, knot, age)
        if age < task.max_age or _has_settled(task, work, values, 0, patience):
            break


@compilable
def _fly(
    levels: Levels,
    chances: Chances,
    task: Task,
    work: Work,
    kind: int,
    lead: int,
    update_age: int,
    values: Floats,
    actions: Actions,
    settles: bool,
) -> None:
    """Turn `values` from the next slot's into this level's. A level that `settles` is its own next."""
    count, places = task.batteries, task.symbols * task.batteries
    age, width = min(lead + update_age, task.max_age), places + count * (2 if task.mds else 1)
    cost = work.penalties[lead + update_age if task.straight else age] - task.gain
    improve = task.improve or kind == STARTING
    landings = work.landings[min(update_age + 1, len(work.landings) - 1)]
    copy_columns(landings, 0, values, places + LANDING_ROW * count, count)
    if task.mds:
        copy_columns(work.idle[min(age + 1, task.max_age)], 0, values, places + IDLE_ROW * count, count)
    # Symbols are never lost, so a level settles row by row from its last.
    for first in range(places - count if settles else 0, -1, -count):
        stop = first + count if settles or kind == STARTING else places
        if settles:
            copy_columns(values, first, work.before, 0, count)
        reach = width
        for patience in range(_patience(task), -1, -1):
            bellman.expect_arrival(levels, chances, values, work.expected, first, reach)
            bellman.choose(
                levels, chances, kind, cost, improve, work.expected, values, actions, first, stop, width
            )
            if task.restarts and kind != STARTING:
                bellman.offer_restart(levels, improve, work.fresh[age], values, actions, first, stop)
            if not settles or _has_settled(task, work, values, first, patience):
                break
            reach = stop


@compilable
def _kind(task: Task, lead: int, update_age: int) -> int:
    closes = task.mds and update_age == task.max_update_age
    if lead == 0:
        return DECODED_CLOSING if closes else DECODED
    return STARTING if update_age == 0 else CLOSING if closes else FLYING


@compilable
def _flight(levels: Levels, chances: Chances, task: Task, work: Work, knot: int, above: int) -> None:
    """The top level from the lead `above` down to the knot's, and then the knot's other levels."""
    lead, top = work.knots[knot], task.max_update_age
    settles = not task.mds and (task.straight or lead == task.max_age)
    climb = 0 if settles or task.mds else above - 1 - lead
    for step in range(top + climb, -1 if lead else 0, -1):
        update_age, on_top = min(step, top), step >= top and not task.mds
        values = (
            work.tops[1 if on_top and not settles else 2 * (lead == task.max_age)] if on_top else work.level
        )
        if step > top:
            actions = work.top_actions[lead + step - top]
        else:
            actions = work.table[task.max_age + knot * top + step] if step else work.no_choice
        now = lead + step - update_age
        kind = _kind(task, now, update_age)
        _fly(levels, chances, task, work, kind, now, update_age, values, actions, on_top and settles)
        if on_top and step == top:
            copy_columns(values, 0, work.level, 0, task.symbols * task.batteries)
            copy_columns(values, 0, work.tops[1], 0, task.symbols * task.batteries)
        if lead == 0 or step == 0:
            copy_columns(values, 0, work.starts[knot] if lead else work.decoded[step], 0, task.batteries)


@kernel
def pass_down(levels: Levels, chances: Chances, task: Task, work: Work) -> None:
    above = task.max_age + 1
    for knot in range(len(work.knots) - 1, -1, -1):
        lead = work.knots[knot]
        # A flight that can be abandoned needs the idle ages above its knot, which need its own start.
        # They are worked out from the guess first, and again from the result.
        abandons = lead > 0 and (task.restarts or task.mds)
        oldest = lead == task.max_age
        for flown in range(2):
            if not flown:
                youngest = (lead if oldest else lead + 1) if abandons else above
            else:
                youngest = above if lead == 0 or (oldest and abandons) else 0 if lead == 1 else lead
            for age in range(above - 1, youngest - 1, -1):
                _idle(levels, chances, task, work, knot, age)
            if not flown:
                _flight(levels, chances, task, work, knot, above)
        above = lead

"""The Bellman equation, compiled: one backward induction over all layers, from the oldest age down.

    h(s) = min over x of Q(s, x),      Q(s, x) = f(a) - g + price(s, x) + E[ h(s') | s, x ]

The docstring of `optimal` explains the symbols, and the terms flight, lead, layer and knot. Here each part of
the equation is one function:

    E h(next state), over the arrival      `_expect_arrival`
    Q(SAVE) and Q(TRANSMIT) in flight      `_action_values`
    h = min Q in flight                    `_take_least`
    all three for an idle sender           `_idle_layer`

The functions at the end of the file only decide the order of the layers. Inner loops index with unsigned
numbers, because Numba otherwise tests each index for a negative value and cannot vectorise the loop.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.states import transitions
from eh_aoi_env.baselines.optimal.states.beliefs import GOT_THROUGH, LOST, SILENT, JointBeliefs
from eh_aoi_env.baselines.optimal.states.grid import Actions, flight_layer_index
from eh_aoi_env.baselines.optimal.states.transitions import Dynamics
from eh_aoi_env.slot import RESTART, TRANSMIT
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import compilable, inlined, kernel, subroutine

# Two values that agree to twelve digits differ only by rounding. The quieter action wins such a tie, so
# that a policy never restarts or sends for nothing.
_SAME_VALUE = 1e-12

Range = tuple[float, float]  # the least and the greatest of some changes, and of zero
Span = tuple[int, int]  # the states of a layer from the first number up to, but not including, the second


class DecisionProcess(NamedTuple):
    """Everything about a truncated problem that stays the same from one iteration to the next."""

    dynamics: Dynamics
    beliefs: JointBeliefs
    penalties: Floats  # [age]: f(age)
    send_costs: Floats  # [kind of layer, state]: the price of sending; infinite where nothing can be sent
    knots: Ints  # the leads at which flights are solved, in rising order
    max_age: int
    max_update_age: int
    mds: bool
    restarts: bool
    never_pauses: bool
    linear_in_lead: bool  # see `Truncation.linear_in_lead`
    patience: int  # the most times that layers which lead back to themselves are repeated


class RelativeValues(NamedTuple):
    """The function h, as far as it is kept. The last two axes are always belief and state."""

    # These two are the caller's guesses.
    after_delivery: Floats  # [age]: just after a delivery that leaves this age
    start_offsets: Floats  # [knot]: its `start`, less that of the next knot
    # These are results.
    start: Floats  # [knot]: Q(TRANSMIT) of an idle sender whose age is the knot
    idle: Floats  # [age]
    fresh: Floats  # [age]: Q(TRANSMIT) of an idle sender, which is also Q(RESTART) in flight
    decoded: Floats  # [age]: in the rest of an MDS codeword whose update has been delivered
    oldest_last_layer: Floats  # at the greatest update age, for the greatest lead
    last_layer: Floats  # at the greatest update age, for the lead in hand
    # These are working space for one layer.
    flight: Floats
    expected: Floats  # has a spare row for each outcome, for beliefs between two points of the grid
    save: Floats
    send: Floats
    previous: Floats
    previous_start: Floats


class Decisions(NamedTuple):
    """What is chosen in each state. The last two axes are belief and state."""

    actions: Actions  # [layer], in the order of `Grid`
    between_knots: Actions  # [lead]: at the greatest update age, for leads that are no knots
    advantages: NDArray[np.float32]  # [action - 1, layer]: Q(SAVE) - Q(action); empty if not wanted


class Task(NamedTuple):
    """What one backward induction is asked to do."""

    gain: float  # the guess of g
    slack: float  # a layer that leads back to itself is repeated until it changes by no more than this
    improve: bool  # choose the best actions and store them, rather than follow the stored ones


# One slot of the equation.


@compilable
def _expect_arrival(process: DecisionProcess, after: Floats, expected: Floats, span: Span) -> None:
    """Average the values `after` the slot's arrival over that arrival and the belief that it leaves.

    `after` has a spare last column, so that a full battery may read its neighbour and then ignore it.
    """
    beliefs, has_room = process.beliefs, process.dynamics.has_room
    for belief in range(len(after)):
        for index in range(*span):
            expected[belief, np.uint64(index)] = 0.0
        for side in range(2):  # the next belief may be split between two points of the grid
            dry, wet = beliefs.after_arrival[belief, 0, side], beliefs.after_arrival[belief, 1, side]
            if_dry, if_wet = (
                beliefs.arrival_chances[belief, 0, side],
                beliefs.arrival_chances[belief, 1, side],
            )
            if if_dry + if_wet == 0:
                continue
            for index in range(*span):
                state = np.uint64(index)
                same, higher = after[wet, state], after[wet, np.uint64(index + 1)]
                charged = higher if has_room[state] else same
                expected[belief, state] += if_dry * after[dry, state] + if_wet * charged


@compilable
def _row_after(beliefs: JointBeliefs, expected: Floats, belief: int, outcome: int, span: Span) -> int:
    """The row of `expected` for the belief after `outcome`. One between two points gets a spare row."""
    lower, share = beliefs.after_outcome[belief, outcome, 0], beliefs.outcome_shares[belief, outcome, 1]
    if share == 0:
        return int(lower)
    upper, spare = beliefs.after_outcome[belief, outcome, 1], len(beliefs.loss) + outcome
    for index in range(*span):
        state = np.uint64(index)
        expected[spare, state] = (1 - share) * expected[lower, state] + share * expected[upper, state]
    return spare


@compilable
def _action_values(
    process: DecisionProcess, values: RelativeValues, kind: int, cost: float, span: Span, next_span: Span
) -> None:
    """Fill `values.save` and `values.send` with Q(SAVE) and Q(TRANSMIT). `cost` is f(age) - g."""
    beliefs, expected = process.beliefs, values.expected
    successors, prices = process.dynamics.successors[kind], process.send_costs[kind]
    for belief in range(len(beliefs.loss)):
        if_through = expected[_row_after(beliefs, expected, belief, GOT_THROUGH, next_span)]
        if_lost = expected[_row_after(beliefs, expected, belief, LOST, next_span)]
        if_silent = expected[_row_after(beliefs, expected, belief, SILENT, next_span)]
        not_erased, save, send = 1 - beliefs.loss[belief], values.save[belief], values.send[belief]
        for index in range(*span):
            state = np.uint64(index)
            success = not_erased * process.dynamics.progress[state]
            save[state] = cost + if_silent[successors[SILENT, state]]
            send[state] = (
                cost
                + prices[state]
                + success * if_through[successors[GOT_THROUGH, state]]
                + (1 - success) * if_lost[successors[LOST, state]]
            )


@compilable
def _is_better(value: float, than: float, gain: float) -> bool:
    return value + _SAME_VALUE * (abs(value) + gain) < than


@compilable
def _take_least(
    process: DecisionProcess,
    values: RelativeValues,
    task: Task,
    age: int,
    actions: Actions,
    h: Floats,
    span: Span,
) -> None:
    """Set `h` to the least Q in each state of a layer in flight, or to the Q of the stored action."""
    battery_of, restart = process.dynamics.battery_of, values.fresh[age]
    for belief in range(len(actions)):
        for index in range(*span):
            state = np.uint64(index)
            save, send = values.save[belief, state], values.send[belief, state]
            if task.improve:
                sends = _is_better(send, save, task.gain) | (process.never_pauses & (send < np.inf))
                actions[belief, state] = sends
                h[belief, state] = send if sends | (send < save) else save
            else:
                h[belief, state] = send if (actions[belief, state] == TRANSMIT) & (send < np.inf) else save
        if not process.restarts:
            continue
        for index in range(*span):
            state = np.uint64(index)
            go_on, afresh = h[belief, state], restart[belief, battery_of[state]]
            if task.improve:
                restarts = _is_better(afresh, go_on, task.gain)
                actions[belief, state] = RESTART if restarts else actions[belief, state]
                h[belief, state] = afresh if afresh < go_on else go_on
            else:
                h[belief, state] = afresh if actions[belief, state] == RESTART else go_on


@compilable
def _record_advantages(
    process: DecisionProcess,
    values: RelativeValues,
    age: int,
    advantages: NDArray[np.float32],
    layer: int,
    span: Span,
) -> None:
    """Store Q(SAVE) - Q(action) for a layer in flight."""
    dynamics = process.dynamics
    for belief in range(len(values.save)):
        for state in range(*span):
            save, battery = values.save[belief, state], dynamics.battery_of[state]
            advantages[TRANSMIT - 1, layer, belief, state] = save - values.send[belief, state]
            if process.restarts and dynamics.can_start[battery]:
                advantages[RESTART - 1, layer, belief, state] = save - values.fresh[age, belief, battery]


@subroutine
def _flight_layer(
    process: DecisionProcess,
    values: RelativeValues,
    decisions: Decisions,
    task: Task,
    knot: int,
    lead: int,
    update_age: int,
    h: Floats,
    span: Span,
) -> None:
    """Go back one slot in a flight. `h` holds the next layer's values, and is given this layer's in `span`.

    At update age 0 there is no choice: the result is the value of starting, and goes to `values.start`.
    """
    batteries, states = len(process.dynamics.can_start), len(process.dynamics.battery_of)
    age = min(lead + update_age, process.max_age)
    ends = update_age == process.max_update_age and process.mds
    if update_age == 0:
        kind = transitions.FIRST_SLOT
    elif lead == 0:
        kind = transitions.DECODED_LAST_SLOT if ends else transitions.DECODED_MID_FLIGHT
    else:
        kind = transitions.LAST_SLOT if ends else transitions.MID_FLIGHT

    # A delivery leaves the update's own age. A codeword that ends undecoded leaves the sender idle.
    delivered = values.after_delivery[min(update_age + 1, len(values.after_delivery) - 1)]
    _copy(delivered, h, (0, batteries), states + transitions.DELIVERY_ROW * batteries)
    if process.mds:
        idle = values.idle[min(age + 1, process.max_age)]
        _copy(idle, h, (0, batteries), states + transitions.IDLE_ROW * batteries)

    # A slot leads to the same row or the next one. After a layer's last row come those two extra ones.
    next_span = span[0], span[1] + (2 if process.mds else 1) * batteries
    _expect_arrival(process, h, values.expected, next_span)
    cost = process.penalties[lead + update_age] - task.gain
    _action_values(process, values, kind, cost, span if update_age else (0, batteries), next_span)

    if update_age == 0:
        for belief in range(len(h)):
            for battery in range(batteries):
                send = values.send[belief, battery]
                values.start[knot, belief, battery] = send if send < np.inf else values.save[belief, battery]
        return
    layer, at_knot = flight_layer_index(process.max_age, process.max_update_age, knot, update_age), True
    if lead == process.knots[knot]:
        actions = decisions.actions[layer]
    else:
        actions, at_knot = decisions.between_knots[lead], False
    _take_least(process, values, task, age, actions, h, span)
    if len(decisions.advantages) and at_knot:
        _record_advantages(process, values, age, decisions.advantages, layer, span)
    if lead == 0:
        _copy(h, values.decoded[age], (0, batteries), 0)


@subroutine
def _idle_layer(
    process: DecisionProcess, values: RelativeValues, decisions: Decisions, task: Task, knot: int, age: int
) -> None:
    """The values of an idle sender of this age, which lies between `knot` and the next knot."""
    knots, can_start, actions = process.knots, process.dynamics.can_start, decisions.actions[age]
    upper = min(knot + 1, len(knots) - 1)
    share = max(age - knots[knot], 0) / max(knots[upper] - knots[knot], 1)
    cost, row = process.penalties[age] - task.gain, (0, len(can_start))
    _expect_arrival(process, values.idle[min(age + 1, process.max_age)], values.expected, row)
    for belief in range(len(actions)):
        if_silent = values.expected[_row_after(process.beliefs, values.expected, belief, SILENT, row)]
        for battery in range(len(can_start)):
            wait = start = cost + if_silent[battery]
            if can_start[battery]:
                younger, older = values.start[knot, belief, battery], values.start[upper, belief, battery]
                start = younger + share * (older - younger)
                for action in range(len(decisions.advantages)):  # with nothing in flight, both just start
                    decisions.advantages[action, age, belief, battery] = wait - start
            values.fresh[age, belief, battery] = start
            if task.improve:
                actions[belief, battery] = _is_better(start, wait, task.gain)
                values.idle[age, belief, battery] = min(start, wait)
            else:
                values.idle[age, belief, battery] = start if actions[belief, battery] == TRANSMIT else wait


@compilable
def _copy(source: Floats, target: Floats, span: Span, shift: int) -> None:
    """For each belief, copy a span of `source` into `target`, `shift` columns further on."""
    for belief in range(len(source)):
        for index in range(*span):
            target[belief, np.uint64(index + shift)] = source[belief, np.uint64(index)]


@compilable
def _change(new: Floats, old: Floats, span: Span) -> Range:
    least = greatest = 0.0
    for belief in range(len(new)):
        for index in range(*span):
            change = new[belief, np.uint64(index)] - old[belief, np.uint64(index)]
            least, greatest = change if change < least else least, change if change > greatest else greatest
    return least, greatest


# The order of the layers. Each function returns the Bellman residual that it leaves behind.


@subroutine
def _solve_idle(
    process: DecisionProcess,
    values: RelativeValues,
    decisions: Decisions,
    task: Task,
    knot: int,
    youngest: int,
) -> Range:
    """The idle layers from just under the next knot down to the age `youngest`."""
    row, knots = (0, len(process.dynamics.can_start)), process.knots
    if knot < len(knots) - 1:
        for age in range(knots[knot + 1] - 1, youngest - 1, -1):
            _idle_layer(process, values, decisions, task, knot, age)
        return 0.0, 0.0
    # At the greatest age, waiting leads back to the same layer.
    h, least, greatest = values.idle[process.max_age], 0.0, 0.0
    for _ in range(process.patience):
        _copy(h, values.previous, row, 0)
        _idle_layer(process, values, decisions, task, knot, process.max_age)
        least, greatest = _change(h, values.previous, row)
        if greatest - least <= task.slack:
            break
    return least, greatest


@inlined
def _solve_last_layer(
    process: DecisionProcess, values: RelativeValues, decisions: Decisions, task: Task, knot: int
) -> Range:
    """Put into `values.flight` the layer of a rateless flight at the greatest update age.

    There the update's age stops growing, and each further slot adds to the lead instead.
    """
    batteries, states = len(process.dynamics.can_start), len(process.dynamics.battery_of)
    lead, update_age = process.knots[knot], process.max_update_age
    h = values.oldest_last_layer if lead == process.max_age else values.last_layer
    least = greatest = 0.0
    if lead == process.max_age or process.linear_in_lead:
        # The lead stops growing too, so this layer leads back to itself. The count of symbols never falls,
        # so each row can be finished before the one below it, which takes far fewer repetitions. Only the
        # last row updates the expected values of a delivery, and the others find them still in place.
        for first in range(states - batteries, -1, -batteries):
            row, low, high = (first, first + batteries), 0.0, 0.0
            for _ in range(process.patience):
                _copy(h, values.previous, row, 0)
                _flight_layer(process, values, decisions, task, knot, lead, update_age, h, row)
                low, high = _change(h, values.previous, row)
                if high - low <= task.slack:
                    break
            least, greatest = min(least, low), max(greatest, high)
    else:
        if process.knots[knot + 1] == process.max_age:
            _copy(values.oldest_last_layer, h, (0, states), 0)
        for longer in range(process.knots[knot + 1] - 1, lead - 1, -1):
            _flight_layer(process, values, decisions, task, knot, longer, update_age, h, (0, states))
    _copy(h, values.flight, (0, states), 0)
    return least, greatest


@inlined
def _solve_knot(
    process: DecisionProcess, values: RelativeValues, decisions: Decisions, task: Task, knot: int
) -> Range:
    """The flight whose lead is this knot, and the idle ages from the knot up to the next one."""
    knots, lead = process.knots, process.knots[knot]
    is_oldest, layer = knot == len(knots) - 1, (0, len(process.dynamics.battery_of))
    # A flight that is abandoned leads to an idle sender a little older than the knot, whose values depend
    # on the start of this very flight. So those values are first worked out from a guess of that start.
    abandons = (process.restarts or process.mds) and lead > 0
    idle_residual = flight_residual = (0.0, 0.0)
    if abandons:
        for belief in range(0 if is_oldest else values.start.shape[1]):
            for battery in range(values.start.shape[2]):
                offset = values.start_offsets[knot, belief, battery]
                values.start[knot, belief, battery] = values.start[knot + 1, belief, battery] + offset
        idle_residual = _solve_idle(process, values, decisions, task, knot, lead + 1)

    if not process.mds:
        flight_residual = _solve_last_layer(process, values, decisions, task, knot)
    first = process.max_update_age if process.mds else process.max_update_age - 1
    # The lead 0 belongs to a codeword that has been decoded, and no flight starts that way.
    for update_age in range(first, -1 if lead > 0 else 0, -1):
        _flight_layer(process, values, decisions, task, knot, lead, update_age, values.flight, layer)

    if lead > 0 and not (abandons and is_oldest):
        is_youngest = knot == 0 or knots[knot - 1] == 0
        idle_residual = _solve_idle(process, values, decisions, task, knot, 0 if is_youngest else lead)
    return idle_residual[0] + flight_residual[0], idle_residual[1] + flight_residual[1]


@kernel
def backward_induction(
    process: DecisionProcess, values: RelativeValues, decisions: Decisions, task: Task
) -> Range:
    """Solve the Bellman equation up to the next delivery, given g and the values just after a delivery.

    Returns:
        The range of the Bellman residual in the layers that lead back to themselves, and so were solved by
        repetition. Elsewhere the equation holds exactly for the caller's guesses.
    """
    oldest, row = len(process.knots) - 1, (0, len(process.dynamics.can_start))
    least = greatest = 0.0
    for knot in range(oldest, -1, -1):
        # At the greatest age an abandoned flight leads back to its own start, so the knot is repeated.
        repeats = knot == oldest and (process.restarts or process.mds)
        low = high = start_low = start_high = 0.0
        for _ in range(process.patience if repeats else 1):
            _copy(values.start[knot], values.previous_start, row, 0)
            low, high = _solve_knot(process, values, decisions, task, knot)
            if repeats:
                start_low, start_high = _change(values.start[knot], values.previous_start, row)
            if start_high - start_low <= task.slack:
                break
        least, greatest = min(least, low + start_low), max(greatest, high + start_high)
    return least, greatest

"""The recursion of the package's docstring, compiled. Names follow its equations.

Arrays called `ahead` hold W, and `out` is the part of V that is being filled. The battery is always the last
axis, so that the innermost loops run over neighbouring numbers.
"""

from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.on_traces.state_grid import (
    Neighbours,
    StateGrid,
    fill_ages,
    neighbours,
    shapes,
    unpacked,
)
from eh_aoi_env.baselines.optimal.states.beliefs import GOT_THROUGH, LOST, SILENT
from eh_aoi_env.baselines.optimal.states.transitions import never_pauses
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import RESTART, SAVE, TRANSMIT
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import compilable, kernel

_ALLOWED, _BARRED = 0.0, np.inf  # what is added to the cost of a move


class Harvest(NamedTuple):
    """The arrivals that may end each of a run of slots. An outcome is some units and the next class."""

    spans: Ints  # [slot, class]: where its outcomes start and stop; empty if the class cannot occur then
    next_classes: Ints  # [outcome]
    units: Ints  # [outcome]
    chances: Floats  # [outcome]
    sender_chooses: bool  # the best outcome is taken, and not the mean; all chances are then 1


class Sender(NamedTuple):
    """The rules that the recursion plays by. Its last five fields are each `_ALLOWED` or `_BARRED`."""

    symbol_price: float
    sensing_cost: int
    renewal: bool
    ample_top: bool  # the top of the battery stands for ample energy, which only renewal takes away
    wait: float  # SAVE when idle
    pause: float  # SAVE in flight, with energy to send
    hold: float  # sampling an update without sending its first symbol, with energy to send it
    transmit: float
    restart: float

    @classmethod
    def of(cls, scenario: Scenario, symbol_price: float) -> "Sender":
        """The sender of `scenario`. It does not pause where that is proven never to pay.

        The proof of `never_pauses` holds under a price: the flight takes the same symbols whenever it sends
        them, so it pays the same.
        """
        return cls(
            float(symbol_price),
            scenario.sensing_cost,
            scenario.renewal,
            ample_top=False,
            wait=_ALLOWED,
            pause=_BARRED if never_pauses(scenario) else _ALLOWED,
            hold=_BARRED,
            transmit=_ALLOWED,
            restart=_ALLOWED if scenario.allow_restart else _BARRED,
        )

    def able_to_copy_a_poorer_one(self) -> "Sender":
        """A sender with just the sensing cost samples without sending, so a richer one must be free to."""
        return self._replace(hold=_ALLOWED) if self.sensing_cost else self

    def held_to(self, action: int) -> "Sender":
        """A sender that takes `action` wherever its battery lets it, and otherwise saves."""
        saving = _ALLOWED if action == SAVE else _BARRED
        return self._replace(
            wait=saving,
            pause=saving,
            transmit=_ALLOWED if action == TRANSMIT else _BARRED,
            restart=_ALLOWED if action == RESTART else _BARRED,
        )


class _Workspace(NamedTuple):
    """Kernels allocate nothing, so they are handed all the arrays that they work in."""

    ahead: Floats  # [state]: W, of one class
    ages: Floats  # [this slot or the next, knot]
    update_ages: Floats  # [this slot or the next, knot]
    sampled: Floats  # [lead, belief, 1, battery]: V at update_age 0, once the sensing cost is paid
    # The others receive interpolated values.
    start: Floats  # [belief, 1, battery]
    flying: Floats  # [lead, belief, symbols, battery]
    idle: Floats  # [belief, 1, battery]
    after_outcome: Floats  # [outcome, symbols, battery]
    row: Floats  # [battery]

    @classmethod
    def of(cls, grid: StateGrid) -> "_Workspace":
        (update_ages, leads, beliefs, symbols, batteries), (ages, *_) = shapes(grid)
        return cls(
            ahead=np.zeros(grid.states),
            ages=np.zeros((2, ages)),
            update_ages=np.zeros((2, update_ages)),
            sampled=np.zeros((leads, beliefs, 1, batteries)),
            start=np.zeros((beliefs, 1, batteries)),
            flying=np.zeros((leads, beliefs, symbols, batteries)),
            idle=np.zeros((beliefs, 1, batteries)),
            after_outcome=np.zeros((3, symbols, batteries)),
            row=np.zeros(batteries),
        )


def back_up(
    grid: StateGrid, sender: Sender, values: Floats, harvest: Harvest, start: int, period: int
) -> Floats:
    """V in slot `start`, from the `values` that follow the slots of `harvest`. Both are [class, state].

    Slots are counted modulo `period`, so that the knots are the same at the start of each lap or day.
    """
    pair = np.stack([values, values])
    _step_back(grid, sender, harvest, start, period, pair, _Workspace.of(grid))
    return np.array(pair[len(harvest.spans) % 2])


@kernel
def _step_back(
    grid: StateGrid, sender: Sender, harvest: Harvest, start: int, period: int, pair: Floats, work: _Workspace
) -> None:
    """The two arrays of `pair` take turns to hold the next slot's V and this slot's."""
    later, earlier = pair[0], pair[1]
    for slot in range(len(harvest.spans) - 1, -1, -1):
        for step in range(2):
            fill_ages(grid.ages, (start + slot + step) % period, work.ages[step])
            fill_ages(grid.update_ages, (start + slot + step) % period, work.update_ages[step])
        for own_class in range(len(later)):
            first, stop = harvest.spans[slot, own_class, 0], harvest.spans[slot, own_class, 1]
            if first == stop:
                continue
            if stop == first + 1 and harvest.units[first] == 0:  # nothing can arrive, as all night
                ahead = later[harvest.next_classes[first]]
            else:
                ahead = work.ahead
                _before_arrival(harvest, first, stop, grid.batteries, later, ahead)
            _solve_slot(grid, sender, ahead, earlier[own_class], work)
        later, earlier = earlier, later


@compilable
def _before_arrival(
    harvest: Harvest, first: int, stop: int, batteries: int, later: Floats, out: Floats
) -> None:
    """W, from the next slot's V and the outcomes from `first` to `stop`."""
    # Adding units to the battery shifts the whole vector, which is quick.
    top, most_units = batteries - 1, 0
    for outcome in range(first, stop):
        units = min(harvest.units[outcome], top)
        most_units = max(most_units, units)
        _take_in(harvest, outcome, first, later[harvest.next_classes[outcome], units:], out)
    # The shift is wrong for the batteries that can overflow, so those are done again.
    for battery in range(batteries - most_units, batteries):
        for outcome in range(first, stop):
            charged = min(battery + harvest.units[outcome], top)
            values = later[harvest.next_classes[outcome], charged::batteries]
            _take_in(harvest, outcome, first, values, out[battery::batteries])


@compilable
def _take_in(harvest: Harvest, outcome: int, first: int, values: Floats, out: Floats) -> None:
    """Add one outcome's `values` to the mean, or to the minimum, that is being built in `out`."""
    chance = harvest.chances[outcome]
    if outcome == first:
        for i in range(len(values)):
            out[i] = chance * values[i]
    elif harvest.sender_chooses:
        for i in range(len(values)):
            out[i] = min(out[i], values[i])
    else:
        for i in range(len(values)):
            out[i] += chance * values[i]


@compilable
def _solve_slot(grid: StateGrid, sender: Sender, ahead: Floats, out: Floats, work: _Workspace) -> None:
    """V from W, in every state of one class."""
    (flying_ahead, idle_ahead), (flying, idle) = unpacked(grid, ahead), unpacked(grid, out)
    if len(flying):
        _solve_flights(grid, sender, flying_ahead, idle_ahead, flying, work)
    _solve_idle_states(grid, sender, idle_ahead, idle, work)


@compilable
def _solve_flights(
    grid: StateGrid, sender: Sender, flying_ahead: Floats, idle_ahead: Floats, out: Floats, work: _Workspace
) -> None:
    """V(u, l, r, b). Knot -1 is update_age 0, which fills `work.sampled` first, for `start` to read."""
    age_knot = 0
    for knot in range(-1, len(out)):
        if knot < 0:
            update_age, pause, transmit, values = 0.0, sender.hold, _ALLOWED, work.sampled
        else:
            update_age, pause, transmit, values = (
                work.update_ages[0, knot],
                sender.pause,
                sender.transmit,
                out[knot],
            )
        low, high, share = neighbours(work.update_ages[1], update_age + 1, max(knot, 0))
        older = _blend(flying_ahead[low], flying_ahead[high], share, work.flying)
        age_knot, high, share = neighbours(work.ages[1], update_age + 1, age_knot)
        delivered = _blend(idle_ahead[age_knot], idle_ahead[high], share, work.idle)

        for lead in range(len(grid.leads)):
            age = update_age + grid.leads[lead]
            _save_or_transmit(grid, sender, age, pause, transmit, older[lead], delivered, values[lead], work)
            if knot >= 0 and sender.restart == _ALLOWED:
                _start_if_better(grid, sender, age, _ALLOWED, values[lead], work)


@compilable
def _solve_idle_states(grid: StateGrid, sender: Sender, ahead: Floats, out: Floats, work: _Workspace) -> None:
    """V(a, b)."""
    for knot in range(len(out)):
        age = work.ages[0, knot]
        low, high, share = neighbours(work.ages[1], age + 1, knot)
        older = _blend(ahead[low], ahead[high], share, work.idle)
        if len(grid.update_ages.least) == 0:  # without flights, an erasure leaves the sender idle
            _save_or_transmit(
                grid, sender, age, sender.wait, sender.transmit, older, ahead[0], out[knot], work
            )
            continue
        for belief in range(len(older)):
            low, high, share = _next_belief(grid, belief, SILENT)
            quiet, row = (
                _blend(older[low], older[high], share, work.after_outcome[SILENT, :1]),
                out[knot, belief, 0],
            )
            for battery in range(len(row)):
                row[battery] = sender.wait + age + 0.5 + quiet[0, battery]
        _start_if_better(grid, sender, age, sender.transmit, out[knot], work)


@compilable
def _save_or_transmit(
    grid: StateGrid,
    sender: Sender,
    age: float,
    pause: float,
    transmit: float,
    older: Floats,
    delivered: Floats,
    out: Floats,
    work: _Workspace,
) -> None:
    """The better of SAVE and TRANSMIT, for the flights of one update_age and lead.

    `out` and `older`, which is W a slot later in the flight, are [belief, symbols, battery]. `delivered` is
    the idle W that follows a delivery in this slot.
    """
    cost, charge, top = age + 0.5, transmit + sender.symbol_price, grid.batteries - 1
    for belief in range(len(out)):
        loss = grid.beliefs.forecasts[belief]
        low, high, share = _next_belief(grid, belief, SILENT)
        if_quiet = _blend(older[low], older[high], share, work.after_outcome[SILENT])
        low, high, share = _next_belief(grid, belief, LOST)
        if_erased = _blend(older[low], older[high], share, work.after_outcome[LOST])
        low, high, share = _next_belief(grid, belief, GOT_THROUGH)
        if_received = _blend(older[low], older[high], share, work.after_outcome[GOT_THROUGH])
        if_delivered = _blend(delivered[low, 0], delivered[high, 0], share, work.row)
        if sender.renewal:
            work.row[:] = if_delivered[0]
            if_delivered = work.row

        for symbols in range(out.shape[1]):
            received = if_received[symbols + 1] if symbols + 1 < grid.symbols else if_delivered
            erased, quiet, row = if_erased[symbols], if_quiet[symbols], out[belief, symbols]
            row[0] = cost + quiet[0]
            for left in range(top):  # what the battery has left after sending
                send = charge + (1 - loss) * received[left] + loss * erased[left]
                row[left + 1] = cost + min(pause + quiet[left + 1], send)
            if sender.ample_top:
                row[top] = min(row[top], cost + charge + (1 - loss) * received[top] + loss * erased[top])


@compilable
def _start_if_better(
    grid: StateGrid, sender: Sender, age: float, charge: float, out: Floats, work: _Workspace
) -> None:
    """Lower `out`, which is [belief, symbols, battery], to start(age, b). The age becomes the new lead."""
    low, high, share = neighbours(grid.leads, age, 0)
    sampled = _blend(work.sampled[low], work.sampled[high], share, work.start)
    # An update that is free to sample is better sampled later than held with an empty battery.
    least_left = 0 if sender.sensing_cost else 1
    for belief in range(len(out)):
        after_paying = sampled[belief, 0, least_left:]
        for symbols in range(out.shape[1]):
            can_pay = out[belief, symbols, sender.sensing_cost + least_left :]
            for i in range(len(can_pay)):
                can_pay[i] = min(can_pay[i], charge + after_paying[i])
            if sender.ample_top:
                out[belief, symbols, -1] = min(out[belief, symbols, -1], charge + after_paying[-1])


@compilable
def _next_belief(grid: StateGrid, belief: int, outcome: int) -> Neighbours:
    """The points of belief around the one that `outcome` leaves."""
    points = grid.beliefs.successors
    return points[belief, outcome, 0], points[belief, outcome, 1], grid.beliefs.shares[belief, outcome, 1]


@compilable
def _blend(lower: Floats, upper: Floats, share: float, out: Floats) -> Floats:
    """Interpolate between the values at two knots. On a knot that is `lower` itself, and otherwise `out`."""
    if share == 0:
        return lower
    below, above, blended = lower.flat, upper.flat, out.flat
    for i in range(out.size):
        blended[i] = below[i] + share * (above[i] - below[i])
    return out

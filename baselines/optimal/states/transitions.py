"""Where a slot leads from each state of a layer, found by playing the slot rule. The age has no say in it.

A layer has a row of battery levels for each count of symbols, so a state's number is
`symbols * batteries + battery`. A slot leads to a state of the flight's next layer, or out of the flight.
For that case the next layer is given two more rows: the states just after a delivery, and the idle states.
The arrival that ends the slot is not included, since it is the same for every action.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.states.beliefs import GOT_THROUGH, LOST, SILENT
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.arrays import Floats, Ints

# The two rows that lead out of a flight, counted from the end of a layer's own rows.
DELIVERY_ROW, IDLE_ROW = range(2)

# The kinds of layer, which differ in where a slot leads. Only an MDS codeword has the last three: it ends
# after n slots whatever happens, and it goes on after its update has been decoded.
FIRST_SLOT, MID_FLIGHT, LAST_SLOT, DECODED_MID_FLIGHT, DECODED_LAST_SLOT = range(5)

_AMPLE = slot.UNBOUNDED // 2  # a battery that no spending can empty


class Dynamics(NamedTuple):
    """The slot rule as arrays.

    Attributes:
        successors: [kind of layer, outcome, state]: the next state.
        energy: [kind of layer, state]: the units spent if a symbol is sent; infinite where none can be.
        progress: [state]: the chance that a symbol which is not erased has the outcome GOT_THROUGH.
        battery_of: [state]: its battery level.
        has_room: [state]: whether an arrival raises the battery. The two extra rows are included.
        can_start: [battery]: whether TRANSMIT starts an update to any purpose.
    """

    successors: NDArray[np.uint32]
    energy: Floats
    progress: Floats
    battery_of: NDArray[np.uint32]
    has_room: NDArray[np.bool_]
    can_start: NDArray[np.bool_]


def never_pauses(scenario: Scenario) -> bool:
    """Whether a flight loses nothing by sending whenever it can, with or without a price for each symbol.

    If it must be finished and no slot is better than another, it takes the same symbols in any case.
    Sending them sooner delivers sooner, and leaves no less energy.
    """
    return scenario.n is None and not scenario.allow_restart and not scenario.channel_source.memory_slots


def dynamics_of(scenario: Scenario, batteries: int, symbols: int) -> Dynamics:
    """The arrays for layers with so many battery levels and counts of symbols."""
    kinds = {FIRST_SLOT: (0, False), MID_FLIGHT: (1, False)}
    if scenario.n is not None:
        last = scenario.n - 1
        kinds |= {LAST_SLOT: (last, False), DECODED_MID_FLIGHT: (1, True), DECODED_LAST_SLOT: (last, True)}
    successors = np.zeros((len(kinds), 3, symbols * batteries), np.uint32)
    energy = np.zeros((len(kinds), symbols * batteries))
    for kind, (update_age, decoded) in kinds.items():
        successors[kind], energy[kind] = _tabulate(scenario, batteries, symbols, update_age, decoded)
    rules = scenario.rules._replace(capacity=batteries - 1)
    has_room = [slot.harvest(rules, battery, 1)[0] > battery for battery in range(batteries)]
    return Dynamics(
        successors,
        energy,
        progress=np.repeat(_progress(scenario, symbols), batteries),
        battery_of=np.tile(np.arange(batteries, dtype=np.uint32), symbols),
        has_room=np.tile(has_room, symbols + 2),
        can_start=_can_start(scenario, batteries),
    )


def _tabulate(
    scenario: Scenario, batteries: int, symbols: int, update_age: int, decoded: bool
) -> tuple[Ints, Floats]:
    """The successors and the energy for one kind of layer. `decoded` means that its update was delivered.

    In flight, SILENT is the outcome of SAVE, and the other two are those of TRANSMIT. At update age 0 the
    layer has one row and the action is TRANSMIT, whose outcome is SILENT if it samples but cannot send.
    RESTART needs no entries of its own, because it is that TRANSMIT from the same battery.

    Without feedback on each symbol, a row counts the symbols sent, and GOT_THROUGH means that the update
    was decoded. The top level of an unbounded battery stands for ample energy, which only renewal removes.
    """
    rules, counts_sent = scenario.rules, scenario.feedback != "symbol"
    successors, energy = np.tile(np.arange(symbols * batteries), (3, 1)), np.full(symbols * batteries, np.inf)
    tries = [(slot.TRANSMIT, 0), (slot.TRANSMIT, 1), *[(slot.SAVE, 0)] * (update_age > 0)]
    ample = batteries - 1 if scenario.battery_capacity is None else None
    for state in range(batteries * (symbols if update_age else 1)):
        row, battery = divmod(state, batteries)
        received = rules.k if decoded else rules.k - 1 if counts_sent else row
        before = (_AMPLE if battery == ample else battery, received, update_age, update_age, row, 0)
        for action, erased in tries:
            after, events, _, _ = slot.step(rules, before, action, 0, erased)
            if events & slot.DELIVERED:
                next_row = symbols + DELIVERY_ROW
            elif after[slot.UPDATE_AGE] == 0:
                next_row = symbols + IDLE_ROW
            else:
                next_row = min(after[rules.seen_symbols], symbols - 1)
            outcome = (LOST if erased else GOT_THROUGH) if events & slot.SENT else SILENT
            successors[outcome, state] = next_row * batteries + min(after[slot.BATTERY], batteries - 1)
            if events & slot.SENT:
                energy[state] = slot.energy_spent(rules, events)
    return successors, energy


def _can_start(scenario: Scenario, batteries: int) -> NDArray[np.bool_]:
    """[battery]: whether TRANSMIT starts an update to any purpose.

    A rateless update that costs nothing to sample is better sampled later than held without sending.
    """
    needed = slot.SENT if scenario.n is None and not scenario.sensing_cost else slot.SAMPLED
    levels = [*range(batteries - 1), scenario.battery_capacity or _AMPLE]
    steps = (slot.step(scenario.rules, (level, 0, 0, 0, 0, 0), slot.TRANSMIT, 0, 0) for level in levels)
    return np.array([bool(events & needed) for _, events, _, _ in steps])


def _progress(scenario: Scenario, symbols: int) -> Floats:
    """[row]: the chance that the sender is told of progress if the next symbol is not erased.

    With feedback on each symbol that is certain. Otherwise it is the chance that the receiver lacks just
    one symbol, given the number sent and that it has not decoded. Where the last row stands for all
    greater numbers it is taken to be certain, which can only lower the cost.
    """
    progress = np.ones(symbols)
    if scenario.feedback != "symbol":
        delta = scenario.channel_source.mean
        held = np.eye(1, scenario.k)[0]  # the distribution of the number of symbols at the receiver
        for row in range(symbols if symbols == scenario.n else symbols - 1):
            progress[row] = held[-1]
            held = delta * held + (1 - delta) * np.append(0, held[:-1])
            if not held.any():
                break
            held /= held.sum()
    return progress

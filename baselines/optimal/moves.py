"""The slot rule as tables, up to the arrival that ends a slot.

A level holds the states of one age and update age. Its places are `symbols * batteries + battery`.
A move leads to a place of the next level, or to one of two rows after them: the landing row if it
delivers the update, and the idle row if it leaves none in flight.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.scenario import Scenario

# A slot's outcomes. The first two are the erasure's coin, for a symbol that was sent.
RECEIVED, ERASED, QUIET = range(3)
LANDING_ROW, IDLE_ROW = range(2)  # counted from the end of a level's own rows

_AMPLE = slot.UNBOUNDED // 2


class Moves(NamedTuple):
    successors: Ints  # [outcome, place]
    energy: Floats  # [outcome, place]: units spent, or infinity where the outcome cannot be


def tabulate(
    scenario: Scenario, batteries: int, symbols: int, update_age: int, *, decoded: bool = False
) -> Moves:
    """The moves of a level with `symbols` rows. The age has no say in them.

    In flight, QUIET is SAVE and the others are TRANSMIT. At `update_age` 0 there is one row, and all are
    TRANSMIT, which is QUIET if it sends nothing. RESTART is that TRANSMIT, from the same battery.
    `decoded` is for the rest of an MDS codeword after its delivery.

    Without feedback on each symbol, a row counts the symbols sent, and RECEIVED is the one that decodes.
    The top level of an unbounded battery stands for ample energy, which only renewal takes away.
    """
    rules, counts_sent = scenario.rules, scenario.feedback != "symbol"
    places = batteries * (symbols if update_age else 1)
    successors, energy = np.tile(np.arange(places), (3, 1)), np.full((3, places), np.inf)
    tries = [(slot.TRANSMIT, 0), (slot.TRANSMIT, 1), *[(slot.SAVE, 0)] * (update_age > 0)]
    ample = batteries - 1 if scenario.battery_capacity is None else None
    for place in range(places):
        row, battery = divmod(place, batteries)
        received = rules.k if decoded else rules.k - 1 if counts_sent else row
        state = (_AMPLE if battery == ample else battery, received, update_age, update_age, row, 0)
        for action, erased in tries:
            after, events, _, _ = slot.step(rules, state, action, 0, erased)
            if events & slot.DELIVERED:
                next_row = symbols + LANDING_ROW
            elif after[slot.UPDATE_AGE] == 0:
                next_row = symbols + IDLE_ROW
            else:
                next_row = min(after[rules.seen_symbols], symbols - 1)
            outcome = erased if events & slot.SENT else QUIET
            successors[outcome, place] = next_row * batteries + min(after[slot.BATTERY], batteries - 1)
            energy[outcome, place] = slot.energy_spent(rules, events)
    return Moves(successors, energy)


def can_start(scenario: Scenario, batteries: int) -> NDArray[np.bool_]:
    """[battery]: whether TRANSMIT starts an update, to any purpose.

    A rateless update that costs nothing to sample is better sampled later than held without sending.
    """
    needed = slot.SENT if scenario.n is None and not scenario.sensing_cost else slot.SAMPLED
    levels = [*range(batteries - 1), scenario.battery_capacity or _AMPLE]
    steps = (slot.step(scenario.rules, (level, 0, 0, 0, 0, 0), slot.TRANSMIT, 0, 0) for level in levels)
    return np.array([bool(events & needed) for _, events, _, _ in steps])


def has_room(scenario: Scenario, batteries: int) -> NDArray[np.bool_]:
    """[battery]: whether a unit that arrives raises it."""
    rules = scenario.rules._replace(capacity=batteries - 1)
    return np.array([slot.harvest(rules, battery, 1)[0] > battery for battery in range(batteries)])


def ripeness(scenario: Scenario, symbols: int) -> Floats:
    """[row]: the chance that RECEIVED follows if the next symbol gets through.

    With feedback on each symbol that is certain. Otherwise the receiver must lack just one, given that
    it has not decoded. A last row that stands for all later ones assumes so, which can only flatter.
    """
    ripe = np.ones(symbols)
    if scenario.feedback != "symbol":
        delta, held = scenario.channel_source.mean, np.eye(1, scenario.k)[0]
        for row in range(symbols if symbols == scenario.n else symbols - 1):
            ripe[row] = held[-1]
            held = delta * held + (1 - delta) * np.append(0, held[:-1])
            if not held.any():
                break
            held /= held.sum()
    return ripe

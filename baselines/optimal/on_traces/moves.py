"""What each action does to the symbols, the battery and the belief, as the slot rule and the filter say.

Neighbouring states that an action shifts alike make one move, which a pass applies as one vector
operation. Arrivals are left out: they do the same whatever the action.
"""

from typing import NamedTuple

import numpy as np

from eh_aoi_env import forecast, slot
from eh_aoi_env.baselines.optimal.on_traces.layout import FLYING, FRESH, IDLE, Floats, Ints, Layout, between
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Chain

# A move's columns. It starts from the positions FIRST to STOP of a block, which are
# symbols * batteries + battery, and leads to a kind of level, with a shift, for each outcome.
ACTION, FIRST, STOP, SENT, KIND_IF_CLEAR, SHIFT_IF_CLEAR, KIND_IF_ERASED, SHIFT_IF_ERASED = range(8)


class Moves(NamedTuple):
    table: Ints  # [move, column]
    starts: Ints  # [kind]: its first move; then the number of moves
    # [belief, sent, term]: the two knots around the next belief if no erasure was seen, then if one was
    next_beliefs: Ints
    chances: Floats

    @classmethod
    def of(cls, scenario: Scenario, channel: Chain, layout: Layout, *, spare: int = 0) -> "Moves":
        """The battery's top `spare` units stand for energy that may not have arrived yet.

        Such a sender must be able to act as if it had less: renewal leaves it those units, and it
        may sample without sending.
        """
        rules = scenario.rules._replace(capacity=layout.batteries - 1)
        kinds = [_runs(_steps(rules, scenario.allow_restart, kind, spare)) for kind in (FRESH, FLYING, IDLE)]
        table = np.array([move for moves in kinds for move in moves], np.int64)
        return cls(table, np.cumsum([0, *map(len, kinds)]), *_filter_terms(channel, layout.beliefs))


Step = tuple[int, int, tuple[int, ...]]  # action, position, and the columns from SENT on


def _steps(rules: slot.Rules, may_restart: bool, kind: int, spare: int) -> list[Step]:
    """Sampling takes two steps: to the fresh level within the slot, and from there through the slot."""
    batteries = range(rules.capacity + 1)
    places = [(symbols, b) for symbols in range(rules.k if kind == FLYING else 1) for b in batteries]

    def play(action: int, symbols: int, battery: int, withheld: int = 0) -> tuple[int, Step]:
        here = symbols * len(batteries) + battery
        flight = int(kind == FLYING)
        outcomes: list[int] = []
        for erased in (0, 1):
            state = (battery - withheld, symbols, 1, flight, symbols, 1)
            after, events, _, discarded = slot.step(rules, state, action, 0, erased)
            left = after[slot.BATTERY] + withheld + min(discarded, spare)
            there = after[slot.RECEIVED] * len(batteries) + left
            outcomes += [FLYING if after[slot.UPDATE_AGE] else IDLE, there - here]
        if events & slot.SAMPLED and kind != FRESH:
            return events, (action, here, (0, FRESH, battery - here, FRESH, battery - here))
        return events, (action, here, (int(events & slot.SENT != 0), *outcomes))

    def trying(action: int) -> list[Step]:
        """An outage that samples nothing is no better than saving."""
        played = (play(action, *place) for place in places)
        return [step for events, step in played if events & (slot.SAMPLED | slot.SENT)]

    steps = [] if kind == FRESH else [play(slot.SAVE, *place)[1] for place in places]
    steps += trying(slot.TRANSMIT)
    if kind == FLYING and may_restart:
        steps += trying(slot.RESTART)
    if kind == FRESH and spare and (cost := rules.sensing_cost):
        steps += [play(slot.TRANSMIT, 0, battery, battery - cost)[1] for battery in batteries[cost:]]
    return steps


def _runs(steps: list[Step]) -> list[list[int]]:
    moves: list[list[int]] = []
    for action, here, effect in steps:
        if moves and (moves[-1][ACTION], moves[-1][STOP], *moves[-1][SENT:]) == (action, here, *effect):
            moves[-1][STOP] += 1
        else:
            moves.append([action, here, here + 1, *effect])
    return moves


def _filter_terms(channel: Chain, beliefs: Floats) -> tuple[Ints, Floats]:
    next_beliefs, chances = np.zeros((len(beliefs), 2, 4), np.int64), np.zeros((len(beliefs), 2, 4))
    for index, belief in enumerate(beliefs):
        loss = forecast.chance(channel, belief)
        outcomes = ((0, 0, 1.0), (slot.SENT, 0, 1 - loss), (slot.SENT | slot.ERASED, 2, loss))
        for events, term, chance in outcomes:
            low, high, weight = between(beliefs, forecast.after_slot(channel, belief, events), 0)
            terms = index, int(events != 0), slice(term, term + 2)
            next_beliefs[terms], chances[terms] = (low, high), (chance * (1 - weight), chance * weight)
    return next_beliefs, chances

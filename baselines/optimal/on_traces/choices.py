"""The solver's tables of the slot rule and of the filter, as vector operations on a level.

A choice is one action in a stretch of states whose successors lie at the same distances. Its value
is a weighted sum of up to four stretches of other levels. Sampling takes two choices: one to the
fresh level within the slot, and one from there through the slot.
"""

from collections.abc import Iterator
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.beliefs import Beliefs
from eh_aoi_env.baselines.optimal.dynamics import never_pauses
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.moves import ERASED, QUIET, RECEIVED, Moves, can_start, tabulate
from eh_aoi_env.baselines.optimal.on_traces.layout import FLYING, FRESH, IDLE, Layout, block_start
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import RESTART, SAVE, TRANSMIT

# A choice's columns. OPENS marks the first choice of its states. KINDS and PLACES have one for each term.
ACTION, LEAD, FIRST, COUNT, OPENS, KINDS, PLACES = 0, 1, 2, 3, 4, 5, 9
_TERMS = 4
_ROUNDING = 1e-12


class Choices(NamedTuple):
    table: NDArray[np.uint64]  # [choice, column]; unsigned, so that indices need no check
    weights: Floats  # [choice, term]
    starts: Ints  # [kind of level]: its first choice; then the number of choices

    @classmethod
    def of(
        cls, scenario: Scenario, layout: Layout, beliefs: Beliefs, *, spare: int | None = None
    ) -> "Choices":
        """`spare` is for a bound, whose sender must be able to copy one who has less energy.

        The battery's top `spare` units may not have arrived yet, so renewal cannot take them.
        """
        kinds = [
            [
                _choice(layout, beliefs, kind, lead, belief, run)
                for lead, belief in product(
                    range(1 if kind == IDLE else len(layout.leads)), range(layout.beliefs)
                )
                for run in runs
            ]
            for kind, runs in enumerate(_runs_of_each_kind(scenario, layout, spare))
        ]
        table, weights = zip(*(choice for kind in kinds for choice in kind), strict=True)
        return cls(np.array(table, np.uint64), np.array(weights), np.cumsum([0, *map(len, kinds)]))


class _Run(NamedTuple):
    action: int
    opens: bool
    first: int
    length: int
    targets: dict[int | None, tuple[int, int]]  # outcome, or None within the slot: a kind, and a place in it


def _runs_of_each_kind(scenario: Scenario, layout: Layout, spare: int | None) -> list[list[_Run]]:
    batteries, symbols = layout.batteries, layout.symbols
    fresh, flying = (_tabulate(scenario, layout, update_age, spare or 0) for update_age in (0, 1))
    starts, sends = can_start(scenario, batteries), np.isfinite(fresh.energy[RECEIVED])

    def through_slot(
        action: int, opens: bool, moves: Moves, outcomes: list[int], allowed: NDArray[np.bool_]
    ) -> Iterator[_Run]:
        landed, places = np.divmod(moves.successors[outcomes], symbols * batteries)
        kinds = np.where(landed, IDLE, FLYING)
        shifts = places - np.arange(len(allowed))
        for first, length in _stretches(allowed, np.vstack([kinds, shifts])):
            targets = zip(kinds[:, first].tolist(), places[:, first].tolist(), strict=True)
            yield _Run(action, opens, first, length, dict(zip(outcomes, targets, strict=True)))

    def sampling(action: int, rows: int) -> Iterator[_Run]:
        for row, (first, length) in product(range(rows), _stretches(starts)):
            yield _Run(action, False, row * batteries + first, length, {None: (FRESH, first)})

    starting = [
        *through_slot(TRANSMIT, True, fresh, [RECEIVED, ERASED], sends),
        *through_slot(TRANSMIT, True, fresh, [QUIET], starts & ~sends),
    ]
    if spare is not None:  # one with less energy may sample without sending
        starting += [
            run._replace(opens=False, length=batteries - run.first)
            for run in starting
            if QUIET in run.targets
        ]
    may_send, eager = np.isfinite(flying.energy[RECEIVED]), never_pauses(scenario)
    flights = [
        *through_slot(SAVE, True, flying, [QUIET], ~(may_send & eager)),
        *through_slot(TRANSMIT, eager, flying, [RECEIVED, ERASED], may_send),
        *sampling(RESTART, symbols if scenario.allow_restart else 0),
    ]
    return [starting, flights, [_Run(SAVE, True, 0, batteries, {QUIET: (IDLE, 0)}), *sampling(TRANSMIT, 1)]]


def _tabulate(scenario: Scenario, layout: Layout, update_age: int, spare: int) -> Moves:
    moves, kept = (
        tabulate(rules, layout.batteries, layout.symbols, update_age)
        for rules in (scenario, scenario.replace(renewal=False))
    )
    return moves._replace(successors=np.minimum(moves.successors + spare, kept.successors))


def _stretches(allowed: NDArray[np.bool_], *alike: Ints) -> list[tuple[int, int]]:
    """The first place and the length of each stretch that is allowed, and over which `alike` is constant."""
    firsts = np.flatnonzero(np.append(True, np.diff(np.vstack([allowed.astype(int), *alike])).any(axis=0)))
    lengths = np.diff(firsts, append=len(allowed))
    return list(zip(firsts[allowed[firsts]].tolist(), lengths[allowed[firsts]].tolist(), strict=True))


def _choice(
    layout: Layout, beliefs: Beliefs, kind: int, lead: int, belief: int, run: _Run
) -> tuple[list[int], list[float]]:
    loss = beliefs.forecasts[belief]
    terms: list[tuple[int, int, float]] = []
    for outcome, (target, place) in run.targets.items():
        if outcome is None:  # the pass supplies the knots of the new lead
            terms.append((target, block_start(layout, target, 0, belief) + place, 1.0))
            continue
        chance = {RECEIVED: 1 - loss, ERASED: loss, QUIET: 1.0}[outcome]
        for after, share in zip(
            beliefs.successors[belief, outcome], beliefs.shares[belief, outcome], strict=True
        ):
            if chance * share > _ROUNDING:
                start = block_start(layout, target, lead if target == FLYING else 0, after)
                terms.append((target, start + place, chance * share))
    terms += [(*terms[0][:2], 0.0)] * (_TERMS - len(terms))
    kinds, places, weights = zip(*terms, strict=True)
    first = block_start(layout, kind, lead, belief) + run.first
    return [run.action, lead, first, run.length, run.opens, *kinds, *places], [
        w / sum(weights) for w in weights
    ]

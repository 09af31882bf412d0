"""The order in which a pass visits the levels: knot by knot, from the oldest age to the youngest.

Age only grows until a delivery. So given the gain (the mean cost) and the values of the landings
(the states just after a delivery), one pass down the age solves the wait for the next delivery.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.dynamics import CLOSING, DECODED, DECODED_CLOSING, FLYING, STARTING, WAITING
from eh_aoi_env.baselines.optimal.knots import Ints
from eh_aoi_env.baselines.optimal.resolution import Resolution

# Where a pass keeps a level's values. A top level that settles starts from those of the last pass.
IN_FLIGHT, ON_TOP, OLDEST_TOP, YOUNGEST_TOP = range(4)
BUFFERS = 4
_OWN = -1  # idle levels have an array of their own


class Stretch(NamedTuple):
    """Levels of one kind. Each has one less than the last: of update age in flight, and otherwise of lead."""

    kind: int
    knot: int
    lead: int
    update_age: int
    levels: int
    source: int  # the buffer that holds the first level's successor
    buffer: int
    settles: bool = False  # its one level leads to itself
    guesses: bool = False  # it takes the knot's start from the guess
    repeats: int = 0  # this many stretches, up to this one, are gone over until its start settles


def schedule(resolution: Resolution) -> Ints:
    """A row for each stretch."""
    scenario, max_age = resolution.scenario, resolution.max_age
    abandons = scenario.allow_restart or scenario.n is not None
    stretches: list[Stretch] = []
    above, youngest = max_age + 1, resolution.knots[resolution.knots > 0][0]
    for knot, lead in reversed(list(enumerate(resolution.knots.tolist()))):
        oldest = lead == max_age
        # A flight that is abandoned leads to the idle ages above its knot, which depend on its own start.
        # They are worked out from the last value of that start first, and again from the result.
        ahead = (
            [_idle(knot, above, lead if oldest else lead + 1, settles=oldest, guesses=not oldest)]
            if abandons and lead
            else []
        )
        flight = _mds(resolution, knot, lead) if scenario.n else _rateless(resolution, knot, lead, above)
        block = [stretch for stretch in (*ahead, *flight) if stretch.levels > 0]
        if abandons and oldest:
            block[-1] = block[-1]._replace(repeats=len(block))
        if lead and not (abandons and oldest):
            block.append(_idle(knot, above, 0 if lead == youngest else lead, settles=oldest))
        stretches += block
        above = lead
    return np.array(stretches, np.int64)


def _idle(knot: int, above: int, youngest: int, *, settles: bool, guesses: bool = False) -> Stretch:
    return Stretch(WAITING, knot, above - 1, 0, above - youngest, _OWN, _OWN, settles, guesses)


def _rateless(resolution: Resolution, knot: int, lead: int, above: int) -> Iterator[Stretch]:
    """Past the greatest update age a flight stays on its top level, and its lead grows instead.

    Where the cost is linear in the lead, the age stops there too, and the knots need not meet.
    """
    top = resolution.max_update_age
    if lead == resolution.max_age or resolution.straight:
        held = OLDEST_TOP if lead == resolution.max_age else YOUNGEST_TOP
        yield Stretch(FLYING, knot, lead, top, 1, held, held, settles=True)
    else:
        held = ON_TOP
        yield Stretch(
            FLYING,
            knot,
            above - 1,
            top,
            above - lead,
            OLDEST_TOP if above == resolution.max_age else held,
            held,
        )
    yield Stretch(FLYING, knot, lead, top - 1, top - 1, held, IN_FLIGHT)
    yield Stretch(STARTING, knot, lead, 0, 1, IN_FLIGHT, IN_FLIGHT)


def _mds(resolution: Resolution, knot: int, lead: int) -> Iterator[Stretch]:
    last = resolution.max_update_age
    closing, flying = (CLOSING, FLYING) if lead else (DECODED_CLOSING, DECODED)
    yield Stretch(closing, knot, lead, last, min(last, 1), IN_FLIGHT, IN_FLIGHT)
    yield Stretch(flying, knot, lead, last - 1, last - 1, IN_FLIGHT, IN_FLIGHT)
    yield Stretch(STARTING, knot, lead, 0, min(lead, 1), IN_FLIGHT, IN_FLIGHT)

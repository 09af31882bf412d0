"""The states of one slot, with ages and beliefs kept at knots only.

Each policy's cost is linear in the ages and in the belief about the channel, so the least cost is
concave in them, and interpolating between knots can only lower it. So can counting an age past the
last knot as that knot.

A level is one knot of an age. Level 0 is an update about to be sampled, the next ones are flights by
their `update_age`, and the rest are idle senders by their age. A level holds
[gap, belief, symbols, battery], where the gap is age - update_age. Only flights have several counts
of symbols, and idle levels have one gap, of 0.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import forecast
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Chain
from eh_aoi_env.support.jit import compilable

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

FRESH, FLYING, IDLE = range(3)

_FINENESS = 8  # knots for each doubling of an age, over its usual range
_TAIL = 8  # how far the last knot lies past the usual range
_WAITS_AFTER_LOSS = 3  # slots of silence after an erasure that have a belief of their own


class Layout(NamedTuple):
    batteries: int
    symbols: int
    first_idle: int
    gaps: Floats
    beliefs: Floats
    ages: Ints  # [level]: its least age
    spacings: Ints  # [level]
    starts: Ints  # [level]: its first state; then the number of states

    @classmethod
    def of(cls, scenario: Scenario, channel: Chain, capacity: int, longest_wait: float) -> "Layout":
        """`longest_wait` is about the most slots that harvesting for one update takes."""
        usual = max(longest_wait, 2 * scenario.time_scale) + 4 * scenario.channel_source.memory_slots
        last = _TAIL * usual
        flights = _age_knots(3 * scenario.symbols_per_update, last)
        idle = _age_knots(usual, last)
        ages, spacings = np.array([(0, 1), *flights, *idle]).T.copy()
        beliefs = _belief_knots(channel)
        # With independent erasures and no restart, a flight sends whenever it can, whatever its gap.
        linear = len(beliefs) == 1 and not scenario.allow_restart
        gaps = _gap_knots(math.inf if linear else scenario.symbols_per_update, idle[-1][0] + idle[-1][1])
        rows = [len(gaps)] + [len(gaps) * scenario.k] * len(flights) + [1] * len(idle)
        sizes = np.cumsum([0, *rows], dtype=np.float64) * len(beliefs) * (capacity + 1)
        starts = np.minimum(sizes, 2**62).astype(np.int64)  # the size of a hopeless case is only reported
        return cls(capacity + 1, scenario.k, 1 + len(flights), gaps, beliefs, ages, spacings, starts)

    @property
    def states(self) -> int:
        return int(self.starts[-1])


def _age_knots(usual: float, last: float) -> list[tuple[int, int]]:
    """Each knot's least age, and the spacing up to the next."""
    knots, age = [], 1
    while age <= last:
        widest = age // _FINENESS if age < usual else age // 2 if age < 2 * usual else age
        spacing = min(2 ** (max(widest, 1).bit_length() - 1), age & -age)
        knots.append((age, spacing))
        age += spacing
    return knots


def _gap_knots(flight: float, last: int) -> Floats:
    inner = [gap for gap in (2 * flight, 4 * flight, 8 * flight, 24 * flight) if gap < last]
    return np.array([0, *inner, last], np.float64)


def _belief_knots(channel: Chain) -> Floats:
    """The ends of a belief's range, its resting point, and its first steps from the lossy end."""
    if channel.low == channel.high or math.isclose(channel.rise + channel.fall, 1):
        return np.array([channel.share_high])
    clear, lossy = (channel.rise, 1 - channel.fall)[:: 1 if channel.high > channel.low else -1]
    knots = [clear, channel.share_high, lossy]
    for _ in range(_WAITS_AFTER_LOSS):
        knots.append(forecast.after_unseen(channel, knots[-1]))
    return np.unique(knots)


@compilable
def kind_of(layout: Layout, level: int) -> int:
    return FRESH if level == 0 else FLYING if level < layout.first_idle else IDLE


@compilable
def block_size(layout: Layout, kind: int) -> int:
    """States for one gap and one belief."""
    return layout.batteries * (layout.symbols if kind == FLYING else 1)


@compilable
def fill_knots(layout: Layout, now: int, out: Floats) -> None:
    """Each level's age in slot `now`.

    Knots age with the clock, and fall back by their spacing when they reach the next one. An age
    therefore stays on a knot until the spacing widens, and is interpolated that seldom.
    """
    for level in range(len(out)):
        out[level] = layout.ages[level] + (now & (layout.spacings[level] - 1))


@compilable
def between(knots: Floats, value: float, low: int) -> tuple[int, int, float]:
    """The knots on either side of `value`, searched from `low` up, and the weight of the upper one."""
    while low + 1 < len(knots) and knots[low + 1] <= value:
        low += 1
    if low + 1 == len(knots) or value <= knots[low]:
        return low, low, 0.0
    return low, low + 1, (value - knots[low]) / (knots[low + 1] - knots[low])

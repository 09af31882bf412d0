"""The states of one slot, with both ages kept at knots.

As in the stationary solver, interpolating between knots can only lower the answer. So can counting an
age past the last knot as that knot.

A level is one knot of an age. Level 0 is an update about to be sampled, the next ones are flights by
their `update_age`, and the rest are idle senders by their age. A level holds
[lead, belief, symbols, battery]. Only flights have several counts of symbols, and idle levels have no lead.
"""

from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.beliefs import Beliefs, belief_grid, chain_of, is_hidden
from eh_aoi_env.baselines.optimal.dynamics import never_pauses
from eh_aoi_env.baselines.optimal.knots import Floats, Ints, between
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import compilable

FRESH, FLYING, IDLE = range(3)  # the kinds of level

_FINENESS = 8  # knots for each doubling of an age, over its usual range
_TAIL = 8  # how far the last knot lies past the usual range
_LEAD_SPACING, _LEAD_SPACING_WITH_RESTART = 1.5, 0.75
_BELIEF_DEPTH, _HIDDEN_DEPTH = 2, 5


class Layout(NamedTuple):
    batteries: int
    symbols: int
    beliefs: int
    first_idle: int
    leads: Floats
    ages: Ints  # [level]: its least age
    spacings: Ints  # [level]
    starts: Ints  # [level]: its first state; then the number of states

    @classmethod
    def of(cls, scenario: Scenario, capacity: int, beliefs: Beliefs, longest_wait: float) -> "Layout":
        """`longest_wait` is about the most slots that harvesting for one update takes."""
        batteries, points = capacity + 1, len(beliefs.forecasts)
        usual = max(longest_wait, 2 * scenario.time_scale) + 4 * scenario.channel_source.memory_slots
        flights = _age_knots(3 * scenario.symbols_per_update, _TAIL * usual)
        idle = _age_knots(usual, _TAIL * usual)
        ages, spacings = np.array([(0, 1), *flights, *idle]).T.copy()
        leads = _lead_knots(scenario, usual, sum(idle[-1]))
        rows = [len(leads)] + [len(leads) * scenario.k] * len(flights) + [1] * len(idle)
        sizes = np.cumsum([0, *rows], dtype=np.float64) * points * batteries
        starts = np.minimum(sizes, 2**62).astype(np.int64)  # the size of a hopeless case is only reported
        return cls(batteries, scenario.k, points, 1 + len(flights), leads, ages, spacings, starts)

    @property
    def states(self) -> int:
        return int(self.starts[-1])


def _age_knots(usual: float, last: float) -> list[tuple[int, int]]:
    """Each knot's least age, and the spacing up to the next, which is a power of two."""
    knots, age = [], 1
    while age <= last:
        widest = age // _FINENESS if age < usual else age // 2 if age < 2 * usual else age
        spacing = min(2 ** (max(widest, 1).bit_length() - 1), age & -age)
        knots.append((age, spacing))
        age += spacing
    return knots


def _lead_knots(scenario: Scenario, usual: float, last: int) -> Floats:
    # No delivery leaves an age below k, and ages are not interpolated before their knots thin out.
    first = min(scenario.k, 2 * _FINENESS - 1)
    if never_pauses(scenario):  # then the cost is linear in the lead
        return np.array([first, last], np.float64)
    spacing = _LEAD_SPACING_WITH_RESTART if scenario.allow_restart else _LEAD_SPACING
    knots, lead = [first], scenario.k
    # Each lead costs a pass its full time, so they are much sparser than the stationary solver's.
    while (lead := lead + max(int(spacing * lead * max(lead / scenario.time_scale, 1)), 1)) < usual:
        knots.append(lead)
    return np.array([*knots, last], np.float64)


def channel_beliefs(scenario: Scenario) -> Beliefs:
    """Few points, since each costs a pass its full time."""
    chain = chain_of(scenario, "channel")
    if is_hidden(chain, "channel"):
        return belief_grid(chain, "channel", _HIDDEN_DEPTH)
    # A sender seldom waits after a symbol got through, so the steps from there can go.
    grid = belief_grid(chain, "channel", _BELIEF_DEPTH)
    resting = np.abs(grid.forecasts - scenario.channel_source.mean).argmin()
    kept = np.unique([0, *range(resting, len(grid.forecasts))])
    after = (grid.forecasts[grid.successors] * grid.shares).sum(axis=-1)[kept]
    lower, upper, share = between(grid.forecasts[kept], after)
    share = share.clip(0, 1)
    return Beliefs(grid.forecasts[kept], np.stack([lower, upper], -1), np.stack([1 - share, share], -1))


@compilable
def kind_of(layout: Layout, level: int) -> int:
    return FRESH if level == 0 else FLYING if level < layout.first_idle else IDLE


@compilable
def block_start(layout: Layout, kind: int, lead: int, belief: int) -> int:
    """Within a level, the first state of one lead and one belief."""
    rows = (lead * layout.beliefs + belief) * (layout.symbols if kind == FLYING else 1)
    return rows * layout.batteries


@compilable
def fill_knots(layout: Layout, now: int, out: Floats) -> None:
    """Each level's age in slot `now`.

    Knots age with the clock, and fall back by their spacing when they reach the next one. An age
    therefore stays on a knot until the spacing widens, and is interpolated that seldom.
    """
    for level in range(len(out)):
        out[level] = layout.ages[level] + (now & (layout.spacings[level] - 1))

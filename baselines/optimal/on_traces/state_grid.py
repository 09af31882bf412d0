"""The states at which the recursion keeps values: knots of the ages and of the lead, and points of belief.

Every policy's cost is linear in an age, and the least cost is therefore concave in it. Interpolating between
knots can only lower the answer, and so can counting an age past the last knot as that knot. Splitting a
belief between two points is like telling the sender a little more, which lowers it too. A bound stays one.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.on_traces.trace_scope import longest_wait, slots_between_updates
from eh_aoi_env.baselines.optimal.states.beliefs import Beliefs, belief_grid, chain_of, is_hidden
from eh_aoi_env.baselines.optimal.states.grid import between
from eh_aoi_env.baselines.optimal.states.transitions import never_pauses
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.replay import TraceHarvest
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import compilable

# The time of a solve is in proportion to the knots and points, and fewer of them only loosen the bound.
# With these, tests find it within 1% of a solve on every state, and 2% on a channel with memory.
_KNOTS_A_DOUBLING = 8  # of an age, over its usual range
_LAST_KNOT = 8  # times the usual range: ages past it are too rare to move the mean
_LEAD_GROWTH = 1.5  # the gap after a knot of the lead, as a share of that lead
_LEAD_GROWTH_WITH_RESTART = 0.75  # restarting bends the cost more than pausing does
_FINE_LEAD_GROWTH = 0.5  # for differences between values, which show an error more than the values do
_SHOWN_STATE_DEPTH, _HIDDEN_STATE_DEPTH = 2, 5  # of `belief_grid`, where symbols show the state or hide it

Neighbours = tuple[int, int, float]  # the knots below and above a value, and the share of the one above


class AgeKnots(NamedTuple):
    """Knots of an age, which grow older with the clock.

    A knot rises by one in each slot, and falls back to its least age when it would reach the next knot's.
    An age that grows therefore stays on a knot until the spacing widens, and is seldom interpolated.
    """

    least: Ints
    spacings: Ints  # up to the next knot; powers of two

    @classmethod
    def spanning(cls, dense_range: float, last: float) -> "AgeKnots":
        """Knots from 1 to `last`, which thin out quickly after `dense_range`."""
        knots, age = [], 1
        while age <= last:
            widest = age // (_KNOTS_A_DOUBLING if age < dense_range else 2 if age < 2 * dense_range else 1)
            # The spacing must also divide the age, so that knots of different spacings fall back together.
            spacing = min(2 ** (max(widest, 1).bit_length() - 1), age & -age)
            knots.append((age, spacing))
            age += spacing
        return cls(*np.array(knots).T.copy())

    def in_slot(self, slot: int) -> Floats:
        """The age of each knot in `slot`."""
        ages = np.empty(len(self.least))
        fill_ages(self, slot, ages)
        return ages


class StateGrid(NamedTuple):
    """A vector over the states holds the flights first, then the idle states; `unpacked` gives both."""

    ages: AgeKnots  # of an idle sender
    update_ages: AgeKnots
    leads: Floats
    beliefs: Beliefs
    symbols: int
    batteries: int

    @classmethod
    def of(
        cls,
        scenario: Scenario,
        trace: TraceHarvest,
        capacity: int,
        symbol_price: float,
        *,
        fine_leads: bool = False,
    ) -> "StateGrid":
        """The grid for a battery of `capacity` units. `fine_leads` gives two or three times the leads."""
        cycle = slots_between_updates(scenario, symbol_price)
        # Ages usually stay under the longest dark spell or two cycles, plus a long burst of erasures.
        usual_age = max(longest_wait(scenario, trace), 2 * cycle) + 4 * scenario.channel_source.memory_slots
        ages = AgeKnots.spanning(usual_age, _LAST_KNOT * usual_age)
        # Most flights end within three times their mean length; the others wait for energy.
        update_ages = AgeKnots.spanning(3 * scenario.symbols_per_update, _LAST_KNOT * usual_age)
        leads = _lead_knots(scenario, cycle, usual_age, ages.least[-1] + ages.spacings[-1], fine_leads)
        return cls(ages, update_ages, leads, _channel_beliefs(scenario), scenario.k, capacity + 1)

    def without_flights(self) -> "StateGrid":
        """For k = 1 with restart and free sampling, as the package's docstring explains."""
        return self._replace(update_ages=AgeKnots(*(part[:0] for part in self.update_ages)))

    @property
    def states(self) -> int:
        """The length of a vector over the states."""
        return sum(map(math.prod, shapes(self)))


def _lead_knots(scenario: Scenario, cycle: float, usual_age: float, last: int, fine: bool) -> Floats:
    """Gaps grow in proportion to the lead. Unless `fine`, they grow faster once it is past a `cycle`."""
    # No delivery leaves an age below k, but one that is interpolated may be shared with a knot below k.
    first = min(scenario.k, 2 * _KNOTS_A_DOUBLING - 1)
    if never_pauses(scenario):  # a flight then has no choice to make, so its cost is linear in the lead
        return np.array([first, last], np.float64)
    growth = _LEAD_GROWTH_WITH_RESTART if scenario.allow_restart else _LEAD_GROWTH
    if fine:
        growth, cycle, usual_age = _FINE_LEAD_GROWTH, math.inf, _LAST_KNOT * usual_age / 2
    knots, lead = [first], scenario.k
    while (lead := lead + max(int(growth * lead * max(lead / cycle, 1)), 1)) < usual_age:
        knots.append(lead)
    return np.array([*knots, last], np.float64)


def _channel_beliefs(scenario: Scenario) -> Beliefs:
    """A few points of belief about the channel; a single one if its erasures are coin flips."""
    chain = chain_of(scenario, "channel")
    if is_hidden(chain, "channel"):
        return belief_grid(chain, "channel", _HIDDEN_STATE_DEPTH)
    # A sender seldom waits after a symbol got through. So the points between that best belief and the
    # long-run one are dropped, and beliefs there are split between those two.
    grid = belief_grid(chain, "channel", _SHOWN_STATE_DEPTH)
    long_run = np.abs(grid.forecasts - scenario.channel_source.mean).argmin()
    kept = np.unique([0, *range(long_run, len(grid.forecasts))])
    after = (grid.forecasts[grid.successors] * grid.shares).sum(axis=-1)[kept]
    lower, upper, share = between(grid.forecasts[kept], after)
    share = share.clip(0, 1)
    return Beliefs(grid.forecasts[kept], np.stack([lower, upper], -1), np.stack([1 - share, share], -1))


@compilable
def shapes(grid: StateGrid) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """Flights are [update_age, lead, belief, symbols, battery], and idle states [age, belief, 1, battery].

    An idle sender has one count of symbols, which is 0. With that axis, both kinds of state end alike.
    """
    beliefs = len(grid.beliefs.forecasts)
    return (
        (len(grid.update_ages.least), len(grid.leads), beliefs, grid.symbols, grid.batteries),
        (len(grid.ages.least), beliefs, 1, grid.batteries),
    )


@compilable
def unpacked(grid: StateGrid, vector: NDArray[Any]) -> tuple[NDArray[Any], NDArray[Any]]:
    """Views of a vector over the states, in the two `shapes`."""
    flying, idle = shapes(grid)
    first_idle = len(vector) - idle[0] * idle[1] * grid.batteries
    return vector[:first_idle].reshape(flying), vector[first_idle:].reshape(idle)


@compilable
def fill_ages(knots: AgeKnots, slot: int, out: Floats) -> None:
    """Write the age of each knot in `slot` into `out`."""
    for knot in range(len(out)):
        out[knot] = knots.least[knot] + (slot & (knots.spacings[knot] - 1))


@compilable
def neighbours(knots: Floats, value: float, low: int) -> Neighbours:
    """The knots around `value`, searched from the index `low` up. Past either end it counts as that end."""
    while low + 1 < len(knots) and knots[low + 1] <= value:
        low += 1
    if low + 1 == len(knots) or value <= knots[low]:
        return low, low, 0.0
    return low, low + 1, (value - knots[low]) / (knots[low + 1] - knots[low])

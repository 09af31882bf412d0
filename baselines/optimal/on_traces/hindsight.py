"""A lower bound on a trace: the least mean cost of a sender who knows all its future energy."""

import math

import numpy as np

from eh_aoi_env.baselines.optimal.on_traces.phases import Phases
from eh_aoi_env.baselines.optimal.on_traces.recursion import Sender, back_up
from eh_aoi_env.baselines.optimal.on_traces.state_grid import StateGrid
from eh_aoi_env.baselines.optimal.on_traces.trace_scope import (
    affordable_values,
    check_size,
    energy_of_an_update,
    energy_trace,
    forgetting_slots,
    longest_wait,
)
from eh_aoi_env.baselines.optimal.prices import solve_priced
from eh_aoi_env.baselines.optimal.scope import DEFAULT_MAX_BYTES, NoOptimumError, StatusReporter, relaxed
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.slot import UNBOUNDED
from eh_aoi_env.sources.replay import TraceHarvest
from eh_aoi_env.support.arrays import Floats
from eh_aoi_env.support.validation import real_number

_THE_BOUND = "the hindsight bound"

# Every lap gives a valid bound, so these decide only how tight it is.
_LAP_TOLERANCE = 1e-3  # stop once further laps could raise the bound by no more than this share
_MAX_LAPS = 4  # the first is nearly always enough; the others serve cycles that span several laps
_LAP_UNITS = 1000  # a lap may win one unit by its choice of phase, so a short trace is repeated up to this
_AMPLE_UPDATES = 5  # under renewal, a battery that holds this many updates' energy hardly ever runs out

# Choosing when one unit arrives is worth up to a unit of capacity, and each of r ranges of phase leaves that
# choice in 1 / r of the slots. So the bound loses up to 1 / r of what such a unit is worth.
_PHASE_SLACK = 1 / 16  # the share of the age that it may lose so, which leaves room under 10% for the knots
_MAX_RANGES = 8  # what the smallest battery needs
_QUICK_BOUND_VALUES = 10**9  # about a second: a smaller problem spends the rest of it on more ranges
_VALUES_A_KNOT = 100  # visiting a knot of an age takes as long as computing this many values

_CHUNK_SLOTS = 4096  # arrivals are made for this many slots at a time, so memory does not grow with the trace
_CHUNK_VALUES = 2 * 10**8  # and for fewer in a large problem, as progress and Ctrl-C are heard between chunks


def hindsight_bound(
    scenario: Scenario | str, *, max_bytes: int = DEFAULT_MAX_BYTES, on_progress: StatusReporter | None = None
) -> float:
    """A proven bound under the long-run mean age of every policy on the trace of `scenario.test_part`.

    It bounds a sender who knows all its future energy, but of the channel only what the acknowledgements of
    its symbols tell. An MDS code is held to the bound of a rateless one with restart. Without renewal, a
    battery that is unbounded, or too large to solve and able to even the trace out, gets `lower_bound` at
    the mean rate.

    Args:
        scenario: A scenario, or the name of one, whose harvest is an energy trace.
        max_bytes: Limits the memory, and in proportion the time: a minute or two by default.
        on_progress: Is called with a line of status several times a second.

    Returns:
        The bound on the mean age, in slots, whatever the scenario's `age_penalty`.

    Raises:
        NoOptimumError: The harvest is no trace, or the channel is neither coin flips nor Gilbert-Elliott.
        TooLargeError: The problem needs more than `max_bytes`.
        InputError: `scenario` or `max_bytes` is not valid.
    """
    return priced_hindsight_bound(scenario, 0.0, max_bytes=max_bytes, on_progress=on_progress)


def priced_hindsight_bound(
    scenario: Scenario | str,
    symbol_price: float,
    *,
    max_bytes: int = DEFAULT_MAX_BYTES,
    on_progress: StatusReporter | None = None,
) -> float:
    """A proven bound under every policy's mean age plus `symbol_price` times its symbols sent in a slot.

    `symbol_price` is at least 0. The rest is as in `hindsight_bound`, which is this at a price of 0.
    """
    symbol_price = real_number("symbol_price", symbol_price, 0, math.inf)
    scenario = _with_more_freedom(checked_scenario(scenario).test_part)
    trace, capacity = energy_trace(scenario, _THE_BOUND), scenario.battery_capacity or UNBOUNDED
    ample = math.ceil(_AMPLE_UPDATES * energy_of_an_update(scenario))
    top = min(capacity, ample) if scenario.renewal else capacity
    if top >= MAX_COUNT:
        return _bound_of_mean_rate(scenario, symbol_price, max_bytes, on_progress)

    # The warm-up spans several of the longest dark spells too, and a lap is long beside it.
    warm_up = math.ceil(forgetting_slots(scenario, top, symbol_price) + 4 * longest_wait(scenario, trace))
    lap = trace.slots * math.ceil(max(_LAP_UNITS / min(trace.mean, 1), 2 * warm_up) / trace.slots)
    grid = StateGrid.of(scenario, trace, top, symbol_price)
    if scenario.k == 1 and scenario.allow_restart and not scenario.sensing_cost:
        grid = grid.without_flights()
    phases = _affordable_phases(scenario, trace, grid, warm_up + lap, max_bytes)
    grid = grid._replace(batteries=grid.batteries + phases.spare_units)
    try:
        check_size(_THE_BOUND, grid.states, warm_up + lap, max_bytes)
    except TooLargeError:
        if capacity < _energy_to_even_out(trace) + _LAP_UNITS:
            raise
        return _bound_of_mean_rate(scenario, symbol_price, max_bytes, on_progress)
    sender = Sender.of(scenario, symbol_price).able_to_copy_a_poorer_one()._replace(ample_top=top < capacity)
    return _least_mean_cost(grid, sender, phases, warm_up, lap, on_progress)


def _with_more_freedom(scenario: Scenario) -> Scenario:
    """A scenario that the recursion can solve, and whose sender can copy every policy of this one."""
    energy_trace(scenario, _THE_BOUND)
    if scenario.channel_source.chain is None:
        raise NoOptimumError(
            f"{_THE_BOUND} needs delta or a Gilbert-Elliott channel, not {scenario.channel!r}; "
            "use one of them"
        )
    # An MDS code abandons updates, which takes a restart. Its renewal comes at the end of the codeword, later
    # than the delivery, so the copy must keep its energy.
    freedom = {"allow_restart": True, "renewal": False} if scenario.coding == "mds" else {}
    return scenario.replace(feedback="symbol", observe=(), coding="rateless", n=None, **freedom)


def _affordable_phases(
    scenario: Scenario, trace: TraceHarvest, grid: StateGrid, slots: int, max_bytes: int
) -> Phases:
    """Enough ranges of phase for a tight bound, as far as `max_bytes` allows; more if they come cheaply."""
    needed = math.ceil(_worth_of_a_unit(scenario, grid.batteries - 1) / _PHASE_SLACK)
    values = slots * (grid.states + _VALUES_A_KNOT * (len(grid.ages.least) + len(grid.update_ages.least)))
    # r ranges cost r + 1 solves, as each has two classes in 1 / r of its slots.
    affordable = affordable_values(max_bytes) // values - 1
    ranges = max(min(max(needed, _QUICK_BOUND_VALUES // values), affordable, _MAX_RANGES), 1)
    if exact := Phases.exact(trace, ranges):
        return exact
    if ranges == 1 and not scenario.renewal:
        return Phases.with_a_spare_unit(trace)
    return Phases.in_ranges(trace, ranges)


def _worth_of_a_unit(scenario: Scenario, capacity: int) -> float:
    """Roughly, the most that one more unit of capacity lowers the mean age, as a share of it.

    A battery that pays for n updates cuts a night into n + 1 parts, and one more saves about 1 / (n + 1).
    Without erasures a single unit may complete that update. Erasures spread the energy that the updates take
    over several units, and each of them completes one by a smaller chance.
    """
    energy = energy_of_an_update(scenario)
    updates = min(capacity / energy, 1 if scenario.renewal else math.inf)  # renewal discards the rest
    erasures = updates * scenario.symbols_per_update * scenario.channel_source.mean
    spread = min(max(math.sqrt(2 * math.pi * erasures), 1), energy)  # by the peak of a normal distribution
    return 1 / (spread * (updates + 1))


def _energy_to_even_out(trace: TraceHarvest) -> float:
    """The energy that a battery must hold to spend the trace at an even rate."""
    return float(np.ptp(np.cumsum(trace.rates - trace.mean))) * trace.slots_per_sample


def _bound_of_mean_rate(
    scenario: Scenario, symbol_price: float, max_bytes: int, on_progress: StatusReporter | None
) -> float:
    """The bound of a sender who must only spend no more than the trace's mean rate.

    Coin flips bring at most a unit a slot. That pays for all the symbols that can be sent, so a trace that
    brings more is treated as such coins, with free sensing.
    """
    rate = scenario.harvest_source.mean
    even = scenario.replace(harvest=None, p=min(rate, 1), sensing_cost=scenario.sensing_cost * (rate <= 1))
    return solve_priced(relaxed(even), symbol_price, max_bytes=max_bytes, on_progress=on_progress).bound


def _least_mean_cost(
    grid: StateGrid,
    sender: Sender,
    phases: Phases,
    warm_up: int,
    lap: int,
    on_progress: StatusReporter | None,
) -> float:
    """Odoni's bounds: the least cost of a lap lies between the least and the most that it adds to any value.

    That holds for any values at the lap's end. They are close together if those values are the true ones,
    which solving the `warm_up` slots that follow the lap comes near.
    """
    chunk = min(max(_CHUNK_VALUES // grid.states, 1), _CHUNK_SLOTS)

    def values_at_start(last: Floats, slots: int, label: str) -> Floats:
        """From the values after a lap's first `slots` to those at its start, under the best of all phases."""
        least = np.full(grid.states, np.inf)
        for case in range(phases.cases):
            values = np.tile(last, (phases.classes, 1))
            for start, harvest in phases.backwards(case, slots, chunk):
                values = back_up(grid, sender, values, harvest, start, lap)
                if on_progress:
                    on_progress(f"hindsight bound: {label}, {(case + 1 - start / slots) / phases.cases:.0%}")
            first, stop = harvest.spans[0].T
            least = np.minimum(least, values[first < stop].min(axis=0))
        return least

    later, bound = values_at_start(np.zeros(grid.states), warm_up, "warming up"), 0.0
    for count in range(1, _MAX_LAPS + 1):
        earlier = values_at_start(later, lap, f"lap {count}")
        added = (earlier - later) / lap
        later, bound = earlier, max(bound, float(added.min()))
        if added.max() - bound <= _LAP_TOLERANCE * bound:
            break
    return bound

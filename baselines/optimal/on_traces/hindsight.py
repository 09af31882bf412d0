"""A lower bound on a trace: the least mean age of a sender who knows all its future energy."""

import math

import numpy as np

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.on_traces.backward import Backward
from eh_aoi_env.baselines.optimal.on_traces.choices import Choices
from eh_aoi_env.baselines.optimal.on_traces.layout import Layout, channel_beliefs
from eh_aoi_env.baselines.optimal.on_traces.limits import (
    check_size,
    energy_trace,
    forgetting_slots,
    longest_wait,
)
from eh_aoi_env.baselines.optimal.on_traces.phases import Phases
from eh_aoi_env.baselines.optimal.search import Progress
from eh_aoi_env.baselines.optimal.solver import DEFAULT_MAX_BYTES, lower_bound
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.slot import UNBOUNDED
from eh_aoi_env.sources.replay import TraceHarvest

_WHO = "the hindsight bound"
_TOLERANCE = 1e-3
_MAX_LAPS = 4
_LAP_UNITS = 1000  # a short trace is repeated, since each lap may win a unit by its choice of phase
_AMPLE_UPDATES = 5
_EASY_WORK = 10**9  # values computed; the phases get as many ranges as fit
_WORK_A_LEVEL = 100  # beside that of its states
_MAX_RANGES = 8
_CHUNK_SLOTS = 4096
_CHUNK_VALUES = 2 * 10**8  # progress and Ctrl-C are heard between chunks


def hindsight_bound(
    scenario: Scenario | str, *, max_bytes: int = DEFAULT_MAX_BYTES, on_progress: Progress | None = None
) -> float:
    """A proven bound under the long-run mean age of every policy on the trace of `scenario.test_part`.

    It is that of a sender who knows all its future energy, and of the channel what the acknowledgements
    of its symbols tell. An MDS code is held to the bound of a rateless one with restart. A battery that keeps
    its energy and is unbounded, or too large to solve, gets `lower_bound` at the mean rate if it can even
    the trace out. `max_bytes` limits the memory, and in proportion the time.
    """
    scenario = _relaxed(checked_scenario(scenario).test_part)
    trace, capacity = energy_trace(scenario, _WHO), scenario.battery_capacity or UNBOUNDED
    # Renewal keeps a battery low. Past some level it counts as ample: only renewal takes energy from it.
    ample = math.ceil(_AMPLE_UPDATES * (scenario.symbols_per_update + scenario.sensing_cost))
    levels = min(capacity, ample) if scenario.renewal else capacity
    if levels >= MAX_COUNT:
        return _bound_of_mean_rate(scenario, max_bytes, on_progress)

    beliefs, wait = channel_beliefs(scenario), longest_wait(scenario, trace)
    warm_up = math.ceil(forgetting_slots(scenario, levels) + 4 * wait)
    lap = trace.slots * math.ceil(max(_LAP_UNITS / min(trace.mean, 1), 2 * warm_up) / trace.slots)
    layout = Layout.of(scenario, levels, beliefs, wait)
    work = (layout.states + _WORK_A_LEVEL * len(layout.ages)) * (warm_up + lap)
    phases = Phases(trace, capacity, min(max(_EASY_WORK // work, 1), _MAX_RANGES))
    layout = Layout.of(scenario, levels + phases.spare, beliefs, wait)
    try:
        check_size(_WHO, layout.states, warm_up + lap, max_bytes)
    except TooLargeError:
        if capacity < _swing(trace) + _LAP_UNITS:
            raise
        return _bound_of_mean_rate(scenario, max_bytes, on_progress)
    rules = scenario.replace(battery_capacity=None if levels < capacity else levels + phases.spare)
    backward = Backward(layout, Choices.of(rules, layout, beliefs, spare=phases.spare), 1)
    return _least_mean_age(backward, phases, warm_up, lap, on_progress)


def _relaxed(scenario: Scenario) -> Scenario:
    """A scenario whose sender can copy every policy of this one."""
    energy_trace(scenario, _WHO)
    if scenario.channel_source.chain is None:
        raise NoOptimumError(
            f"{_WHO} needs delta or a Gilbert-Elliott channel, not {scenario.channel!r}; use one of them"
        )
    # An MDS code abandons updates, and may spend on after a decoding, before its renewal.
    freedom = {"allow_restart": True, "renewal": False} if scenario.coding == "mds" else {}
    return scenario.replace(feedback="symbol", observe=(), coding="rateless", n=None, **freedom)


def _swing(trace: TraceHarvest) -> float:
    """The energy that a battery must hold to spend the trace at an even rate."""
    return float(np.ptp(np.cumsum(trace.rates - trace.mean))) * trace.slots_per_sample


def _bound_of_mean_rate(scenario: Scenario, max_bytes: int, on_progress: Progress | None) -> float:
    """Where over a unit a slot arrives, which coin flips cannot bring, sensing counts as free."""
    rate = scenario.harvest_source.mean
    even = scenario.replace(harvest=None, p=min(rate, 1), sensing_cost=scenario.sensing_cost * (rate <= 1))
    return lower_bound(even, max_bytes=max_bytes, on_progress=on_progress)


def _least_mean_age(
    backward: Backward, phases: Phases, warm_up: int, lap: int, on_progress: Progress | None
) -> float:
    """Any values at a lap's end give a bound. Those of the slots that follow it give a tight one."""
    chunk = min(max(_CHUNK_VALUES // backward.layout.states, 1), _CHUNK_SLOTS)

    def back_up(last: Floats, slots: int, label: str) -> Floats:
        """From the values after a lap's first `slots` to those at its start, in the best range of phases."""
        least = np.full_like(last, np.inf)
        for which in range(phases.ranges):
            values = last
            for start, harvest in phases.backwards(which, slots, chunk):
                values = backward.back_up(values, harvest, start, lap)
                if on_progress:
                    on_progress(
                        f"hindsight bound: {label}, {(which + 1 - start / slots) / phases.ranges:.0%}"
                    )
            np.minimum(least, values, out=least)
        return least

    later, best = back_up(backward.zeros(), warm_up, "warming up"), 0.0
    for count in range(1, _MAX_LAPS + 1):
        earlier = back_up(later, lap, f"lap {count}")
        low, high = backward.gain_range(later, earlier, lap)
        later, best = earlier, max(best, low)
        if high - best <= _TOLERANCE * best:
            break
    return best

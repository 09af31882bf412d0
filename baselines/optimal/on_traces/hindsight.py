"""A lower bound on a trace: the least mean age of a sender who knows all its future energy.

Whole units leave an accumulator whose phase depends on where the episode started, and moves from
lap to lap. So the phases are cut into ranges. For each range the sender gets every unit as early as
any of its phases would bring it, and one more unit of capacity while some of them would not have
brought it yet. It then always has as much as the real sender, and can copy it. Each lap takes the
best of the ranges.
"""

import math
from collections.abc import Callable

import numpy as np

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.on_traces.backward import Backward, Harvest
from eh_aoi_env.baselines.optimal.on_traces.layout import Floats, Layout
from eh_aoi_env.baselines.optimal.on_traces.limits import check_size, energy_trace, longest_wait
from eh_aoi_env.baselines.optimal.on_traces.moves import Moves
from eh_aoi_env.baselines.optimal.solver import DEFAULT_MAX_BYTES, MAX_BYTES, lower_bound
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.sources.replay import TraceHarvest
from eh_aoi_env.support.validation import whole_number

_WHO = "the hindsight bound"
_TOLERANCE = 1e-3
_MAX_LAPS = 4
_LAP_UNITS = 1000  # a short trace is repeated, since each lap may win a unit by its choice of phase
_RANGE_STATES = 36_000  # the phases get as many ranges as have this many states between them
_MAX_RANGES = 8
_CHUNK_SLOTS = 4096
_CHUNK_VALUES = 2 * 10**8  # progress and Ctrl-C are heard between chunks


def hindsight_bound(
    scenario: Scenario | str,
    *,
    max_bytes: int = DEFAULT_MAX_BYTES,
    on_progress: Callable[[str], None] | None = None,
) -> float:
    """A proven bound under the long-run mean age of every policy on the trace of `scenario.test_part`.

    It is that of a sender who knows all its future energy, and of the channel what the
    acknowledgements of its symbols tell. An MDS code is held to the bound of a rateless one with
    restart. `max_bytes` limits the memory, and in proportion the time.
    """
    scenario = checked_scenario(scenario).test_part
    max_bytes = whole_number("max_bytes", max_bytes, 1, MAX_BYTES)
    trace, channel = energy_trace(scenario, _WHO), scenario.channel_source.chain
    if channel is None:
        raise NoOptimumError(
            f"{_WHO} needs delta or a Gilbert-Elliott channel, not {scenario.channel!r}; use one of them"
        )
    scenario = scenario.replace(
        feedback="symbol", observe=(), coding="rateless", n=None, **_freedom(scenario)
    )
    if scenario.battery_capacity is None:
        return _bound_of_mean_rate(scenario, max_bytes)

    capacity = scenario.battery_capacity
    layout = Layout.of(scenario, channel, capacity + 1, longest_wait(scenario, trace))
    ranges = min(max(_RANGE_STATES // layout.states, 1), _MAX_RANGES)
    laps = _Laps(scenario, trace, ranges, on_progress)
    check_size(_WHO, layout, 1, len(laps.phases) * laps.slots + laps.warm_up, max_bytes)
    return laps.least_mean_age(Backward(layout, Moves.of(scenario, channel, layout, spare=1), 1))


def _freedom(scenario: Scenario) -> dict[str, bool]:
    """An MDS code abandons updates, and spends on after a decoding, before its renewal."""
    return {"allow_restart": True, "renewal": False} if scenario.coding == "mds" else {}


def _bound_of_mean_rate(scenario: Scenario, max_bytes: int) -> float:
    """An unbounded battery evens a trace out. Where over a unit a slot arrives, sensing counts as free."""
    rate = scenario.harvest_source.mean
    cost = scenario.sensing_cost if rate <= 1 else 0
    return lower_bound(scenario.replace(harvest=None, p=min(rate, 1), sensing_cost=cost), max_bytes=max_bytes)


class _Laps:
    def __init__(
        self, scenario: Scenario, trace: TraceHarvest, ranges: int, on_progress: Callable[[str], None] | None
    ) -> None:
        assert scenario.battery_capacity is not None
        self._trace = trace
        self._capacity = scenario.battery_capacity
        self._on_progress = on_progress
        self._ranges = ranges
        self._before = np.append(0, np.cumsum(trace.rates * trace.slots_per_sample))  # [sample]: energy
        self._whole = not (trace.rates % 1).any()  # then the accumulator is always empty
        self.phases = range(1 if self._whole else ranges)
        rate = min(trace.mean, 1)
        forgetting = 10 * (self._capacity / rate + scenario.time_scale)
        self.slots = trace.slots * math.ceil(max(_LAP_UNITS / rate, 4 * forgetting) / trace.slots)
        self.warm_up = min(math.ceil(forgetting + 3 * scenario.memory_slots), self.slots)

    def least_mean_age(self, backward: Backward) -> float:
        """Any values at the lap's end give a bound. Those of the slots that follow it give a tight one."""
        values, best = self._back_up(backward, backward.zeros(), self.warm_up, "warming up"), 0.0
        for lap in range(1, _MAX_LAPS + 1):
            earlier = self._back_up(backward, values, self.slots, f"lap {lap}")
            low, high = backward.gain_range(values, earlier, self.slots)
            values, best = earlier, max(best, low)
            if high - best <= _TOLERANCE * best:
                break
        return best

    def _back_up(self, backward: Backward, last: Floats, slots: int, label: str) -> Floats:
        """From the values after a lap's first `slots` to those at its start, in the best range."""
        chunk = min(max(_CHUNK_VALUES // backward.layout.states, 1), _CHUNK_SLOTS)
        least = np.full_like(last, np.inf)
        for phase in self.phases:
            values = last
            for stop in range(slots, 0, -chunk):
                if self._on_progress:
                    done = (phase + 1 - stop / slots) / len(self.phases)
                    self._on_progress(f"hindsight bound: {label}, {done:.0%}")
                start = max(stop - chunk, 0)
                values = backward.back_up(values, self._harvest(start, stop, phase), start, self.slots)
            np.minimum(least, values, out=least)
        return least

    def _harvest(self, start: int, stop: int, phase: int) -> Harvest:
        trace = self._trace
        repeats, position = np.divmod(np.arange(start, stop + 1), trace.slots)
        sample, within = np.divmod(position, trace.slots_per_sample)
        energy = repeats * self._before[-1] + self._before[sample] + within * trace.rates[sample]
        ticks = np.floor(energy * self._ranges).astype(np.int64) + phase
        latest = ticks // self._ranges
        earliest = latest.copy() if self._whole else (ticks + 1) // self._ranges
        if start == 0:
            earliest[0] = latest[0]  # the last lap's phase may have held this unit back
        slots = np.arange(stop - start)
        return Harvest(
            spans=np.stack([slots, slots + 1], axis=1)[:, None].copy(),
            capacities=self._capacity + (earliest - latest)[1:],
            next_classes=np.zeros_like(slots),
            units=np.diff(earliest).clip(0),  # rounding may take a tick back
            chances=np.ones(len(slots)),
        )

"""Which scenarios the methods for traces take, and how large."""

import numpy as np

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.on_traces.layout import Layout
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.replay import TraceHarvest

# Memory does not grow with a trace and time does, so `max_bytes` limits both.
_WORK_A_BYTE = 200  # values computed, at about a nanosecond each
_BYTES_A_VALUE = 8 * 6  # six arrays of floats


def energy_trace(scenario: Scenario, who: str) -> TraceHarvest:
    source = scenario.harvest_source
    if isinstance(source, TraceHarvest):
        return source
    if source.describe()["kind"] == "trace":
        raise NoOptimumError(f"{who} needs the data of {source!r}; put the trace itself in the scenario")
    raise NoOptimumError(f"{who} needs an energy trace as harvest, not {source!r}; give one, or use solve")


def longest_wait(scenario: Scenario, trace: TraceHarvest) -> float:
    """About the most slots that harvesting for one update takes."""
    harvested = np.cumsum(trace.rates) * trace.slots_per_sample
    laps, rest = divmod(scenario.symbols_per_update + scenario.sensing_cost, harvested[-1])
    wraps, levels = np.divmod(harvested + rest, harvested[-1])
    ends = np.searchsorted(harvested, levels) + (wraps + laps) * len(harvested)
    return float((ends - np.arange(len(harvested))).max() * trace.slots_per_sample)


def check_size(who: str, layout: Layout, classes: int, slots: int, max_bytes: int, table: int = 0) -> None:
    """`slots` is how many are solved in all, and `table` the bytes of a policy."""
    values = classes * layout.states
    needed = max(values * _BYTES_A_VALUE + table, values * slots / _WORK_A_BYTE)
    if needed > max_bytes:
        raise TooLargeError(
            f"{who} needs {values:,} states in each of {slots:,} slots, which takes "
            f"max_bytes={needed:.2g}, not {max_bytes:.2g}; reduce k, battery_capacity or slots_per_sample, "
            "or raise max_bytes"
        )

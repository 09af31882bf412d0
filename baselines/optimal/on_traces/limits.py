"""Which scenarios the methods for traces take, their time scales, and how large they may be."""

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.solver import MAX_BYTES
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.replay import TraceHarvest
from eh_aoi_env.support.jit import kernel
from eh_aoi_env.support.validation import whole_number

# Memory does not grow with a trace and time does, so `max_bytes` limits both.
_WORK_A_BYTE = 50  # values computed, at about a nanosecond each
_BYTES_A_STATE = 64  # the arrays of floats that are alive at once
_FILLS = 8


def energy_trace(scenario: Scenario, who: str) -> TraceHarvest:
    source = scenario.harvest_source
    if isinstance(source, TraceHarvest):
        return source
    if source.describe()["kind"] == "trace":
        raise NoOptimumError(f"{who} needs the data of {source!r}; put the trace itself in the scenario")
    raise NoOptimumError(f"{who} needs an energy trace as harvest, not {source!r}; give one, or use solve")


def longest_wait(scenario: Scenario, trace: TraceHarvest) -> float:
    """About the most slots that harvesting for one update takes."""
    needed = (scenario.symbols_per_update + scenario.sensing_cost) / trace.slots_per_sample
    laps, rest = divmod(needed, float(trace.rates.sum()))
    return (laps * len(trace.rates) + _longest_run(trace.rates, rest) + 1) * trace.slots_per_sample


@kernel
def _longest_run(rates: Floats, most: float) -> int:
    """The most samples in a row, round the end too, that sum to `most` or less."""
    first, total, longest = 0, 0.0, 0
    for stop in range(1, 2 * len(rates) + 1):
        total += rates[(stop - 1) % len(rates)]
        while total > most and first < stop:
            total -= rates[first % len(rates)]
            first += 1
        longest = max(longest, stop - first)
    return longest


def forgetting_slots(scenario: Scenario, capacity: int) -> float:
    """About how far ahead the harvest bears on a decision: the time to fill the battery several times."""
    return _FILLS * (capacity / min(scenario.harvest_source.mean, 1) + scenario.time_scale)


def check_size(
    who: str, states: int, slots: int, max_bytes: int, *, tables: int = 0, outcomes: int = 1
) -> None:
    """For `states` in each of `slots`, with about `outcomes` arrivals, and `tables` of their actions."""
    needed = max(states * (_BYTES_A_STATE + tables), states * slots * outcomes / _WORK_A_BYTE)
    if needed > whole_number("max_bytes", max_bytes, 1, MAX_BYTES):
        raise TooLargeError(
            f"{who} would solve {states:,} states in each of {slots:,} slots, which takes "
            f"max_bytes={needed:.2g}, not {max_bytes:.2g}; reduce k, battery_capacity or slots_per_sample, "
            "or raise max_bytes"
        )

"""Which scenarios the methods for traces take, their time scales, and how large they may be."""

import math

from eh_aoi_env.baselines.optimal.scope import MAX_BYTES, NoOptimumError
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.replay import TraceHarvest
from eh_aoi_env.support.arrays import Floats
from eh_aoi_env.support.jit import kernel
from eh_aoi_env.support.validation import whole_number

# Memory does not grow with a trace and time does, so `max_bytes` limits both. A value takes about a
# nanosecond to compute, and the default of 2 GB then allows a minute or two.
_VALUES_A_BYTE = 50
_WORKING_BYTES = 64  # for each state: up to eight vectors of floats are alive at once
_FILLS_TO_FORGET = 8  # a battery that has filled or emptied this often no longer tells how it started


def energy_trace(scenario: Scenario, who: str) -> TraceHarvest:
    """The scenario's harvest, if it is a trace with its data. `who` names the caller in the error."""
    source = scenario.harvest_source
    if isinstance(source, TraceHarvest):
        return source
    if source.describe()["kind"] == "trace":
        raise NoOptimumError(f"{who} needs the data of {source!r}; put the trace itself in the scenario")
    raise NoOptimumError(f"{who} needs an energy trace as harvest, not {source!r}; give one, or use solve")


def energy_of_an_update(scenario: Scenario) -> float:
    """The mean units that sampling and delivering one update take."""
    return scenario.symbols_per_update + scenario.sensing_cost


def slots_between_updates(scenario: Scenario, symbol_price: float) -> float:
    """About how often a good sender updates, as either its harvest or the price allows.

    Updating every T slots costs T / 2 in age and symbol_price x symbols / T, whose sum is least at the root.
    """
    return max(scenario.time_scale, math.sqrt(2 * symbol_price * scenario.symbols_per_update))


def forgetting_slots(scenario: Scenario, capacity: int, symbol_price: float) -> float:
    """About how far ahead the harvest bears on a decision: the time to fill the battery several times."""
    filling = capacity / min(scenario.harvest_source.mean, 1)
    return _FILLS_TO_FORGET * (filling + slots_between_updates(scenario, symbol_price))


def longest_wait(scenario: Scenario, trace: TraceHarvest) -> float:
    """About the most slots that harvesting for one update takes, anywhere in the trace."""
    needed = energy_of_an_update(scenario) / trace.slots_per_sample
    passes, rest = divmod(needed, float(trace.rates.sum()))
    return (passes * len(trace.rates) + _longest_run(trace.rates, rest) + 1) * trace.slots_per_sample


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


def affordable_values(max_bytes: int) -> int:
    """How many values a method may compute under the limit `max_bytes`."""
    return _VALUES_A_BYTE * whole_number("max_bytes", max_bytes, 1, MAX_BYTES)


def check_size(
    who: str, states: int, slots: int, max_bytes: int, *, stored_bytes: int = 0, outcomes: int = 1
) -> None:
    """Refuse to solve `states` in each of `slots` if that needs too much memory or time.

    The result keeps `stored_bytes` for each state, and a slot has about `outcomes` possible arrivals.
    """
    needed = states * max(_VALUES_A_BYTE * (_WORKING_BYTES + stored_bytes), slots * outcomes)
    if needed > affordable_values(max_bytes):
        raise TooLargeError(
            f"{who} would solve {states:,} states in each of {slots:,} slots, which takes "
            f"max_bytes={needed / _VALUES_A_BYTE:.2g}, not {max_bytes:.2g}; reduce k, battery_capacity or "
            "slots_per_sample, or raise max_bytes"
        )

"""How the hindsight bound's time and memory grow with the trace."""

import time
import tracemalloc
from typing import Any, cast

import numpy as np

from eh_aoi_env.baselines import optimal
from eh_aoi_env.metrics import mean_estimate
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.replay import TraceHarvest

_TIMES = 10


def _repeated(scenario: Scenario, times: int) -> Scenario:
    trace = cast(TraceHarvest, scenario.harvest)
    harvest = TraceHarvest(
        np.tile(trace.rates, times), slots_per_sample=trace.slots_per_sample, rate=trace.mean
    )
    return scenario.replace(harvest=harvest, observe=())


def _seconds(scenario: Scenario) -> float:
    start = time.perf_counter()
    optimal.hindsight_bound(scenario)
    return time.perf_counter() - start


def _peak_megabytes(scenario: Scenario) -> float:
    """Kernels allocate nothing, so this is all that the bound takes beside the trace itself."""
    tracemalloc.start()
    try:
        optimal.hindsight_bound(scenario)
        return tracemalloc.get_traced_memory()[1] / 1e6
    finally:
        tracemalloc.stop()


def growth(rounds: int, scenario: Scenario | None = None) -> dict[str, Any]:
    """The bound of `solar` beside that of ten times its trace, as JSON data. The two take turns.

    Linear time is a `ratio` of 10 or a little less, since both warm up for equally long.
    """
    reported = (scenario or Scenario.named("solar")).test_part
    pair = [_repeated(reported, times) for times in (1, _TIMES)]
    optimal.hindsight_bound(pair[0])  # to compile
    seconds = np.array([[_seconds(each) for each in pair] for _ in range(rounds)]).T
    short, long = (
        {
            "slots": cast(TraceHarvest, each.harvest).slots,
            "seconds": mean_estimate(times)._asdict(),
            "peak_megabytes": _peak_megabytes(each),
        }
        for each, times in zip(pair, seconds, strict=True)
    )
    return {
        "what": "the bound of solar",
        "beside": "ten times the trace",
        "short": short,
        "long": long,
        "ratio": mean_estimate(seconds[1] / seconds[0])._asdict(),
    }

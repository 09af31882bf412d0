"""How long `compare` keeps a user waiting, as a multiple of importing Gymnasium and Numba."""

import tempfile
from typing import Any

from eh_aoi_env.benchmarks.footprints import CLI, IMPORTS, run_once
from eh_aoi_env.metrics import mean_estimate

# (the name, whether the cache of compiled code is empty): the greatest multiple that is acceptable
Targets = dict[tuple[str, bool], int]

SCENARIO_TARGETS: Targets = {
    ("standard", False): 5,
    **{(name, False): 8 for name in ("plenty", "scarce", "restart", "long", "lossy")},
    ("standard", True): 30,
}
NETWORK_TARGETS: Targets = {("eight", False): 25}


def _seconds(flag: str, name: str, cold: bool) -> float:
    with tempfile.TemporaryDirectory() as empty:
        cache = {"NUMBA_CACHE_DIR": empty} if cold else {}
        return run_once((*CLI, "compare", flag, name), cache)[0]


def waits(rounds: int, flag: str = "--scenario", targets: Targets = SCENARIO_TARGETS) -> list[dict[str, Any]]:
    """For each of `targets`, the seconds of `compare` and their ratio to the imports', as JSON data."""
    records = []
    for (scenario, cold), target in targets.items():
        if not cold:
            _seconds(flag, scenario, cold)
        pairs = [(_seconds(flag, scenario, cold), run_once(IMPORTS)[0]) for _ in range(rounds)]
        seconds, ratio = mean_estimate([ours for ours, _ in pairs]), mean_estimate([a / b for a, b in pairs])
        record = {
            "flag": flag,
            "scenario": scenario,
            "empty_cache": cold,
            "seconds": seconds._asdict(),
            "ratio": ratio._asdict(),
        }
        records.append(record | {"target": target, "met": ratio.mean <= target})
    return records

"""Time and peak memory of whole jobs, each in a fresh process."""

import os
import shlex
import subprocess
import sys
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from eh_aoi_env.errors import InputError
from eh_aoi_env.metrics import Estimate, mean_estimate

CLI = ("-m", "eh_aoi_env.scripts.cli")
IMPORTS = ("-c", "import gymnasium, numba")
_PRELUDE = "from eh_aoi_env import Scenario, evaluate; from eh_aoi_env.baselines import *; "
_EVALUATE = _PRELUDE + "evaluate(RatelessSaveAndTransmit(12), Scenario.named('standard'), {})"

JOBS = {
    "import gymnasium, numba": IMPORTS,
    "eh-aoi --help": (*CLI, "--help"),
    "eh-aoi compare --scenario standard": (*CLI, "compare", "--scenario", "standard"),
    "evaluate, 1e4 slots": ("-c", _EVALUATE.format("1e4")),
    "evaluate, 1e8 slots": ("-c", _EVALUATE.format("1e8")),
    "evaluate, 1e9 slots": ("-c", _EVALUATE.format("1e9")),
    "solving long": ("-c", _PRELUDE + "optimal.solve(Scenario.named('long'))"),
    "solving large": ("-c", _PRELUDE + "optimal.solve('large')"),
}

# A child's peak memory starts from its parent's, so a small process in between does the measuring.
_METER = """
import os, subprocess, sys, time
start = time.perf_counter()
quiet = subprocess.DEVNULL
child = subprocess.Popen([sys.executable, *sys.argv[1:]], stdout=quiet, stderr=quiet)
_, status, usage = os.wait4(child.pid, 0)
print(time.perf_counter() - start, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024), status)
"""


class JobCost(NamedTuple):
    """The time and the greatest resident memory of a job."""

    seconds: Estimate
    peak_megabytes: float


def run_once(arguments: Sequence[str], environment: Mapping[str, str] | None = None) -> tuple[float, float]:
    """The seconds and peak megabytes of Python with `arguments`."""
    if not hasattr(os, "wait4"):
        raise InputError("footprints need Linux or macOS; name the other measurements with --only")
    answer = subprocess.run(
        [sys.executable, "-c", _METER, *arguments],
        env={**os.environ, **(environment or {})},
        capture_output=True,
        text=True,
        check=True,
    )
    seconds, peak, status = map(float, answer.stdout.split())
    if status:
        raise OSError(f"{shlex.join(['python', *arguments])} failed; run it by itself to see why")
    return seconds, peak / 1e6


def footprint(job: str, rounds: int) -> JobCost:
    """Measure one of `JOBS` `rounds` times, after a run that fills the caches."""
    run_once(JOBS[job])  # to warm the caches
    seconds, peaks = zip(*(run_once(JOBS[job]) for _ in range(rounds)), strict=True)
    return JobCost(mean_estimate(seconds), max(peaks))

"""Compiling on a second core. A process compiles one kernel at a time, but processes share the cache."""

import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from eh_aoi_env.baselines import RatelessBestEffort
from eh_aoi_env.evaluation import MIN_SLOTS, evaluate
from eh_aoi_env.evaluation.replicas import available_cores
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.compiling import announcing

# What a comparison needs last comes first here, so that the two processes seldom compile the same kernel.
_PROGRAM = """
from eh_aoi_env.scripts.cli import spare_the_collector
spare_the_collector()
from eh_aoi_env import Scenario
from eh_aoi_env.baselines import optimal, tune
small = Scenario(k=2, battery_capacity=3)
optimal.solve(small, tolerance=1e-2)
optimal.solve(small.replace(allow_restart=True), tolerance=1e-2)
for scheme in "threshold", "rc-st", "mds-st":
    tune(scheme, small, slots=1000, threads=1)
"""


@contextmanager
def compiling_ahead() -> Iterator[None]:
    """If the cache proves empty, another process fills it with the solver and the schemes meanwhile."""
    helpers: list[subprocess.Popen[bytes]] = []

    def start() -> None:
        if available_cores() > 1:
            quiet = subprocess.DEVNULL
            with suppress(OSError):  # this process can do it all by itself
                helpers.append(
                    subprocess.Popen([sys.executable, "-P", "-c", _PROGRAM], stdout=quiet, stderr=quiet)
                )

    try:
        with announcing(start):
            # Our own share first, or we would reach the solver before the other process has it.
            evaluate(RatelessBestEffort(), Scenario(k=1, battery_capacity=1), MIN_SLOTS)
            yield
    finally:
        for helper in helpers:
            helper.kill()
            helper.wait()

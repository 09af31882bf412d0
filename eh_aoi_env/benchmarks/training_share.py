"""The environment's share of the time that training takes."""

import cProfile
import pstats
from typing import Any

from eh_aoi_env.agents import train
from eh_aoi_env.metrics import Estimate, mean_estimate
from eh_aoi_env.scenario import Scenario

_STEPS = 2**18


def _share(seed: int) -> float:
    with cProfile.Profile() as profile:
        train(Scenario.named("standard"), "ppo", _STEPS, seed)
    statistics: Any = pstats.Stats(profile)
    seconds = {
        (path.rpartition("agents")[2][1:], name): row[3] for (path, _, name), row in statistics.stats.items()
    }
    return float(seconds["vec_env.py", "step_wait"] / seconds["learner.py", "run"])


def environment_share(rounds: int) -> Estimate:
    """The share of its time that our PPO spends in the environment of `standard`, by cProfile."""
    train(Scenario.named("standard"), "ppo", 1)  # to import and compile
    return mean_estimate([_share(seed) for seed in range(rounds)])

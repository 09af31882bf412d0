"""The environment's share of the time that training takes."""

import cProfile
import pstats
from typing import Any

from eh_aoi_env.agents import train
from eh_aoi_env.metrics import Estimate, mean_estimate
from eh_aoi_env.scenario import Scenario

_STEPS = 2**18


def _share(seed: int) -> float:
    # These need the extra `train`, which the other benchmarks do without.
    from eh_aoi_env.agents.learner import TrainingRun
    from eh_aoi_env.agents.vec_env import CodedAoIVecEnv

    with cProfile.Profile() as profile:
        train(Scenario.named("standard"), "ppo", _STEPS, seed)
    statistics: Any = pstats.Stats(profile)

    def seconds_in(function: Any) -> float:
        """The time in a function and in all that it calls."""
        code = function.__code__
        return float(statistics.stats[code.co_filename, code.co_firstlineno, code.co_name][3])

    return seconds_in(CodedAoIVecEnv.step_wait) / seconds_in(TrainingRun.run)


def environment_share(rounds: int) -> Estimate:
    """The share of its time that our PPO spends in the environment of `standard`, by cProfile."""
    train(Scenario.named("standard"), "ppo", 1)  # to import and compile
    return mean_estimate([_share(seed) for seed in range(rounds)])

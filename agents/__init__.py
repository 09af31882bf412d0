"""Learned policies. `Agent` needs only NumPy; `train` and `make_vec_env` need the `train` extra."""

from typing import TYPE_CHECKING

from eh_aoi_env import EPISODE_SLOTS
from eh_aoi_env.agents.agent import Agent
from eh_aoi_env.agents.training import train
from eh_aoi_env.errors import require_extra
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.moved import keep_importable

if TYPE_CHECKING:
    from eh_aoi_env.agents.vec_env import CodedAoIVecEnv

__all__ = ["Agent", "make_vec_env", "train"]

keep_importable(__name__, {"loops.network": "agents.loops.perceptron"})


def make_vec_env(
    scenario: Scenario | str,
    n_envs: int = 256,
    seed: int | None = None,
    *,
    max_episode_steps: int | None = EPISODE_SLOTS,
    render_mode: str | None = None,
) -> "CodedAoIVecEnv":
    """A native Stable-Baselines3 VecEnv with raw observations and rewards. Lane i gets `seed + i`."""
    require_extra("train")
    from eh_aoi_env.agents.vec_env import CodedAoIVecEnv

    env = CodedAoIVecEnv(scenario, n_envs, max_episode_steps, render_mode)
    env.episodes.seed(seed)
    return env

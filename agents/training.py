"""`train`. It checks the request before it loads torch, so that mistakes show at once."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

from eh_aoi_env.agents.agent import Agent, Progress
from eh_aoi_env.agents.plan import TrainingPlan
from eh_aoi_env.agents.run_folder import RunFolder
from eh_aoi_env.errors import InputError, require_extra
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.files import PathLike


def train(
    scenario: Scenario,
    algo: str = "ppo",
    steps: int | None = None,
    seed: int = 0,
    *,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
) -> Agent:
    """Train a "ppo", "a2c" or "dqn" agent on `scenario`, on one core.

    `steps` is rounded up to whole rollouts, and `settings` changes hyperparameters. With `out`, that
    folder gets the agent, its checkpoints and its logs as training goes; `resume=True` goes on from
    there, up to `steps` in all. Ctrl-C stops early, warns, and returns what was learned.
    """
    folder = None if out is None else RunFolder(out)
    earlier = None
    if resume:
        if folder is None or overwrite:
            raise InputError("resume needs out, the folder of the run, and excludes overwrite")
        earlier = folder.last_agent()
        if earlier.training.algo == algo:
            steps = earlier.training.steps if steps is None else steps
            settings = earlier.training.settings | dict(settings or {})
    plan = TrainingPlan.checked(scenario, algo, steps, seed, settings or {})
    require_extra("train")
    if folder is not None and earlier is not None:
        folder.check_continues(earlier, plan)
        if earlier.training.steps_done >= plan.steps:
            return earlier
    elif folder is not None:
        folder.claim(overwrite=overwrite)

    from eh_aoi_env.agents.learner import learn

    agent = learn(plan, folder, earlier, on_progress)
    if not agent.training.finished:
        warnings.warn(
            f"training was interrupted after {agent.training.steps_done:,} of {plan.steps:,} steps",
            stacklevel=2,
        )
    return agent

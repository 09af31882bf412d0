"""`train` and `resume_run`. They check the request before they load torch, so that mistakes show at once."""

import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from eh_aoi_env.agents.agent import Agent, Progress
from eh_aoi_env.agents.plan import TrainingPlan
from eh_aoi_env.agents.run_folder import RunFolder
from eh_aoi_env.agents.settings import RELEASED_SETTINGS
from eh_aoi_env.errors import InputError, require_extra
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.files import PathLike

# Equal to "ppo" and 0, but no caller's: a resumed run replaces these, and refuses others that differ.
_DEFAULT_ALGO: str = type("DefaultAlgo", (str,), {})("ppo")
_DEFAULT_SEED: int = type("DefaultSeed", (int,), {})(0)


def train(
    scenario: Scenario | str | None = None,
    algo: str = _DEFAULT_ALGO,
    steps: int | None = None,
    seed: int = _DEFAULT_SEED,
    *,
    settings: Mapping[str, Any] | None = None,
    out: PathLike | None = None,
    resume: bool = False,
    overwrite: bool = False,
    on_progress: Callable[[Progress], None] | None = None,
    on_start: Callable[[Path], None] | None = None,
) -> Agent:
    """Train a "ppo", "a2c" or "dqn" agent on `scenario`, on one core.

    `steps` is rounded up to whole rollouts, and `settings` changes hyperparameters. With `out`, that
    folder gets the agent, its checkpoints and its logs as training goes, and is locked against other
    runs; `on_start` is called with it once it is ours. `resume=True` goes on from there, up to `steps` in
    all, and takes whatever is not given from the folder. Ctrl-C stops early, warns, and returns what
    was learned.
    """
    if resume:
        if out is None or overwrite:
            raise InputError("resume needs out, the folder of the run, and excludes overwrite")
        choices = (("algo", algo, _DEFAULT_ALGO), ("seed", seed, _DEFAULT_SEED))
        given = {name: value for name, value, default in choices if value is not default}
        return _resume(RunFolder(out), scenario, steps, given, settings or {}, on_progress, on_start)

    algo, seed = ("ppo" if algo is _DEFAULT_ALGO else algo), (0 if seed is _DEFAULT_SEED else seed)
    plan = TrainingPlan.checked(scenario, algo, steps, seed, settings or {})
    require_extra("train")
    if out is None:
        return _learn(plan, None, None, on_progress, None)
    folder = RunFolder(out)
    with folder.locked():
        folder.claim(overwrite=overwrite)
        return _learn(plan, folder, None, on_progress, on_start)


def resume_run(
    out: PathLike,
    steps: int | None = None,
    *,
    scenario: Scenario | str | None = None,
    on_progress: Callable[[Progress], None] | None = None,
) -> Agent:
    """Go on with the run in `out`, with its own scenario, algorithm, seed and settings.

    A folder records a trace or a custom source without its data. Unless that is the trace of a named
    scenario, give `scenario` again; it is checked against the record, a trace by its hash.
    """
    return _resume(RunFolder(out), scenario, steps, {}, {}, on_progress, None)


def _resume(
    folder: RunFolder,
    scenario: Scenario | str | None,
    steps: int | None,
    given: Mapping[str, Any],
    settings: Mapping[str, Any],
    on_progress: Callable[[Progress], None] | None,
    on_start: Callable[[Path], None] | None,
) -> Agent:
    require_extra("train")
    folder.check_resumable()
    with folder.locked():
        earlier = Agent.load(folder.path)
        record = earlier.training
        folder.check_unchanged({name: getattr(record, name) for name in given}, given)
        stored = RELEASED_SETTINGS[record.algo] | record.settings
        plan = TrainingPlan.checked(
            folder.playable(earlier.scenario) if scenario is None else scenario,
            record.algo,
            record.steps if steps is None else steps,
            record.seed,
            stored | dict(settings),
        )
        folder.check_unchanged(earlier.scenario.to_dict(), plan.scenario.to_dict())
        folder.check_unchanged(stored, plan.settings)
        if record.steps_done >= plan.steps:
            return earlier
        return _learn(plan, folder, earlier, on_progress, on_start)


def _learn(
    plan: TrainingPlan,
    folder: RunFolder | None,
    earlier: Agent | None,
    on_progress: Callable[[Progress], None] | None,
    on_start: Callable[[Path], None] | None,
) -> Agent:
    if folder is not None and on_start is not None:
        on_start(folder.path)

    from eh_aoi_env.agents.learner import learn

    agent = learn(plan, folder, earlier, on_progress)
    if not agent.training.finished:
        warnings.warn(
            f"training was interrupted after {agent.training.steps_done:,} of {plan.steps:,} steps",
            stacklevel=3 if earlier is None else 4,
        )
    return agent

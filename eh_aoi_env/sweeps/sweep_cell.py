"""One cell of a sweep: what determines it, and how a worker computes it."""

import pickle
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from threadpoolctl import threadpool_limits

from eh_aoi_env import __version__
from eh_aoi_env.agents import train
from eh_aoi_env.agents.plan import TrainingPlan, library_versions
from eh_aoi_env.baselines.comparison import Comparison
from eh_aoi_env.entries import Entry, named_entry
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.documents import fingerprint
from eh_aoi_env.support.terminal import occasional_status, strict_json


@dataclass(frozen=True)
class Cell:
    """It carries all that it needs, traces included, so a worker reads no file."""

    scenario: Scenario
    policy: str
    seed: int
    slots: int
    training: TrainingPlan | None
    versions: dict[str, str]
    entry: Entry | None = None  # None is the package's own policy of that name

    @cached_property
    def inputs(self) -> dict[str, Any]:
        plan = self.training
        content = self.entry and self.entry.content_hash
        return ({"policy_sha256": content} if content else {}) | {
            "scenario": self.scenario.to_dict(),
            "policy": self.policy,
            "seed": self.seed,
            "slots": self.slots,
            "training": None if plan is None else {"steps": plan.steps, **plan.settings},
            "versions": self.versions,
        }

    @cached_property
    def key(self) -> str:
        return fingerprint(self.inputs)[:32]


def deciding_versions(trains: bool) -> dict[str, str]:
    """The releases that a cell's numbers depend on."""
    return library_versions() if trains else {"eh-aoi-env": __version__}


@dataclass(frozen=True)
class Outcome:
    result: dict[str, Any] | None = None
    agent: dict[str, Any] | None = None
    error: str | None = None


def failure(error: BaseException) -> Outcome:
    return Outcome(error=str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}")


def run_cell(cell: Cell) -> Outcome:
    """On one core. A failure comes back as text, since an exception may not survive the journey."""
    try:
        if (ours := deciding_versions(cell.training is not None)) != cell.versions:
            return Outcome(
                error=f"the worker has {ours} and the sweep {cell.versions}; install the same releases"
            )
        threadpool_limits(1, user_api="blas")  # the order of sums, and so the last digits, depend on it
        return _compute(cell)
    except Exception as error:
        return failure(error)


def run_pickled(cell: bytes) -> Outcome:
    """A cell travels as bytes, so that only the worker needs the classes in it, and no scheduler does."""
    try:
        return run_cell(pickle.loads(cell))
    except Exception as error:
        return Outcome(error=f"the worker cannot load the cell ({error}); put your code on its PYTHONPATH")


def _compute(cell: Cell) -> Outcome:
    table = Comparison(cell.scenario, cell.slots, cell.seed, threads=1, on_status=occasional_status())
    if (plan := cell.training) is not None:
        agent = train(plan.scenario, plan.algo, plan.steps, plan.seed, settings=plan.settings)
        if not agent.training.finished:
            return Outcome(error="training was interrupted")
        return Outcome(strict_json(table.policy_row(plan.algo, agent).to_dict()), agent.to_dict())
    return Outcome(strict_json((cell.entry or named_entry(cell.policy)).row(table).to_dict()))

"""What a long run needs to know about the policy and the system that it measures."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import NamedTuple

from eh_aoi_env.evaluation.doubts import Doubt
from eh_aoi_env.evaluation.run import Copies, Run
from eh_aoi_env.evaluation.run_plan import Plan
from eh_aoi_env.metrics import Evaluation
from eh_aoi_env.system import System

Starter = Callable[..., Run]  # a `Run` that lacks only its `copies`, and perhaps `warm_further`


class Budgets(NamedTuple):
    """The sensor-slots that a run may add to those that were asked for."""

    for_plan: int  # for slow sources, whole passes and large batteries
    for_doubts: int  # for longer windows, while it has not settled


# By what a sensor-slot costs. Spending all of one takes about ten seconds.
RULE_BUDGETS, AGENT_BUDGETS, PYTHON_BUDGETS = (
    Budgets(2**30, 2**28),
    Budgets(2**28, 2**26),
    Budgets(2**25, 2**23),
)


class Subject(ABC):
    """A policy that is ready to be measured in a system. If it cannot act there, `InputError` is raised.

    Attributes:
        system: What is played: the test part of the system, with the forecasts that the policy needs.
        budgets: How much work a run of this policy may add.
        most_wait: The sensor-slots after which a warm-up stops waiting for updates, whatever `slots` is.
    """

    system: System
    budgets: Budgets
    most_wait: float = math.inf

    @abstractmethod
    def settle(
        self, start: Starter, plan: Plan, seed: int, threads: int, budget: int
    ) -> tuple[Run, Doubt | None]:
        """A run that raises no doubt, or else the last one and its doubt after `budget` more slots."""

    @abstractmethod
    def copies(self, plan: Plan, seed: int, threads: int) -> Copies:
        """The copies of a run, at slot 0."""

    @abstractmethod
    def evaluation(self, run: Run, age_threshold: int, note: str) -> Evaluation:
        """The result of a run. `note` is empty if it has settled."""


def lengthen(run: Run, doubt_about: Callable[[Run], Doubt | None], budget: int) -> Doubt | None:
    """Lengthen `run` until it raises no doubt or has spent `budget` more slots. Gives the last doubt."""
    doubt, limit = doubt_about(run), run.work + budget
    while doubt and run.all_deliver and run.extend(limit - run.work):
        doubt = doubt_about(run)
    return doubt

"""Repeating passes until the values that they are given reproduce themselves.

Anderson's acceleration usually needs a few dozen passes. Where the battery drifts very slowly it
can wander, and policy iteration, which is dearer but sure, takes over.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from eh_aoi_env.baselines.optimal.anderson import DEPTH, Anderson
from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.problem import Bracket, TruncatedProblem
from eh_aoi_env.baselines.optimal.scales import usual_age
from eh_aoi_env.errors import InputError

_ANDERSON_PASSES = 150
_MAX_POLICIES = 300
_KRYLOV_VECTORS = 40, 400
_DISCOUNT = 1e-7  # on a step's correction, never on the problem: it keeps split chains solvable
_SMALL_GAIN = 1e-3  # below it, as under a high threshold, the tolerance is absolute

VECTORS_KEPT = 2 * DEPTH + _KRYLOV_VECTORS[0] + 10  # arrays of a point's size, and more if memory is to spare


class NoOptimumError(InputError):
    """The solver cannot give the optimum of the scenario."""


def allowance(tolerance: float, gain: float) -> float:
    return tolerance * max(gain, _SMALL_GAIN)


@dataclass
class Iteration:
    """Finds the fixed points of one problem after another."""

    tolerance: float
    on_pass: Callable[[TruncatedProblem, Bracket | None], None]
    mixer: Anderson = field(default_factory=Anderson)

    def run(
        self, problem: TruncatedProblem, point: Floats, spare_bytes: int, give_up_after: float = math.inf
    ) -> tuple[float, Bracket | None]:
        """The last guess of the gain, and a bracket of it; None if the ages or the passes are too few."""
        bounded = problem.resolution.scenario.age_penalty == "threshold"
        highest = problem.ceiling * (1 - self.tolerance / 4)
        self.mixer.begin(np.append(problem.frequencies, 1))
        narrowest = point[-1] = min(point[-1], highest)
        for step in range(_ANDERSON_PASSES + _MAX_POLICIES):
            gain = float(point[-1])
            if (gain > 0.7 * problem.ceiling and not bounded) or step >= give_up_after:
                self.mixer = Anderson()  # its secants may be what led here
                return min(gain, problem.ceiling / 2), None
            accelerating = step < _ANDERSON_PASSES
            slack = max(narrowest / 100 if accelerating else 0, _rounding(point))
            change, bracket = problem.run_pass(point, slack, improve=not problem.follows)
            self.on_pass(problem, bracket)
            narrowest = min(narrowest, bracket.high - bracket.low)
            if bracket.high - bracket.low <= allowance(self.tolerance, bracket.low):
                return gain, bracket
            if accelerating:
                # The common part of the change is the gain's error times the time between deliveries.
                drift = change[: problem.landing_count].mean()
                change[: problem.landing_count] -= drift
                point = self.mixer.next(point, np.append(change, drift / _cycle(problem, gain)))
            else:
                point = point + self._correction(problem, point, change, spare_bytes)
            point[-1] = np.clip(
                point[-1], gain / (4 if bounded else 1.5), min(1.5 * gain, (gain + highest) / 2)
            )
        raise NoOptimumError(
            f"the solver's bracket stays at [{bracket.low:.9g}, {bracket.high:.9g}]; "
            "raise tolerance, or reduce battery_capacity"
        )

    def _correction(
        self, problem: TruncatedProblem, point: Floats, change: Floats, spare_bytes: int
    ) -> Floats:
        """The step to the present policy's own values and gain. Under one policy a pass is affine."""
        from scipy.sparse.linalg import LinearOperator, gmres

        reach = np.linalg.norm(point)  # probes of the point's own size lose the fewest digits

        def effect(step: Floats) -> Floats:
            scale = reach / (np.linalg.norm(step) or 1)
            probe = point + scale * step
            moved, _ = problem.run_pass(probe, 10 * _rounding(probe), improve=False)
            self.on_pass(problem, None)
            return np.append(
                (change - moved) / scale + _DISCOUNT * step[:-1], step[: problem.landing_count].mean()
            )

        operator = LinearOperator((len(point), len(point)), effect, dtype=np.float64)
        least, most = _KRYLOV_VECTORS
        # Only the battery has slow modes.
        restart = min(least + min(2 * problem.resolution.batteries, spare_bytes // point.nbytes), most)
        return np.asarray(gmres(operator, np.append(change, 0), rtol=1e-3, restart=restart, maxiter=2)[0])


def _cycle(problem: TruncatedProblem, gain: float) -> float:
    """About the time between deliveries, which is never more than twice the mean age."""
    scenario = problem.resolution.scenario
    if scenario.age_penalty == "threshold":
        return 1.2 * usual_age(scenario)
    return 1.2 * (gain if scenario.age_penalty == "linear" else math.sqrt(gain))


def _rounding(point: Floats) -> float:
    return 1e-14 * float(np.abs(point).max())

"""Repeating passes until the values that they are given reproduce themselves.

Anderson's acceleration usually needs a few dozen passes. Where the battery drifts very slowly it
can wander, and policy iteration, which is dearer but sure, takes over.
"""

import math
from collections.abc import Callable

import numpy as np

from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.problem import Bracket, TruncatedProblem
from eh_aoi_env.baselines.optimal.resolution import Resolution, usual_age
from eh_aoi_env.errors import InputError

_ANDERSON_DEPTH = 20
_ANDERSON_PASSES = 150
_MAX_POLICIES = 300
_MAX_KRYLOV_VECTORS = 400
_DISCOUNT = 1e-7  # on a step's correction, never on the problem: it keeps split chains solvable
_SMALL_GAIN = 1e-3  # below it, as under a high threshold, the tolerance is absolute


class NoOptimumError(InputError):
    """The solver cannot give the optimum of the scenario."""


def allowance(tolerance: float, gain: float) -> float:
    return tolerance * max(gain, _SMALL_GAIN)


def vectors_kept(resolution: Resolution) -> int:
    """At most this many arrays of a point's size are in memory."""
    return 10 + max(2 * _ANDERSON_DEPTH, _krylov_vectors(resolution))


def _krylov_vectors(resolution: Resolution) -> int:
    if resolution.scenario.renewal:  # only a battery that is kept has slow modes
        return 40
    return min(2 * resolution.batteries + 40, _MAX_KRYLOV_VECTORS)


def find_fixed_point(
    problem: TruncatedProblem, point: Floats, tolerance: float, on_pass: Callable[[Bracket | None], None]
) -> tuple[float, Bracket | None]:
    """The last guess of the gain, and a bracket of it; None if the gain outgrows the truncation."""
    bounded = problem.resolution.scenario.age_penalty == "threshold"
    highest = problem.ceiling * (1 - tolerance / 4)
    mixer: _Anderson | None = _Anderson(len(point))
    narrowest = point[-1] = min(point[-1], highest)
    for step in range(_ANDERSON_PASSES + _MAX_POLICIES):
        gain = float(point[-1])
        if gain > 0.7 * problem.ceiling and not bounded:
            return gain, None
        mixer = mixer if step < _ANDERSON_PASSES else None
        slack = max(narrowest / 100 if mixer else 0, _rounding(point))
        change, bracket = problem.run_pass(point, slack, improve=not problem.follows)
        on_pass(bracket)
        narrowest = min(narrowest, bracket.high - bracket.low)
        if bracket.high - bracket.low <= allowance(tolerance, bracket.low):
            return gain, bracket
        if mixer:
            # The common part of the change is the gain's error times the time between deliveries.
            drift = change.mean()
            point = mixer.next(point, np.append(change - drift, drift / _cycle(problem, gain)))
        else:
            point = point + _correction(problem, point, change, on_pass)
        point[-1] = np.clip(point[-1], gain / (4 if bounded else 1.5), min(1.5 * gain, (gain + highest) / 2))
    raise NoOptimumError(
        f"the solver's bracket stays at [{bracket.low:.9g}, {bracket.high:.9g}]; "
        "raise tolerance, or reduce battery_capacity"
    )


def _cycle(problem: TruncatedProblem, gain: float) -> float:
    """About the time between deliveries, which is never more than twice the mean age."""
    scenario = problem.resolution.scenario
    if scenario.age_penalty == "threshold":
        return 1.2 * usual_age(scenario)
    return 1.2 * (gain if scenario.age_penalty == "linear" else math.sqrt(gain))


def _rounding(point: Floats) -> float:
    return 1e-14 * float(np.abs(point).max())


def _correction(
    problem: TruncatedProblem, point: Floats, change: Floats, on_pass: Callable[[Bracket | None], None]
) -> Floats:
    """The step to the present policy's own values and gain. Under one policy a pass is affine."""
    from scipy.sparse.linalg import LinearOperator, gmres

    reach = np.linalg.norm(point)  # probes of the point's own size lose the fewest digits

    def effect(step: Floats) -> Floats:
        scale = reach / (np.linalg.norm(step) or 1)
        probe = point + scale * step
        moved, _ = problem.run_pass(probe, 10 * _rounding(probe), improve=False)
        on_pass(None)
        return np.append((change - moved) / scale + _DISCOUNT * step[:-1], step[:-1].mean())

    operator = LinearOperator((len(point), len(point)), effect, dtype=np.float64)
    restart = _krylov_vectors(problem.resolution)
    return np.asarray(gmres(operator, np.append(change, 0), rtol=1e-3, restart=restart, maxiter=2)[0])


class _Anderson:
    """Finds a zero of `residual` from the last few points, as a secant method does."""

    def __init__(self, size: int) -> None:
        self._moves, self._changes = np.empty((2, _ANDERSON_DEPTH, size))
        self._products = np.zeros((_ANDERSON_DEPTH, _ANDERSON_DEPTH))
        self._last: tuple[Floats, Floats] | None = None
        self._steps = 0

    def next(self, point: Floats, residual: Floats) -> Floats:
        last, target = self._last, point + residual
        self._last = target, residual
        if last is None:
            return target.copy()
        newest, kept = self._steps % _ANDERSON_DEPTH, min(self._steps + 1, _ANDERSON_DEPTH)
        self._steps += 1
        change = residual - last[1]
        scale = 1 / (math.sqrt(change @ change) or 1)
        np.multiply(target - last[0], scale, out=self._moves[newest])
        np.multiply(change, scale, out=self._changes[newest])
        changes = self._changes[:kept]
        self._products[newest, :kept] = self._products[:kept, newest] = changes @ changes[newest]
        self._products[newest, newest] = 1 + 1e-12  # keeps the equations solvable
        weights = np.linalg.solve(self._products[:kept, :kept], changes @ residual)
        return np.asarray(target - weights @ self._moves[:kept])

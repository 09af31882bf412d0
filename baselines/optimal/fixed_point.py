"""Repeating sweeps until the landings' values reproduce themselves.

Anderson's acceleration usually needs a few dozen sweeps. Where the battery drifts very slowly it
can wander, and policy iteration, which is dearer but sure, takes over.
"""

import numpy as np

from eh_aoi_env.baselines.optimal.grid import Floats, Grid
from eh_aoi_env.baselines.optimal.passes import Bracket, Guess, TruncatedProblem
from eh_aoi_env.errors import InputError

_ANDERSON_DEPTH = 20
_ANDERSON_SWEEPS = 80
_MAX_POLICIES = 300
_MAX_KRYLOV_VECTORS = 400
_DISCOUNT = 1e-7  # on a step's correction, never on the problem: it keeps split chains solvable


class NoOptimumError(InputError):
    """The solver cannot give the optimum of the scenario."""


def vectors_kept(grid: Grid) -> int:
    """At most this many arrays of the landings' size are in memory."""
    return 6 * _ANDERSON_DEPTH + _krylov_vectors(grid)


def _krylov_vectors(grid: Grid) -> int:
    return min(2 * grid.batteries + 40, _MAX_KRYLOV_VECTORS)  # only the battery has slow modes


def find_fixed_point(
    problem: TruncatedProblem, guess: Guess, tolerance: float
) -> tuple[Guess, Bracket | None]:
    """A better guess, and a bracket of the least gain; None if the gain outgrows the truncation."""
    grid = problem.grid
    padding = ((0, grid.max_age + 1 - len(guess.landings)), (0, 0))
    point = np.append(np.pad(guess.landings, padding, mode="reflect", reflect_type="odd"), guess.gain)
    mixer, narrowest = _Anderson(), guess.gain
    for step in range(_ANDERSON_SWEEPS + _MAX_POLICIES):
        guess = _as_guess(point, grid)
        if guess.gain > grid.max_age / 2:
            return guess, None
        accelerating = step < _ANDERSON_SWEEPS
        slack = narrowest / 100 if accelerating else _rounding(point)
        change, bracket = problem.sweep(guess, slack, improve=True)
        narrowest = min(narrowest, bracket.high - bracket.low)
        if bracket.high - bracket.low <= tolerance * guess.gain:
            return guess, bracket
        if accelerating:
            # The common part of the change is the gain's error times the time between deliveries,
            # and that time is never more than twice the gain.
            drift = change.mean()
            point = mixer.next(point, np.append(change - drift, drift / (1.2 * guess.gain)))
        else:
            point = point + _correction(problem, point, change)
        point[-1] = np.clip(point[-1], guess.gain / 1.5, guess.gain * 1.5)
    raise NoOptimumError(
        f"the solver's bracket stays at [{bracket.low:.9g}, {bracket.high:.9g}]; "
        "raise tolerance, or reduce battery_capacity"
    )


def _as_guess(point: Floats, grid: Grid) -> Guess:
    return Guess(float(point[-1]), point[:-1].reshape(-1, grid.batteries))


def _rounding(point: Floats) -> float:
    return 1e-14 * float(np.abs(point).max())


def _correction(problem: TruncatedProblem, point: Floats, change: Floats) -> Floats:
    """The step to the present policy's own values and gain. Under one policy a sweep is affine."""
    from scipy.sparse.linalg import LinearOperator, gmres

    reach = np.linalg.norm(point)  # probes of the point's own size lose the fewest digits

    def effect(step: Floats) -> Floats:
        scale = reach / (np.linalg.norm(step) or 1)
        probe = point + scale * step
        moved, _ = problem.sweep(_as_guess(probe, problem.grid), 10 * _rounding(probe), improve=False)
        return np.append((change - moved) / scale + _DISCOUNT * step[:-1], step[:-1].mean())

    operator = LinearOperator((len(point), len(point)), effect, dtype=np.float64)
    restart = _krylov_vectors(problem.grid)
    return np.asarray(gmres(operator, np.append(change, 0), rtol=1e-3, restart=restart, maxiter=2)[0])


class _Anderson:
    """Finds a zero of `residual` from the last few points, as a secant method does."""

    def __init__(self) -> None:
        self._points: list[Floats] = []
        self._residuals: list[Floats] = []

    def next(self, point: Floats, residual: Floats) -> Floats:
        self._points = [*self._points[-_ANDERSON_DEPTH:], point + residual]
        self._residuals = [*self._residuals[-_ANDERSON_DEPTH:], residual]
        if len(self._points) == 1:
            return point + residual
        steps = np.diff(self._residuals, axis=0)
        weights = np.linalg.lstsq(steps.T, residual, rcond=1e-10)[0]
        return np.asarray(self._points[-1] - weights @ np.diff(self._points, axis=0))

"""Anderson's acceleration of a fixed-point iteration."""

import math

import numpy as np

from eh_aoi_env.baselines.optimal.knots import Floats

DEPTH = 20

_ASTRAY = 1e4  # times the first residual


class Anderson:
    """Finds a zero of `residual` from the last few points, as a secant method does."""

    def __init__(self) -> None:
        self._moves = self._changes = np.empty((DEPTH, 0))
        self._products = np.zeros((DEPTH, DEPTH))
        self._last: tuple[Floats, Floats] | None = None
        self._scales = np.empty(0)
        self._best, self._least, self._limit = np.empty(0), math.inf, math.inf
        self._steps, self._inherits = 0, False

    def begin(self, scales: Floats) -> None:
        """Turn to the next problem. One of the same size is much like the last, so its secants are kept.

        `scales` says how much each entry of a residual counts.
        """
        self._last, self._scales, size = None, scales, len(scales)
        self._least = self._limit = math.inf
        if size != self._moves.shape[1]:
            self._moves, self._changes = np.empty((2, DEPTH, size))
            self._steps = 0
        self._inherits = self._steps > 0

    def next(self, point: Floats, residual: Floats) -> Floats:
        target, residual = point + residual, residual * self._scales
        size = math.sqrt(residual @ residual)
        if self._inherits and size > 2 * self._least:  # the last problem was not so like this one
            self._steps, self._inherits = 0, False
        if size > self._limit:  # the secants mislead, so take a plain step from the best point
            self._last, self._steps = None, 0
            return self._best.copy()
        if size < self._least:
            self._best, self._limit = target, self._limit if self._least < math.inf else _ASTRAY * size
            self._least = size
        if self._last:
            self._remember(target - self._last[0], residual - self._last[1])
        self._last, kept = (target, residual), min(self._steps, DEPTH)
        weights = np.linalg.solve(self._products[:kept, :kept], self._changes[:kept] @ residual)
        return np.asarray(target - weights @ self._moves[:kept])

    def _remember(self, move: Floats, change: Floats) -> None:
        newest, kept = self._steps % DEPTH, min(self._steps + 1, DEPTH)
        self._steps += 1
        scale = 1 / (math.sqrt(change @ change) or 1)
        np.multiply(move, scale, out=self._moves[newest])
        np.multiply(change, scale, out=self._changes[newest])
        self._products[newest, :kept] = self._products[:kept, newest] = (
            self._changes[:kept] @ self._changes[newest]
        )
        self._products[newest, newest] = 1 + 1e-12  # keeps the equations solvable

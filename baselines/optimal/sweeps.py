"""Average-cost dynamic programming by sweeps down the age.

Age only grows until a delivery. So given a guess of the gain (the mean cost) and of the values of
the landings (the states just after a delivery), one pass from the oldest layer to the youngest
solves the wait for the next delivery exactly, with two layers in memory. The passes are repeated,
with Anderson's acceleration, until the landings' values reproduce themselves.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.grid import (
    Floats,
    Grid,
    Transitions,
    best_action,
    layer_size,
    layer_start,
    transitions,
)
from eh_aoi_env.jit import compilable, kernel
from eh_aoi_env.scenario import Scenario

MEMORY_DEPTH = 20  # sweeps that the acceleration remembers

_MAX_SWEEPS = 20_000
_PATIENCE = 10  # sweeps without a better bracket before the acceleration starts afresh


class Guess(NamedTuple):
    gain: float
    landings: Floats  # [age, battery]


class Bracket(NamedTuple):
    low: float
    high: float


@compilable
def _relax(table: Transitions, price: float, cost: float, values: Floats, first: int, stop: int) -> float:
    """Update `values[first:stop]` in place, last first, and give the largest change."""
    change = 0.0
    for here in range(stop - 1, first - 1, -1):
        value = cost + best_action(table, price, values, here)[0]
        change = max(change, abs(value - values[here]))
        values[here] = value
    return change


@kernel
def _settle_oldest(
    grid: Grid, table: Transitions, price: float, gain: float, values: Floats, slack: float
) -> None:
    """The oldest layer leads to itself, so it needs iterating; most of all its first and last level."""
    cost = grid.max_age + 0.5 - gain
    level, size = layer_size(grid, 0), layer_size(grid, grid.max_age)
    for _ in range(grid.max_age):
        change = 0.0
        for first, stop, loops in (
            (size - level, size, True),
            (level, size - level, False),
            (0, level, True),
        ):
            for _ in range(grid.max_age if loops else 1):
                moved = _relax(table, price, cost, values, first, stop)
                change = max(change, moved)
                if moved < slack / 8:
                    break
        if change < slack:
            break


@kernel
def _sweep_down(
    grid: Grid,
    table: Transitions,
    price: float,
    gain: float,
    oldest: Floats,
    layers: Floats,
    landings: Floats,
    policy: NDArray[np.int8],
) -> tuple[float, float]:
    """Fill `landings` and `policy`, and give the range of the oldest layer's residual."""
    low = high = 0.0
    for age in range(grid.max_age, -1, -1):
        older = oldest if age >= grid.max_age - 1 else layers[(age + 1) % 2]
        values = layers[age % 2]
        cost, start = age + 0.5 - gain, layer_start(grid, age)
        for here in range(layer_size(grid, age)):
            value, policy[start + here] = best_action(table, price, older, here)
            values[here] = cost + value
        if age == grid.max_age:
            for here in range(layer_size(grid, age)):
                low, high = min(low, values[here] - oldest[here]), max(high, values[here] - oldest[here])
            values = oldest
        for battery in range(grid.batteries):
            landings[age, battery] = values[table.landing_places[age, battery]]
    return low, high


class TruncatedProblem:
    def __init__(self, scenario: Scenario, max_age: int) -> None:
        self.grid = Grid.of(scenario, max_age)
        self.policy = np.zeros(self.grid.states, np.int8)
        self.sweeps = 0
        self._table = transitions(scenario, self.grid)
        # The oldest layer and two working ones, each followed by the landings' values.
        self._layers = np.zeros((3, self.grid.layer + self.grid.landings))

    def solve(self, guess: Guess, price: float, tolerance: float) -> tuple[Guess, Bracket | None]:
        """An improved guess, and a bracket of the least gain; None if the gain outgrows the truncation."""
        grid = self.grid
        padding = ((0, grid.max_age + 1 - len(guess.landings)), (0, 0))
        point = np.append(np.pad(guess.landings, padding, mode="reflect", reflect_type="odd"), guess.gain)
        mixer = _Anderson()
        width = narrowest = guess.gain
        stalled = 0
        for _ in range(_MAX_SWEEPS):
            guess = Guess(float(point[-1]), point[:-1].reshape(-1, grid.batteries))
            if guess.gain > grid.max_age / 2:
                return guess, None
            change, bracket = self._sweep(guess, price, min(width, narrowest) / 100)
            width = bracket.high - bracket.low
            if width <= tolerance * guess.gain:
                return guess, bracket
            stalled = 0 if width < narrowest else stalled + 1
            narrowest = min(narrowest, width)
            if stalled == _PATIENCE:
                mixer, narrowest, stalled = _Anderson(), width, 0
            # The common part of the change is the gain's error times the time between deliveries,
            # and that time is never more than twice the gain.
            drift = change.mean()
            point = mixer.next(point, np.append(change - drift, drift / (1.2 * guess.gain)))
            point[-1] = np.clip(point[-1], guess.gain / 1.5, guess.gain * 1.5)
        raise ArithmeticError(f"no convergence in {_MAX_SWEEPS} sweeps; the gain lies in {bracket}")

    def _sweep(self, guess: Guess, price: float, slack: float) -> tuple[Floats, Bracket]:
        self.sweeps += 1
        oldest, working = self._layers[0], self._layers[1:]
        self._layers[:, self.grid.layer :] = guess.landings.ravel()
        landings = np.empty_like(guess.landings)
        _settle_oldest(self.grid, self._table, price, guess.gain, oldest, slack)
        low, high = _sweep_down(
            self.grid, self._table, price, guess.gain, oldest, working, landings, self.policy
        )
        change = (landings - guess.landings).ravel()
        # Odoni's bounds: the least gain lies within the range of the Bellman residual. After a sweep
        # that is the oldest layer's own, plus a chance of delivery times the change of a landing.
        low, high = low + min(change.min(), 0), high + max(change.max(), 0)
        return change, Bracket(float(guess.gain + low), float(guess.gain + high))


class _Anderson:
    """Finds a zero of `residual` from the last few points, as a secant method does."""

    def __init__(self) -> None:
        self._points: list[Floats] = []
        self._residuals: list[Floats] = []

    def next(self, point: Floats, residual: Floats) -> Floats:
        self._points = [*self._points[-MEMORY_DEPTH:], point + residual]
        self._residuals = [*self._residuals[-MEMORY_DEPTH:], residual]
        if len(self._points) == 1:
            return point + residual
        steps = np.diff(self._residuals, axis=0)
        weights = np.linalg.lstsq(steps.T, residual, rcond=1e-10)[0]
        return np.asarray(self._points[-1] - weights @ np.diff(self._points, axis=0))

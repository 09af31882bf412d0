"""One pass of dynamic programming down the age.

Age only grows until a delivery. So given the gain (the mean cost) and the values of the landings
(the states just after a delivery), one pass from the oldest layer to the youngest solves the wait
for the next delivery exactly, with two layers in memory.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.grid import (
    Floats,
    Grid,
    Transitions,
    action_value,
    best_action,
    layer_size,
    layer_start,
    transitions,
)
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import compilable, kernel

Actions = NDArray[np.int8]


class Guess(NamedTuple):
    gain: float
    landings: Floats  # [age, battery]


class Bracket(NamedTuple):
    low: float
    high: float


class _Task(NamedTuple):
    gain: float
    price: float
    improve: bool  # choose the best actions, rather than follow the policy


@compilable
def _back_up(table: Transitions, task: _Task, older: Floats, here: int, action: int) -> tuple[float, int]:
    if task.improve:
        return best_action(table, task.price, older, here)
    return action_value(table, task.price, older, here, action), np.int64(action)  # type: ignore[return-value]


@kernel
def _settle_oldest(
    grid: Grid, table: Transitions, task: _Task, policy: Actions, values: Floats, slack: float
) -> None:
    """The oldest layer leads to itself, so it needs iterating; most of all its first and last level."""
    cost, start = grid.max_age + 0.5 - task.gain, layer_start(grid, grid.max_age)
    level, size = layer_size(grid, 0), layer_size(grid, grid.max_age)
    # A delivery takes less than max_age slots on average, so this many passes leave about e^-40.
    for _ in range(40 * grid.max_age):
        change = 0.0
        for first, stop, loops in (
            (size - level, size, True),
            (level, size - level, False),
            (0, level, True),
        ):
            for _ in range(grid.max_age if loops else 1):
                moved = 0.0
                for here in range(stop - 1, first - 1, -1):
                    value = cost + _back_up(table, task, values, here, policy[start + here])[0]
                    moved = max(moved, abs(value - values[here]))
                    values[here] = value
                change = max(change, moved)
                if moved < slack / 8:
                    break
        if change < slack:
            break


@kernel
def _sweep_down(
    grid: Grid, table: Transitions, task: _Task, policy: Actions, layers: Floats, landings: Floats
) -> tuple[float, float]:
    """Fill `landings` and `policy`, and give the range of the oldest layer's residual."""
    oldest = layers[2]
    low = high = 0.0
    for age in range(grid.max_age, -1, -1):
        older = oldest if age >= grid.max_age - 1 else layers[(age + 1) % 2]
        values, actions = layers[age % 2], policy[layer_start(grid, age) :]
        cost = age + 0.5 - task.gain
        for here in range(layer_size(grid, age)):
            value, actions[here] = _back_up(table, task, older, here, actions[here])
            values[here] = cost + value
        if age == grid.max_age:
            for here in range(layer_size(grid, age)):
                low, high = min(low, values[here] - oldest[here]), max(high, values[here] - oldest[here])
            values = oldest
        for battery in range(grid.batteries):
            landings[age, battery] = values[table.landing_places[age, battery]]
    return low, high


class TruncatedProblem:
    def __init__(self, scenario: Scenario, max_age: int, price: float) -> None:
        self.grid = Grid.of(scenario, max_age)
        self.policy = np.zeros(self.grid.states, np.int8)
        self.sweeps = 0
        self._price = price
        self._table = transitions(scenario, self.grid)
        # Two working layers and the oldest one, each followed by the landings' values.
        self._layers = np.zeros((3, self.grid.layer + self.grid.landings))

    def sweep(self, guess: Guess, slack: float, *, improve: bool) -> tuple[Floats, Bracket]:
        """How the landings' values change, and a bracket of the gain. `slack` is for the oldest layer.

        With `improve` the policy becomes the best one for `guess`, and the bracket holds the least gain.
        """
        self.sweeps += 1
        self._layers[:, self.grid.layer :] = guess.landings.ravel()
        landings = np.empty_like(guess.landings)
        arguments = (self.grid, self._table, _Task(guess.gain, self._price, improve), self.policy)
        _settle_oldest(*arguments, self._layers[2], slack)
        low, high = _sweep_down(*arguments, self._layers, landings)
        change = (landings - guess.landings).ravel()
        # Odoni's bounds: the gain lies within the range of the Bellman residual. After a sweep that
        # is the oldest layer's own, plus a chance of delivery times the change of a landing.
        low, high = low + min(change.min(), 0), high + max(change.max(), 0)
        return change, Bracket(float(guess.gain + low), float(guess.gain + high))

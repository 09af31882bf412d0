"""Plain relative value iteration over every state: what the solver is checked and timed against.

It is for the mean age with coin flips, a finite battery and feedback on each symbol. The values have a row
for each age, ordered by update age, symbols and battery. Since the update age cannot exceed the age, a
younger row uses only the beginning of that order.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.iteration.problem import Bracket
from eh_aoi_env.baselines.optimal.states.grid import Grid
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.arrays import Floats
from eh_aoi_env.support.jit import compilable, kernel

_OUTCOMES = 4  # 2 * erased + arrival


class _Successors(NamedTuple):
    """Where a slot leads. It is the same for every age, because the age affects nothing but the cost."""

    # [state, action, outcome]: a column of the next age's row. Past its states, each row has a copy of the
    # values just after a delivery, by age and battery.
    columns: NDArray[np.uint32]
    delivered_columns: NDArray[np.int64]  # [age, battery]: where the original of that copy is in its own row
    chances: Floats  # [outcome]


@compilable
def _column(grid: Grid, battery: int, symbols: int, update_age: int) -> int:
    return (min(update_age, grid.max_update_age) * grid.symbols + symbols) * grid.batteries + battery


@compilable
def _states_of_age(grid: Grid, age: int) -> int:
    return (min(age, grid.max_update_age) + 1) * grid.symbols * grid.batteries


@kernel
def _tabulate(rules: slot.Rules, grid: Grid, out: _Successors) -> None:
    for here in range(len(out.columns)):
        rest, battery = divmod(here, grid.batteries)
        update_age, symbols = divmod(rest, grid.symbols)
        state = (battery, symbols, grid.max_age, update_age, 0, 0)
        for action in range(out.columns.shape[1]):
            for outcome in range(_OUTCOMES):
                after, events, _, _ = slot.step(rules, state, action, outcome % 2, outcome // 2)
                left = after[slot.BATTERY]
                there = _column(grid, left, after[slot.RECEIVED], after[slot.UPDATE_AGE])
                if events & slot.DELIVERED:
                    age = min(after[slot.AGE], grid.max_age)
                    out.delivered_columns[age, left] = there
                    there = len(out.columns) + age * grid.batteries + left
                out.columns[here, action, outcome] = there


def _successors(scenario: Scenario, grid: Grid) -> _Successors:
    assert scenario.iid_rates is not None
    p, delta = scenario.iid_rates
    successors = _Successors(
        np.empty((_states_of_age(grid, grid.max_age), scenario.action_count, _OUTCOMES), np.uint32),
        np.tile(np.arange(grid.batteries), (grid.max_age + 1, 1)),  # idle, for deliveries that never happen
        np.outer([1 - delta, delta], [1 - p, p]).ravel(),
    )
    _tabulate(scenario.rules, grid, successors)
    return successors


@compilable
def _least_value(successors: _Successors, values: Floats, here: int) -> float:
    """The expected value after one slot, under the best action."""
    columns, chances = successors.columns, successors.chances
    # Saving sends nothing, so erasures cannot matter.
    best = (chances[0] + chances[2]) * values[columns[here, 0, 0]]
    best += (chances[1] + chances[3]) * values[columns[here, 0, 1]]
    for action in range(1, columns.shape[1]):
        value = 0.0
        for outcome in range(_OUTCOMES):
            value += chances[outcome] * values[columns[here, action, outcome]]
        best = min(best, value)
    return float(best)


@kernel
def _iterate(grid: Grid, successors: _Successors, old: Floats, new: Floats) -> tuple[float, float]:
    """Apply the Bellman operator to `old`, and return the range of the residual."""
    states = _states_of_age(grid, grid.max_age)
    reference = old[0, 0]
    low, high = np.inf, -np.inf
    for age in range(grid.max_age + 1):
        for battery in range(grid.batteries):
            original = successors.delivered_columns[age, battery]
            old[0, states + age * grid.batteries + battery] = old[age, original]
    for age in range(grid.max_age + 1):
        older = old[min(age + 1, grid.max_age)]
        for column in range(states, states + min(age + 2, grid.max_age + 1) * grid.batteries):
            older[column] = old[0, column]
        for here in range(_states_of_age(grid, age)):
            value = age + 0.5 + _least_value(successors, older, here)
            low, high = min(low, value - old[age, here]), max(high, value - old[age, here])
            new[age, here] = value - reference
    return low, high


def relative_value_iteration(scenario: Scenario, max_age: int, width: float) -> tuple[Bracket, int]:
    """A bracket no wider than `width`, and the iterations that it took. The chain must be aperiodic."""
    batteries, mds = (scenario.battery_capacity or 0) + 1, scenario.n is not None
    grid = Grid(batteries, scenario.k + mds, max_age, scenario.n - 1 if scenario.n else max_age)
    successors = _successors(scenario, grid)
    old, new = np.zeros((2, max_age + 1, _states_of_age(grid, max_age) + (max_age + 1) * batteries))
    iterations = 0
    while True:
        bracket = Bracket(*_iterate(grid, successors, old, new))
        old, new, iterations = new, old, iterations + 1
        if bracket.width <= width:
            return bracket, iterations

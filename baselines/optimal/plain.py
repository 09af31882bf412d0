"""Plain relative value iteration with the solver's own Bellman step: the yardstick for its speed."""

import numpy as np

from eh_aoi_env.baselines.optimal.grid import Floats, Grid, Transitions, best_action, layer_size, transitions
from eh_aoi_env.baselines.optimal.passes import Bracket
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import kernel


@kernel
def _iterate(grid: Grid, table: Transitions, old: Floats, new: Floats) -> tuple[float, float]:
    """`old` and `new` have a row for each layer, with the landings' values after it."""
    layer = layer_size(grid, grid.max_age)
    reference = old[0, 0]
    low, high = np.inf, -np.inf
    for age in range(grid.max_age + 1):
        for battery in range(grid.batteries):
            old[0, layer + age * grid.batteries + battery] = old[age, table.landing_places[age, battery]]
    for age in range(grid.max_age + 1):
        older = old[min(age + 1, grid.max_age)]
        for landing in range(layer, layer + min(age + 2, grid.max_age + 1) * grid.batteries):
            older[landing] = old[0, landing]
        for here in range(layer_size(grid, age)):
            value = age + 0.5 + best_action(table, 0.0, older, here)[0]
            low, high = min(low, value - old[age, here]), max(high, value - old[age, here])
            new[age, here] = value - reference
    return low, high


def relative_value_iteration(scenario: Scenario, max_age: int, width: float) -> tuple[Bracket, int]:
    """A bracket no wider than `width`, and the iterations that it took. The chain must be aperiodic."""
    grid = Grid.of(scenario, max_age)
    table = transitions(scenario, grid)
    old, new = np.zeros((2, max_age + 1, grid.layer + grid.landings))
    iterations = 0
    while True:
        bracket = Bracket(*_iterate(grid, table, old, new))
        old, new, iterations = new, old, iterations + 1
        if bracket.high - bracket.low <= width:
            return bracket, iterations

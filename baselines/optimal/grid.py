"""The truncated state space, and its transitions as the slot rule gives them.

States are grouped in layers of equal age. A layer lists (update_age, symbols, battery) in that
order, and since update_age <= age, a younger layer is a prefix of an older one. Ages past `max_age`
count as `max_age`, which can only flatter the result.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import compilable, kernel

OUTCOMES = 4  # 2 * erased + arrival

Floats = NDArray[np.float64]


class Grid(NamedTuple):
    batteries: int
    symbols: int
    max_age: int
    max_update_age: int

    @classmethod
    def of(cls, scenario: Scenario, max_age: int) -> "Grid":
        """An unbounded battery is left out of the state."""
        batteries = (scenario.battery_capacity or 0) + 1
        if scenario.n is not None:
            return cls(batteries, scenario.k + 1, max_age, scenario.n - 1)
        if scenario.battery_capacity is not None:
            return cls(batteries, scenario.k, max_age, max_age)
        # Without outages a flight is short, so its own truncation can stay in proportion.
        flight = math.ceil(0.6 * max_age * scenario.symbols_per_update / scenario.time_scale) + 8
        return cls(batteries, scenario.k, max_age, min(flight, max_age))

    @property
    def states(self) -> int:
        return layer_start(self, self.max_age + 1)

    @property
    def layer(self) -> int:
        """States in the oldest layer."""
        return layer_size(self, self.max_age)

    @property
    def landings(self) -> int:
        """States just after a delivery: one for each age and battery."""
        return (self.max_age + 1) * self.batteries


@compilable
def place(grid: Grid, battery: int, symbols: int, update_age: int) -> int:
    """A state's position in its layer."""
    return (min(update_age, grid.max_update_age) * grid.symbols + symbols) * grid.batteries + battery


@compilable
def layer_size(grid: Grid, age: int) -> int:
    return (min(age, grid.max_update_age) + 1) * grid.symbols * grid.batteries


@compilable
def layer_start(grid: Grid, age: int) -> int:
    """States in all younger layers."""
    growing = min(age, grid.max_update_age + 1)
    levels = growing * (growing + 1) // 2 + (age - growing) * (grid.max_update_age + 1)
    return levels * grid.symbols * grid.batteries


class Transitions(NamedTuple):
    """The same for every layer, because age affects nothing but the cost."""

    # [place, action, outcome]: a place in the next layer or, on delivery, the layer's size plus a landing
    successors: NDArray[np.uint32]
    energy: NDArray[np.float32]  # [place, action]: units spent
    landing_places: NDArray[np.int64]  # [age, battery]: where in layer `age` that landing is
    chances: Floats  # [outcome]


@kernel
def _tabulate(rules: slot.Rules, grid: Grid, out: Transitions) -> None:
    free_energy = grid.batteries == 1
    for here in range(len(out.successors)):
        level, battery = divmod(here, grid.batteries)
        update_age, symbols = divmod(level, grid.symbols)
        state = (rules.sensing_cost + 1 if free_energy else battery, symbols, grid.max_age, update_age, 0, 0)
        for action in range(out.successors.shape[1]):
            for outcome in range(OUTCOMES):
                after, events, _, _ = slot.step(rules, state, action, outcome % 2, outcome // 2)
                left = 0 if free_energy else after[slot.BATTERY]
                there = place(grid, left, after[slot.RECEIVED], after[slot.UPDATE_AGE])
                if events & slot.DELIVERED:
                    age = min(after[slot.AGE], grid.max_age)
                    out.landing_places[age, left] = there
                    there = len(out.successors) + age * grid.batteries + left
                out.successors[here, action, outcome] = there
                out.energy[here, action] = slot.energy_spent(rules, events)


def transitions(scenario: Scenario, grid: Grid) -> Transitions:
    assert scenario.iid_rates is not None
    p, delta = scenario.iid_rates
    table = Transitions(
        np.empty((grid.layer, scenario.action_count, OUTCOMES), np.uint32),
        np.empty((grid.layer, scenario.action_count), np.float32),
        np.tile(np.arange(grid.batteries), (grid.max_age + 1, 1)),  # idle, for landings that never happen
        np.outer([1 - delta, delta], [1 - p, p]).ravel(),
    )
    _tabulate(scenario.rules, grid, table)
    return table


@compilable
def action_value(table: Transitions, price: float, values: Floats, here: int, action: int) -> float:
    """The expected value after one slot, with energy at `price`."""
    value = price * table.energy[here, action]
    for outcome in range(OUTCOMES):
        value += table.chances[outcome] * values[table.successors[here, action, outcome]]
    return value


@compilable
def best_action(table: Transitions, price: float, values: Floats, here: int) -> tuple[float, int]:
    """The least `action_value`, and the action that gives it."""
    successors, chances = table.successors, table.chances
    # Saving sends nothing, so erasures cannot matter.
    best = (chances[0] + chances[2]) * values[successors[here, 0, 0]]
    best += (chances[1] + chances[3]) * values[successors[here, 0, 1]]
    choice = 0
    for action in range(1, successors.shape[1]):
        value = action_value(table, price, values, here, action)
        # A tie up to rounding goes to the quieter action, so that no needless outage is played.
        choice = action if value < best - 1e-12 * (abs(best) + 1) else choice
        best = min(best, value)
    return best, choice

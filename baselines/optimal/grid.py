"""The states that a solution tells apart, and where each one's action lies in its table."""

from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.support.jit import compilable


class Grid(NamedTuple):
    """Past its ends, a state counts as the one at the end."""

    batteries: int
    symbols: int
    max_age: int
    max_update_age: int
    # The defaults let the pickles of format 1 open.
    knot_of: Ints = np.zeros(1, np.int64)  # [age - update_age], rising: whose actions a flight takes
    harvest_forecasts: Floats = np.zeros(1)  # rising; just one for coin flips
    loss_forecasts: Floats = np.zeros(1)

    @property
    def shape(self) -> tuple[int, int, int]:
        """Of the table: levels, beliefs and places. The idle levels come first, then each knot's flight."""
        levels = self.max_age + 1 + (int(self.knot_of[-1]) + 1) * self.max_update_age
        return levels, len(self.loss_forecasts) * len(self.harvest_forecasts), self.symbols * self.batteries

    @property
    def states(self) -> int:
        levels, beliefs, places = self.shape
        return levels * beliefs * places


@compilable
def level_index(grid: Grid, age: int, update_age: int) -> int:
    update_age = min(update_age, age, grid.max_update_age)
    lead = min(age - update_age, grid.max_age)
    if update_age == 0:
        return lead
    return int(grid.max_age + grid.knot_of[lead] * grid.max_update_age + update_age)


@compilable
def nearest(points: Floats, value: float) -> int:
    low, high = 0, len(points) - 1
    while low < high:
        middle = (low + high) // 2
        if 2 * value > points[middle] + points[middle + 1]:
            low = middle + 1
        else:
            high = middle
    return low


@compilable
def table_index(
    grid: Grid, battery: int, symbols: int, age: int, update_age: int, harvest: float, loss: float
) -> int:
    """Where an observation's action lies in the flat table. Coin flips ignore their forecast."""
    index = level_index(grid, age, update_age)
    index = index * len(grid.loss_forecasts) + nearest(grid.loss_forecasts, loss)
    index = index * len(grid.harvest_forecasts) + nearest(grid.harvest_forecasts, harvest)
    index = index * grid.symbols + min(symbols, grid.symbols - 1)
    return index * grid.batteries + min(battery, grid.batteries - 1)

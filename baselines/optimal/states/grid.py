"""The states that a solution tells apart, where each one's action is stored, and interpolation on them."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import compilable

Actions = NDArray[np.int8]


class Grid(NamedTuple):
    """The layout of a policy's actions. A state beyond the end of an axis counts as the one at the end.

    The actions form an array [layer, belief, state]. The idle layers come first, one for each age. Then
    each knot has a layer for each update age from 1 on. A belief is a loss forecast and a harvest
    forecast, in that order, and a state within a layer is `symbols * batteries + battery`.

    Attributes:
        batteries: The number of battery levels.
        symbols: The number of counts of symbols.
        max_age: The greatest age of an idle sender, and the greatest lead of a flight.
        max_update_age: The greatest update age.
        knot_of: For each lead, the number of the knot whose actions a flight takes.
        harvest_forecasts: The forecasts of an arrival, in rising order. Coin flips have just one.
        loss_forecasts: The forecasts of an erasure, likewise.
    """

    batteries: int
    symbols: int
    max_age: int
    max_update_age: int
    # Pickles of release 0.1.0 hold only the first four fields, so the others need defaults.
    knot_of: Ints = np.zeros(1, np.int64)
    harvest_forecasts: Floats = np.zeros(1)
    loss_forecasts: Floats = np.zeros(1)

    @property
    def shape(self) -> tuple[int, int, int]:
        """The numbers of layers, of beliefs, and of states in a layer for each belief."""
        layers = self.max_age + 1 + (int(self.knot_of[-1]) + 1) * self.max_update_age
        return layers, len(self.loss_forecasts) * len(self.harvest_forecasts), self.symbols * self.batteries

    @property
    def states(self) -> int:
        """The number of actions that are stored."""
        layers, beliefs, states = self.shape
        return layers * beliefs * states


@compilable
def flight_layer_index(max_age: int, max_update_age: int, knot: int, update_age: int) -> int:
    """The number of the layer of a flight at a knot, for an update age of at least 1."""
    return max_age + knot * max_update_age + update_age


@compilable
def lead_and_update_age(grid: Grid, age: int, update_age: int) -> tuple[int, int]:
    """An observation's ages on the grid. Past the greatest update age, further slots add to the lead."""
    update_age = min(update_age, age, grid.max_update_age)
    return min(age - update_age, grid.max_age), update_age


@compilable
def layer_index(grid: Grid, age: int, update_age: int) -> int:
    """The number of the layer whose actions are taken at these ages."""
    lead, update_age = lead_and_update_age(grid, age, update_age)
    if update_age == 0:
        return lead
    return flight_layer_index(grid.max_age, grid.max_update_age, int(grid.knot_of[lead]), update_age)


@compilable
def nearest(points: Floats, value: float) -> int:
    """The index of the nearest of the sorted `points`, by bisection."""
    low, high = 0, len(points) - 1
    while low < high:
        middle = (low + high) // 2
        if 2 * value > points[middle] + points[middle + 1]:
            low = middle + 1
        else:
            high = middle
    return low


@compilable
def state_index(
    grid: Grid, battery: int, symbols: int, age: int, update_age: int, harvest: float, loss: float
) -> int:
    """Where an observation's action lies in the flattened actions. Coin flips ignore their forecast."""
    index = layer_index(grid, age, update_age)
    index = index * len(grid.loss_forecasts) + nearest(grid.loss_forecasts, loss)
    index = index * len(grid.harvest_forecasts) + nearest(grid.harvest_forecasts, harvest)
    index = index * grid.symbols + min(symbols, grid.symbols - 1)
    return index * grid.batteries + min(battery, grid.batteries - 1)


def between(points: Floats | Ints, values: Floats | Ints) -> tuple[Ints, Ints, Floats]:
    """Each value's two neighbours among the sorted `points`, and the weight of the upper one.

    Beyond the ends the weight leaves [0, 1], which extrapolates.
    """
    lower = np.clip(np.searchsorted(points, values, side="right") - 1, 0, max(len(points) - 2, 0))
    upper = np.minimum(lower + 1, len(points) - 1)
    width = points[upper] - points[lower]
    return lower, upper, np.divide(values - points[lower], width, out=np.zeros(width.shape), where=width > 0)


def resampled(array: Floats, axis: int, points: Floats | Ints, values: Floats | Ints) -> Floats:
    """`array`, which is known at `points` along `axis`, interpolated at `values`."""
    if np.array_equal(points, values):
        return array
    lower, upper, share = between(points, values)
    share = share.reshape(-1, *[1] * (array.ndim - axis - 1))
    return np.asarray((1 - share) * array.take(lower, axis) + share * array.take(upper, axis))

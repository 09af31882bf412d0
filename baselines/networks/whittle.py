"""Whittle's index of one kind of sensor: in each state, the greatest price at which it would send."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.networks.index_grid import IndexGrid
from eh_aoi_env.baselines.networks.priced_sensor import price_of_cycle
from eh_aoi_env.baselines.networks.sending_values import sending_values
from eh_aoi_env.baselines.optimal.on_traces.harvest_model import Singles
from eh_aoi_env.baselines.optimal.scope import Progress
from eh_aoi_env.baselines.optimal.states.transitions import never_pauses
from eh_aoi_env.baselines.yardsticks import has_energy_trace
from eh_aoi_env.errors import TooLargeError

_SPAN = 32  # the prices reach this factor below and above those that the sensor usually meets
# From one price to the next. Interpolating over the first errs by about 1%. A plan is slower and rougher.
_STEP, _PLANNED_STEP = math.sqrt(2), 3.0
# An advantage within this share of the price is a near tie, which the solver's error or a knot could decide.
_NEAR_TIE = 0.02


class WhittleIndex(NamedTuple):
    """The index on a grid.

    Attributes:
        prices: The table. It is 0 where the sensor sends at no price, and infinite where it still sends at
            the highest that was tried.
        indexable: False if in some state the sensor saves at one price and yet sends at a higher one.
    """

    prices: Singles
    indexable: bool


def whittle_index(
    grid: IndexGrid, cycle: float, usual_price: float, on_progress: Progress | None
) -> WhittleIndex:
    """Solve at rising prices, and interpolate where each state's advantage last turns from gain to loss.

    Args:
        grid: The states.
        cycle: The slots between the sensor's updates in its network.
        usual_price: The least that it pays there for a symbol, in its own units.
        on_progress: Gets a line of status now and then.
    """
    sensor = grid.sensor
    own_price = price_of_cycle(sensor, cycle)
    lowest, highest = min(usual_price or own_price, own_price) / _SPAN, max(usual_price, own_price) * _SPAN
    lowest = max(lowest, highest / _SPAN**4)  # a price next to nothing must not take dozens of steps
    step = _PLANNED_STEP if has_energy_trace(sensor) else _STEP
    prices = [0.0, *(lowest * step ** np.arange(math.ceil(math.log(highest / lowest, step)) + 1)).tolist()]

    index, before = np.zeros(grid.shape, np.float32), np.zeros(grid.shape, np.float32)
    has_saved, relapsed = np.zeros((2, *grid.shape), np.bool_)
    for last_price, price in zip([0.0, *prices], prices, strict=False):
        try:
            values = sending_values(sensor, price, int(grid.ages[-1]), on_progress)
        except TooLargeError:  # a higher price needs longer ages
            if price <= usual_price:
                raise
            break
        gains = grid.tabulated(values).max(axis=0)
        turns = (before > 0) & (gains <= 0)
        index[turns] = last_price + (price - last_price) * before[turns] / (before[turns] - gains[turns])
        margin = _NEAR_TIE * max(price, lowest)
        relapsed |= has_saved & (gains > margin)
        has_saved |= gains < -margin
        before = gains
    index[before > 0] = np.inf
    if never_pauses(sensor):  # proven at every price, even where the two actions tie
        index[..., len(grid.ages) :, :, 1:] = np.inf
    return WhittleIndex(index, not (relapsed & _usual_states(grid, cycle)).any())


def _usual_states(grid: IndexGrid, cycle: float) -> NDArray[np.bool_]:
    """Those that a sensor can be in, and that lie well inside the solver's truncation."""
    ages, update_ages = grid.row_ages
    possible = (np.arange(grid.symbols)[:, None] <= update_ages) & (ages - update_ages >= grid.sensor.k)
    return np.asarray(possible & (ages <= 3 * cycle) & (update_ages <= grid.update_ages[-1] / 2))

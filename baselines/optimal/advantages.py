"""How much better it is to send than to save, in every state, for schedulers to rank sensors by."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.baselines.optimal.states.grid import Grid, between, lead_and_update_age, state_index
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import compilable, kernel

# The columns of `Advantages.sizes`. Six describe a kind's grid, and three describe its part of `values`.
_BATTERY_LEVELS, _SYMBOL_COUNTS, _OLDEST_AGE, _OLDEST_UPDATE, _HARVEST_POINTS, _LOSS_POINTS = range(6)
_STORED_ACTIONS, _FIRST_VALUE, _VALUES_AN_ACTION = range(6, 9)


class Advantages(NamedTuple):
    """Q(SAVE) - Q(action) for one or more kinds of sensor, as arrays that a kernel can take.

    Read it with `advantages_at` in a kernel, or with `at` on arrays. The symbol's price is included, so a
    sender at that price sends where an advantage is positive. It is -inf where the battery cannot pay for
    the action, or the action is not allowed. Where sampling costs energy, or under an MDS code, an update
    can start without a symbol; that has an advantage too, with no price in it.

    Between knots the advantage is interpolated in the lead. Beyond the truncation it stays as it is at the
    edge, and it flattens a little before that, so solve with a `min_age` of twice the ages that matter.

    Attributes:
        sizes: [kind]: the sizes of its grid, and where its values lie.
        knot_below: [kind, lead]: the knot at or below the lead. Like the next three it is padded with zeros.
        next_share: [kind, lead]: the weight of the knot after that one.
        harvest_forecasts: [kind]: the points of its grid.
        loss_forecasts: [kind]: likewise.
        values: For each kind, TRANSMIT's advantages in the order of its grid, and then RESTART's if allowed.
    """

    sizes: Ints
    knot_below: Ints
    next_share: Floats
    harvest_forecasts: Floats
    loss_forecasts: Floats
    values: NDArray[np.float32]

    @classmethod
    def on_grid(cls, grid: Grid, knots: Ints, values: NDArray[np.float32]) -> "Advantages":
        """One kind of sensor, from values in the shape [action - 1, *grid.shape]."""
        # A knot at 0 is a decoded codeword, which says nothing about the leads above it.
        flying, leads = knots[knots > 0], np.arange(grid.max_age + 1)
        below, _, share = between(flying, np.maximum(leads, flying[0]))
        below[1:] += len(knots) - len(flying)
        points = len(grid.harvest_forecasts), len(grid.loss_forecasts)
        sizes = np.array([*grid[:4], *points, len(values), 0, grid.states])
        harvest, loss = np.array([grid.harvest_forecasts]), np.array([grid.loss_forecasts])
        return cls(sizes[None], below[None], share[None], harvest, loss, values.reshape(-1))

    @classmethod
    def joined(cls, parts: Sequence["Advantages"]) -> "Advantages":
        """Put several kinds of sensor into one set of arrays.

        Args:
            parts: The advantages of one or more kinds each.

        Returns:
            The kinds of all `parts`, numbered in their order.
        """

        def stacked(arrays: Sequence[NDArray[np.generic]]) -> NDArray[np.generic]:
            width = max(array.shape[1] for array in arrays)
            return np.concatenate([np.pad(array, ((0, 0), (0, width - array.shape[1]))) for array in arrays])

        *by_kind, values = zip(*parts, strict=True)
        whole = cls(*map(stacked, by_kind), np.concatenate(values))  # type: ignore[call-arg, arg-type]
        lengths = whole.sizes[:, _STORED_ACTIONS] * whole.sizes[:, _VALUES_AN_ACTION]
        whole.sizes[:, _FIRST_VALUE] = np.cumsum(lengths) - lengths
        return whole

    def at(
        self,
        battery: ArrayLike,
        symbols: ArrayLike,
        age: ArrayLike,
        update_age: ArrayLike,
        harvest: ArrayLike = 0.0,
        loss: ArrayLike = 0.0,
        kind: int = 0,
    ) -> tuple[Floats, Floats]:
        """Look up the advantages for arrays of observations, which are broadcast together.

        Args:
            battery: The battery level.
            symbols: The symbols received, or those sent where there is no feedback on each.
            age: The age at the receiver.
            update_age: The age of the update in flight; 0 if there is none.
            harvest: The forecast of an arrival, which coin flips ignore.
            loss: The forecast of an erasure, likewise.
            kind: The number of the sensor's kind.

        Returns:
            The advantages of TRANSMIT, and those of RESTART.

        Raises:
            ValueError: If there is no such kind, or an observation is negative or not finite.
        """
        columns = np.broadcast_arrays(battery, symbols, age, update_age, harvest, loss)
        seen = np.stack(columns, axis=-1, dtype=np.float64).reshape(-1, len(columns))
        if not (0 <= kind < len(self.sizes) and np.isfinite(seen).all() and (seen >= 0).all()):
            raise ValueError("advantages are known for the kinds held, and for observations of at least 0")
        found = np.empty((2, len(seen)))
        _look_up_all(self, kind, seen, found)
        return found[0].reshape(columns[0].shape), found[1].reshape(columns[0].shape)


@compilable
def advantages_at(
    advantages: Advantages,
    kind: int,
    battery: int,
    symbols: int,
    age: int,
    update_age: int,
    harvest: float,
    loss: float,
) -> tuple[float, float]:
    """The advantages of TRANSMIT and of RESTART for what a sensor observes. Coin flips ignore a forecast."""
    sizes = advantages.sizes[kind]
    grid = Grid(
        sizes[_BATTERY_LEVELS],
        sizes[_SYMBOL_COUNTS],
        sizes[_OLDEST_AGE],
        sizes[_OLDEST_UPDATE],
        advantages.knot_below[kind],
        advantages.harvest_forecasts[kind, : sizes[_HARVEST_POINTS]],
        advantages.loss_forecasts[kind, : sizes[_LOSS_POINTS]],
    )
    index = sizes[_FIRST_VALUE] + state_index(grid, battery, symbols, age, update_age, harvest, loss)
    lead, update_age = lead_and_update_age(grid, age, update_age)
    share = advantages.next_share[kind, lead] if update_age > 0 else 0.0
    layer = sizes[_LOSS_POINTS] * sizes[_HARVEST_POINTS] * grid.symbols * grid.batteries
    to_next_knot = grid.max_update_age * layer
    transmit = _interpolated(advantages.values, index, to_next_knot, share)
    if sizes[_STORED_ACTIONS] == 1:
        return transmit, -np.inf
    return transmit, _interpolated(advantages.values, index + sizes[_VALUES_AN_ACTION], to_next_knot, share)


@compilable
def _interpolated(values: NDArray[np.float32], index: int, to_next_knot: int, share: float) -> float:
    value = np.float64(values[index])
    if share > 0 and value > -np.inf:
        value = (1 - share) * value + share * values[index + to_next_knot]
    return float(value)


@kernel
def _look_up_all(advantages: Advantages, kind: int, seen: Floats, found: Floats) -> None:
    for i in range(len(seen)):
        battery, symbols, age, update_age = int(seen[i, 0]), int(seen[i, 1]), int(seen[i, 2]), int(seen[i, 3])
        found[0, i], found[1, i] = advantages_at(
            advantages, kind, battery, symbols, age, update_age, seen[i, 4], seen[i, 5]
        )

"""The few ages at which flights are solved.

An update's lead, the age less the update's age, is constant while it flies. Under a linear penalty
each policy's cost is linear in the lead, so the least cost is concave in it. Interpolating between
knots can therefore only lower the answer, and a lower bound stays one.
"""

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Ints = NDArray[np.int64]

_SPACING = 0.25


def spaced_knots(k: int, usual_age: float, max_age: int, halvings: int) -> Ints:
    """Knots from `k`, the least age that a delivery leaves, to `max_age`. They are sparser among rare ages.

    Each halving keeps all knots and splits every gap, so the answer's move shows what was missing.
    """
    ages, age = [], k
    while age < max_age:
        ages.append(age)
        age += max(int(min(_SPACING * age * max(age / usual_age, 1), usual_age)), 1)
    knots = np.array([*ages, max_age])
    for _ in range(halvings):
        knots = np.union1d(knots, (knots[:-1] + knots[1:]) // 2)
    return knots


def between(points: Floats | Ints, values: Floats | Ints) -> tuple[Ints, Ints, Floats]:
    """Each value's neighbours among the sorted `points`, and the share of the upper one.

    Past the ends the share leaves [0, 1], which extrapolates.
    """
    lower = np.clip(np.searchsorted(points, values, side="right") - 1, 0, max(len(points) - 2, 0))
    upper = np.minimum(lower + 1, len(points) - 1)
    width = points[upper] - points[lower]
    return lower, upper, np.divide(values - points[lower], width, out=np.zeros(width.shape), where=width > 0)


def resampled(table: Floats, axis: int, points: Floats | Ints, values: Floats | Ints) -> Floats:
    """`table`, which is known at `points` along `axis`, interpolated at `values`."""
    if np.array_equal(points, values):
        return table
    lower, upper, share = between(points, values)
    share = share.reshape(-1, *[1] * (table.ndim - axis - 1))
    return np.asarray((1 - share) * table.take(lower, axis) + share * table.take(upper, axis))


def nearest_knots(knots: Ints, max_age: int) -> Ints:
    """For each lead up to `max_age`, the knot whose actions it takes. A knot at 0 serves that lead alone."""
    cuts = np.where(knots[:-1] == 0, 0, (knots[:-1] + knots[1:]) / 2)
    return np.searchsorted(cuts, np.arange(max_age + 1))

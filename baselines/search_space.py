"""What a search may try: a grid for each parameter of a rule, and settings as points on those grids."""

import math
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from eh_aoi_env.baselines.pattern_search import Point
from eh_aoi_env.errors import InputError
from eh_aoi_env.model import contract
from eh_aoi_env.model.sensor import MAX_COUNT, check_keywords
from eh_aoi_env.rule import ByKind, Rule
from eh_aoi_env.system import System

Params = dict[str, Any]  # a tuple has a value for each of `network.kinds`

_RATIO, _FEWEST_VALUES = 2 ** (1 / 16), 32  # from one value to the next, and in a range that has as many
_LEAST_SHARE = 1e-4  # of the greatest value, from which the grid of a real range that starts at 0 rises
_STARTS_AN_AXIS, _MOST_STARTS = 16, 64


class Space(NamedTuple):
    """What there is to search.

    Attributes:
        grids: For each parameter, the values that it may take, in rising order.
        starts: The settings to begin from. Each stands for the nearest point of the grids.
        rule: Gives the rule at some settings, or raises `ValueError` if they do not go together.
        calmer: For some parameters, the direction (1 or -1) in which sensors collide less.
        unordered: The parameters whose neighbouring values are no more alike than any others.
        strides: The lengths of the moves on short trials, in places of the grids.
        greatest_apart: The parameters whose greatest value can be good where those below it are all alike.
    """

    grids: Mapping[str, Sequence[Any]]
    starts: Sequence[Params]
    rule: Callable[[Params], Rule]
    calmer: Mapping[str, int]
    unordered: Collection[str] = ()
    strides: tuple[int, ...] = (4, 2, 1)
    greatest_apart: Collection[str] = ()

    def without(self, fixed: Params) -> "Space":
        """The space in which these parameters keep these values."""
        grids = {name: grid for name, grid in self.grids.items() if name not in fixed}
        return self._replace(grids=grids, rule=lambda params: self.rule(params | fixed))


def whole_grid(low: int, high: float, ratio: float) -> list[int]:
    """Whole numbers from `low` to `high`: all the small ones, and then each `ratio` times the last."""
    grid, top = [low], max(min(math.ceil(high), MAX_COUNT), low)
    while grid[-1] < top:
        grid.append(min(max(round(grid[-1] * ratio), grid[-1] + 1), top))
    return grid


def range_grid(low: Any, high: Any, kind: type) -> list[Any]:
    """Values of that kind from `low` to `high`, about 4% apart. Where some are negative, evenly apart."""
    if kind is bool or low == high:
        return sorted({kind(low), kind(high)})
    ratio = min(_RATIO, (high / low) ** (1 / _FEWEST_VALUES)) if low > 0 else _RATIO
    if low < 0:
        values = np.linspace(low, high, 4 * _FEWEST_VALUES + 1)
    elif kind is int:
        values = np.array(whole_grid(int(low), high, ratio))
    else:
        least = low or _LEAST_SHARE * high
        values = np.geomspace(least, high, math.ceil(math.log(high / least, ratio)) + 1)
    # Real values have few digits, so that a table shows the very value that ran.
    digits = 2 - math.floor(math.log10(ratio - 1) + 1)
    inner = (round(value) if kind is int else float(f"{value:.{digits}g}") for value in values.tolist())
    return sorted({kind(low), kind(high), *(value for value in inner if low < value < high)})


def space_of(kind: type[Rule], system: System, given: Params) -> Space:
    """The space that a user's rule declares in `search`. `given` are values in place of its defaults."""
    name, ranges = kind.__name__, kind.search(system) if callable(kind.search) else kind.search
    if not isinstance(ranges, Mapping):
        raise InputError(f"{name}.search returns {ranges!r:.80}; return a mapping, as in {{'age': (1, 500)}}")
    try:
        check_keywords(kind, ranges)
    except InputError as error:
        raise InputError(f"in its search, {error}") from None
    grids = {}
    for parameter, ends in ranges.items():
        wanted = f"{name}.search[{parameter!r}] must be the least and the greatest value, as in (1, 500)"
        if not isinstance(ends, tuple | list) or len(ends) != 2:
            raise InputError(f"{wanted}, not {ends!r}")
        low, high = (contract.checked_parameter(kind, parameter, end) for end in ends)
        if isinstance(low, tuple) or not -MAX_COUNT <= low <= high <= MAX_COUNT:
            raise InputError(f"{wanted}, not {ends!r}")
        grids[parameter] = range_grid(low, high, type(low))

    # The defaults, and then a Latin hypercube, which covers the range of each parameter evenly.
    count, shuffled = min(_STARTS_AN_AXIS * len(grids), _MOST_STARTS), np.random.default_rng(0).permutation
    shares = {parameter: (shuffled(count) + 0.5) / count for parameter in grids}
    own = {each: given.get(each, getattr(kind, each, grid[0])) for each, grid in grids.items()}
    starts = [
        {each: grid[int(shares[each][row] * len(grid))] for each, grid in grids.items()}
        for row in range(count)
    ]
    return Space(
        grids,
        [{each: value[0] if isinstance(value, ByKind) else value for each, value in own.items()}, *starts],
        lambda params: kind(
            **given
            | {
                each: ByKind(value) if type(value) is tuple and each in ranges else value
                for each, value in params.items()
            }
        ),
        # Real parameters are mostly chances of sending, and whole ones times to wait.
        {each: {float: -4, int: 1}.get(type(grid[0]), 0) for each, grid in grids.items()},
        strides=(16, 8, 4, 2, 1),
    )


def edge_note(space: Space, params: Params) -> str:
    """Say which of `params` lie on an edge of their ranges. A flag has nothing else to lie on."""
    edges = [
        f"{name}={value}"
        for name, grid in space.grids.items()
        for value in dict.fromkeys(np.atleast_1d(params[name]).tolist())
        if len(grid) > 1 and not isinstance(value, bool) and value in (grid[0], grid[-1])
    ]
    return f"the best {' and '.join(edges)} is on the edge of its range; widen search if you can" * bool(
        edges
    )


@dataclass(frozen=True)
class Axes:
    """The settings of a space as points. An axis is a parameter, or else its value for one kind of sensor."""

    names: list[str]  # the parameter of each axis
    space: Space

    @property
    def lengths(self) -> list[int]:
        return [len(self.space.grids[name]) for name in self.names]

    def of(self, parameters: Collection[str]) -> list[int]:
        """The axes of those parameters."""
        return [axis for axis, name in enumerate(self.names) if name in parameters]

    def point_near(self, params: Params) -> Point:
        """The point whose values are nearest to `params`."""
        point: list[float] = []
        for name in dict.fromkeys(self.names):
            grid = self.space.grids[name]
            for value in np.broadcast_to(params[name], self.names.count(name)).tolist():
                point.append(
                    grid.index(value) if value in grid else int(np.abs(np.subtract(grid, value)).argmin())
                )
        return tuple(point)

    def with_greatest_reals(self, point: Point) -> Point:
        """`point`, with each real parameter at the top of its grid. For a chance, that is mostly 1."""
        grids = (self.space.grids[name] for name in self.names)
        return tuple(
            len(grid) - 1 if isinstance(grid[-1], float) else place
            for grid, place in zip(grids, point, strict=True)
        )

    def params_at(self, point: Point) -> Params:
        """The settings that `point` stands for."""
        values: dict[str, list[Any]] = {}
        for name, place in zip(self.names, point, strict=True):
            below, above = (self.space.grids[name][whole(place)] for whole in (math.floor, math.ceil))
            if below != above:
                between = below + place % 1 * (above - below)
                below = type(below)(float(f"{between:.4g}") if isinstance(below, float) else round(between))
            values.setdefault(name, []).append(below)
        return {name: own[0] if len(own) == 1 else tuple(own) for name, own in values.items()}

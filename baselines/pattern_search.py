"""A pattern search: the least of a costly function on a grid. It knows nothing of rules or simulation."""

import math
from collections.abc import Callable, Collection, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

Point = tuple[float, ...]  # a place on each axis; one that is not whole lies between two values of its grid
Cost = tuple[float, ...]  # compared in order, so later entries break ties

# Moves along two axes at once follow a slanting valley, as between an age threshold and a chance. Their
# number grows with the square of the axes, so they are tried only up to this many.
_MOST_AXES_FOR_PAIRS = 4


class PatternSearch:
    """The least of a costly function on a grid. It asks for at most `most_points` costs, and each only once.

    Along an axis of `unordered`, every value is a neighbour. Along one of `greatest_apart`, the last is.

    Attributes:
        cut_short: Whether it wanted more points than that.
    """

    def __init__(
        self,
        cost: Callable[[Point], Cost],
        lengths: Sequence[int],
        most_points: int,
        threads: int,
        unordered: Collection[int] = (),
        greatest_apart: Collection[int] = (),
    ) -> None:
        self._cost, self._lengths, self._most_points, self._threads = cost, lengths, most_points, threads
        self._unordered, self._greatest_apart = unordered, greatest_apart
        self._costs: dict[Point, Cost] = {}
        self.cut_short = False

    def visit(self, points: Iterable[Point]) -> None:
        """Work out the costs of those `points` that are new, as far as the limit allows."""
        fresh = [point for point in dict.fromkeys(points) if point not in self._costs]
        allowed = fresh[: self._most_points - len(self._costs)]
        self.cut_short |= len(allowed) < len(fresh)
        with ThreadPoolExecutor(self._threads) as pool:
            self._costs |= zip(allowed, pool.map(self._cost, allowed), strict=True)

    def cost_at(self, point: Point) -> float:
        """The first entry of the cost there. It is infinite if the limit allows no visit."""
        self.visit([point])
        return self._costs.get(point, (math.inf,))[0]

    def ranking(self) -> list[Point]:
        """The points that were visited, from the least cost. Of equal ones, the first visited leads."""
        return sorted(self._costs, key=self._costs.__getitem__)

    def far_apart(self, count: int, distance: int) -> list[Point]:
        """Up to `count` of the best points, each more than `distance` from the others along some axis."""

        def apart(one: Point, other: Point) -> bool:
            steps = enumerate(abs(a - b) for a, b in zip(one, other, strict=True))
            return any(step > (0 if axis in self._unordered else distance) for axis, step in steps)

        chosen: list[Point] = []
        for point in self.ranking():
            if all(apart(point, other) for other in chosen):
                chosen.append(point)
        return chosen[:count]

    def descend(self, point: Point, strides: Sequence[float], *, pairs: bool = True) -> None:
        """From a visited `point`, move to a better neighbour until there is none, at each stride in turn.

        With `pairs`, a move may be along two axes at once, unless the stride is a fraction of a step.
        """
        patterns: list[tuple[int, ...]] = [(axis,) for axis in range(len(point))]
        ordered = [axis for axis in range(len(point)) if axis not in self._unordered]
        if pairs and len(ordered) <= _MOST_AXES_FOR_PAIRS:
            patterns += combinations(ordered, 2)
        for stride in strides:
            start = None
            while point != start:
                start = point
                for pattern in patterns:
                    if len(pattern) == 1 or (point == start and stride >= 1):
                        point = self._best_move(point, pattern, stride)

    def _best_move(self, point: Point, axes: tuple[int, ...], stride: float) -> Point:
        """The best of `point` and its neighbours that lie `stride` away along all of `axes`."""
        places: list[Iterable[float]] = [[place] for place in point]
        for axis in axes:
            last = self._lengths[axis] - 1
            near = [max(point[axis] - stride, 0), min(point[axis] + stride, last)]
            near += [last] * (axis in self._greatest_apart and len(axes) == 1)
            places[axis] = range(last + 1) if axis in self._unordered else near
        neighbours = list(product(*places))
        self.visit(neighbours)
        return min(filter(self._costs.__contains__, [point, *neighbours]), key=self._costs.__getitem__)

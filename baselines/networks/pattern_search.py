"""The least of a costly function on a grid with several axes, by pattern search."""

from collections.abc import Callable, Iterable, Sequence
from concurrent.futures import ThreadPoolExecutor
from itertools import combinations, product

Point = tuple[int, ...]  # a place on each axis
Cost = tuple[float, ...]  # compared in order, so later entries break ties

# Moves along two axes at once follow a slanting valley, as between an age threshold and a chance. Their
# number grows with the square of the axes, so they are tried only up to this many.
_MOST_AXES_FOR_PAIRS = 4


class PatternSearch:
    """It remembers every cost, and asks for at most `most_points` of them.

    Attributes:
        cut_short: Whether it wanted more points than that.
    """

    def __init__(
        self, cost: Callable[[Point], Cost], lengths: Sequence[int], most_points: int, threads: int
    ) -> None:
        self._cost, self._lengths, self._most_points, self._threads = cost, lengths, most_points, threads
        self._costs: dict[Point, Cost] = {}
        self.cut_short = False

    def visit(self, points: Iterable[Point]) -> None:
        """Work out the costs of those `points` that are new, as far as the limit allows."""
        fresh = [point for point in dict.fromkeys(points) if point not in self._costs]
        allowed = fresh[: self._most_points - len(self._costs)]
        self.cut_short |= len(allowed) < len(fresh)
        with ThreadPoolExecutor(self._threads) as pool:
            self._costs |= zip(allowed, pool.map(self._cost, allowed), strict=True)

    def ranking(self) -> list[Point]:
        """The points that were visited, from the least cost. Of equal ones, the first visited leads."""
        return sorted(self._costs, key=self._costs.__getitem__)

    def far_apart(self, count: int, distance: int) -> list[Point]:
        """Up to `count` of the best points, each more than `distance` from the others along some axis."""
        chosen: list[Point] = []
        for point in self.ranking():
            if all(max(abs(a - b) for a, b in zip(point, other, strict=True)) > distance for other in chosen):
                chosen.append(point)
        return chosen[:count]

    def descend(self, point: Point, strides: Sequence[int]) -> None:
        """From a visited `point`, move to a better neighbour until there is none, at each stride in turn."""
        axes = range(len(point))
        patterns: list[tuple[int, ...]] = [(axis,) for axis in axes]
        if len(axes) <= _MOST_AXES_FOR_PAIRS:
            patterns += combinations(axes, 2)
        for stride in strides:
            start = None
            while point != start:
                start = point
                for pattern in patterns:
                    if len(pattern) == 1 or point == start:
                        point = self._best_move(point, pattern, stride)

    def _best_move(self, point: Point, axes: tuple[int, ...], stride: int) -> Point:
        """The best of `point` and its neighbours that lie `stride` away along all of `axes`."""
        neighbours = []
        for signs in product((-1, 1), repeat=len(axes)):
            moved = list(point)
            for axis, sign in zip(axes, signs, strict=True):
                moved[axis] = min(max(point[axis] + sign * stride, 0), self._lengths[axis] - 1)
            neighbours.append(tuple(moved))
        self.visit(neighbours)
        return min(filter(self._costs.__contains__, [point, *neighbours]), key=self._costs.__getitem__)

"""The best parameters of a rule, ours or a user's, by simulation with common random numbers.

A rule can have several parameters, so they cannot be raced as a scheme's one setting is. A pattern search on
short trials finds the valley, and one on longer trials its floor. Trials are not checked for convergence, so
the winner must then pass a full run. This matters under random access, where the best-looking setting often
lies at the edge of congestion, and falls into it too seldom for a trial to show.
"""

import math
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import chain, combinations, product
from typing import Any, NamedTuple

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation import MAX_SLOTS, MIN_SLOTS, evaluate_quietly
from eh_aoi_env.evaluation.convergence import TOO_SLOW, plan_for
from eh_aoi_env.evaluation.trial import Trial
from eh_aoi_env.metrics import Evaluation
from eh_aoi_env.model import contract
from eh_aoi_env.model.sensor import MAX_COUNT, check_keywords
from eh_aoi_env.rule import ByKind, Rule
from eh_aoi_env.support.seeding import Purpose, derive
from eh_aoi_env.system import System, is_alone, network_of

Params = dict[str, Any]  # a tuple has a value for each of `network.kinds`
Point = tuple[float, ...]  # a place on each axis; one that is not whole lies between two values of its grid
Cost = tuple[float, ...]  # compared in order, so later entries break ties

CUT_SHORT = "the network is too large to finish tuning, so another setting may be better; raise slots"
UNSETTLED = "its best setting did not settle, so another may be better"
_TOO_RARE = "tuning saw too few violations to tell the best settings apart; raise slots"


# Search grids.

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
class _Axes:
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


# The pattern search.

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


# The searches, and the check.

_SHORT, _LONG, _LONGEST = (
    1 / 12,
    1 / 2,
    4,
)  # the lengths of trials, as shares of the run that checks the winner
_FINALISTS = 4  # the best points of one search, which the next starts from
# One search may take this many sensor-slots, a few seconds, or this many runs of `slots`. On a large network
# it may still try this many points, up to this many sensor-slots, which take minutes.
_SEARCH_WORK, _SEARCH_RUNS, _SEARCH_POINTS, _MOST_WORK = 2**29, 256, 800, 2**37
# The work of a warm-up grows with the square of the sensors on a channel. Beyond these sensor-slots for a
# short and for a long trial, it is shortened towards the least that `_Effort` allows.
_SHORT_WORK, _LONG_WORK = 2**22, 2**25
# A winner that does worse by this share on the longest trial was lucky. The search then goes on with trials
# of that length, at most this many times.
_LUCK, _MOST_REPEATS = 0.015, 2
_CROWDED = 24  # sensors for each channel, beyond which congestion can be too rare to show even in a full run
_PRICE_OF_SAFETY = 0.005  # the share of the cost that a calmer setting may add there, and still be preferred
_RETREATS = (0.25, 0.5, 1, 2, 4)  # if the winner does not settle, it is made calmer by these steps in turn
# If a rule that settles slowly does so only in a run this many times longer than was planned, it might not
# settle at all on other weather.
_MOST_GROWTH = 4


class _Effort(NamedTuple):
    """How hard a rule is to tune."""

    warm_up: int  # of a trial, in the network's time scales
    least_warm_ups: tuple[int, int]  # of a short and of a long trial
    multiple: float  # of `slots`, for the run that checks the winner
    valleys: int  # how many of the best starts the search descends from
    strides: tuple[float, ...] = (1,)  # on long trials


# Where sensors collide, the best setting can lie so near to congestion that the grids are too coarse.
_FINE = (1, 0.5, 0.25)
# A scheduler has no congested regime to fall into. Sensors that keep their slots do best when they give them
# up very seldom, and then take very long to fall into order. A trial of one sensor costs little.
_FOR_SCHEDULERS, _FOR_CONTENDERS = _Effort(6, (4, 6), 1 / 8, 1), _Effort(16, (4, 16), 4, 3, _FINE)
_FOR_SLOW_RULES, _FOR_ONE_SENSOR = _Effort(300, (12, 96), 4, 1, _FINE), _Effort(0, (0, 0), 2, 3)


class Found(NamedTuple):
    """The best settings, and why others may be better. `doubt` is empty if tuning vouches for them."""

    params: Params
    doubt: str


@dataclass
class Search:
    """One search for the best settings of a rule.

    Attributes:
        space: What there is to search. It has at least one parameter.
        system: Where the rule is tuned. Nothing of it is held out.
        by_age: Whether the cost is the mean age, and not the mean penalty.
        slots: What `tune` was given. The lengths of all runs are in proportion to it.
        seed: The seed of the weather.
        threads: How many candidates are simulated at once.
    """

    space: Space
    system: System
    by_age: bool
    slots: int
    seed: int
    threads: int

    def best(self, by_kind: Collection[str] = ()) -> Found:
        """The best settings. The parameters in `by_kind` then get a value for each kind of sensor."""
        space, self._network = self.space, network_of(self.system)
        axes = _Axes(list(space.grids), space)
        points = [axes.point_near(start) for start in space.starts]
        first = self._first_rule(axes, points)
        self._effort = self._effort_for(first)
        # One short run compiles the rule, which threads would otherwise do side by side.
        Trial.shortest(self.system).run(first, self.system)
        self._searches: list[PatternSearch] = []
        points = self._descended(self._new_search(axes, _SHORT), points, space.strides, self._effort.valleys)
        points = self._descended(self._new_search(axes, _LONG), points, self._effort.strides)
        if by_kind and (kinds := len(self._network.kinds)) > 1:
            shared = axes.params_at(points[0])
            axes = _Axes([name for name in axes.names for _ in range(kinds if name in by_kind else 1)], space)
            start = axes.point_near(shared)
            points = self._descended(self._new_search(axes, 2 * _SHORT), [start], space.strides)
            points = self._descended(self._new_search(axes, _LONG), [*points, start], (1,))
        if self._effort is _FOR_CONTENDERS:
            points = self._confirmed(axes, points)
        if any(search.cut_short for search in self._searches):
            return Found(axes.params_at(points[0]), CUT_SHORT)
        return self._checked(axes, points[0])

    @property
    def _is_crowded(self) -> bool:
        return self._network.size > _CROWDED * self._network.channels

    def _first_rule(self, axes: _Axes, points: list[Point]) -> Rule:
        """The rule at the first of `points` that it does not refuse, bound to the system."""
        rule = next(filter(None, (self._rule(axes, point) for point in points)), None)
        return (rule or self.space.rule(axes.params_at(points[0]))).bind(self.system)

    def _rule(self, axes: _Axes, point: Point) -> Rule | None:
        try:
            return self.space.rule(axes.params_at(point))
        except ValueError:
            return None

    def _effort_for(self, rule: Rule) -> _Effort:
        if is_alone(self.system):
            return _FOR_ONE_SENSOR
        if rule.settles_slowly:
            return _FOR_SLOW_RULES
        return (
            _FOR_SCHEDULERS
            if self._network.access == "scheduled" or rule.has_common_clock
            else _FOR_CONTENDERS
        )

    def _trial(self, share: float) -> Trial:
        weather = derive(self.seed, Purpose.TUNING, len(self._searches))
        slots = int(share * max(self._effort.multiple, 1) * self.slots)
        if is_alone(self.system):
            return Trial.of_gaps(self._network.sensors[0], slots, self.system.time_scale, weather)
        is_long, network = share >= _LONG, self._network
        affordable = (_LONG_WORK if is_long else _SHORT_WORK) / (4 * network.size * network.time_scale)
        warm_up = min(max(affordable, self._effort.least_warm_ups[is_long]), self._effort.warm_up)
        return Trial.of_scales(self.system, slots, warm_up, weather)

    def _new_search(self, axes: _Axes, share: float) -> PatternSearch:
        """A search whose costs come from a trial of that length, on new weather."""
        trial, size = self._trial(share), self._network.size

        costs: dict[str, Cost] = {}  # points that lie between two neighbouring whole numbers stand for those

        def cost(point: Point) -> Cost:
            if (rule := self._rule(axes, point)) is None:
                return (math.inf,)
            if repr(rule) not in costs:
                age, penalty = (
                    float(means.mean()) for means in trial.run(rule.bind(self.system), self.system)[:2]
                )
                costs[repr(rule)] = (age,) if self.by_age else (penalty, age)
            return costs[repr(rule)]

        work = max(
            _SEARCH_WORK, _SEARCH_RUNS * self.slots * size, min(_SEARCH_POINTS * trial.work, _MOST_WORK)
        )
        special = axes.of(self.space.unordered), axes.of(self.space.greatest_apart)
        self._searches.append(PatternSearch(cost, axes.lengths, work // trial.work, self.threads, *special))
        return self._searches[-1]

    def _descended(
        self, search: PatternSearch, starts: list[Point], strides: Sequence[float], valleys: int = 1
    ) -> list[Point]:
        """Descend from the best `valleys` of `starts`. Gives the best few points, and that of each valley."""
        search.visit(starts)
        distance = 2 * math.ceil(strides[0])
        for start in search.far_apart(valleys, distance):
            # Moves along two axes take most of the points, which long trials of a large network cannot spare.
            search.descend(start, strides, pairs=not (self._is_crowded and self._effort is _FOR_SLOW_RULES))
        return [*search.ranking()[:_FINALISTS], *search.far_apart(valleys, distance)] or starts

    def _confirmed(self, axes: _Axes, points: list[Point]) -> list[Point]:
        """`points`, if the first holds its cost on a far longer trial. Else the best on such trials."""
        for _ in range(_MOST_REPEATS):
            claimed = self._searches[-1].cost_at(points[0])
            search = self._new_search(axes, _LONGEST)
            if search.cost_at(points[0]) <= claimed + _LUCK * abs(claimed):
                break
            points = self._descended(search, [*points, *self._retreats(axes, points[0])], _FINE)
        return points

    def _checked(self, axes: _Axes, winner: Point) -> Found:
        """The winner if its long run settles, and otherwise the first calmer setting whose run does."""
        weather = int(derive(self.seed, Purpose.TUNING).generate_state(1, np.uint64)[0])
        slots = min(max(int(self._effort.multiple * self.slots), MIN_SLOTS), MAX_SLOTS)
        notes: list[str] = []

        def settled() -> Iterator[tuple[Point, Evaluation]]:
            for point in self._retreats(axes, winner):
                if (rule := self._rule(axes, point)) is not None:
                    check = evaluate_quietly(rule, self.system, slots, weather, threads=self.threads)
                    notes.append(check.note)
                    yield from [(point, check)] * check.settled

        def upper_limit(check: Evaluation) -> float:
            return (
                check.mean_age + check.ci95
                if self.by_age
                else check.mean_penalty.mean + check.mean_penalty.ci95
            )

        runs = settled()
        if (best := next(runs, None)) is None:
            too_large = self._is_crowded and any(TOO_SLOW in note for note in notes)
            return Found(axes.params_at(winner), CUT_SHORT if too_large else UNSETTLED)
        if self._effort is _FOR_SLOW_RULES:
            plan = plan_for(self.system, slots, MAX_SLOTS)
            longest = _MOST_GROWTH * max(slots, plan.copies * plan.mixing)
            best = next((run for run in chain([best], runs) if run[1].slots <= longest), best)
        elif self._effort is _FOR_CONTENDERS and self._is_crowded:
            limit, calmer = upper_limit(best[1]), next(runs, best)
            best = calmer if upper_limit(calmer[1]) <= limit + _PRICE_OF_SAFETY * abs(limit) else best
        point, check = best
        return Found(axes.params_at(point), "" if self.by_age or check.mean_penalty.resolved else _TOO_RARE)

    def _retreats(self, axes: _Axes, winner: Point) -> list[Point]:
        """The winner, and then ever calmer settings, where sensors can collide. No two are the same."""
        directions = [self.space.calmer.get(name, 0) * self._network.contended for name in axes.names]
        distinct: dict[str, Point] = {}
        for steps in (0, *_RETREATS):
            point = np.clip(np.add(winner, np.multiply(steps, directions)), 0, np.subtract(axes.lengths, 1))
            distinct.setdefault(repr(axes.params_at(point.tolist())), tuple(point.tolist()))
        return list(distinct.values())

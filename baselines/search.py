"""The best parameters of a rule, ours or a user's, by simulation with common random numbers.

A rule can have several parameters, so they cannot be raced as a scheme's one setting is. A pattern search on
short trials finds the valley, and one on longer trials its floor. Trials are not checked for convergence, so
the winner must then pass a full run. This matters under random access, where the best-looking setting often
lies at the edge of congestion, and falls into it too seldom for a trial to show.
"""

import math
from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.pattern_search import Cost, PatternSearch, Point
from eh_aoi_env.baselines.search_space import Axes, Params, Space
from eh_aoi_env.evaluation import MAX_SLOTS, MIN_SLOTS, evaluate_quietly
from eh_aoi_env.evaluation.convergence import TOO_SLOW, plan_for
from eh_aoi_env.evaluation.trial import Trial
from eh_aoi_env.metrics import Evaluation
from eh_aoi_env.rule import Rule
from eh_aoi_env.support.seeding import Purpose, derive
from eh_aoi_env.system import System, is_alone, network_of

CUT_SHORT = "the network is too large to finish tuning, so another setting may be better; raise slots"
UNSETTLED = "its best setting did not settle, so another may be better"
_TOO_RARE = "tuning saw too few violations to tell the best settings apart; raise slots"

# The lengths of trials, as shares of the run that checks the winner.
_SHORT, _LONG, _LONGEST = 1 / 12, 1 / 2, 4
_FINALISTS = 4  # the best points of one search, which the next starts from
# One search may take this many sensor-slots, a few seconds, or this many runs of `slots`. On a large network
# it may still try this many points, up to this many sensor-slots, which take minutes.
_SEARCH_WORK, _SEARCH_RUNS, _SEARCH_POINTS, _MOST_WORK = 2**29, 256, 2000, 2**37
# The work of a warm-up grows with the square of the sensors on a channel. Beyond these sensor-slots for a
# short and for a long trial, it is shortened towards the least that `_Effort` allows.
_SHORT_WORK, _LONG_WORK = 2**22, 2**25
# A winner that does worse by this share on the longest trial was lucky. The search then goes on with trials
# of that length, at most this many times.
_LUCK, _MOST_REPEATS = 0.015, 2
_CROWDED = 24  # sensors for each channel, beyond which congestion can be too rare to show even in a full run
_PRICE_OF_SAFETY = 0.005  # the share of the cost that a safer setting may add, and still be preferred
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


def _is_within(cost: float, share: float, other: float) -> bool:
    """Whether `cost` exceeds `other` by no more than that share of it. A model's costs can be negative."""
    return cost <= other + share * abs(other)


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
        slots: What `tune` was given. Runs are in proportion to it, unless their warm-ups need more.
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
        axes = Axes(list(space.grids), space)
        points = [axes.point_near(start) for start in space.starts]
        first = self._first_rule(axes, points)
        self._effort = self._effort_for(first)
        # One short run compiles the rule, which threads would otherwise do side by side.
        Trial.shortest(self.system).run(first, self.system)
        self._searches: list[PatternSearch] = []
        points = self._descended(self._new_search(axes, _SHORT), points, space.strides, self._effort.valleys)
        search = self._new_search(axes, _LONG)
        points = self._descended(search, points, self._effort.strides)
        if self._effort is _FOR_CONTENDERS:
            # With no coin at all, waiting alone can spread sensors out, in a valley too narrow to fall into.
            certain = axes.with_greatest_reals(points[0])
            if search.cost_at(certain) < search.cost_at(points[0]):
                points = self._descended(search, [certain], self._effort.strides)
        winner = self._confirmed(axes, points)
        if by_kind and len(self._network.kinds) > 1:
            axes, winner = self._for_each_kind(axes, winner, by_kind)
        if any(each.cut_short for each in self._searches):
            return Found(axes.params_at(winner), CUT_SHORT)
        return self._checked(axes, winner)

    @property
    def _is_crowded(self) -> bool:
        return self._network.size > _CROWDED * self._network.channels

    def _first_rule(self, axes: Axes, points: list[Point]) -> Rule:
        """The rule at the first of `points` that it does not refuse, bound to the system."""
        rule = next(filter(None, (self._rule(axes, point) for point in points)), None)
        return (rule or self.space.rule(axes.params_at(points[0]))).bind(self.system)

    def _rule(self, axes: Axes, point: Point) -> Rule | None:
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

    def _new_search(self, axes: Axes, share: float) -> PatternSearch:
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

    def _for_each_kind(self, axes: Axes, shared: Point, by_kind: Collection[str]) -> tuple[Axes, Point]:
        """Go on from the `shared` winner, with an axis for each kind along the parameters `by_kind`."""
        counts = [len(self._network.kinds) if name in by_kind else 1 for name in axes.names]
        axes = Axes(np.repeat(axes.names, counts).tolist(), self.space)
        shared = tuple(np.repeat(shared, counts).tolist())
        points = self._descended(self._new_search(axes, 2 * _SHORT), [shared], self.space.strides)
        points = self._descended(self._new_search(axes, _LONG), [*points, shared], (1,))
        winner = self._confirmed(axes, points)
        if self._effort is _FOR_CONTENDERS:
            # With so many axes, noise alone can lead a search to the edge of congestion, for no gain.
            search = self._new_search(axes, _LONGEST)
            if _is_within(search.cost_at(shared), _PRICE_OF_SAFETY, search.cost_at(winner)):
                return axes, shared
        return axes, winner

    def _confirmed(self, axes: Axes, points: list[Point]) -> Point:
        """The first of `points`, unless sensors contend and it does worse on the longest trial."""
        for _ in range(_MOST_REPEATS if self._effort is _FOR_CONTENDERS else 0):
            claimed = self._searches[-1].cost_at(points[0])
            search = self._new_search(axes, _LONGEST)
            if _is_within(search.cost_at(points[0]), _LUCK, claimed):
                break
            points = self._descended(search, [*points, *self._retreats(axes, points[0])], _FINE)
        return points[0]

    def _checked(self, axes: Axes, winner: Point) -> Found:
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
            calmer = next(runs, best)
            best = (
                calmer if _is_within(upper_limit(calmer[1]), _PRICE_OF_SAFETY, upper_limit(best[1])) else best
            )
        point, check = best
        return Found(axes.params_at(point), "" if self.by_age or check.mean_penalty.resolved else _TOO_RARE)

    def _retreats(self, axes: Axes, winner: Point) -> list[Point]:
        """The winner, and then ever calmer settings, where sensors can collide. No two are the same."""
        directions = [self.space.calmer.get(name, 0) * self._network.contended for name in axes.names]
        distinct: dict[str, Point] = {}
        for steps in (0, *_RETREATS):
            point = np.clip(np.add(winner, np.multiply(steps, directions)), 0, np.subtract(axes.lengths, 1))
            distinct.setdefault(repr(axes.params_at(point.tolist())), tuple(point.tolist()))
        return list(distinct.values())

"""The best value of one whole-number setting: all run briefly on common weather, and the best run on."""

import math
from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.evaluation.plan import fair_sample
from eh_aoi_env.evaluation.trial import Outcome, Trial
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.seeding import Purpose, derive

# Each round: the share of the slots that a candidate gets, and how many may go on to the next.
_ROUNDS = ((1 / 64, 16), (1 / 8, 4), (1, 1))
_STANDARD_ERRORS = 2.5
_TOLERANCE = 0.001  # a candidate that cannot beat the leader by this share is dropped
_LONGEST_GAP = 4096  # that trials grow for, unless the scenario's own time scale is longer
_LARGEST_SAMPLE = 2**26
# Coin flips leave one smooth valley. A source with memory can put one at every period.
_FEWEST_POINTS, _SMOOTH_POINTS, _ROUGH_POINTS = 12, 32, 1024
_SMOOTH_STEP = 0.01  # of the value
_FIRST_ROUND_RUNS = 16  # the first round's work, in runs of `slots`
_SETUP_SLOTS = 50_000  # what starting a run costs


@dataclass
class Race:
    scenario: Scenario
    run: Callable[[Trial, int], Outcome]
    floor: Callable[[int], float]
    """A cost that no setting from this value up can beat."""
    by_age: bool
    slots: int
    seed: int
    threads: int

    def winner(self, low: int, high: int, limit: int) -> int:
        """The best value from `low` to `limit`, which is likely below `high`."""
        self.slots = max(self.slots, min(fair_sample(self.scenario, self.slots), _LARGEST_SAMPLE))
        self._gap = self.scenario.time_scale
        self._tried: set[int] = set()
        self._open(low, high, limit)
        for number, (_, most) in enumerate(_ROUNDS):
            self._refine()
            survivors = self._survivors(most)
            if len(survivors) == 1:
                break
            self._begin(number + 1)
            self._enter(survivors)
        return survivors[0]

    def _open(self, low: int, high: int, limit: int) -> None:
        """The first round takes in every value that could win, on windows that suit its leader."""
        self._begin(0)
        self._enter(self._grid(low, high))
        while True:
            leader = self._ranking()[0]
            gap = min(self._outcomes[leader].gap, _LONGEST_GAP)
            if high < limit and self.floor(high) < self._costs(leader).mean():
                low, high = high, min(2 * high + 1, limit)
                self._enter(self._grid(low, high, share=0.5))
            elif gap > max(self._trial.length / 4, self._gap):
                self._gap = gap
                self._begin(0)
                self._enter(self._tried)
            else:
                return

    def _begin(self, number: int) -> None:
        slots = math.ceil(self.slots * _ROUNDS[number][0])
        self._trial = Trial(self.scenario, slots, self._gap, derive(self.seed, Purpose.TUNING, number))
        self._outcomes: dict[int, Outcome] = {}

    def _grid(self, low: int, high: int, share: float = 1) -> list[int]:
        """Every value if the work allows, and else fewer of the large ones."""
        affordable = _FIRST_ROUND_RUNS * self.slots / (self._trial.work + _SETUP_SLOTS)
        most = _ROUGH_POINTS if self.scenario.memory_slots else _SMOOTH_POINTS
        points = math.ceil(share * min(max(affordable, _FEWEST_POINTS), most))
        if high - low < points:
            return list(range(low, high + 1))
        even_below = self.scenario.time_scale
        spread = np.geomspace(low + even_below, high + even_below, points) - even_below
        return list(np.unique(spread.round().astype(int)).tolist())

    def _enter(self, values: Iterable[int]) -> None:
        fresh = sorted(set(values) - self._outcomes.keys())
        with ThreadPoolExecutor(self.threads) as pool:
            self._outcomes |= zip(fresh, pool.map(partial(self.run, self._trial), fresh), strict=True)
        self._tried.update(fresh)

    def _costs(self, value: int) -> NDArray[np.float64]:
        outcome = self._outcomes[value]
        return outcome.ages if self.by_age else outcome.penalties

    def _ranking(self) -> list[int]:
        """Equal penalties, such as none at all, are ranked by age."""
        return sorted(
            self._outcomes,
            key=lambda value: (self._costs(value).mean(), self._outcomes[value].ages.mean(), value),
        )

    def _refine(self) -> None:
        """Halve the gaps between the leaders and the values beside them, until none is left."""
        step, leaders = (0.0, 3) if self.scenario.memory_slots else (_SMOOTH_STEP, 1)
        while True:
            tried, best = sorted(self._tried), self._ranking()[:leaders]
            between = [
                (below + above) // 2
                for below, above in pairwise(tried)
                if (below in best or above in best) and above - below > max(step * above, 1)
            ]
            if not between:
                return
            self._enter(between)

    def _survivors(self, most: int) -> list[int]:
        """The leader, and those that might still beat it."""
        leader, *others = self._ranking()
        best = self._costs(leader)

        def could_win(value: int) -> bool:
            excess = self._costs(value) - best
            error = excess.std(ddof=1) / math.sqrt(len(excess))
            hope = _STANDARD_ERRORS * error + (self._trial.bias - _TOLERANCE) * best.mean()
            return bool(excess.any() and excess.mean() < hope)

        hopeful = [leader, *filter(could_win, others)]
        if len(hopeful) <= most:
            return hopeful
        # The best few may all owe their places to one error, so some others go on too.
        ahead, rest = hopeful[: most - most // 3], sorted(hopeful[most - most // 3 :])
        return (
            ahead
            + [part[len(part) // 2].item() for part in np.array_split(rest, most // 3 or 1)][: most // 3]
        )

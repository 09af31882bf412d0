"""One policy's replicas, warmed up and then counted, for longer and longer if need be."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import Ints
from eh_aoi_env.engine.tally import AGE_SUM, DELIVERIES
from eh_aoi_env.engine.weather import episode_seeds, trace_starts
from eh_aoi_env.evaluation.actors import Playable
from eh_aoi_env.evaluation.plan import Plan
from eh_aoi_env.evaluation.replicas import replicas_of
from eh_aoi_env.metrics import Estimate, ratio_estimate
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.seeding import Purpose, derive

_WARM_UP_DELIVERIES = 8  # for each lane, on average
_FEWEST_DELIVERIES = 2  # in any lane: until then its age depends on when it started
# Compiled lanes are cheap enough to wait this long, but not this many slots in all without hope.
_COMPILED_PATIENCE, _HOPELESS_WORK = 2**20, 2**25


class Count(NamedTuple):
    """What one window of each lane held."""

    totals: NDArray[np.float64]
    histogram: Ints
    lengths: Ints
    edge: int
    replicas: int
    warm_up: int
    last_ages: Ints

    def by_replica(self, by_lane: NDArray[np.float64] | Ints) -> NDArray[np.float64]:
        return np.asarray(by_lane.reshape(*by_lane.shape[:-1], -1, self.replicas).sum(axis=-2), np.float64)

    def rate(self, row: int) -> NDArray[np.float64]:
        """A row of the totals, for each replica and slot."""
        return self.by_replica(self.totals[row]) / self.by_replica(self.lengths)

    def change(self, row: int) -> NDArray[np.float64]:
        """From a row of drifts: each replica's late mean less its early one."""
        return self.by_replica(self.totals[row]) * self.replicas / (len(self.lengths) * self.edge)

    @property
    def age(self) -> Estimate:
        return ratio_estimate(self.by_replica(self.totals[AGE_SUM]), self.by_replica(self.lengths))


class Run:
    def __init__(
        self,
        policy: Playable,
        scenario: Scenario,
        plan: Plan,
        seed: int,
        age_threshold: int,
        threads: int,
        battery: int | None = None,
    ) -> None:
        self.scenario, self.plan, self.charged = scenario, plan, battery is not None
        self._seed, self._age_threshold = seed, age_threshold
        seeds = episode_seeds([np.random.PCG64(derive(seed, Purpose.EVALUATION))] * plan.lanes)
        if plan.replicas < plan.lanes:
            starts = trace_starts(scenario, seeds)
            starts[:] = np.resize(starts[: plan.replicas], plan.lanes) % np.uint64(plan.pass_slots)
            starts += plan.offsets.astype(np.uint64)
        self._replicas = replicas_of(policy, scenario, seeds, threads, battery)
        self.unbroken = self._replicas.unbroken
        self._cycles, self._multiple = plan.cycles, 1
        self._warm_up()
        self.count = self._counted(max(self._replicas.now, plan.warm_up))

    @property
    def work(self) -> int:
        return self._replicas.now * self.plan.lanes

    @property
    def extended(self) -> bool:
        return self._multiple > 1

    def extend(self, most_work: int) -> bool:
        """Count a longer window, with all before it as warm-up. False if that would be too much work."""
        for growth in (4, 2):
            if growth * int(self.count.lengths.sum()) + 2 * self._cycles * self.plan.lanes <= most_work:
                self._multiple *= growth
                self.count = self._counted(self._replicas.now)
                return True
        return False

    def _warm_up(self) -> None:
        """Play on until updates have come often enough to forget the start, or until patience ends."""
        replicas, plan = self._replicas, self.plan
        memory = 0 if plan.missing_slots else self.scenario.memory_slots
        patience = max(8 * plan.cycles, plan.slots // plan.lanes, 16 * math.ceil(memory), plan.pass_slots)
        longest = max(patience, _COMPILED_PATIENCE if replicas.compiled else 0)
        replicas.count_afresh(np.repeat([[0], [8 * longest]], plan.lanes, axis=1), 0, 0)
        replicas.play_until(max(plan.cycles, math.ceil(memory)))
        while True:
            deliveries, now = replicas.totals[DELIVERIES], replicas.now
            self.delivers = bool(deliveries.mean() >= _WARM_UP_DELIVERIES)
            self.all_deliver = self.delivers and bool(deliveries.min() >= _FEWEST_DELIVERIES)
            hopeless = self.work >= _HOPELESS_WORK and deliveries.mean() * longest < 2 * now
            if self.delivers:  # some lanes may have started in a long outage
                waited = now >= max(4 * patience, longest)
            else:
                waited = now >= (patience if hopeless else longest)
            if self.all_deliver or waited:
                break
            replicas.play_until(2 * now)
        while self.delivers and self._cycles * deliveries.mean() < _WARM_UP_DELIVERIES * now:
            self._cycles *= 2

    def _counted(self, warm_up: int) -> Count:
        replicas, plan = self._replicas, self.plan
        # Replicas start together, and regular cycles keep them in step for long. Staggered starts
        # spread the windows over the phases; otherwise all would share one error, which no interval shows.
        staggering = np.random.default_rng(derive(self._seed, Purpose.STAGGERING))
        starts = warm_up + np.resize(staggering.integers(2 * self._cycles, size=plan.replicas), plan.lanes)
        # The mean of a window with only a few updates is too skewed for Student's interval.
        lengths, edge = plan.windows(self._cycles if self.delivers else 0, self._multiple)
        replicas.count_afresh(np.stack([starts, starts + lengths]), edge, self._age_threshold)
        replicas.play_until(int((starts + lengths).max()))
        return Count(
            replicas.totals, replicas.histogram, lengths, edge, plan.replicas, warm_up, replicas.ages
        )

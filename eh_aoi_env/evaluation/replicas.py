"""Independent long runs of one policy: compiled for rule policies, in batches for any other."""

import os
from abc import ABC, abstractmethod
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import Ints, Lanes
from eh_aoi_env.engine.rollout import Tally, compile_decider, compile_rule, count_slot
from eh_aoi_env.evaluation.actors import batch_actor
from eh_aoi_env.policy import BatchPolicy, PolicyLike, RulePolicy
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Seeds

_GROUP_LANES = (16, 128)  # enough to vectorise, few enough for the fastest cache
_ROUND_SLOTS = 2**25  # over all lanes; Ctrl-C is heard between rounds


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


class _Group(ABC):
    tally: Tally

    def __init__(self, scenario: Scenario, seeds: Seeds) -> None:
        self.lanes = Lanes(scenario, seeds)

    @abstractmethod
    def play(self, start: int, stop: int) -> None: ...


class _CompiledGroup(_Group):
    def __init__(self, policy: RulePolicy, scenario: Scenario, seeds: Seeds) -> None:
        super().__init__(scenario, seeds)
        self._play = compile_rule(policy.rule).play
        memory, actions = np.zeros((2, len(seeds)), np.int64)
        self._arguments = (
            policy.settings,
            policy.lookup,
            memory,
            actions,
            self.lanes.rules,
            self.lanes.table,
        )

    def play(self, start: int, stop: int) -> None:
        for now in range(start, stop, self.lanes.block_slots):
            block = self.lanes.weather.draw(min(self.lanes.block_slots, stop - now))
            self._play(*self._arguments, block.arrivals, block.erasures, now, self.tally)


class _DeciderGroup(_Group):
    def __init__(self, policy: BatchPolicy, scenario: Scenario, seeds: Seeds) -> None:
        super().__init__(scenario, seeds)
        lanes = self.lanes
        self._play = compile_decider(policy.decider).play
        memory, actions = np.zeros((lanes.count, policy.memory_size)), np.zeros(lanes.count, np.int64)
        self._arguments = (
            *(policy.parameters(lanes.count), lanes.first_observations, memory, actions),
            *(lanes.rules, lanes.table, lanes.channel, lanes.beliefs),
        )

    def play(self, start: int, stop: int) -> None:
        for now in range(start, stop, self.lanes.block_slots):
            block = self.lanes.weather.draw(min(self.lanes.block_slots, stop - now))
            self._play(*self._arguments, block, now, self.tally)


class _BatchGroup(_Group):
    def __init__(self, policy: PolicyLike, scenario: Scenario, seeds: Seeds) -> None:
        super().__init__(scenario, seeds)
        self._act = batch_actor(policy, scenario, len(seeds))
        self._observations = self.lanes.first_observations

    def play(self, start: int, stop: int) -> None:
        for now in range(start, stop):
            self._observations = self.lanes.step(self._act(self._observations))[0]
            count_slot(self.lanes.rules, self.lanes.table, now, self.tally)


class Replicas:
    """A lane's numbers depend on its seeds alone, so they are the same on any number of threads."""

    def __init__(self, policy: PolicyLike, scenario: Scenario, seeds: Seeds, threads: int) -> None:
        self.count = len(seeds)
        self.now = 0
        self.compiled = isinstance(policy, RulePolicy | BatchPolicy)
        self._threads = threads
        self._groups: list[_Group]
        if self.compiled:
            kind: Any = _CompiledGroup if isinstance(policy, RulePolicy) else _DeciderGroup
            size = int(np.clip(self.count // threads, *_GROUP_LANES))
            self._groups = [kind(policy, scenario, seeds[i : i + size]) for i in range(0, self.count, size)]
        else:
            self._groups = [_BatchGroup(policy, scenario, seeds)]

    def count_afresh(self, window: Ints, age_threshold: int) -> None:
        first = 0
        for group in self._groups:
            group.tally = Tally.empty(window[:, first : first + group.lanes.count], age_threshold)
            first += group.lanes.count

    def play_until(self, end: int) -> None:
        with ThreadPoolExecutor(self._threads) as pool:
            while self.now < end:
                stop = min(self.now + _ROUND_SLOTS // self.count, end)
                if self._threads == 1 or len(self._groups) == 1:
                    for group in self._groups:
                        group.play(self.now, stop)
                else:
                    for job in [pool.submit(group.play, self.now, stop) for group in self._groups]:
                        job.result()
                self.now = stop

    @property
    def totals(self) -> NDArray[np.float64]:
        return np.hstack([group.tally.totals for group in self._groups])

    @property
    def histogram(self) -> Ints:
        """Counted slots by age, up to the greatest that was seen."""
        parts = [group.tally.histogram[: self.now + 1] for group in self._groups]
        ages = 1 + max(np.flatnonzero(part)[-1] for part in parts)
        return np.sum([part[:ages] for part in parts], axis=0)

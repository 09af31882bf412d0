"""The vector environment as the learner gets it."""

import dataclasses
import math
from typing import Any

import numpy as np

from eh_aoi_env import EPISODE_SLOTS, slot
from eh_aoi_env.agents.features import oldest_age
from eh_aoi_env.agents.groups import SharedSource
from eh_aoi_env.agents.settings import horizon
from eh_aoi_env.agents.vec_env import CodedAoIVecEnv, Rewards
from eh_aoi_env.engine.lanes import LAST_AGE, Ints
from eh_aoi_env.metrics import Estimate, mean_estimate
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.wrappers import Centring

_HORIZONS_AN_EPISODE = 5
_UNLOGGED_SCALES = 4  # time scales left out of the log, as an episode starts at age 0 and would flatter it


class LearningEnv(CodedAoIVecEnv):
    """Centres the reward, keeps the true mean age for the log, and makes no infos.

    It truncates nothing: the learner resets it between rollouts, so that none holds an episode's end.
    """

    def __init__(self, scenario: Scenario, n_envs: int, group_size: int = 1) -> None:
        scenario = scenario.train_part
        self.group_size = math.gcd(group_size, n_envs)
        shared = SharedSource(scenario.harvest_source, self.group_size)
        super().__init__(dataclasses.replace(scenario, harvest=shared, p=Scenario.p), n_envs, None)
        self._episode_slots = max(_HORIZONS_AN_EPISODE * horizon(scenario), EPISODE_SLOTS)
        rules, period = scenario.rules, scenario.time_scale
        # A penalty that kept growing where the inputs have stopped would have no value function.
        self._worst = slot.penalty(rules, max(math.ceil(oldest_age(scenario)), rules.age_threshold))
        self._centring = Centring.of(scenario)
        # The learner also subtracts this running mean, so that it need only learn how states differ.
        self.mean_reward = 0.0
        self._mean_weight = 1 / (2 * period)
        # These are the chances of the actions before anything is learned. Restarts are rare among them,
        # since a policy that restarted in a third of the slots would never deliver a long update.
        odds = np.array([1, 1, 2 / period][: scenario.action_count])
        self.first_chances = odds / odds.sum()
        self._no_infos: list[dict[str, Any]] = [{}] * self.num_envs
        self._unlogged_slots = _UNLOGGED_SCALES * period
        self._age_sums = np.zeros(self.num_envs)
        self._slots = 0

    @property
    def due_to_reset(self) -> bool:
        """Whether the episode has lasted long enough for the learner to start another."""
        return self.episodes.slots_played >= self._episode_slots

    def _report(self, rewards: Rewards, energy: Ints) -> tuple[Rewards, list[dict[str, Any]]]:
        if self.episodes.slots_played > self._unlogged_slots:
            self._age_sums += self.episodes.table[LAST_AGE]
            self._slots += 1
        centred = self._centring.centre(np.maximum(rewards, -self._worst))
        self.mean_reward += self._mean_weight * (float(centred.sum()) / self.num_envs - self.mean_reward)
        return centred, self._no_infos

    def take_mean_age(self) -> Estimate | None:
        """The mean age since the last call, or None if no slot has counted."""
        if not self._slots:
            return None
        estimate = mean_estimate(self._age_sums.reshape(-1, self.group_size).mean(axis=1) / self._slots + 0.5)
        self._age_sums[:], self._slots = 0, 0
        return estimate

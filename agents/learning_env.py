"""The vector environment as the learner gets it."""

import math
from typing import Any

import numpy as np

from eh_aoi_env import EPISODE_SLOTS, slot
from eh_aoi_env.agents.features import oldest_age
from eh_aoi_env.agents.settings import horizon
from eh_aoi_env.agents.vec_env import CodedAoIVecEnv, Rewards
from eh_aoi_env.engine.lanes import LAST_AGE, Ints
from eh_aoi_env.metrics import Estimate, mean_estimate
from eh_aoi_env.scenario import Scenario

_HORIZONS_AN_EPISODE = 5
_UNLOGGED_SCALES = 4  # episodes start at age 0, which would let the log dip below the optimum


class LearningEnv(CodedAoIVecEnv):
    """Centres and scales the reward, keeps the true mean age for the log, and makes no infos."""

    def __init__(self, scenario: Scenario, n_envs: int) -> None:
        episode = max(math.ceil(_HORIZONS_AN_EPISODE * horizon(scenario)), EPISODE_SLOTS)
        super().__init__(scenario, n_envs, episode)
        rules, period = scenario.rules, scenario.time_scale
        # A penalty that kept growing where the inputs have stopped would have no value function.
        self._worst = slot.penalty(rules, max(math.ceil(oldest_age(scenario)), rules.age_threshold))
        typical = 1.0 if rules.penalty == slot.THRESHOLD else slot.penalty(rules, round(period))
        self._mean_reward = 0.0 if rules.penalty == slot.THRESHOLD else -typical
        self._mean_weight = 1 / (2 * period)
        self._scale = 1 / (typical * period)
        self._no_infos: list[dict[str, Any]] = [{}] * self.num_envs
        self._unlogged_slots = _UNLOGGED_SCALES * period
        self._age_sums = np.zeros(self.num_envs)
        self._slots = 0

    def _report(self, rewards: Rewards, energy: Ints) -> tuple[Rewards, list[dict[str, Any]]]:
        if self.episodes.slots_played > self._unlogged_slots:
            self._age_sums += self.episodes.table[LAST_AGE]
            self._slots += 1
        # Centring on the running mean leaves the critic only the differences between states to learn.
        centred = np.maximum(rewards, -self._worst) - self._mean_reward
        self._mean_reward += self._mean_weight * centred.mean()
        return centred * self._scale, self._no_infos

    def take_mean_age(self) -> Estimate | None:
        """Since the last call; None if no slot has counted."""
        if not self._slots:
            return None
        estimate = mean_estimate(self._age_sums / self._slots + 0.5)
        self._age_sums[:], self._slots = 0, 0
        return estimate

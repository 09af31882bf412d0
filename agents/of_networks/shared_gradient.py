"""PPO's rollouts in a network, where every sensor is a lane of one shared policy."""

from typing import Any

import numpy as np
from stable_baselines3 import PPO

from eh_aoi_env.agents import sb3_internals
from eh_aoi_env.agents.groups import less_group_means
from eh_aoi_env.agents.loops.policy_gradient import ActorCritic, Samples, draw_actions, log_softmax
from eh_aoi_env.agents.of_networks.senses import Float32s
from eh_aoi_env.agents.of_networks.sensor_lanes import SensorLanes
from eh_aoi_env.engine.lanes import Ints
from eh_aoi_env.slot import SAVE, TRANSMIT

X: dict = {}


class SharedGradient(ActorCritic):
    """Trains a PPO `model` in place, one rollout at a time."""

    def __init__(
        self, model: PPO, env: SensorLanes, settings: dict[str, Any], rng: np.random.Generator
    ) -> None:
        super().__init__(model, np.transpose, rng)
        self._env, self._settings = env, settings
        self._kinds = np.tile(env.network.kind_of, env.copies)
        self._seen: Any = env.reset()

    def collect(self) -> Samples:
        model, env = self._model, self._env
        if env.due_to_reset:
            self._seen = env.reset()
        shape = model.n_steps, env.num_envs
        inputs = np.empty((*shape, self._seen.shape[1]), np.float32)
        shifts = np.empty((*shape, len(env.bars)), np.float32)
        actions, log_chances = np.empty(shape, np.int64), np.empty(shape, np.float32)
        rewards, values = np.empty(shape, np.float32), np.empty((model.n_steps + 1, env.num_envs), np.float32)
        scheduled, lanes = env.network.access == "scheduled", np.arange(env.num_envs)
        charges = np.zeros(shape, np.float32)
        for step in range(model.n_steps):
            inputs[step], bars = self._seen, env.bars
            values[step] = self._critic(self._seen.T)[0]
            scores = self._actor(self._seen.T) + bars
            if scheduled:
                actions[step], bars[SAVE], charges[step] = self._auction(scores)
                scores[SAVE] += bars[SAVE]
                logs = log_softmax(scores)
            else:
                logs = log_softmax(scores)
                actions[step] = draw_actions(logs, self._rng.random(env.num_envs, np.float32))
                actions[step] *= bars[actions[step], lanes] == 0
            shifts[step], log_chances[step] = bars.T, logs[actions[step], lanes]
            self._seen, rewards[step], _, _ = env.step(actions[step])
        values[-1] = self._critic(self._seen.T)[0]
        model.num_timesteps += model.n_steps * env.copies
        if scheduled:
            first, last = self._settings["first_bid_unit"], self._settings["last_bid_unit"]
            rewards -= charges * (last * (first / last) ** sb3_internals.share_remaining(model))
        rewards -= self._usual(rewards)
        size = env.network.size
        advantages = less_group_means(self.advantages(rewards, values), env.group_size, size)
        returns = advantages + values[:-1]
        if not scheduled:
            team = advantages.reshape(model.n_steps, -1, size).sum(axis=2).repeat(size, axis=1)
            advantages = advantages + X.get("others", 1) * (team - advantages)
        columns = inputs, actions, log_chances, advantages, returns, shifts
        return Samples(*(column.reshape(actions.size, *column.shape[2:]) for column in columns))

    def _usual(self, rewards: Float32s) -> Float32s:
        scales = self._env.reward_scales
        means = np.bincount(self._kinds, rewards.mean(axis=0)) / np.bincount(self._kinds, scales)
        return (means[self._kinds] * scales).astype(np.float32)

    def _auction(self, scores: Float32s) -> tuple[Ints, Float32s, Float32s]:
        env = self._env
        channels, size = min(env.network.channels, env.network.size), env.network.size
        sending = np.logaddexp.reduce(scores[TRANSMIT:], axis=0)
        bids = (sending - scores[SAVE]).reshape(env.copies, -1)
        coins = self._rng.random(bids.shape, np.float32) + np.float32(2**-25)
        noisy = np.zeros((env.copies, size + 1), np.float32)
        noisy[:, :size] = np.maximum(bids + np.log(coins / (1 + np.float32(2**-23) - coins)), 0)
        order = np.argsort(-noisy, axis=1)
        copies = np.arange(env.copies)
        rival = order[:, channels]
        lowest, highest = noisy[copies, order[:, channels - 1], None], noisy[copies, rival, None]
        served = noisy[:, :size] > highest
        to_beat = np.where(served, highest, lowest)
        price = np.where(highest[:, 0] > 0, bids[copies, np.minimum(rival, size - 1)], 0)
        ways = TRANSMIT + draw_actions(
            scores[TRANSMIT:] - sending, self._rng.random(env.num_envs, np.float32)
        )
        return ways * served.ravel(), to_beat.ravel(), (served * price[:, None]).ravel()

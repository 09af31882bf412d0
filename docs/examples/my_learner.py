"""A complete learner: the cross-entropy method over linear policies, in NumPy.

Score it with:  eh-aoi score docs/examples/my_learner.py:make
"""

import gymnasium as gym
import numpy as np

from eh_aoi_env import Wrapped

CANDIDATES, ELITE, ROUNDS, SLOTS = 256, 32, 40, 2000


class Linear:
    """A score for each action, from one matrix of weights or from one for each lane."""

    def __init__(self, weights):
        self.weights = weights

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        scores = (observation[:, None, :] @ self.weights[..., 1:, :])[:, 0] + self.weights[..., 0, :]
        return scores.argmax(axis=1), state


def make(scenario, seed):
    envs = gym.make_vec("CodedAoIScaled-v0", CANDIDATES, scenario=scenario, max_episode_steps=SLOTS)
    rng = np.random.default_rng(seed)
    shape = (1 + envs.single_observation_space.shape[0], envs.single_action_space.n)
    mean, spread = np.zeros(shape), np.ones(shape)
    for round_number in range(ROUNDS):
        candidates = Linear(rng.normal(mean, spread, (CANDIDATES, *shape)))
        weather = int(rng.integers(2**63))
        observations, _ = envs.reset(seed=[weather] * CANDIDATES)  # all meet the same, for a fair race
        returns = np.zeros(CANDIDATES)
        for _ in range(SLOTS):
            observations, rewards, *_ = envs.step(candidates.predict(observations)[0])
            returns += rewards
        elite = candidates.weights[np.argsort(returns)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.1 * (1 - round_number / ROUNDS)
    return Wrapped(Linear(mean), envs)  # the policy, with the scaling that it was trained behind

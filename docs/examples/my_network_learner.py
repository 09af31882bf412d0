"""A complete learner for random access: the cross-entropy method over a linear policy that all sensors share.

Try it with:
    eh-aoi score docs/examples/my_network_learner.py:make --suite networks --scenarios listening contention
"""

import gymnasium as gym
import numpy as np

from eh_aoi_env import Wrapped
from eh_aoi_env.errors import CannotRunError
from eh_aoi_env.network import parallel_env

CANDIDATES, ELITE, ROUNDS, SLOTS = 128, 16, 50, 1500


class Softmax:
    """Draws each action from one sensor's row, with one matrix of weights or with one for each network."""

    def __init__(self, weights, rng):
        self.weights, self.rng = weights.astype(np.float32), rng

    def predict(self, observation, state=None, episode_start=None, deterministic=False):
        logits = observation @ self.weights[..., 1:, :] + self.weights[..., :1, :]
        return (logits + self.rng.gumbel(size=logits.shape)).argmax(axis=-1), state


def make(network, seed):
    if network.access != "random":
        raise CannotRunError("this learner is for random access")
    envs = gym.make_vec("CodedAoINetworkScaled-v0", CANDIDATES, network=network, max_episode_steps=SLOTS)
    sensors, inputs = envs.single_observation_space.rows_shape
    rng, shape = np.random.default_rng(seed), (1 + inputs, envs.single_action_space.nvec[0])
    mean, spread = np.zeros(shape), np.ones(shape)
    for round_number in range(ROUNDS):
        candidates = Softmax(rng.normal(mean, spread, (CANDIDATES, *shape)), rng)
        weather = int(rng.integers(2**63))
        observations, _ = envs.reset(seed=[weather] * CANDIDATES)  # all meet the same, for a fair race
        returns = np.zeros(CANDIDATES)
        for _ in range(SLOTS):
            rows = observations.reshape(CANDIDATES, sensors, inputs)  # each sensor acts on its own row
            observations, rewards, *_ = envs.step(candidates.predict(rows)[0])
            returns += rewards  # but all are judged by the team's reward
        elite = candidates.weights[np.argsort(returns)[-ELITE:]]
        mean, spread = elite.mean(axis=0), elite.std(axis=0) + 0.2 * (1 - round_number / ROUNDS)
    return Wrapped(Softmax(mean, rng), parallel_env(network, scaled=True))  # a policy of one scaled row

"""Our updates against Stable-Baselines3's own, from the same weights on the same data."""

from functools import partial

import numpy as np
import pytest
import torch
from stable_baselines3.common.buffers import NStepReplayBuffer
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import update_learning_rate

from eh_aoi_env import Scenario
from eh_aoi_env.agents.features import default_ramps
from eh_aoi_env.agents.learning_env import LearningEnv
from eh_aoi_env.agents.loops.perceptron import Inputs
from eh_aoi_env.agents.loops.policy_gradient import PolicyGradient
from eh_aoi_env.agents.loops.q_learning import QLearning, Transitions
from eh_aoi_env.agents.models import build_model
from eh_aoi_env.agents.settings import resolve_settings
from eh_aoi_env.sources import TraceHarvest

SCENARIO = Scenario(k=2, battery_capacity=6, allow_restart=True)
LANES = 8


class RecordingEnv(LearningEnv):
    def step(self, actions):
        result = super().step(actions)
        self.record.append((self.last, result[0], actions.copy(), result[1]))
        self.last = result[0]
        return result

    def reset(self):
        self.record, self.last = [], super().reset()
        return self.last


def twins(algo, loop, **changes):
    """Our loop, its environment, its model, and an equal model for the library to train."""
    settings = resolve_settings(algo, SCENARIO, 10**6, {"n_envs": LANES, "net_arch": [9, 5]} | changes)
    ramps, env = default_ramps(SCENARIO), RecordingEnv(SCENARIO, LANES)
    ours, theirs = (build_model(algo, env, ramps, settings, 1000, seed=1) for _ in range(2))
    theirs.set_logger(Logger(None, []))
    ours.set_logger(Logger(None, []))
    return loop(ours, env, Inputs(ramps, 4), np.random.default_rng(0)), env, ours, theirs


def assert_same_step(ours, theirs, before):
    if getattr(ours, "n_epochs", 1) == 1:  # the library logs a mean over batches, and we the last
        logged = {key: value for key, value in ours.logger.name_to_value.items() if "loss" in key}
        assert logged
        assert logged == pytest.approx({key: theirs.logger.name_to_value[key] for key in logged}, rel=1e-4)
    moved, expected = (model.policy.parameters_to_vector() - before for model in (ours, theirs))
    assert np.abs(expected).max() > 1e-3
    assert moved == pytest.approx(expected, abs=2e-5)
    # Adam's step hides the scale of the gradient.
    for mine, other in zip(ours.policy.parameters(), theirs.policy.parameters(), strict=True):
        if other.grad is not None:
            assert mine.grad.numpy() == pytest.approx(other.grad.numpy(), abs=1e-4)


@pytest.mark.parametrize(
    ("algo", "changes"),
    [
        ("ppo", {"batch_size": 20 * LANES, "n_epochs": 6, "clip_range": 0.02, "activation": "tanh"}),
        ("a2c", {"activation": "relu"}),
    ],
)
def test_a_rollout_and_its_update(algo, changes):
    loop, env, ours, theirs = twins(algo, PolicyGradient, n_steps=20, ent_coef=0.3, **changes)
    before, samples = ours.policy.parameters_to_vector(), loop.collect()
    loop.update(samples)

    with torch.no_grad():
        for seen, _, actions, rewards in env.record:
            values, logs, _ = theirs.policy.evaluate_actions(torch.tensor(seen), torch.tensor(actions))
            theirs.rollout_buffer.add(seen, actions, rewards - env.mean_reward, np.zeros(LANES), values, logs)
        last_values = theirs.policy.predict_values(torch.tensor(env.last))
    theirs.rollout_buffer.compute_returns_and_advantage(last_values, np.zeros(LANES))
    assert samples.returns == pytest.approx(theirs.rollout_buffer.returns.ravel(), abs=1e-5)
    theirs._update_current_progress_remaining(20 * LANES, 1000)
    theirs.train()
    assert_same_step(ours, theirs, before)
    assert algo == "a2c" or theirs.logger.name_to_value["train/clip_fraction"] > 0.05


def test_actions_are_drawn_with_the_chances_of_the_policy():
    loop, _, ours, _ = twins("a2c", PolicyGradient, n_steps=500)
    ours.policy.action_net.weight.data[:] = 0
    ours.policy.action_net.bias.data[:] = torch.tensor([0.2, 0.7, 0.1]).log()
    assert np.bincount(loop.collect().actions) / (500 * LANES) == pytest.approx([0.2, 0.7, 0.1], abs=0.025)


def test_the_transitions_of_dqn_and_its_update():
    loop, env, ours, theirs = twins("dqn", partial(QLearning, gap_gain=0), n_steps=3, buffer_size=1000)
    buffer = theirs.replay_buffer
    assert isinstance(buffer, NStepReplayBuffer)
    for _ in range(12):
        loop.play()
        buffer.add(*env.record[-1], np.zeros(LANES), [{}] * LANES)
    batch = loop.replay.sample(2000, np.random.default_rng(0))

    # The library draws the lane of each sample. Only the first ten steps have all their three rewards.
    expected = buffer._get_samples(np.arange(2000) % 10)
    columns = (expected.observations, expected.actions, expected.next_observations, expected.rewards)
    rows = np.column_stack([batch.observations, batch.actions, batch.later_observations, batch.returns])
    distances = np.abs(rows[:, None] - np.unique(np.column_stack(columns), axis=0)).max(axis=2)
    assert max(distances.min(axis=0).max(), distances.min(axis=1).max()) < 1e-5

    for model in (ours, theirs):
        model.q_net_target.q_net[-1].bias.data += 1.0  # errors on both sides of the bend of Huber's loss
    before = ours.policy.parameters_to_vector()
    update_learning_rate(ours.policy.optimizer, theirs.lr_schedule(1))
    seen, actions, later, returns = (column.numpy() for column in columns)
    loop.descend(Transitions(seen, actions[:, 0], returns[:, 0], later))
    buffer.sample = lambda *_, **__: expected
    theirs.train(1)
    assert_same_step(ours, theirs, before)


def test_advantage_learning_widens_the_gaps_and_keeps_the_best_value():
    loop, _, model, _ = twins("dqn", partial(QLearning, gap_gain=0.75), n_steps=1, gamma=0.5)
    seen = np.ones((3, 4), np.float32)  # one state, whose three actions pay 0.2, 0.5 and 0.4 for ever
    for step in range(1500):
        loop.descend(Transitions(seen, np.arange(3), np.float32([0.2, 0.5, 0.4]), seen))
        if step % 20 == 0:
            model.q_net_target.load_state_dict(model.q_net.state_dict())
    values = model.q_net(torch.tensor(seen))[0].tolist()
    assert values == pytest.approx([1 - 4 * 0.3, 1, 1 - 4 * 0.1], abs=0.02)


def test_a_group_shares_its_harvest_but_not_its_erasures_and_is_compared_within():
    trace = TraceHarvest(np.random.default_rng(0).random(500), rate=0.7, slots_per_sample=3)
    scenario = SCENARIO.replace(harvest=trace, observe=("recent_harvest", "harvest_forecast"))
    settings = resolve_settings("a2c", scenario, 10**6, {"n_envs": 12, "n_steps": 50})
    ramps, env = default_ramps(scenario), LearningEnv(scenario, 12, settings["group_size"])
    model = build_model("a2c", env, ramps, settings, 1000, seed=1)
    samples = PolicyGradient(model, env, Inputs(ramps, 6), np.random.default_rng(0)).collect()
    harvests = samples.observations.reshape(50, 3, 4, 6)[..., 4:]  # 12 lanes hold groups of 4, not 8
    assert (harvests == harvests[:, :, :1]).all()
    assert (harvests[:, 0] != harvests[:, 1]).any()
    assert samples.advantages.reshape(-1, 4).sum(axis=1) == pytest.approx(0, abs=1e-4)
    assert samples.advantages.std() > 0.01

    env.reset()
    ages = np.array([env.step(np.ones(12, int))[0][:, 2] for _ in range(50)])
    assert (ages[:, 0] != ages[:, 1]).any()

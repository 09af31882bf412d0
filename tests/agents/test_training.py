import csv
import shlex
from pathlib import Path

import numpy as np
import pytest
from stable_baselines3 import DQN
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.agents import Agent, train
from eh_aoi_env.baselines import optimal

SMALL = Scenario(k=2, battery_capacity=6)


def weights(agent):
    return np.concatenate([array.ravel() for layer in agent.layers for array in layer])


@pytest.fixture(scope="module", params=["ppo", "a2c", "dqn"])
def learned(request):
    return train(SMALL, request.param, 400_000, seed=0)


def gap(policy, slots):
    """Always transmitting is 50% above the optimum here."""
    return evaluate(policy, SMALL, slots).gap_to(optimal.solve(SMALL).mean_age).mean


def test_every_algorithm_learns(learned):
    assert gap(learned, 10**6) < 0.1


def test_the_manuals_recipe_goes_on_without_unlearning(learned, tmp_path):
    page = (Path(__file__).parents[2] / "docs" / "training.md").read_text()
    (block,) = (block for block in page.split("```") if "def load_to_go_on" in block)
    recipe = {}
    exec(block.removeprefix("python").partition("\nmodel =")[0], recipe)
    learned.save(tmp_path)
    model = recipe["load_to_go_on"](tmp_path, SMALL)
    before = model.policy.parameters_to_vector()
    model.learn(5000)
    assert not np.array_equal(model.policy.parameters_to_vector(), before)
    assert gap(model, 10**4) < gap(learned, 10**4) + 0.03
    # The rewards are centred, as in training: their mean is small beside their spread.
    rewards = (
        model.replay_buffer.rewards[:150] if isinstance(model, DQN) else model.rollout_buffer.rewards
    ).ravel()
    assert abs(rewards.mean()) < 0.3 * rewards.std()


def test_a_seed_fixes_the_agent():
    first, again, other = (weights(train(SMALL, steps=3000, seed=seed)) for seed in (0, 0, 1))
    assert np.array_equal(first, again)
    assert not np.array_equal(first, other)


def test_logs_hold_the_mean_age_in_slots(tmp_path):
    # With a rate this low the policy stays a fair coin, and its age is known.
    scenario = Scenario(k=1, p=1, delta=0, age_penalty="quadratic")
    agent = train(scenario, steps=30_000, settings={"learning_rate": 1e-12}, out=tmp_path)
    rows = list(csv.DictReader((tmp_path / "progress.csv").read_text().splitlines()))
    ages = [float(row["mean_age"]) for row in rows]
    assert np.mean(ages[1:]) == pytest.approx(2.5, abs=0.1)
    assert int(rows[-1]["steps"]) == agent.training.steps_done
    events = EventAccumulator(str(tmp_path / "tensorboard")).Reload().Scalars("age/mean_age")
    assert [event.value for event in events] == pytest.approx(ages, abs=1e-3)
    checkpoints = sorted((tmp_path / "checkpoints").iterdir())
    assert len(checkpoints) > 10
    assert np.array_equal(weights(Agent.load(checkpoints[-1])), weights(agent))


def test_the_recorded_command_trains_the_same_agent(cli):
    scenario = SMALL.replace(
        harvest="markov:on_to_off=0.123456789,off_to_on=0.2", renewal=True, observe="recent_harvest"
    )
    agent = train(scenario, "a2c", 2000, seed=3, settings={"net_arch": [8], "activation": "relu"})
    assert cli(*shlex.split(agent.training.command)[1:], "--slots", "1e3", "--out", "again").status == 0
    assert np.array_equal(weights(Agent.load("again")), weights(agent))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"algo": "PPO"}, "did you mean 'ppo'"),
        ({"steps": 0}, "steps must"),
        ({"seed": 0.5}, "seed must"),
        ({"settings": {"learning_rat": 1}}, "did you mean 'learning_rate'"),
        ({"settings": {"gamma": 1}}, "gamma must"),
        ({"settings": {"n_envs": 10**6}}, "n_envs x n_steps"),
        ({"algo": "dqn", "steps": 500, "settings": {"learning_rate": 1e30}}, "lower learning_rate"),
        ({"resume": True}, "needs out"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        train(SMALL, **options)

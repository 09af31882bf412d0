"""What the sender cannot know must not reach its observation."""

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import BatteryThreshold


def play(delta, **options):
    """One seed gives the same arrivals at any delta."""
    env = gym.make("CodedAoI-v0", k=3, p=0.7, delta=delta, **options)
    env.reset(seed=0)
    steps = [env.step(action) for action in (np.random.default_rng(0).random(1500) < 0.8).astype(int)]
    return np.array([step[0] for step in steps]), [step[4] for step in steps]


@pytest.mark.parametrize("renewal", [False, True])
def test_without_feedback_erasures_leave_no_trace(renewal):
    code = {"coding": "mds", "n": 6, "renewal": renewal}
    clean, _ = play(0, feedback="none", **code)
    noisy, infos = play(0.6, feedback="none", **code)
    assert np.array_equal(clean, noisy)
    assert any(info["erased"] for info in infos)
    assert np.array_equal(clean[:, 2], play(0, **code)[0][:, 2])
    assert not np.array_equal(play(0, **code)[0], play(0.6, **code)[0])


@pytest.mark.parametrize("code", [{}, {"coding": "mds", "n": 7}])
def test_update_feedback_shows_symbols_sent_and_the_true_age(code):
    seen, infos = play(0.4, feedback="update", **code)
    assert np.array_equal(seen[:, [0, 2, 3]], play(0.4, **code)[0][:, [0, 2, 3]])
    sent = 0
    for observation, info in zip(seen, infos, strict=True):
        sent = sent + info["sent"] if observation[3] else 0
        assert observation[1] == sent


def test_evaluation_measures_the_true_age_without_feedback():
    informed = Scenario(coding="mds", n=9)
    blind = informed.replace(feedback="none")
    assert evaluate(BatteryThreshold(6), blind, 10**5) == evaluate(BatteryThreshold(6), informed, 10**5)

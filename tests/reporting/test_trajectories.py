import gymnasium as gym
import numpy as np
import pytest
from matplotlib.figure import Figure

from eh_aoi_env import InputError, plot_policies, trajectory
from eh_aoi_env.baselines import BatteryThreshold, RatelessBestEffort
from eh_aoi_env.baselines.tuning import configure
from eh_aoi_env.scenario import Scenario


def test_a_trajectory_is_the_episode_of_the_environment():
    policy, env = BatteryThreshold(6), gym.make("CodedAoI-v0", scenario="standard")
    observation, _ = env.reset(seed=4)
    for line in trajectory(policy, "standard", 150, seed=4).to_frame().to_dict("records"):
        assert [
            line[name] for name in ("battery", "symbols_received", "age", "update_age")
        ] == observation.tolist()
        assert line["action"] == policy.predict(observation)[0]
        observation, _, _, _, info = env.step(line["action"])
        assert info.items() <= line.items()


def test_policies_are_drawn_on_the_same_weather():
    mds = configure("mds-st", Scenario.named("plenty"), 9)
    policies = {"eager": RatelessBestEffort(), "block": mds}
    ages, batteries = plot_policies(policies, "standard", 80, seed=1, ax=Figure().subplots(2))
    runs = [trajectory(policy, "standard", 80, seed=1) for policy in policies.values()]
    assert runs[1].scenario == Scenario.named("standard").replace(coding="mds", n=9)
    assert np.array_equal(*(run.events["harvested"] for run in runs))
    for run, age, battery in zip(runs, ages.lines, batteries.lines, strict=True):
        assert np.trapezoid(age.get_ydata(), age.get_xdata()) == (run.age + 0.5).sum()
        assert np.array_equal(battery.get_ydata()[:-1], run.battery)
    assert [text.get_text() for text in batteries.get_legend().get_texts()] == list(policies)


def test_bad_input_is_named():
    with pytest.raises(InputError, match="slots must"):
        trajectory(RatelessBestEffort(), "standard", 0)
    with pytest.raises(InputError, match="map names to policies"):
        plot_policies([RatelessBestEffort()], "standard")

"""What other libraries, and users' training loops, do to an environment."""

import gc
import json
import sys
import warnings

import gymnasium as gym
import minari
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import data_equivalence
from stable_baselines3 import PPO
from stable_baselines3.common.logger import configure

from eh_aoi_env import InputError, Scenario
from eh_aoi_env.agents import make_vec_env
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest

IDS = ["CodedAoI-v0", "CodedAoIScaled-v0"]
STANDARD = Scenario.named("standard")
SUN = TraceHarvest(
    np.arange(96) % 7, rate=0.4, slots_per_sample=3, sample_seconds=3600, hours=np.arange(96) % 24
)
GIVEN = {
    "name": {"scenario": "bursty", "k": 3},
    "scenario": {"scenario": Scenario.named("cloudy")},
    "chains": {"harvest": MarkovHarvest(0.1, 0.2), "channel": GilbertElliott(0.1, 0.3), "k": np.int64(2)},
    "parts": {"harvest": SUN.split()[1], "channel": TraceChannel([0, 0, 1]), "observe": ("time_of_day",)},
    "split": {"scenario": Scenario(harvest=SUN, split=0.5, observe=("harvest_forecast", "time_of_day"))},
}


def played(env, slots=60):
    return [env.reset(seed=1), *(env.step(int(slot % 3 > 0)) for slot in range(slots))]


def through_json(env, **changes):
    return gym.make(EnvSpec.from_json(env.spec.to_json()), **changes)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("given", GIVEN)
def test_the_json_of_a_spec_makes_the_same_environment(env_id, given):
    env = gym.make(env_id, **GIVEN[given])
    again = through_json(through_json(env))
    assert env.spec.kwargs == GIVEN[given]
    assert again.unwrapped.scenario == env.unwrapped.scenario
    assert again.unwrapped.scenario.test_part == env.unwrapped.scenario.test_part
    assert data_equivalence(played(again), played(env), exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_the_json_of_a_vector_spec_does_too(env_id):
    envs = gym.make_vec(env_id, 3, **GIVEN["split"])
    again = gym.make_vec(EnvSpec.from_json(envs.spec.to_json()))
    assert data_equivalence(again.reset(seed=0), envs.reset(seed=0), exact=True)
    assert again.unwrapped.scenario == envs.unwrapped.scenario


def test_the_json_that_gymnasium_itself_writes_is_read():
    env = gym.make("CodedAoI-v0", scenario=Scenario.named("bursty"), harvest=MarkovHarvest(0.1, 0.2))
    again = gym.make(EnvSpec.from_json(EnvSpec.to_json(env.spec)))
    assert again.unwrapped.scenario == env.unwrapped.scenario


@pytest.mark.parametrize("damage", [{"rates": 3}, {"hours": {}}, {"slots_per_sample": 0}, {"scale": "x"}])
def test_a_damaged_trace_in_a_spec_is_named(damage):
    spec = json.loads(gym.make("CodedAoI-v0", harvest=SUN).spec.to_json())
    spec["kwargs"]["harvest"] |= damage
    with pytest.raises(InputError, match="trace is damaged"):
        gym.make(EnvSpec.from_json(json.dumps(spec)))


def test_a_users_source_comes_back_or_is_asked_for(write, monkeypatch):
    module = """
class Steady:
    def __init__(self, mean, units=1):
        self.mean, self.units = mean, units
    def draw(self, rng, slots, state):
        return self.units * (rng.random(slots) < self.mean / self.units), None
    def describe(self):
        return {"mean": self.mean}
"""
    monkeypatch.syspath_prepend(write(module, "steady_source.py").parent)
    monkeypatch.delitem(sys.modules, "steady_source", raising=False)
    from steady_source import Steady

    env = gym.make("CodedAoI-v0", harvest=Steady(0.5))
    assert data_equivalence(played(through_json(env)), played(env), exact=True)
    env = gym.make("CodedAoI-v0", harvest=Steady(0.5, units=2))  # which its description leaves out
    with pytest.raises(InputError, match="put the source itself"):
        through_json(env).reset()
    assert data_equivalence(played(through_json(env, harvest=Steady(0.5, 2))), played(env), exact=True)


@pytest.mark.parametrize("env_id", IDS)
def test_minari_records_infos_and_recovers_the_environment(env_id, tmp_path, monkeypatch):
    monkeypatch.setenv("MINARI_DATASETS_PATH", str(tmp_path))
    env = gym.make(env_id, max_episode_steps=40, **GIVEN["split"])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*is set to None")  # the author, and so on
        warnings.simplefilter("ignore", ResourceWarning)  # Minari leaves its folders to the collector
        collector = minari.DataCollector(env, record_infos=True)
        collector.reset(options={"minari_autoseed": False, "battery": 3}, seed=2)
        sent = [collector.step(1)[4]["sent"] for _ in range(40)]
        collector.create_dataset("aoi/test-v0")
        collector.close()
        del collector
        gc.collect()
    dataset = minari.load_dataset("aoi/test-v0")
    assert dataset[0].infos["sent"].tolist() == [False, *sent]
    recovered = dataset.recover_environment()
    first = recovered.reset(seed=2, options={"battery": 3})[0]
    assert np.array_equal([first, *(recovered.step(1)[0] for _ in range(40))], dataset[0].observations)


@pytest.mark.parametrize("env_id", IDS)
@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_a_probe_for_a_keyword_gets_the_error_that_torchrl_expects(env_id, make):
    with pytest.raises(TypeError, match="unexpected keyword argument 'frameskip'") as caught:
        make(env_id, frameskip=1)
    assert isinstance(caught.value, InputError)


@pytest.mark.parametrize("env_id", IDS)
def test_an_assigned_generator_seeds_the_lanes(env_id):
    def run(seed):
        envs = gym.make_vec(env_id, 2, max_episode_steps=20)
        envs.np_random = np.random.default_rng(seed)
        envs.reset()
        return np.array([envs.step([0, 0])[4]["harvested"] for _ in range(50)])

    first = run(1)
    assert np.array_equal(first, run(1))
    assert not np.array_equal(first, run(2))
    assert not np.array_equal(*first.T)


def test_a_battery_can_be_asked_for_and_the_weather_stays():
    env = gym.make("CodedAoI-v0", scenario="standard")
    usual = [step[4]["harvested"] for step in played(env)[1:]]
    assert env.reset(seed=1, options={"battery": 10})[0].tolist() == [10, 0, 0, 0]
    steps = [env.step(1) for _ in range(60)]
    assert [step[4]["harvested"] for step in steps] == usual
    assert all(step[4]["sent"] for step in steps[:10])
    assert env.reset()[0][0] <= 1


def test_lanes_take_batteries_as_single_environments_do():
    native, sync = (
        gym.make_vec("CodedAoI-v0", 3, mode, scenario="standard", max_episode_steps=5)
        for mode in (None, "sync")
    )
    runs = [
        [envs.reset(seed=0, options={"battery": 10}), *(envs.step([1, 0, 1]) for _ in range(9))]
        for envs in (native, sync)
    ]
    assert data_equivalence(*runs, exact=True)
    assert native.reset(options={"battery": [0, 16, 4]})[0][:, 0].tolist() == [0, 16, 4]

    vec_env = make_vec_env(STANDARD.replace(p=1), 3)
    vec_env.set_options([{"battery": 7}, {}, {"battery": 0}])
    assert vec_env.reset()[:, 0].tolist() == [7, 1, 0]
    assert vec_env.step(np.zeros(3, int))[0][:, 0].tolist() == [8, 2, 1]
    assert vec_env.reset()[:, 0].tolist() == [1, 1, 1]


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_bad_options_are_named(make):
    env = make("CodedAoI-v0", scenario="standard")
    env.reset()
    with pytest.warns(UserWarning, match="'batery'; did you mean 'battery'"):
        env.reset(options={"batery": 10})
    for battery in (17, -1, 2.5, "full", [1, 2]):
        with pytest.raises(InputError, match="batter"):
            env.reset(options={"battery": battery})


@pytest.mark.parametrize("make", [gym.make, gym.make_vec])
def test_an_assigned_scenario_holds_whole_from_the_next_reset(make):
    new = Scenario(k=2, p=0.9, battery_capacity=3, age_penalty="quadratic")
    env, old, fresh = (make("CodedAoI-v0", scenario=s, render_mode="ansi") for s in (STANDARD, STANDARD, new))
    for each in (env, old):
        each.reset(seed=0)
    env.unwrapped.scenario = new
    assert all(data_equivalence(env.step(0), old.step(0), exact=True) for _ in range(600))
    assert data_equivalence(played(env), played(fresh), exact=True)
    assert (env.observation_space, env.render()) == (fresh.observation_space, fresh.render())
    for other in ("restart", "bursty"):
        with pytest.raises(InputError, match="make a new environment"):
            env.unwrapped.scenario = other
    assert env.unwrapped.scenario == new


def test_a_vec_env_takes_a_scenario_at_the_end_of_the_episode():
    env = make_vec_env(Scenario(p=1), 2, max_episode_steps=4)
    env.reset()
    env.set_attr("scenario", Scenario(p=1, battery_capacity=2))
    assert [env.step(np.zeros(2, int))[0][0, 0] for _ in range(7)] == [2, 3, 4, 1, 2, 2, 2]
    assert env.observation_space.high[0] == 2
    with pytest.raises(InputError, match="for all"):
        env.set_attr("scenario", "standard", indices=0)


def test_ppo_logs_the_return_of_an_episode(tmp_path):
    env = make_vec_env(Scenario(k=50), 2, max_episode_steps=8)  # too short to deliver, so the age climbs
    model = PPO("MlpPolicy", env, n_steps=16, batch_size=32, n_epochs=1)
    model.set_logger(configure(str(tmp_path), ["json"]))
    model.learn(32).logger.close()
    logged = json.loads((tmp_path / "progress.json").read_text())
    assert (logged["rollout/ep_rew_mean"], logged["rollout/ep_len_mean"]) == (-(8**2) / 2, 8)


def test_a_name_makes_a_vec_env():
    assert make_vec_env("standard", 2).scenario == STANDARD

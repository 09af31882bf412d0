import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv, VecMonitor

from eh_aoi_env import InputError, Scenario
from eh_aoi_env.agents import make_vec_env
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest
from eh_aoi_env.vector import CodedAoIVectorEnv


class Showers:
    """A user's source with memory, which draws two arrays a call."""

    mean = 0.5

    def draw(self, rng, slots, state):
        calls = (state or 0) + 1
        return rng.poisson(0.5, slots) * (rng.random(slots) < 1 / calls + 0.5), calls

    def describe(self):
        return {}


DAY = TraceHarvest([0, 30, 90, 20], rate=0.9, slots_per_sample=7, hours=[0, 6, 12, 18], sample_seconds=21600)
SCENARIOS = [
    Scenario(),
    Scenario(k=2, battery_capacity=3, renewal=True, allow_restart=True, age_penalty="quadratic"),
    Scenario(
        k=2, coding="mds", n=5, feedback="none", sensing_cost=1, age_penalty="threshold", age_threshold=9
    ),
    Scenario(harvest=MarkovHarvest(0.2, 0.1), channel=GilbertElliott(0.1, 0.3, 0.1, 0.8), feedback="update"),
    Scenario(
        harvest=DAY,
        channel=TraceChannel([0, 0, 1]),
        battery_capacity=4,
        observe=("recent_harvest", "time_of_day"),
    ),
    Scenario(harvest=Showers(), battery_capacity=2),
]


@pytest.mark.parametrize("scenario", SCENARIOS, ids=range(len(SCENARIOS)))
@pytest.mark.parametrize(("length", "steps"), [(40, 130), (2100, 2120)])
def test_lanes_match_single_environments(scenario, length, steps):
    options = {"scenario": scenario, "max_episode_steps": length}
    native = gym.make_vec("CodedAoI-v0", 2, **options)
    singles = gym.make_vec("CodedAoI-v0", 2, vectorization_mode="sync", **options)
    assert isinstance(native, CodedAoIVectorEnv)
    assert native.metadata["autoreset_mode"] is AutoresetMode.NEXT_STEP
    assert data_equivalence(native.reset(seed=11), singles.reset(seed=11), exact=True)
    for actions in np.random.default_rng(0).integers(scenario.action_count, size=(steps, 2)):
        ours = native.step(actions)
        assert data_equivalence(ours, singles.step(actions), exact=True)
        assert ours[0] in native.observation_space


@pytest.mark.parametrize("scenario", SCENARIOS, ids=range(len(SCENARIOS)))
def test_vec_env_matches_dummy_vec_env(scenario):
    native = make_vec_env(scenario, n_envs=3, seed=4, max_episode_steps=30)
    dummy = DummyVecEnv(
        [lambda: Monitor(gym.make("CodedAoI-v0", scenario=scenario, max_episode_steps=30))] * 3
    )
    dummy.seed(4)
    assert isinstance(native, VecEnv)
    assert np.array_equal(native.reset(), dummy.reset())
    ours = [native.step(actions) for actions in np.random.default_rng(0).integers(2, size=(100, 3))]
    theirs = [dummy.step(actions) for actions in np.random.default_rng(0).integers(2, size=(100, 3))]
    for *_, infos in ours + theirs:
        for info in infos:
            info.get("episode", {}).pop("t", None)  # the wall time
    assert data_equivalence(ours, theirs, exact=True)
    _, _, dones, infos = ours[29]
    assert dones.all()
    assert all(info["TimeLimit.truncated"] and "terminal_observation" in info for info in infos)


def test_vec_env_takes_wrappers_and_seeds():
    env = VecMonitor(make_vec_env(Scenario(p=1), n_envs=2, max_episode_steps=3))
    env.seed(0)
    env.reset()
    infos = [env.step(np.zeros(2, int))[3] for _ in range(3)]
    assert infos[2][0]["episode"]["r"] == -(0.5 + 1.5 + 2.5)
    infos[0][0]["mine"] = 1
    assert "mine" not in infos[0][1]


def test_a_list_seeds_each_lane_and_minus_one_never_truncates():
    envs = gym.make_vec("CodedAoI-v0", 3, max_episode_steps=-1)
    envs.reset(seed=[5, 9, 5])
    for _ in range(2100):
        observations, _, _, truncated, _ = envs.step([0, 0, 0])
        assert not truncated.any()
    assert observations[0, 0] == observations[2, 0] != observations[1, 0]


def test_lanes_render_as_single_environments_do():
    envs = gym.make_vec("CodedAoI-v0", 2, render_mode="ansi")
    single = gym.make("CodedAoI-v0", render_mode="ansi")
    envs.reset(seed=0)
    single.reset(seed=1)
    for _ in range(20):
        envs.step([1, 1])
        single.step(1)
    assert envs.render()[1] == single.render()


@pytest.mark.parametrize(
    ("actions", "message"), [([0, 2], "allow_restart"), ([-1, 0], "-1"), ([0.5, 1], "0.5"), ([1], "shape")]
)
def test_invalid_actions_change_nothing(actions, message):
    envs = gym.make_vec("CodedAoI-v0", 2, p=1)
    envs.reset(seed=0)
    with pytest.raises(InputError, match=message):
        envs.step(np.array(actions))
    assert envs.step([0, 0])[0].tolist() == [[2, 0, 1, 0]] * 2


@pytest.mark.parametrize("count", [0, 2.5, 10**9])
def test_the_number_of_lanes_is_checked(count):
    with pytest.raises(InputError, match="number of environments"):
        gym.make_vec("CodedAoI-v0", count)


@pytest.mark.parametrize("env_id", ["CodedAoI-v0", "CodedAoIScaled-v0"])
def test_another_autoreset_mode_is_refused_with_the_way_to_get_it(env_id):
    for mode in (AutoresetMode.SAME_STEP, "Disabled"):
        with pytest.raises(InputError, match='vectorization_mode="sync"'):
            gym.make_vec(env_id, 2, autoreset_mode=mode)
    assert gym.make_vec(env_id, 2, autoreset_mode="NextStep").reset(seed=0)[0].shape[0] == 2

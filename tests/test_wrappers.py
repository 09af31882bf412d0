import pickle

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env
from gymnasium.vector import AutoresetMode
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as check_for_sb3

from eh_aoi_env import ENV_ID, SCALED_ENV_ID, InputError, Scenario
from eh_aoi_env.agents import make_vec_env
from eh_aoi_env.scenario import CONTEXT, NAMED_SCENARIOS
from eh_aoi_env.sources import TraceHarvest
from eh_aoi_env.wrappers import CentredReward, Centring, ScaledObservation, ScaledSpace, scaled_space

DAYS = TraceHarvest([0, 1, 0, 3], rate=0.5, slots_per_sample=9, hours=[0, 12, 0, 12], sample_seconds=43200)
SEES_ALL = Scenario(k=3, delta=0.25, harvest=DAYS, split=0.5, observe=CONTEXT, battery_capacity=30)
CORNERS = [
    SEES_ALL,
    Scenario(k=1, p=1, delta=0, battery_capacity=1, observe=("harvest_forecast", "loss_forecast")),
    Scenario(coding="mds", n=9, feedback="none", age_penalty="quadratic", sensing_cost=2, renewal=True),
    Scenario(feedback="update", age_penalty="threshold", age_threshold=20, battery_capacity=10**9),
]


def test_the_inputs_and_the_reward_of_v0_never_change():
    # The first day has 0.25 units a slot, so an update takes 4 symbols and 16 slots.
    ranges = {
        0: [(0, 1), (0, 4), (0, 16), (0, 30), (26, 30), (29, 30)],
        1: [(0, 1), (0, 3)],
        2: [(0, 24), (0, 64), (0, 192), (0, 768)],
        3: [(0, 1), (0, 4), (0, 32)],
        4: [(0, 0.25), (0, 0.75)],
        5: [(0, 3), (3, 6), (6, 9), (9, 12), (12, 15), (15, 18), (18, 21), (21, 24)],
        6: [(0, 0.25), (0.25, 1)],
        7: [(0, 0.25), (0.25, 1)],
    }
    ramps = [(entry, *ends) for entry in ranges for ends in ranges[entry]]
    space = scaled_space(SEES_ALL)
    assert space.ramps == ramps
    raw = [27, 1, 30, 2, 0.5, 13, 0.1, 0.6]
    assert space.scale(raw) == pytest.approx([np.interp(raw[i], ends, [-1, 1]) for i, *ends in ramps])

    small, unbounded = (
        SEES_ALL.replace(battery_capacity=c, feedback="update", observe=()) for c in (6, None)
    )
    assert [ramp.high for ramp in scaled_space(small).ramps[:8]] == [1, 2, 4, 6, 6, 6, 1, 8]
    assert [ramp.high for ramp in scaled_space(unbounded).ramps[:6]] == [1, 4, 16, 32, 32, 32]

    assert Centring.of(SEES_ALL) == (16, 256)
    assert Centring.of(SEES_ALL.replace(age_penalty="quadratic")) == pytest.approx((832 / 3, 4096))
    assert Centring.of(SEES_ALL.replace(age_penalty="threshold", age_threshold=20)) == (0.25, 16)


@pytest.mark.parametrize("scenario", [*NAMED_SCENARIOS, *CORNERS], ids=str)
def test_both_checkers_pass_without_a_warning(scenario):
    env = gym.make(SCALED_ENV_ID, scenario=scenario)
    check_for_sb3(env)
    with pytest.warns(UserWarning, match="different from the unwrapped") as caught:  # as for any wrapper
        check_env(env, skip_render_check=True)
    assert len(caught) == 1


@pytest.mark.parametrize("scenario", CORNERS, ids=str)
def test_it_is_the_raw_environment_through_fixed_functions(scenario):
    raw, scaled = (gym.make(name, scenario=scenario) for name in (ENV_ID, SCALED_ENV_ID))
    space, centring = scaled_space(scenario), scaled.get_wrapper_attr("centring")
    assert np.array_equal(space.scale(raw.reset(seed=3)[0]), scaled.reset(seed=3)[0])
    for action in [1] * 100 + [0] * 1000:
        (observation, reward, *rest), (inputs, centred, *same) = raw.step(action), scaled.step(action)
        assert np.array_equal(inputs, space.scale(observation))
        assert inputs in scaled.observation_space
        assert centring.penalty(centred) == pytest.approx(-reward)
        assert rest == same


@pytest.mark.parametrize("mode", [None, AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP])
def test_vector_wrappers_match_single_ones_across_resets(mode):
    options = {"num_envs": 3, "scenario": CORNERS[3].replace(age_threshold=15), "max_episode_steps": 20}
    in_sync = {"vectorization_mode": "sync", "vector_kwargs": {"autoreset_mode": mode} if mode else {}}
    singles = gym.make_vec(SCALED_ENV_ID, **options, **in_sync)
    if mode:
        vector = CentredReward(ScaledObservation(gym.make_vec(ENV_ID, **options, **in_sync)))
    else:
        vector = gym.make_vec(SCALED_ENV_ID, **options)
        assert type(vector.unwrapped).__name__ == "CodedAoIVectorEnv"
    assert isinstance(vector.single_observation_space, ScaledSpace)
    assert vector.observation_space == singles.observation_space
    for steps in (20, 50):  # the second reset comes just when the lanes would reset themselves
        assert np.array_equal(vector.reset(seed=4)[0], singles.reset(seed=4)[0])
        for actions in np.random.default_rng(0).integers(2, size=(steps, 3)):
            (*ours, info), (*theirs, their_info) = vector.step(actions), singles.step(actions)
            np.testing.assert_equal(ours, theirs)
            np.testing.assert_equal(list(info.get("final_obs", ())), list(their_info.get("final_obs", ())))


def test_each_environment_has_its_own_metadata():
    # Gymnasium 1.1 and 1.2 write a vector environment's mode into the metadata of its first member.
    next_step, _ = (
        gym.make_vec(ENV_ID, 2, "sync", {"autoreset_mode": mode}, max_episode_steps=1)
        for mode in (AutoresetMode.NEXT_STEP, AutoresetMode.SAME_STEP)
    )
    centred = CentredReward(next_step)
    centred.reset(seed=0)
    assert [centred.step([0, 0])[1].any() for _ in range(2)] == [True, False]  # the second step only resets
    for make in (gym.make, gym.make_vec):
        make(SCALED_ENV_ID).metadata["written"] = True
        assert "written" not in make(SCALED_ENV_ID).metadata


def test_a_spec_or_a_pickle_gives_the_same_environment():
    env = gym.make(SCALED_ENV_ID, scenario="bursty", k=3)
    copies = [gym.make(env.spec), gym.make(EnvSpec.from_json(env.spec.to_json()))]
    for each in (env, *copies):
        each.reset(seed=1)
    copies.append(pickle.loads(pickle.dumps(env)))
    for _ in range(30):
        np.testing.assert_equal([copy.step(1) for copy in copies], [env.step(1)] * 3)

    envs = gym.make_vec(SCALED_ENV_ID, 2, k=3)
    rebuilt = gym.make_vec(envs.spec)
    np.testing.assert_equal(rebuilt.reset(seed=1), envs.reset(seed=1))
    unpickled = pickle.loads(pickle.dumps(envs))
    np.testing.assert_equal([rebuilt.step([1, 1]), unpickled.step([1, 1])], [envs.step([1, 1])] * 2)


def test_a_saved_model_carries_its_scaling_and_scenario(tmp_path):
    PPO("MlpPolicy", gym.make(SCALED_ENV_ID, scenario=SEES_ALL)).save(tmp_path / "model")
    space = PPO.load(tmp_path / "model").observation_space
    assert space.ramps == scaled_space(SEES_ALL).ramps
    assert space.scenario == SEES_ALL


def test_scales_can_come_from_another_scenario():
    env = CentredReward(ScaledObservation(gym.make(ENV_ID, scenario="scarce"), "standard"), "standard")
    assert env.observation_space.ramps == scaled_space("standard").ramps != scaled_space("scarce").ramps
    assert env.centring == Centring.of("standard")


@pytest.mark.parametrize(
    ("wrap", "message"),
    [
        (lambda: ScaledObservation(gym.make(SCALED_ENV_ID)), "needs the raw observations"),
        (lambda: ScaledObservation(gym.wrappers.NormalizeObservation(gym.make(ENV_ID))), "needs the raw"),
        (lambda: ScaledObservation(gym.make(ENV_ID, scenario="cloudy"), "bursty"), "observe="),
        (lambda: CentredReward(gym.make(SCALED_ENV_ID)), "centred already"),
        (lambda: CentredReward(gym.make_vec(SCALED_ENV_ID)), "centred already"),
        (lambda: CentredReward(gym.make_vec(SCALED_ENV_ID, vectorization_mode="sync")), "centred already"),
        (lambda: CentredReward(gym.make("CartPole-v1")), "pass scenario="),
        (lambda: ScaledObservation(make_vec_env(Scenario(), 2)), "env_util.make_vec_env"),
        (lambda: scaled_space("standard").scale(np.zeros(15)), "has 4 numbers"),
    ],
)
def test_a_wrong_wrapping_is_named(wrap, message):
    with pytest.raises(InputError, match=message):
        wrap()

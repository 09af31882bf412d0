"""Ways in which Gymnasium environments fail their users."""

import copy
import os
import pickle
import shutil
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env, data_equivalence
from stable_baselines3.common.env_checker import check_env as check_sb3_env

import eh_aoi_env
from eh_aoi_env import Action, InputError, slot
from eh_aoi_env.sources import GilbertElliott, TraceHarvest

SUN = TraceHarvest([0, 3, 9, 2], rate=0.5, slots_per_sample=5, hours=[0, 6, 12, 18], sample_seconds=21600)
VARIANTS = [
    {},
    {"k": 1, "battery_capacity": 1, "allow_restart": True, "renewal": True},
    {"coding": "mds", "n": 8, "feedback": "none", "sensing_cost": 1},
    {"harvest": SUN, "channel": GilbertElliott(0.1, 0.3), "observe": ("recent_harvest", "time_of_day")},
]


def make(**options):
    return gym.make("CodedAoI-v0", **options)


@pytest.mark.parametrize("options", VARIANTS)
def test_both_checkers_pass_without_a_warning(options):
    check_env(make(**options).unwrapped)
    check_sb3_env(make(**options), skip_render_check=False)


def test_interleaved_environments_with_one_seed_match():
    first, second, other = make(), make(), make()
    for env, seed in ((first, 3), (second, 3), (other, 4)):
        env.reset(seed=seed)
    steps = [[env.step(1) for env in (first, other, second)] for _ in range(700)]
    assert all(data_equivalence(a, c, exact=True) for a, _, c in steps)
    assert not all(data_equivalence(a, b) for a, b, _ in steps)


def test_weather_does_not_depend_on_play():
    def second_episode(period, first_length):
        env = make(p=0.9)
        env.reset(seed=5)
        for _ in range(first_length):
            env.step(1)
        env.reset()
        return [env.step(int(t % period == 0))[4] for t in range(1500)]

    eager, lazy = second_episode(1, 10), second_episode(3, 900)
    assert [info["harvested"] for info in eager] == [info["harvested"] for info in lazy]
    both_sent = [
        (a["erased"], b["erased"]) for a, b in zip(eager, lazy, strict=True) if a["sent"] and b["sent"]
    ]
    assert set(both_sent) == {(False, False), (True, True)}


@pytest.mark.parametrize("method", ["spawn", "forkserver"])
def test_the_id_works_in_a_worker(python, method):
    program = f"""
import functools, gymnasium as gym
if __name__ == "__main__":
    make = functools.partial(gym.make, "eh_aoi_env:CodedAoI-v0", p=1)
    envs = gym.vector.AsyncVectorEnv([make], context="{method}")
    envs.reset(seed=0)
    print(envs.step([0])[0].tolist())
    envs.close()
"""
    assert python(program) == "[[2.0, 0.0, 1.0, 0.0]]"


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
@pytest.mark.parametrize("vector", [False, True])
@pytest.mark.parametrize("options", [VARIANTS[0], VARIANTS[3]])
def test_a_copy_continues_identically(clone, vector, options):
    env = gym.make_vec("CodedAoI-v0", 3, **options) if vector else make(**options)
    action = np.ones(3, int) if vector else 1
    env.reset(seed=1)
    for _ in range(37):
        env.step(action)
    twin = clone(env)
    for _ in range(2100):
        assert data_equivalence(env.step(action), twin.step(action), exact=True)
    assert np.array_equal(env.reset()[0], twin.reset()[0])


@pytest.mark.parametrize("vector", [False, True])
def test_returned_values_never_change(vector):
    env = gym.make_vec("CodedAoI-v0", 4, max_episode_steps=50) if vector else make()
    action = np.ones(4, int) if vector else 1
    kept = [env.reset(seed=0), env.step(action), env.step(action)]
    copies = copy.deepcopy(kept)
    for _ in range(2200):
        env.step(action)
    assert data_equivalence(kept, copies, exact=True)


def test_values_stay_in_the_space_when_nothing_is_sent():
    env = make(p=1, max_episode_steps=-1)
    env.reset(seed=0)
    for _ in range(100_000):
        observation = env.step(0)[0]
    assert observation.dtype == np.float32
    assert observation.tolist() == [100_001, 0, 100_000, 0]
    assert observation in env.observation_space
    env.unwrapped._state = (2**40, 0, 2**40, 0, 0, 2**40)  # longer than any test could wait
    assert env.step(0)[0] in env.observation_space


@pytest.mark.parametrize(
    "action", [1, np.int64(1), np.uint8(1), np.array(1), np.array([1]), Action.TRANSMIT, True]
)
def test_every_form_of_an_action_steps(action):
    env = make(p=1)
    env.reset(seed=0)
    assert env.step(action)[4]["sent"] is True


@pytest.mark.parametrize(
    ("action", "message"),
    [
        (2, "allow_restart"),
        (-1, "-1"),
        (0.5, "0.5"),
        (np.nan, "nan"),
        (None, "None"),
        ("1", "'1'"),
        ([0, 1], "shape"),
    ],
)
def test_an_invalid_action_is_named_and_changes_nothing(action, message):
    env = make(p=1)
    env.reset(seed=0)
    with pytest.raises(InputError, match=message):
        env.step(action)
    assert env.step(0)[0].tolist() == [2, 0, 1, 0]


def test_episodes_are_truncated_and_never_terminated():
    env = make()
    env.reset(seed=0)
    flags = [env.step(1)[2:4] for _ in range(2000)]
    assert flags == [(False, False)] * 1999 + [(False, True)]


def test_rendering_needs_no_screen(monkeypatch):
    monkeypatch.delenv("DISPLAY", raising=False)
    env = make(render_mode="rgb_array")
    env.reset(seed=0)
    first = env.render()
    for _ in range(30):
        env.step(1)
    frame = env.render()
    assert (frame.dtype, frame.shape) == (np.uint8, (480, 640, 3))
    assert first.shape == frame.shape
    assert (first != frame).any()


def test_text_rendering_shows_age_battery_and_symbols():
    env = make(render_mode="ansi", k=3, p=1, delta=0, battery_capacity=4)
    env.reset(seed=0)
    for action in (0, 0, 1, 1, 1, 1):
        env.step(action)
    text = env.render()
    assert "age 4   battery 3/4   symbols 1/3" in text
    assert "symbols |..ooDo\n" in text
    assert "|    # #\n         |   ####\n" in text  # the ages are 0 1 2 3 4 3 4


def test_heavy_libraries_load_only_when_needed(python):
    program = """
import sys, gymnasium as gym, eh_aoi_env, eh_aoi_env.scripts.cli
print("numba" in sys.modules)
env = gym.make("CodedAoI-v0", render_mode="rgb_array")
env.reset(); env.step(1)
import eh_aoi_env.agents, eh_aoi_env.baselines
print([name for name in ("torch", "matplotlib", "pandas", "dask") if name in sys.modules])
"""
    assert python(program).split() == ["False", "[]"]


@pytest.fixture
def package_copy(tmp_path):
    target = tmp_path / "site" / "eh_aoi_env"
    shutil.copytree(Path(eh_aoi_env.__file__).parent, target, ignore=shutil.ignore_patterns("__pycache__"))
    return target


STEP_A_COPY = """
import gymnasium as gym, eh_aoi_env
assert "site" in eh_aoi_env.__file__.split("/")
envs = gym.make_vec("CodedAoI-v0", 1)
envs.reset(seed=0)
print(envs.step([0])[1][0])
"""


def test_works_with_no_writable_package_folder_or_home(python, package_copy):
    # A file in the folder's place stops even root from writing there.
    for folder in [package_copy, *(path for path in package_copy.rglob("*") if path.is_dir())]:
        (folder / "__pycache__").touch()
    nowhere = {"HOME": os.devnull, "XDG_CACHE_HOME": os.devnull, "NUMBA_CACHE_DIR": ""}
    assert python(STEP_A_COPY, PYTHONPATH=str(package_copy.parent), **nowhere) == "-0.5"


def test_compiled_code_follows_an_edit_of_the_slot_rule(python, package_copy):
    assert python(STEP_A_COPY, PYTHONPATH=str(package_copy.parent)) == "-0.5"
    rule = package_copy / Path(slot.__file__).name
    rule.write_text(rule.read_text().replace("return age + 0.5", "return age + 0.25"))
    assert python(STEP_A_COPY, PYTHONPATH=str(package_copy.parent)) == "-0.25"

"""Programs and files of each release keep working. `record_release.py` made the folders beside this file."""

import json
import pickle
import runpy
import shutil
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.agents import Agent, make_vec_env, train
from eh_aoi_env.baselines import RatelessSaveAndTransmit

HERE = Path(__file__).parent
RELEASE = HERE / "0.1.0"
SURFACE = json.loads((RELEASE / "surface.json").read_text())
SMALL = Scenario(k=2, p=0.5, battery_capacity=3)

recorder = SimpleNamespace(**runpy.run_path(HERE / "record_release.py"))


def assert_accepts_the_same_calls(function, released):
    now = recorder.parameters(function)
    by_position = [name for name, kind, _ in released if kind == "POSITIONAL_OR_KEYWORD"]
    assert [name for name, kind, _ in now if kind == "POSITIONAL_OR_KEYWORD"][
        : len(by_position)
    ] == by_position
    defaults = {name: default for name, kind, default in now if not kind.startswith("VAR")}
    before = {name: default for name, kind, default in released if not kind.startswith("VAR")}
    assert {name for name, default in defaults.items() if default == "required"} <= set(before)
    assert set(before) <= set(defaults)
    assert all(defaults[name] == default for name, default in before.items() if default != "required")
    assert {kind for _, kind, _ in released if kind.startswith("VAR")} <= {kind for _, kind, _ in now}


@pytest.mark.parametrize("path", SURFACE["names"])
def test_a_name_imports_from_both_places_and_takes_the_same_calls(path):
    module, name = path.split(":")
    thing, released = getattr(import_module(module), name), SURFACE["names"][path]
    if released:
        assert getattr(import_module(released["home"]), name) is thing
    if "parameters" in released:
        assert_accepts_the_same_calls(thing, released["parameters"])
    for member, parameters in released.get("members", {}).items():
        assert member in recorder.describe(thing)["members"]
        if parameters is not None:
            assert_accepts_the_same_calls(getattr(thing, member), parameters)


def test_a_moved_module_gives_the_same_objects():
    from eh_aoi_env import rollout
    from eh_aoi_env.files import write_atomically
    from eh_aoi_env.scripts.reporting.text_files import csv_text

    assert rollout.Tally is import_module("eh_aoi_env.engine.rollout").Tally
    assert write_atomically is import_module("eh_aoi_env.support.files").write_atomically
    assert csv_text([{"a": 1}]) == "a\n1\n"


def test_every_module_outside_the_readers_and_the_solver_imports():
    inner = ("eh_aoi_env.traces.", "eh_aoi_env.baselines.optimal.")
    modules = [name for name in SURFACE["modules"] if not name.startswith(inner)]
    assert [import_module(name).__name__ for name in modules] == modules


@pytest.mark.parametrize("command", SURFACE["flags"])
def test_flags(command):
    assert set(SURFACE["flags"][command]) <= set(recorder.flags(command))


@pytest.mark.parametrize("report", SURFACE["json"])
def test_json_keys(report, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set(SURFACE["json"][report]) <= set(recorder.json_keys(report))


@pytest.mark.parametrize("system", SURFACE["systems"])
def test_spaces_and_seeded_trajectories(system):
    assert recorder.behaviour(system) == SURFACE["systems"][system]


def test_pickles():
    stored = pickle.loads((RELEASE / "objects.pickle").read_bytes())
    systems = [Scenario(**recorder.SYSTEMS[name]) for name in ("chains", "traces")]
    assert stored["scenarios"] == [SMALL, *systems]
    assert recorder.play(stored["env"], 700) == stored["env goes on"]

    solution, setting = stored["solution"], stored["setting"]
    assert evaluate(solution.policy, SMALL, 10**6).mean_age == pytest.approx(solution.mean_age, rel=0.01)
    assert setting.policy == RatelessSaveAndTransmit(**setting.params)
    traces = stored["scenarios"][2]
    assert evaluate(setting.policy, traces, 10**4) == evaluate(setting.policy, systems[1], 10**4)
    assert evaluate(stored["agent"], Scenario.named("standard"), 10**5).mean_age == pytest.approx(
        16.4, rel=0.02
    )

    assert stored["evaluation"].settled
    assert stored["evaluation"].to_dict()["mean_age"] == stored["evaluation"].mean_age
    assert [row.to_dict()["mean_age"] for row in stored["rows"]] == [row.age.mean for row in stored["rows"]]


@pytest.mark.parametrize(("algo", "kind"), [("ppo", PPO), ("dqn", DQN)])
def test_a_native_file_loads_and_resumes(algo, kind, tmp_path):
    folder = shutil.copytree(RELEASE / algo, tmp_path / "run")
    agent = Agent.load(folder)
    model = kind.load(folder / "sb3_model.zip", env=make_vec_env(SMALL, agent.training.settings["n_envs"], 0))
    observations = np.random.default_rng(0).integers(0, [4, 2, 30, 5], (200, 4)).astype(np.float32)
    assert (model.predict(observations, deterministic=True)[0] == agent.predict(observations)[0]).all()
    assert model.learn(64, reset_num_timesteps=False).num_timesteps > agent.training.steps_done

    resumed = train(SMALL, algo, 4500, 7, out=folder, resume=True).training
    assert resumed.steps_done >= 4500
    assert resumed.history[: len(agent.training.history)] == agent.training.history

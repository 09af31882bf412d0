"""Programs and files of each release keep working. `record_release.py` made the folders beside this file."""

import json
import pickle
import runpy
import shutil
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import DQN, PPO

from eh_aoi_env import Scenario, Wrapped, evaluate, trajectory
from eh_aoi_env.agents import Agent, make_vec_env, train
from eh_aoi_env.baselines import RatelessSaveAndTransmit, optimal

HERE = Path(__file__).parent
RELEASES = ("0.1.0", "0.2.0")
SURFACES = {release: json.loads((HERE / release / "surface.json").read_text()) for release in RELEASES}
SMALL = Scenario(k=2, p=0.5, battery_capacity=3)

recorder = SimpleNamespace(**runpy.run_path(HERE / "record_release.py"))


def recorded(part):
    """Each key of that part of the surfaces, with what every release that has the key recorded for it."""
    found = {}
    for surface in SURFACES.values():
        for key, value in surface[part].items():
            found.setdefault(key, []).append(value)
    return [pytest.param(key, values, id=key) for key, values in found.items()]


def stored_objects(release):
    return pickle.loads((HERE / release / "objects.pickle").read_bytes())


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


@pytest.mark.parametrize(("path", "releases"), recorded("names"))
def test_a_name_imports_from_both_places_and_takes_the_same_calls(path, releases):
    module, name = path.split(":")
    thing = getattr(import_module(module), name)
    for released in releases:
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


def test_every_module_imports_but_those_that_held_only_inner_workings():
    inner = (
        *("traces.", "baselines.optimal.", "evaluation.foreign."),
        *("support.pipelines", "support.kernel_cache", "scripts.head_start"),
    )
    released = {name for surface in SURFACES.values() for name in surface["modules"]}
    modules = sorted(name for name in released if not name.removeprefix("eh_aoi_env.").startswith(inner))
    assert [import_module(name).__name__ for name in modules] == modules


@pytest.mark.parametrize(("command", "releases"), recorded("flags"))
def test_flags(command, releases):
    assert set().union(*releases) <= set(recorder.flags(command))


@pytest.mark.parametrize(("report", "releases"), recorded("json"))
def test_json_keys(report, releases, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert set().union(*releases) <= set(recorder.json_keys(report))


@pytest.mark.parametrize(("system", "releases"), recorded("systems"))
def test_spaces_and_seeded_trajectories(system, releases):
    assert [recorder.behaviour(system)] * len(releases) == releases


@pytest.mark.parametrize("release", RELEASES)
def test_pickles(release):
    stored = stored_objects(release)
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


def test_pickles_of_what_the_second_release_added():
    stored = stored_objects("0.2.0")
    assert recorder.play_lanes(stored["envs"], 100) == stored["envs go on"]
    for policy, scenario, decisions in stored["policies"]:
        assert recorder.decisions(policy, scenario) == decisions

    rows, path, solution, sweep, card = stored["shown"]
    for shown in (rows, solution, sweep, card):
        assert "±" in str(shown) or "least mean age" in str(shown)
        assert "<table" in shown._repr_html_()
    assert [row["mean_age"] for row in rows.to_dict()["rows"]] == [row.age and row.age.mean for row in rows]
    assert len(path.to_frame()) == len(trajectory(RatelessSaveAndTransmit(3), SMALL).to_frame())
    assert len(sweep.records) == 4


def test_a_stored_solution_and_sweep_open_whole():
    *_, solution, sweep, _ = stored_objects("0.2.0")["shown"]
    loaded = optimal.Solution.load(HERE / "0.2.0" / "solution.json")
    assert (loaded.mean_age, loaded.bracket, loaded.exact) == (solution.mean_age, solution.bracket, True)
    assert recorder.decisions(loaded.policy, loaded.scenario) == stored_objects("0.2.0")["policies"][1][2]

    cells = import_module("eh_aoi_env.scripts.sweeps.store").load_cells(HERE / "0.2.0" / "sweep")
    ages = sorted(cell["result"]["mean_age"] for cell in cells.values())
    assert ages == sorted(record["mean_age"] for record in sweep.records)


def test_a_stock_model_of_the_scaled_environment_acts_and_measures_as_it_did():
    stored, model = stored_objects("0.2.0"), PPO.load(HERE / "0.2.0" / "stock_ppo.zip")
    env = gym.make("CodedAoIScaled-v0", scenario="bursty")
    assert recorder.decisions(Wrapped(model, env), "bursty") == stored["stock decisions"]
    then, now = stored["stock evaluation"], evaluate(model, "bursty", 10**5)
    assert now.mean_age == pytest.approx(then.mean_age, abs=then.ci95)


@pytest.mark.parametrize("release", RELEASES)
@pytest.mark.parametrize(("algo", "kind"), [("ppo", PPO), ("dqn", DQN)])
def test_a_native_file_loads_and_resumes(release, algo, kind, tmp_path):
    folder = shutil.copytree(HERE / release / algo, tmp_path / "run")
    agent = Agent.load(folder)
    model = kind.load(folder / "sb3_model.zip", env=make_vec_env(SMALL, agent.training.settings["n_envs"], 0))
    observations = np.random.default_rng(0).integers(0, [4, 2, 30, 5], (200, 4)).astype(np.float32)
    assert (model.predict(observations, deterministic=True)[0] == agent.predict(observations)[0]).all()
    assert model.learn(64, reset_num_timesteps=False).num_timesteps > agent.training.steps_done

    resumed = train(SMALL, algo, 4500, 7, out=folder, resume=True).training
    assert resumed.steps_done >= 4500
    assert resumed.history[: len(agent.training.history)] == agent.training.history

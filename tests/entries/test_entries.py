"""Policies that users name on the command line and in sweeps."""

import json
from pathlib import Path

import pytest

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import BatteryThreshold, optimal, theory
from eh_aoi_env.sweeps import run_sweep
from eh_aoi_env.sweeps.sweep_cell import run_cell, run_pickled
from eh_aoi_env.sweeps.sweep_file import expand

SMALL = Scenario(k=2, p=0.5, battery_capacity=3)
FLAGS = ("--k", 2, "--p", 0.5, "--battery-capacity", 3, "--slots", "2e4", "--json")
NATIVE = Path(__file__).parents[1] / "compatibility" / "0.1.0"
MINE = """
from levels import LEVEL
from eh_aoi_env.baselines import BatteryThreshold

def rule(observation):
    return int(observation[3] > 0 or observation[0] >= LEVEL)

class Rule:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return (observation[:, 3] > 0) | (observation[:, 0] >= LEVEL), state

instance = Rule()

def make(scenario, seed=0):
    print("training")
    return BatteryThreshold(LEVEL)

def forgets_to_return(scenario, seed):
    pass

def breaks(observation):
    return 1 // 0
"""


@pytest.fixture
def mine(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("my-code.py").write_text(MINE)
    Path("levels.py").write_text("LEVEL = 3")


def cells(policies, scenarios=(SMALL,), **keys):
    sweep = expand({"policies": policies, "scenarios": list(scenarios), "slots": 20_000, **keys}, Path())
    return [cell for group in sweep.values() for cell in group]


def results(*arguments, **keys):
    outcomes = list(map(run_cell, cells(*arguments, **keys)))
    assert [outcome.error for outcome in outcomes if outcome.error] == []
    return [outcome.result for outcome in outcomes]


def test_every_way_to_name_one_policy_gives_one_number(cli, mine):
    Path("package").mkdir()
    Path("package/inner.py").write_text(MINE)
    names = [f"my-code.py:{name}" for name in ("rule", "Rule", "instance", "make")]
    names += ["package.inner:make", "threshold:level=3"]
    report = cli("compare", *FLAGS, *(f"--policy={name}" for name in names)).json
    ages = {row["policy"]: row["mean_age"] for row in report["rows"]}
    assert {ages[name] for name in names} == {evaluate(BatteryThreshold(3), SMALL, 20_000).mean_age}


def test_saved_policies_by_file_or_folder(cli):
    solution = optimal.solve(SMALL)
    solution.save("best/solution.json")
    zips = [f"--sb3-zip={NATIVE / algo / 'sb3_model.zip'}" for algo in ("ppo", "dqn")]
    rows = cli("compare", *FLAGS, "--policy=best", f"--policy={NATIVE / 'ppo/agent.json'}", *zips).json[
        "rows"
    ]
    best, agent, native, dqn = rows[10:14]
    assert best["mean_age"] == evaluate(solution.policy, SMALL, 20_000).mean_age
    assert (native["mean_age"], dqn["policy"][:4]) == (agent["mean_age"], "dqn ")


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("--policy=my-code.py", "my-code.py:NAME"),
        ("--policy=my-code.py:mak", "did you mean 'make'"),
        ("--policy=my-code.py:forgets_to_return", "gave None"),
        ("--policy=my-code.py:breaks", "ZeroDivisionError in my-code.py, line 22"),
        ("--policy=typo.py:x", "SyntaxError in typo.py, line 2"),
        ("--policy=other.json", "neither a saved agent nor a solution"),
        ("--policy=k5", "made for k=5"),
        (f"--policy={NATIVE / 'ppo/sb3_model.zip'}", "runs code"),
        (f"--agent={NATIVE / 'ppo/sb3_model.zip'}", "Stable-Baselines3 file"),
    ],
)
def test_mistakes_are_one_line(cli, mine, flag, message):
    Path("typo.py").write_text("x = 1\ndef (")
    Path("other.json").write_text("{}")
    Agent.pretrained("standard").save("k5")
    done = cli("compare", *FLAGS, flag)
    assert (done.status, done.err.count("error")) == (2, 1)
    assert message in done.err.splitlines()[-1]


def test_a_cell_carries_the_users_files_and_its_key_follows_them(mine):
    (first,) = cells(["my-code.py:make"])
    Path("levels.py").write_text("LEVEL = 2")
    (second,) = cells(["my-code.py:make"])
    Path("my-code.py").write_text(MINE + "# a remark")
    assert len({first.key, second.key, cells(["my-code.py:make"])[0].key}) == 3

    Path("my-code.py").unlink()
    Path("levels.py").unlink()
    for cell, level in ((first, 3), (second, 2)):
        assert run_cell(cell).result["mean_age"] == evaluate(BatteryThreshold(level), SMALL, 20_000).mean_age


def test_a_saved_policy_has_its_files_key_and_runs_where_it_can(mine):
    Agent.pretrained("standard").save("agent")
    (before,) = cells(["agent"])
    Agent.pretrained("plenty").save("agent", overwrite=True)
    assert cells(["agent"])[0].key != before.key
    assert [result["status"] for result in results(["agent"], ["standard", SMALL])] == ["ok", "cannot run"]


def test_the_n_that_a_sweep_lists_is_the_n_that_runs():
    grid = [{"name": "standard", "coding": "mds", "n": [9, 16, 17]}]
    rows = results(["mds-be", "mds-st", "rc-be"], grid, slots=10**6)
    for row, n in zip(rows[::3], (9, 16, 17), strict=True):
        assert (row["n"], row["params"]) == (n, {"n": n})
        assert row["mean_age"] == pytest.approx(theory.mds_best_effort(5, 0.4, 0.3, n), abs=2 * row["ci95"])
    assert [row["status"] for row in rows[1::3]] == ["ok", "ok", "cannot run"]
    assert {(row["coding"], row["n"]) for row in rows[2::3]} == {("rateless", None)}


def test_a_worker_that_lacks_a_module_names_it():
    assert "No module named 'gone'" in run_pickled(b"cgone\nSource\n.").error


def test_a_sweep_from_a_script_without_a_main_guard(python, tmp_path):
    program = """
from eh_aoi_env.baselines import BatteryThreshold
from eh_aoi_env.sweeps import run_sweep

def by_seed(scenario, seed):
    return BatteryThreshold(2 + seed)

scenarios = [{"label": "mine", "k": 2, "battery_capacity": 3, "coding": "mds", "n": [3, 4]}]
grid = {"scenarios": scenarios, "policies": [by_seed, "rc-be"], "seeds": 2, "slots": 1e4}
result = run_sweep(grid, workers=1)
print(result.to_frame()[["policy", "coding", "n", "mean_age"]].to_json(orient="values"))
print(result.plot().get_xlabel())
print(result)
"""
    table, axis, *report = python(program, MPLBACKEND="agg").splitlines()
    expected = evaluate(
        BatteryThreshold(3), Scenario(k=2, battery_capacity=3, coding="mds", n=3), 10**4, seed=1
    )
    assert json.loads(table)[1] == ["by_seed", "mds", 3, pytest.approx(expected.mean_age)]
    assert json.loads(table)[2][:3] == ["rc-be", "rateless", None]
    assert (axis, report[0], max(map(len, report)) <= 80) == ("codeword length, n", "mine n=3; 2 seeds", True)
    assert (
        "| mine n=3 | rc-be | kept | rateless |" in (tmp_path / "results/sweep/sweep-summary.md").read_text()
    )


def test_a_sweep_is_a_path_or_a_dictionary():
    with pytest.raises(InputError, match="TOML file, or a dictionary"):
        run_sweep(["rc-be"])

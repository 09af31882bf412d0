import csv
import subprocess
import sys
from dataclasses import fields
from pathlib import Path

import pytest
from matplotlib.image import imread

from eh_aoi_env import Scenario
from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import optimal
from eh_aoi_env.scenario import FIELDS
from eh_aoi_env.scripts.cli import COMMANDS
from eh_aoi_env.scripts.scenario_flags import ScenarioFlags
from eh_aoi_env.support.tables import csv_text, latex_table, markdown_table

ROOT = Path(__file__).parents[2]
QUICK = ("--slots", "1e5")


def by_name(report):
    return {(row["policy"], row["renewal"]): row for row in report["rows"]}


def read_csv(path):
    return list(csv.DictReader(Path(path).read_text().splitlines()))


def test_compare_on_a_named_scenario(cli):
    done = cli("compare", "--scenario", "standard", "--slots", "2e6", "--json", "--out", "out")
    assert done.json["format"] == 1
    assert Scenario.from_dict(done.json["scenario"]) == Scenario.named("standard")
    rows = by_name(done.json)
    renewal, kept, best = rows["rc-st", True], rows["rc-st", False], rows["optimal", False]
    assert (renewal["params"], kept["theory"]) == ({"m": 13}, None)
    assert renewal["theory"] == pytest.approx(19.774394)
    assert abs(renewal["mean_age"] - renewal["theory"]) < 2 * renewal["ci95"]
    assert best["mean_age"] == pytest.approx(16.364, abs=1e-3)
    assert kept["gap"] == pytest.approx(kept["mean_age"] / best["mean_age"] - 1)
    mds = rows["mds-st", False]
    assert (mds["gap_to"], mds["gap"]) == (
        "optimal-restart",
        pytest.approx(mds["mean_age"] / 15.904 - 1, abs=1e-4),
    )
    assert rows["ppo (pretrained)", False]["gap"] < 0.01
    assert [float(row["mean_age"]) for row in read_csv("out/compare.csv")] == [
        row["mean_age"] for row in rows.values()
    ]
    assert Path("out/compare.json").read_text() == done.out
    assert imread("out/compare.png").std() > 0

    again = cli("compare", "--out", "out")
    assert (again.status, "--overwrite" in again.err) == (2, True)
    assert Path("out/compare.json").read_text() == done.out


def test_compare_labels_what_it_cannot_give(cli):
    assert "cannot run" in cli("compare", "--battery-capacity", 4, *QUICK).out
    assert "16.075 (bound)" in cli("compare", *QUICK).out
    blind = by_name(
        cli(
            "compare",
            "--scenario",
            "standard",
            "--coding",
            "mds",
            "--n",
            9,
            "--feedback",
            "none",
            *QUICK,
            "--json",
        ).json
    )
    assert "needs feedback" in blind["rc-be", False]["note"]
    assert blind["threshold", False]["gap_to"] == "lower-bound"
    assert blind["mds-be", False]["gap_to"] == "lower-bound-rateless-restart"


def test_compare_shows_no_iid_value_for_a_source_with_memory(cli):
    bursts = ("--scenario", "scarce", "--harvest", "markov:on_to_off=0.08,off_to_on=0.02", *QUICK)
    report = cli("compare", *bursts, "--json").json
    assert report["scenario"]["p"] is None
    assert all(row["theory"] is row["gap"] is row["as_published"] is None for row in report["rows"])
    assert by_name(report)["optimal", False]["mean_age"] is None
    assert "known only for independent" in cli("compare", *bursts).out


def test_with_renewal_each_row_is_held_to_an_optimum_that_bounds_it(cli):
    rows = by_name(cli("compare", "--k", 2, "--battery-capacity", 6, "--renewal", *QUICK, "--json").json)
    assert (rows["rc-st", True]["gap_to"], rows["rc-st", False]["gap_to"]) == ("optimal", "optimal-kept")
    assert all(row["gap"] >= -row["gap_ci95"] for row in rows.values())


def test_flags_cover_the_scenario_and_change_a_named_one(cli):
    assert [field.name for field in fields(ScenarioFlags)] == ["scenario", *FIELDS]
    report = cli(
        "solve",
        "--scenario",
        "lossy",
        "--p",
        0.4,
        "--no-allow-restart",
        "--battery-capacity",
        "None",
        "--json",
    ).json
    assert Scenario.from_dict(report["scenario"]) == Scenario(k=4, p=0.4, delta=0.6)
    assert report["method"] == "bound"


def test_users_text_stays_text(cli):
    name = "$\\x$ [bold] \x1b[2J"
    Agent.pretrained("standard").save(name)
    done = cli("compare", "--scenario", "plenty", "--agent", name, "--out", "out", *QUICK)
    assert done.status == 0
    assert "$\\x$ [bold] \\x1b[2J" in done.out
    assert "made for k=5, p=0.4" in done.out
    assert csv_text([{"label": "=1+1", "gap": -0.5}]) == "label,gap\n'=1+1,-0.5\n"
    assert "a\\|b\\<i\\>" in markdown_table(["x"], [["a|b<i>"]], 1)
    assert r"5\%\_\textbackslash{}x" in latex_table(["x"], [["5%_\\x"]], 1)


def test_solve_saves_and_draws(cli):
    Agent.pretrained("standard").save("agent")
    assert "16.3635" in cli("solve", "--scenario", "standard", "--agent", "agent").out
    assert optimal.Solution.load("results/solve-1/solution.json").mean_age == pytest.approx(16.364, abs=1e-3)
    cli("solve", "--scenario", "standard")
    beside, alone = (imread(f"results/solve-{number}/policy.png") for number in (1, 2))
    assert beside.shape[1] > 1.5 * alone.shape[1]


def test_solve_gives_the_known_threshold_of_a_unit_battery(cli):
    # In continuous time the sender waits until the age reaches the optimum itself.
    report = cli("solve", "--k", 1, "--p", 0.05, "--delta", 0, "--battery-capacity", 1, "--json").json
    assert report["starting_ages"] == [None, pytest.approx(0.9012 / 0.05, abs=1)]


def test_train_then_resume(cli):
    command = ("train", "--k", 2, "--battery-capacity", 4, "--slots", "1e4", "--json")
    first = cli(*command, "--steps", "2e4", "--set", "net_arch=[16]").json
    assert (first["out"], first["finished"], first["gap_to"]) == ("runs/ppo-1", True, "optimal")
    assert imread("runs/ppo-1/learning_curve.png").std() > 0
    assert cli(*command, "--steps", "3e4", "--resume", "--out", "runs/ppo-1").json["steps"] >= 30_000
    assert Agent.load("runs/ppo-1").layers[0].biases.shape == (16,)


def test_figures(cli):
    files = cli("figures", "--k", 3, "--max-k", 4, "--slots", "5e4", "--json").json["files"]
    assert (
        sorted(Path(file).suffix for file in files if Path(file).stat().st_size)
        == [".csv"] * 2 + [".pdf"] * 2 + [".png"] * 2
    )
    points = [
        row
        for name in ("age_vs_k", "age_vs_n_m")
        for row in read_csv(f"figures/{name}.csv")
        if row["mean_age"]
    ]
    assert {row["p"] for row in points} == {"1.0", "0.7", "0.4", "0.2"}
    assert all(
        abs(float(row["mean_age"]) - float(row["theory"])) < 2.5 * float(row["ci95"]) for row in points
    )


def test_bench_reports_a_race(cli):
    (race,) = cli("bench", "--only", "single", "--rounds", 1, "--json").json["races"]
    assert race["ratio"]["mean"] == pytest.approx(race["ours"]["mean"] / race["theirs"]["mean"])


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("compar", "did you mean 'compare'"),
        ("compare --p 0", "p must"),
        ("compare --delta nan", "delta must"),
        ("compare --k 2.5", "--k"),
        ("compare --batery-capacity 3", "--battery-capacity"),
        ("compare --scenario standrad", "did you mean 'standard'"),
        ("compare --slots 1e20", "slots must"),
        ("compare --agent nowhere", "no eh-aoi agent at nowhere"),
        ("compare --harvest trace:nowhere.csv,rate=1,slots_per_sample=2", "nowhere.csv"),
        ("compare --out /dev/null/x", "not a writable folder"),
        ("train --algo sac", "ppo, a2c, dqn"),
        ("train --set gamma=high", "gamma must"),
        ("train --resume --out nowhere", "nowhere"),
        ("solve --k 1000 --battery-capacity 5000", "GB"),
        ("figures --max-k 1000000", "max_k must"),
        ("sweep nowhere.toml", "nowhere.toml"),
        ("bench --only vectr", "did you mean 'vector'"),
    ],
)
def test_bad_input_is_named_and_leaves_nothing(cli, words, message):
    done = cli(*words.split())
    assert done.status == 2
    assert message in done.err
    assert not list(Path().iterdir())


def test_a_missing_extra_is_one_line(cli, monkeypatch):
    monkeypatch.setattr("eh_aoi_env.errors.find_spec", lambda module: None)
    done = cli("train")
    assert (done.status, done.err.count("\n"), ".[train]" in done.err) == (2, 1, True)


@pytest.mark.parametrize("command", COMMANDS)
def test_each_command_also_runs_as_a_script(command):
    script = ROOT / "scripts" / f"{COMMANDS[command][0]}.py"
    assert script.stem not in sys.stdlib_module_names
    done = subprocess.run([sys.executable, script, "--help"], capture_output=True, text=True, check=True)
    assert f"eh-aoi {command}" in done.stdout

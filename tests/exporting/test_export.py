import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import io

from eh_aoi_env import Scenario
from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import optimal
from eh_aoi_env.exporting import export

FORMAT_1 = Path(__file__).parents[1] / "formats/1"
SMALL = ("--k", 2, "--p", 0.6, "--battery-capacity", 3)


@pytest.mark.parametrize("file", ["agent.json", "solution.json"])
@pytest.mark.parametrize("in_folder", [False, True])
def test_a_saved_policy_is_written_as_from_python(cli, file, in_folder):
    Path("run").mkdir()
    saved = shutil.copy(FORMAT_1 / file, "run")
    source = "run" if in_folder else saved
    run = cli("export", source, "--out", "out/sensor.h", "--json")
    facts = export(
        (Agent if file == "agent.json" else optimal.Solution).load(saved), "sensor.h", label=source
    )
    assert run.json == facts | {"format": 1, "file": str(Path("out/sensor.h"))}
    assert Path("out/sensor.h").read_text() == Path("sensor.h").read_text()


def test_it_says_how_many_bytes_a_header_needs(cli):
    run = cli("export", "pretrained", "--scenario", "standard", "--out", "a.H", "--name", "node")
    agent = Agent.pretrained("standard")
    needed = 9 * len(agent.ramps) + sum(array.nbytes for layer in agent.layers for array in layer)
    assert f"it needs {needed:,} bytes" in run.out
    assert "int node_action(battery, symbols, age, update_age)" in run.out
    assert max(map(len, run.out.splitlines())) <= 80


@pytest.mark.parametrize(("word", "objective"), [("optimal", "age"), ("optimal+penalty", "penalty")])
def test_the_optimum_of_the_flags(cli, word, objective):
    penalty = "--age-penalty", "threshold", "--age-threshold", 7
    assert cli("export", word, *SMALL, *penalty, "--out", "best.csv").status == 0
    rows = np.loadtxt("best.csv", delimiter=",", skiprows=1)
    scenario = Scenario(k=2, p=0.6, battery_capacity=3, age_penalty="threshold", age_threshold=7)
    assert (rows[:, 4] == optimal.solve(scenario, objective=objective).policy.predict(rows[:, :4])[0]).all()


def test_a_model_says_when_it_is_cut_short(cli):
    assert "may differ" not in cli("export", *SMALL, "--out", "model.mat").out
    run = cli("export", *SMALL, "--out", "model.mat", "--max-age", 8, "--overwrite", "--label", "mine")
    assert "324 states, with ages up to 8" in run.out
    assert "may differ" in run.out
    model = io.loadmat("model.mat", squeeze_me=True)
    assert (model["states"].shape, model["label"]) == ((324, 4), "mine")


def test_a_file_is_kept_unless_asked(cli, write):
    path = write("mine", "policy.h")
    run = cli("export", FORMAT_1 / "agent.json", "--out", path)
    assert (run.status, path.read_text()) == (2, "mine")
    assert cli("export", FORMAT_1 / "agent.json", "--out", path, "--overwrite").status == 0
    assert "policy_action" in path.read_text()


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["optimal", *SMALL], "--out policy.h"),
        (["optimal", "--out", "p.c"], "unknown suffix '.c'"),
        (["absent", "--out", "p.h"], "'absent' does not exist"),
        ([".", "--out", "p.h"], "holds neither"),
        ([__file__, "--out", "p.h"], "not complete JSON"),
        (["pretrained", "--scenario", "standard", "--k", 4, "--out", "p.h"], "no agent was pretrained"),
        (["optimal", "--out", "p.h"], "unbounded battery"),
        ([*SMALL, "--out", "p.h"], "holds a policy"),
        ([*SMALL, "--out", "p.mat", "--max-age", 2], "max_age must be a whole number from 3"),
        (["--scenario", "bursty", "--out", "p.mat"], "not finite"),
        ([FORMAT_1 / "agent.json", "--k", 77, "--out", "p.h"], "brings its own scenario"),
        ([FORMAT_1 / "agent.json", "--out", "p.h", "--name", "a b"], "such as 'a_b'"),
        ([FORMAT_1 / "agent.json", "--out", "p.h", "--max-age", 50], "no effect on a header"),
        ([FORMAT_1 / "agent.json", "--out", "p.h", "--max-bytes", "1e1"], "past the limit of 10;"),
    ],
)
def test_bad_input_gets_one_line_and_writes_nothing(cli, words, message):
    run = cli("export", *words)
    assert (run.status, run.out, list(Path().iterdir())) == (2, "", [])
    assert message in run.err.splitlines()[-1]

import math
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

from eh_aoi_env import Estimate, Scenario, evaluate
from eh_aoi_env.baselines import theory
from eh_aoi_env.scoring import SUITE
from eh_aoi_env.scoring.gaps import BASELINES, overall, recorded_gaps
from eh_aoi_env.support.documents import fingerprint

EXAMPLE = Path(__file__).parents[2] / "docs" / "examples" / "my_learner.py"
TRIAL = ("--scenarios", "plenty", "standard", "--seeds", 0, 1, "--slots", "2e5", "--workers", 1)


def test_version_1_of_the_suite_never_changes():
    scenarios = [Scenario.named(name).to_dict() for name in SUITE.scenarios]
    solar = scenarios[-1]["harvest"]
    solar |= {name: round(solar[name], 9) for name in ("mean", "scale")}  # sums differ between processors
    assert (SUITE.version, SUITE.seeds, SUITE.slots) == (1, (0, 1, 2), 10**7)
    assert fingerprint(scenarios)[:16] == "4d364cc06bebb9a1"


def test_every_baseline_is_recorded_on_the_whole_suite():
    recorded = recorded_gaps()
    counts = {
        (name, scenario): len(recorded[name][scenario]) for name in BASELINES for scenario in SUITE.scenarios
    }
    assert set(counts.values()) == {len(SUITE.seeds)}
    assert np.mean(recorded["best scheme"]["standard"], axis=0)[0] == pytest.approx(
        16.991 / 16.364 - 1, abs=2e-3
    )


def test_the_overall_gap_is_a_geometric_mean_with_students_interval_over_seeds():
    ratios = np.array([[1.0, 1.1, 1.3], [2.0, 1.5, 1.1]])
    gaps = {
        name: [Estimate(ratio - 1, 0.01) for ratio in row] for name, row in zip("ab", ratios, strict=True)
    }
    low, high = stats.ttest_1samp(stats.gmean(ratios) - 1, 0).confidence_interval()
    assert overall(gaps) == pytest.approx(((low + high) / 2, (high - low) / 2))


def test_a_trial_is_scored_resumed_and_labelled(cli):
    Path("mine.py").write_text(
        "from eh_aoi_env.baselines import *\ndef make(scenario, seed): return RatelessBestEffort()"
    )
    report = cli("score", "mine.py:make", *TRIAL, "--json").json
    ratios = [theory.rateless_best_effort(5, p, 0.3) / best for p, best in ((0.7, 12.328), (0.4, 16.364))]
    assert report["overall"]["gap"] == pytest.approx(math.sqrt(math.prod(ratios)) - 1, abs=0.015)
    assert (report["suite"], report["whole_suite"], report["ran"]) == (1, False, 4)
    assert report["overall"]["ppo_gap"] < 0.005 < report["overall"]["best_scheme_gap"] < 0.05
    assert {Path(file).suffix for file in report["files"]} == {".csv", ".md", ".tex", ".png", ".pdf"}

    again = cli("score", "--policy", "mine.py:make", *TRIAL)
    assert "4 stored" in again.err
    assert "not a score" in again.out.splitlines()[0]
    assert max(map(len, again.out.splitlines())) <= 80


def test_a_failed_cell_leaves_no_overall_figure(cli):
    Path("mine.py").write_text("def make(scenario, seed): return {0.7: lambda observation: 1}[scenario.p]")
    done = cli("score", "mine.py:make", *TRIAL, "--seeds", 0, "--slots", "1e4", "--json")
    assert (done.status, done.json["overall"]["gap"]) == (1, None)
    assert [row["status"] for row in done.json["scenarios"]] == ["ok", "failed"]
    assert "KeyError in mine.py, line 1" in done.err


def test_the_example_learner_beats_best_effort():
    make = runpy.run_path(EXAMPLE)["make"]
    make.__globals__.update(ROUNDS=8, SLOTS=500)
    assert evaluate(make(Scenario.named("standard"), 0), "standard", 10**5).mean_age < 20

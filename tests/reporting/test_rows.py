import csv
import json
import math
from dataclasses import dataclass

import pytest

from eh_aoi_env import Estimate, Evaluation, Scenario, evaluate
from eh_aoi_env.baselines import RatelessBestEffort
from eh_aoi_env.metrics import UpperLimit
from eh_aoi_env.reporting import Row, Rows, Status


def simulated(name, mean, ci95, **more):
    return Row(name, False, "simulation", Estimate(mean, ci95), **more)


DRIFTING = simulated("drifting", 9.0, math.inf, status=Status.NOT_SETTLED, note="the age still drifts")


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (simulated("b", 12.5, 0.1), "Best mean age: a, 10.00 ± 0.10; 20.0% below b."),
        (simulated("b", 10.1, 0.1), "Best mean age: a, 10.00 ± 0.10; level with b."),
        (DRIFTING, "Best mean age: a, 10.00 ± 0.10; drifting reads lower, but has not settled."),
    ],
)
def test_the_last_line_claims_no_more_than_is_known(other, words):
    assert str(Rows([other, simulated("a", 10.0, 0.1)])).splitlines()[-1] == words


def test_every_table_and_file_says_what_has_not_settled(tmp_path):
    rows = Rows([DRIFTING], Scenario())
    rows.save(tmp_path)
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")
    for text in (str(rows), rows._repr_html_(), rows.to_markdown(), (tmp_path / "compare.tex").read_text()):
        assert "9 (not settled)" in text
        assert "drifting: the age still drifts" in text
    records = (
        json.loads((tmp_path / "compare.json").read_text())["rows"][0],
        next(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())),
        rows.to_frame().iloc[0],
    )
    assert {(record["status"], record["note"]) for record in records} == {("not settled", DRIFTING.note)}


def test_every_table_and_file_shows_an_upper_limit_as_one():
    unseen = simulated("unseen", 20.0, 0.1, penalty=UpperLimit(0.0, 2.1e-7))
    rows = Rows([simulated("seen", 10.0, 0.1, penalty=Estimate(4.2e-6, 3e-7)), unseen])
    assert "4.20e-06 ± 3.0e-07" in str(rows)
    assert "< 2.1e-07" in str(rows)
    assert r"\textless{} 2.1e-07" in rows.to_latex()
    assert rows.report().parts[-1][0].startswith("No winner: 1 of 2 policies")
    assert [record["mean_penalty_upper_limit"] for record in rows.to_dict()["rows"]] == [None, 2.1e-7]


def test_policies_that_tie_without_noise_are_level():
    rows = Rows([simulated(name, 1.5, 0.0, gap=Estimate(-1e-16, 0.0)) for name in ("one", "other")])
    assert "Best mean age: one, 1.5; level with other" in str(rows)
    assert "+0.00 ± 0.00%" in str(rows)
    assert "-0.00" not in str(rows)


class Crowd:
    split = None

    def to_dict(self):
        return {"sensors": 8}

    def __str__(self):
        return "eight sensors"


@dataclass(frozen=True, kw_only=True)
class CrowdEvaluation(Evaluation):
    METRICS = (*Evaluation.METRICS, "worst_age")
    worst_age: Estimate


def test_rows_describe_any_system_and_show_the_metrics_that_it_adds():
    result = CrowdEvaluation(
        **vars(evaluate(RatelessBestEffort(), "plenty", 1000)), worst_age=Estimate(41, 2)
    )
    row = Row("aloha", None, "simulation", result.age, {"chance": 1 / 3}, evaluation=result, scenario=Crowd())
    rows = Rows([Row("lower-bound", None, "bound", Estimate(3.0, 0.0)), row], Crowd())
    assert rows.tables()[0].header == ["policy", "setting", "mean age (95%)"]
    text = rows.report(metrics=True).text()
    assert all(words in text for words in ("eight sensors", "chance=0.3333 ", "worst age", "41.0 ± 2.0"))
    assert [record["worst_age_ci95"] for record in rows.to_dict()["rows"]] == [None, 2]

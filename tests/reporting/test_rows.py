import csv
import json
import math

import pytest

from eh_aoi_env import Estimate, Scenario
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
    for text in (str(rows), rows._repr_html_(), rows.to_markdown(), (tmp_path / "compare.tex").read_text()):
        assert "9 (not settled)" in text
        assert "drifting: the age still drifts" in text
    records = (
        json.loads((tmp_path / "compare.json").read_text())["rows"][0],
        next(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines())),
        rows.to_frame().iloc[0],
    )
    assert {(record["status"], record["note"]) for record in records} == {("not settled", DRIFTING.note)}

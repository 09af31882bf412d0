"""What a sweep's tables, files and pictures say of lost seeds, upper limits and large grids."""

import csv
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from eh_aoi_env import Estimate
from eh_aoi_env.metrics import UpperLimit
from eh_aoi_env.reporting import Row
from eh_aoi_env.scoring import SUITE, Scorecard
from eh_aoi_env.support.pictures import paper_style
from eh_aoi_env.sweeps import SweepResult
from eh_aoi_env.sweeps.sweep_charts import charts
from eh_aoi_env.sweeps.sweep_file import expand


def made_up(grid, row_of):
    """A result in which each cell has the row `row_of(cell)`, or has failed if that is None."""
    sweep = expand(grid, Path())
    rows = {cell.key: (cell, row_of(cell)) for cells in sweep.values() for cell in cells}
    results = {
        key: replace(row, scenario=cell.scenario).to_dict() for key, (cell, row) in rows.items() if row
    }
    return SweepResult(sweep, results, 0, dict.fromkeys(rows.keys() - results.keys(), "it broke"))


def plain_row(cell, **changes):
    if cell.policy == "optimal":
        return Row("optimal", False, "solver", Estimate(10.0, 0.0), **changes)
    age = Estimate(20 + cell.seed + 16 / (cell.scenario.battery_capacity or 1e9), 0.1)
    return Row(cell.policy, False, "simulation", age, gap=age.excess_over(10), gap_to="optimal", **changes)


def pictures(result):
    return dict(charts(result.summary, result._places))


def words(figure):
    return " ".join(" ".join(text.get_text() for text in figure.findobj(Text)).split())


def test_a_row_that_lost_a_seed_says_so_in_every_form_of_a_sweep(tmp_path):
    grid = {"scenarios": {"p": [0.2, 0.4]}, "policies": "rc-be", "seeds": 3}
    result = made_up(grid, lambda cell: None if (cell.scenario.p, cell.seed) == (0.2, 1) else plain_row(cell))
    result.write_reports(tmp_path / "x")
    files = [(tmp_path / f"x-summary.{kind}").read_text() for kind in ("md", "tex")]
    for text in (str(result), result._repr_html_(), *files, *map(words, pictures(result).values())):
        assert text.count("2 of 3 seeds") == 1
    cells = csv.DictReader((tmp_path / "x-results.csv").read_text().splitlines())
    assert [cell["row_seeds"] for cell in cells] == ["2 of 3 seeds"] * 3 + ["3 of 3 seeds"] * 3


def test_a_row_that_lost_a_seed_says_so_in_every_form_of_a_score():
    grid = {"scenarios": ["plenty", "scarce"], "policies": "rc-be", "seeds": 3}
    result = made_up(grid, lambda cell: None if (cell.scenario.p, cell.seed) == (0.2, 1) else plain_row(cell))
    card = Scorecard(result, 1, False)
    report, picture = card.report(), card.plot(Figure().subplots()).figure
    for text in (str(card), report.markdown(), report.latex(), report.html(), words(picture)):
        assert "2 of 3 seeds" in text
    assert [row["status"] for row in card.to_dict()["scenarios"]] == ["ok", "2 of 3 seeds"]
    assert card.to_frame()["note"][1] == "2 of 3 seeds"
    assert card.overall is None


def test_a_penalty_that_one_seed_did_not_resolve_is_an_upper_limit_without_a_gap(tmp_path):
    def row_of(cell):
        if cell.scenario.age_threshold == 80 and cell.seed == 1:
            return plain_row(cell, penalty=UpperLimit(0.0, 3e-6))
        penalty = Estimate(2e-6 if cell.scenario.age_threshold == 80 else 0.01 + cell.seed / 1e4, 1e-6)
        return plain_row(cell, penalty=penalty, penalty_gap=Estimate(0.5, 0.1), penalty_gap_to="best")

    scenarios = {"age_penalty": "threshold", "age_threshold": [30, 80]}
    result = made_up({"scenarios": scenarios, "policies": "rc-be", "seeds": 2}, row_of)
    (common,), (rare,) = result.rows.values()
    assert (common.penalty.resolved, common.penalty_gap_to) == (True, "best")
    assert (rare.penalty.resolved, rare.penalty_gap, rare.penalty_gap_to) == (False, None, None)
    assert rare.penalty.upper_limit >= 3e-6
    result.write_reports(tmp_path / "x")
    assert f"{rare.penalty} |  |  |" in (tmp_path / "x-summary.md").read_text().replace("\\", "")
    assert [record["mean_penalty_upper_limit"] for record in result.records] == [None, None, None, 3e-6]

    figure = pictures(result)["age-vs-age_threshold"]
    (line,) = figure.axes[0].containers
    assert line.lines[0].get_xdata().tolist() == [30]
    assert figure.axes[0].lines[-1].get_xydata().tolist() == [[80, rare.penalty.upper_limit]]
    assert "upper limit" in words(figure)


@pytest.mark.parametrize(
    ("notes", "shown"),
    [
        (("", "could not tell", ""), "could not tell (seed 1; the CSV has each seed's note)"),
        (("could not tell",) * 3, "could not tell"),
        (("",) * 3, ""),
    ],
)
def test_a_doubt_of_any_seed_reaches_the_summary(notes, shown):
    grid = {"scenarios": "standard", "policies": "rc-st", "seeds": 3}
    (row,) = made_up(grid, lambda cell: plain_row(cell, note=notes[cell.seed])).rows["standard"]
    assert row.note == shown


@pytest.mark.parametrize("capacities", [[8, 16], [16]])
def test_an_unbounded_battery_is_drawn_beyond_the_others(capacities):
    result = made_up(
        {"scenarios": {"battery_capacity": [*capacities, "none"]}, "policies": "rc-be"}, plain_row
    )
    axes = result.plot(Figure().subplots())
    assert [label.get_text() for label in axes.get_xticklabels()] == [*map(str, capacities), "∞"]
    assert axes.containers[-1].lines[0].get_xydata().tolist() == [[axes.get_xticks()[-1], pytest.approx(20)]]


@pytest.mark.parametrize(
    "scenarios", [(*SUITE.scenarios[:-1], "large"), {"k": [1, 2], "p": [n / 10 for n in range(1, 11)]}]
)
def test_many_scenarios_fit_a_page_with_one_legend(scenarios):
    policies = ["mds-be", "mds-st", "rc-be", "rc-st", "threshold", "planner", "optimal"]
    for name, figure in pictures(made_up({"scenarios": scenarios, "policies": policies}, plain_row)).items():
        assert (len(figure.legends), any(axes.get_legend() for axes in figure.axes)) == (1, False)
        assert (figure.get_size_inches() <= (7.16, 9)).all()
        if name == "policies":
            assert len(figure.axes) == 9 or f"The first {len(figure.axes)} of 20" in words(figure)
            with paper_style():
                figure.draw_without_rendering()
            assert min(axes.get_position().width for axes in figure.axes) * 7.16 > 1


@paper_style()
def crowded_ticks(figure):
    """The numbers on horizontal axes that run into the next one. Matplotlib chooses them by the style."""
    figure.draw_without_rendering()
    crowded = []
    for axes in figure.axes:
        low, high = axes.get_xlim()
        shown = [label for label in axes.get_xticklabels() if low <= label.get_position()[0] <= high]
        for label, following in pairwise(shown):
            if label.get_window_extent().x1 >= following.get_window_extent().x0:
                crowded.append(label.get_text())
    return crowded


@pytest.mark.parametrize(("optimum", "scale"), [(0.0, "linear"), (4e-10, "log")])
def test_small_penalties_stay_legible(optimum, scale):
    def row_of(cell):
        if cell.policy == "rc-be":
            return plain_row(cell, penalty=UpperLimit(0.0, 2e-3))
        return Row("optimal-penalty", False, "solver", penalty=Estimate(optimum, 0.0), objective="penalty")

    scenarios = {"age_penalty": "threshold", "age_threshold": 30, "k": [1, 2, 3, 4]}
    result = made_up({"scenarios": scenarios, "policies": ["rc-be", "optimal+penalty"]}, row_of)
    _, figure = next(charts(result.summary, result._places))
    assert crowded_ticks(figure) == []
    assert figure.axes[0].get_xscale() == scale

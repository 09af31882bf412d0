"""What the figures hold, and that they suit a paper."""

import re

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

from eh_aoi_env import Estimate, Scenario
from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import BatteryThreshold, optimal
from eh_aoi_env.baselines.optimal.policy_map import map_figure
from eh_aoi_env.baselines.optimal.solution import map_of
from eh_aoi_env.figures import paper_figures, paper_points
from eh_aoi_env.figures.learning_curve import learning_curve
from eh_aoi_env.figures.trace_plot import trace_figure
from eh_aoi_env.metrics import UpperLimit
from eh_aoi_env.reporting import Row, Rows, Status
from eh_aoi_env.reporting.bars import panels_figure
from eh_aoi_env.reporting.symbols import with_symbols
from eh_aoi_env.scoring.gap_chart import gaps_figure
from eh_aoi_env.support.pictures import column_figure, paper_style, save_figure
from eh_aoi_env.sweeps.places import Place
from eh_aoi_env.sweeps.sweep_charts import charts
from eh_aoi_env.traces import read_trace

STANDARD = Scenario.named("standard")
MINE = "_my $agent$"
ROWS = Rows(
    [
        Row("rc-st", True, "simulation", Estimate(19.8, 0.1), {"m": 13}),
        Row("mds-st", False, status=Status.CANNOT_RUN),
        Row("slow", False, "simulation", Estimate(9e5, np.inf), status=Status.NOT_SETTLED),
        Row(MINE, False, "simulation", Estimate(16.5, 0.2)),
        Row("optimal", False, "solver", Estimate(16.364, 0.0)),
    ],
    STANDARD,
)


def along_k():
    scenarios = {f"my label k={k}": STANDARD.replace(k=k) for k in (1, 2, 3)}
    summary = {
        label: [
            (Row(name, False, "simulation", Estimate(slope * each.k, 0.1)), 1)
            for name, slope in (("rc-be", 5), (MINE, 3))
        ]
        for label, each in scenarios.items()
    }
    return dict(charts(summary, {label: Place.of(each) for label, each in scenarios.items()}))["age-vs-k"]


def papers(points, draw):
    return draw([point for p in paper_points.RATES for point in points(Scenario(k=2, p=p, renewal=True))])


def maps():
    scenario = Scenario(k=1, p=0.2, battery_capacity=3)
    return map_figure(map_of(optimal.solve(scenario)), {MINE: BatteryThreshold(2)})


def trace(folder, text):
    (folder / "trace.csv").write_text(text)
    return trace_figure(read_trace(folder / "trace.csv"), "trace.csv")


FIGURES = {
    "bars": lambda _: panels_figure([(ROWS, ROWS.title)]),
    "along": lambda _: along_k(),
    "map": lambda _: maps(),
    "curve": lambda _: learning_curve(Agent.pretrained("standard"), ROWS),
    "gaps": lambda _: gaps_figure(
        {MINE: {"plenty": Estimate(0.02, 0.01), "solar": None}, "ours": {}}, "title"
    ),
    "against k": lambda _: papers(
        lambda each: paper_points.against_k(each, 2, 1000, 0), paper_figures.figure_against_k
    ),
    "energy": lambda folder: trace(folder, "GHI\n0\n5\n3\n"),
    "loss": lambda folder: trace(folder, "lost\n0\n1\n0\n"),
}


def texts(figure):
    return [text for text in figure.findobj(Text) if text.get_visible() and text.get_text()]


@pytest.mark.parametrize("name", FIGURES)
def test_a_figure_suits_one_column(name, tmp_path):
    figure = FIGURES[name](tmp_path)
    (pdf,) = save_figure(figure, tmp_path / "figure.pdf", overwrite=False)
    assert (b"/FontFile2" in pdf.read_bytes(), b"/Type3" in pdf.read_bytes()) == (True, False)
    assert figure.get_figwidth() == 3.5
    assert min(text.get_fontsize() for text in texts(figure)) >= 7
    assert not [text for text in texts(figure) if re.search("delta|battery_capacity", text.get_text())]
    with paper_style():
        left, bottom, right, top = figure.get_tightbbox().extents
    assert min(left, bottom, 3.5 - right, figure.get_figheight() - top) > -0.01


def test_bars_are_sorted_and_tell_what_has_no_number():
    axes = ROWS.plot(given := Figure().subplots())
    assert axes is given
    assert [label.get_text() for label in axes.get_yticklabels()] == [
        r"_my \$agent\$",
        "rc-st, m = 13",
        "slow",
        "mds-st",
    ]
    assert [(bar.get_width(), bool(bar.get_hatch())) for bar in axes.patches] == [(16.5, False), (19.8, True)]
    assert [text.get_text() for text in axes.texts] == [
        "16.50 ± 0.20",
        "19.80 ± 0.10",
        "not settled",
        "cannot run",
    ]
    assert axes.lines[-1].get_xdata()[0] == 16.364
    assert axes.get_title("right") == "k = 5, p = 0.4, δ = 0.3, B = 16"


def test_labels_of_penalties_stay_inside_the_frame_and_clear_of_the_bars():
    penalties = {"unseen": UpperLimit(0.0, 2.1e-7), "seen": Estimate(1.23456e-4, 3.5e-8)}
    rows = [Row(name, False, "simulation", penalty=value) for name, value in penalties.items()]
    rows += [Row("optimal-penalty", False, "solver", objective="penalty", penalty=UpperLimit(0.0, 1e-9))]
    with paper_style():
        axes = Rows(rows, STANDARD).plot(column_figure(2).subplots())
        axes.figure.draw_without_rendering()
    assert [text.get_text() for text in axes.texts] == ["< 2.1e-07", "0.000123456 ± 3.5e-08"]
    assert "optimal-penalty, < 1e-09" in [text.get_text() for text in axes.get_legend().get_texts()]
    (bar,) = axes.patches  # an upper limit has no bar
    for text in axes.texts:
        left, right = text.get_window_extent().intervalx
        assert bar.get_window_extent().x1 < left < right < axes.get_window_extent().x1


def test_lines_have_the_users_labels_whole_ticks_and_differ_in_grey():
    (axes,) = along_k().axes
    lines = [container.lines[0] for container in axes.containers]
    assert [line.get_xydata().tolist() for line in lines] == [
        [[1, 5], [2, 10], [3, 15]],
        [[1, 3], [2, 6], [3, 9]],
    ]
    assert len({line.get_marker() for line in lines}) == len({line.get_linestyle() for line in lines}) == 2
    assert [text.get_text() for text in axes.figure.legends[0].get_texts()] == ["rc-be", r"_my \$agent\$"]
    assert axes.get_title() == "my label: p = 0.4, δ = 0.3, B = 16"
    assert all(tick == round(tick) for tick in axes.get_xticks())


def test_a_policy_with_memory_is_mapped_as_it_plays():
    best, watched = (axes.images[0].get_array() for axes in maps().axes)
    assert not best[0].any()
    assert best[3, -1]
    assert [set(row.compressed()) for row in watched[:3]] == [{0}, {0}, {1}]


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("bursty", "k = 5, p = 0.4, B = 16, Gilbert-Elliott channel 0.06/0.14, sees loss forecast"),
        ("restart", "k = 5, p = 0.4, δ = 0.3, B = 16, restart"),
    ],
)
def test_symbols(name, expected):
    assert with_symbols(str(Scenario.named(name))) == expected


def test_a_solution_shows_the_same_thresholds_as_a_frame_and_a_map():
    solution = optimal.solve(Scenario(k=1, harvest="markov:on_to_off=0.2,off_to_on=0.1", battery_capacity=2))
    frame = solution.to_frame()
    assert frame["harvest_forecast"].unique() == pytest.approx([0.8, 0.1])
    starts = solution.plot(Figure().subplots()).images[0].get_array()
    assert frame["starting_age"][1:3].tolist() == starts[1:].argmax(axis=1).tolist()
    assert "after an arrival" in solution._repr_html_()

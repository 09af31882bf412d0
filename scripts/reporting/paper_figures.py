"""The paper's comparison: the data, and the two figures drawn from it."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eh_aoi_env.baselines.tuning import PAPER_SCHEMES, SCHEMES, Setting, configure, integer_grid, tune
from eh_aoi_env.evaluation import evaluate
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.pictures import new_figure

RATES = (1.0, 0.7, 0.4, 0.2)

Point = dict[str, Any]

_LINE_POINTS, _SIMULATED_POINTS = 100, 8
_MARKERS = dict(zip(PAPER_SCHEMES, "s^Do", strict=True))
_CEILING = 1.7  # times the worst tuned scheme: where the plots against n and m are cut


def _line(settings: Sequence[Setting], slots: int, seed: int) -> list[Point]:
    simulated = integer_grid(0, len(settings) - 1, _SIMULATED_POINTS)
    points = []
    for position, setting in enumerate(settings):
        scenario = setting.scenario
        age = evaluate(setting.policy, scenario, slots, seed).age if position in simulated else (None, None)
        points.append(
            {"scheme": setting.policy.name, "k": scenario.k, "p": scenario.p, "delta": scenario.delta}
            | {name: setting.params.get(name) for name in ("n", "m")}
            | {"theory": setting.theory(), "as_published": setting.theory(as_published=True)}
            | dict(zip(("mean_age", "ci95"), age, strict=True))
        )
    return points


def against_k(scenario: Scenario, max_k: int, slots: int, seed: int) -> list[Point]:
    lengths = integer_grid(1, max_k, _LINE_POINTS)
    lines = ([tune(name, scenario.replace(k=k)) for k in lengths] for name in PAPER_SCHEMES)
    return [point for line in lines for point in _line(line, slots, seed)]


def against_setting(scenario: Scenario, slots: int, seed: int) -> list[Point]:
    ceiling = _CEILING * max(tune(name, scenario).theory() or 0 for name in PAPER_SCHEMES)
    points = []
    for name in PAPER_SCHEMES:
        values = integer_grid(
            scenario.k if SCHEMES[name] == "n" else 0, round(2.5 * scenario.time_scale), _LINE_POINTS
        )
        settings = [configure(name, scenario, value) for value in (values if SCHEMES[name] else [None])]
        points += _line([setting for setting in settings if (setting.theory() or 0) <= ceiling], slots, seed)
    return points


def _draw(axes: Axes, points: Sequence[Point], p: float, across: str) -> None:
    for colour, name in enumerate(PAPER_SCHEMES):
        line = [point for point in points if point["scheme"] == name and point["p"] == p]
        if name == "rc-be" and across != "k":
            axes.axhline(line[0]["theory"], color=f"C{colour}", ls="--", lw=1)
        elif line[0][across] is not None:
            x, theory, ages, spreads = (
                np.array([point[key] for point in line], float)
                for key in (across, "theory", "mean_age", "ci95")
            )
            axes.plot(x, theory, color=f"C{colour}", lw=1.2)
            axes.errorbar(
                x, ages, spreads, fmt=_MARKERS[name], color=f"C{colour}", mfc="none", ms=5, label=name
            )
    labels = {"k": "symbols in an update, k", "n": "codeword length, n", "m": "slots of saving, m"}
    axes.set(title=f"p = {p:g}", xlabel=labels[across], ylabel="mean age (slots)")
    axes.grid(alpha=0.3)
    axes.legend(fontsize=8)


def figure_against_k(points: Sequence[Point]) -> Figure:
    figure = new_figure(9, 7)
    for axes, p in zip(figure.subplots(2, 2).flat, RATES, strict=True):
        _draw(axes, points, p, "k")
    figure.suptitle(
        f"Best n and m, delta = {points[0]['delta']:g}, renewal. Lines: formulas. Points: simulation."
    )
    return figure


def figure_against_setting(points: Sequence[Point]) -> Figure:
    figure = new_figure(9, 11)
    for row, p in zip(figure.subplots(len(RATES), 2, sharey="row"), RATES, strict=True):
        for axes, across in zip(row, "nm", strict=True):
            _draw(axes, points, p, across)
    link = f"k = {points[0]['k']}, delta = {points[0]['delta']:g}"
    figure.suptitle(f"{link}, renewal. Lines: formulas (dashed: rc-be). Points: simulation.")
    return figure

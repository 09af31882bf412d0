"""The figures of the paper's comparison."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from eh_aoi_env.baselines.tuning import PAPER_SCHEMES
from eh_aoi_env.figures.paper_points import RATES, PaperPoint
from eh_aoi_env.figures.paper_points import against_k as against_k
from eh_aoi_env.figures.paper_points import against_setting as against_setting
from eh_aoi_env.reporting.symbols import AXIS_LABELS, OBJECTIVE_LABELS
from eh_aoi_env.support.pictures import column_figure, line_style, paper_style, whole_ticks, wrapped_title

_STYLES: dict[str, dict[str, Any]] = {
    **{name: line_style(place) for place, name in enumerate(PAPER_SCHEMES, 1)},
    "optimal": {"color": "black", "linestyle": "-", "marker": ""},
    "lower-bound": {"color": "black", "linestyle": (0, (2, 1)), "marker": ""},
}
_NAMES = {"optimal": "rateless optimum", "lower-bound": "rateless bound"}


def _draw(axes: Axes, points: Sequence[PaperPoint], p: float, across: str) -> None:
    """One panel: each scheme's formula as a line and its simulations as points, against k, n or m."""
    for name, style in _STYLES.items():
        lines: dict[str, Any] = style | {"marker": "", "lw": 0.8}
        markers: dict[str, Any] = style | {"linestyle": "", "mfc": "none"}
        line = [point for point in points if point["scheme"] == name and point["p"] == p]
        if name == "rc-be" and across != "k":
            axes.axhline(line[0]["theory"], **lines)
        elif line and line[0][across] is not None:
            x, theory, ages, spreads, settled = (
                np.array([point[key] for point in line], float)
                for key in (across, "theory", "mean_age", "ci95", "settled")
            )
            ages[settled == 0] = np.nan
            curve = np.where(np.isnan(theory), ages, theory)
            axes.plot(x[curve > 0], curve[curve > 0], label=name, **lines)
            axes.errorbar(x, ages, np.nan_to_num(spreads, posinf=0), **markers)
    axes.set_title(f"p = {p:g}", pad=3)
    whole_ticks(axes.xaxis, 5)
    axes.grid()


def _finish(figure: Figure, points: Sequence[PaperPoint], title: str) -> Figure:
    shown = [name for name in _STYLES if any(point["scheme"] == name for point in points)]
    handles = [
        Line2D([], [], mfc="none", lw=0.8, label=_NAMES.get(name, name), **_STYLES[name]) for name in shown
    ]
    figure.legend(handles=handles, loc="outside lower center", ncols=3 if len(shown) > 4 else 4)
    figure.supylabel(OBJECTIVE_LABELS["age"])
    unsettled = any(point["settled"] is False for point in points)
    figure.suptitle(wrapped_title(title + " Those that did not settle are left out." * unsettled))
    return figure


@paper_style()
def figure_against_k(points: Sequence[PaperPoint]) -> Figure:
    """The mean age of each scheme at its best setting against k, with a panel for each p."""
    figure = column_figure(4.1)
    panels = figure.subplots(2, 2, sharex=True)
    for axes, p in zip(panels.flat, RATES, strict=True):
        _draw(axes, points, p, "k")
    for axes in panels[-1]:
        axes.set_xlabel("symbols, k")
    how = (
        "renewal. Lines: formulas. Points: simulation."
        if points[0]["renewal"]
        else "energy kept. Points: simulation."
    )
    return _finish(figure, points, f"Best n and m, δ = {points[0]['delta']:g}, B = ∞, {how}")


@paper_style()
def figure_against_setting(points: Sequence[PaperPoint]) -> Figure:
    """The mean age of the schemes against n and m, with a line of panels for each p."""
    figure = column_figure(6)
    panels = figure.subplots(len(RATES), 2, sharey="row")
    for row, p in zip(panels, RATES, strict=True):
        for axes, across in zip(row, "nm", strict=True):
            _draw(axes, points, p, across)
    for axes, across in zip(panels[-1], "nm", strict=True):
        axes.set_xlabel(AXIS_LABELS[across])
    link = f"k = {points[0]['k']}, δ = {points[0]['delta']:g}, B = ∞"
    return _finish(figure, points, f"{link}, renewal. Lines: formulas. Points: simulation.")

"""Gaps on the suite, scenario by scenario."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from eh_aoi_env.metrics import Estimate
from eh_aoi_env.support.pictures import (
    column_figure,
    legend_below,
    line_style,
    paper_style,
    wrapped_label,
    wrapped_title,
)

Series = Mapping[str, Mapping[str, Estimate | None]]  # by policy, then by scenario; the first is the user's


def draw_gaps(axes: Axes, series: Series, title: str, caveats: Mapping[str, str]) -> None:
    """A line of points for each scenario. `caveats` are words to show under the names of some of them."""
    scenarios, handles = list(next(iter(series.values()))), []
    for number, (name, gaps) in enumerate(series.items()):
        known = [(place, *gap) for place, each in enumerate(scenarios) if (gap := gaps.get(each))]
        places, means, spreads = np.reshape(known, (-1, 3)).T
        style = line_style(number, linestyle="", mfc="none" if number else None)
        spreads = np.where(np.isfinite(spreads), spreads, 0)
        handles.append(axes.errorbar(100 * means, places + 0.22 * (number - 1), xerr=100 * spreads, **style))
        handles[-1].set_label(wrapped_label(name, 24, 2))
    axes.set_xscale("symlog", linthresh=1, subs=range(2, 10))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    names = [f"{each}\n({caveats[each]})" if each in caveats else each for each in scenarios]
    axes.set_yticks(range(len(scenarios)), names)
    axes.set(xlabel="gap (%), 95% interval; linear up to 1", ylim=(len(scenarios) - 0.5, -0.5))
    axes.set_xlim(max(min(axes.get_xlim()[0], 0), -0.5), max(axes.get_xlim()[1], 10))
    axes.set_title(wrapped_title(title, 44))
    axes.grid(axis="x")
    legend_below(axes, 2, handles)


@paper_style()
def gaps_figure(series: Series, title: str, caveats: Mapping[str, str] | None = None) -> Figure:
    """`draw_gaps` in a figure for one column of a paper."""
    figure = column_figure(1.4 + 0.22 * len(next(iter(series.values()))))
    draw_gaps(figure.subplots(), series, title, caveats or {})
    return figure

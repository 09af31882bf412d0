"""A comparison's rows as a picture."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from eh_aoi_env.reporting.row import Row, Status
from eh_aoi_env.reporting.row_tables import distinct
from eh_aoi_env.reporting.row_text import setting_text
from eh_aoi_env.reporting.symbols import OBJECTIVE_LABELS, with_symbols
from eh_aoi_env.support.pictures import (
    column_figure,
    legend_below,
    line_style,
    paper_style,
    wrapped_label,
    wrapped_title,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_KEPT = {"facecolor": "#7fb2de", "label": "energy kept"}
_RENEWAL = {"facecolor": "white", "hatch": "//////", "label": "with renewal"}
_NAME_CHARACTERS = 22
_ROOM_FOR_NUMBERS = 1.62


def _bars(rows: Sequence[Row], objective: str) -> list[Row]:
    return [
        row
        for row, _ in distinct(rows, objective)
        if not row.is_yardstick() and row.status != Status.NOT_KNOWN
    ]


def _name(row: Row) -> str:
    return wrapped_label(
        ", ".join(filter(None, (row.policy, with_symbols(setting_text(row))))), _NAME_CHARACTERS, 2
    )


def draw_rows(axes: "Axes", rows: Sequence[Row], title: str, objective: str = "age") -> None:
    """A bar for each policy, the best on top, and a line for each optimum or bound."""
    bars, marks = _bars(rows, objective), [row for row in rows if row.is_yardstick(objective)]
    values = [getattr(row, objective) for row in (*bars, *marks) if row.status == Status.OK]
    widest = (
        max((value.mean + value.ci95 for value in values if value and math.isfinite(value.ci95)), default=0)
        or 1
    )
    handles: dict[str, Any] = {}
    for place, row in enumerate(bars):
        value, end, text = getattr(row, objective), 0.0, str(row.status)
        if value is not None and row.status == Status.OK:
            spread = value.ci95 if math.isfinite(value.ci95) else 0
            style: Any = _RENEWAL if row.renewal else _KEPT
            handles[style["label"]] = axes.barh(
                place, value.mean, 0.75, xerr=spread, edgecolor="0.35", lw=0.4, **style
            )
            end, text = min(value.mean + spread, widest), str(value)
        backing = {"facecolor": "white", "edgecolor": "none", "pad": 0.3}
        size = axes.get_yticklabels()[0].get_fontsize()
        axes.text(end + widest / 50, place, text, va="center", fontsize=size, bbox=backing)
    for place, row in enumerate(marks):
        label = f"{row.policy}, {getattr(row, objective).mean:.5g}"
        dashes = line_style(place)["linestyle"]
        handles[label] = axes.axvline(
            getattr(row, objective).mean, color="black", ls=dashes, lw=0.8, label=label
        )
    axes.set_yticks(range(len(bars)), list(map(_name, bars)))
    axes.set(xlim=(0, _ROOM_FOR_NUMBERS * widest), ylim=(max(len(bars), 1) - 0.4, -0.6))
    axes.set_xlabel(f"{OBJECTIVE_LABELS[objective]}, 95% interval")
    axes.set_title(wrapped_title(with_symbols(title), 48), loc="right")
    legend_below(axes, 2, list(handles.values()))


def objectives_of(rows: Sequence[Row]) -> list[str]:
    return ["penalty", "age"] if any(row.penalty for row in rows) else ["age"]


def panel_inches(rows: Sequence[Row], title: str) -> float:
    bars = _bars(rows, "age")
    pitch = 0.23 if any("\n" in _name(row) for row in bars) else 0.16
    marks = sum(row.is_yardstick() for row in rows)
    return (
        0.95
        + pitch * max(len(bars), 2)
        + 0.07 * marks
        + 0.13 * wrapped_title(with_symbols(title), 48).count("\n")
    )


@paper_style()
def panels_figure(panels: Sequence[tuple[Sequence[Row], str]]) -> "Figure":
    """One above the other: for each set of rows with its title, the penalty if it has one, and the age."""
    drawn = [(rows, title, objective) for rows, title in panels for objective in objectives_of(rows)]
    figure = column_figure(sum(panel_inches(rows, title) for rows, title, _ in drawn))
    ratios = [max(len(_bars(rows, "age")), 2) for rows, _, _ in drawn]
    for axes, arguments in zip(
        figure.subplots(len(drawn), squeeze=False, height_ratios=ratios).flat, drawn, strict=True
    ):
        draw_rows(axes, *arguments)
    return figure

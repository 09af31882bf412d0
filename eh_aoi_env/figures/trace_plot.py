"""The picture of an energy or loss trace."""

import math
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eh_aoi_env.support.pictures import (
    column_figure,
    legend_below,
    paper_style,
    save_figure,
    whole_ticks,
    wrapped_label,
    wrapped_title,
)
from eh_aoi_env.traces import EnergyRecord, LossRecord
from eh_aoi_env.traces.dates import DAY, HOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_POINTS = 1500
_LOSS_WINDOWS = 50
_LABEL_CHARACTERS = 26


def time_unit(seconds: float) -> tuple[float, str]:
    """The length in seconds and the name of a unit that suits this span."""
    units = ((DAY, "days"), (HOUR, "h"), (60, "min"))
    return next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))


def _label(text: str) -> str:
    return wrapped_label(text, _LABEL_CHARACTERS, 2)


def _block_means(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of blocks of `size` samples, and the mean in each."""
    edges = np.append(np.arange(0, len(values), size), len(values))
    return edges, np.add.reduceat(values, edges[:-1], dtype=float) / np.diff(edges)


def _draw_series(axes: "Axes", record: EnergyRecord) -> None:
    size, scale, unit = math.ceil(record.samples / _MOST_POINTS), 1.0, "sample"
    if record.sample_seconds:
        seconds, name = time_unit(record.samples * record.sample_seconds)
        scale, unit = record.sample_seconds / seconds, f"time from the first sample ({name})"
        per_day = round(DAY / record.sample_seconds)
        if size > per_day / 8 >= 1 / 8:
            # Blocks that cover part of a day would alias with the sun, so they cover whole days.
            size = math.ceil(size / per_day) * per_day
    edges, means = _block_means(record.values, size)
    if size > 1:
        peaks = np.maximum.reduceat(record.values, edges[:-1])
        axes.stairs(
            peaks, edges * scale, fill=True, color="C0", alpha=0.25, label=f"peak of {size:,} samples"
        )
    axes.stairs(
        means, edges * scale, baseline=None, color="C0", label=f"mean of {size:,}" if size > 1 else "value"
    )
    if record.missing:
        filled = _block_means(~record.valid, size)[1] > 0
        middles = (edges[:-1] + edges[1:]) / 2 * scale
        axes.plot(middles[filled], means[filled], "x", color="C3", markersize=3, label="filled")
    axes.axhline(record.mean, color="0.3", linestyle="--", linewidth=1, label=f"mean {record.mean:.4g}")
    axes.set(xlabel=unit, ylabel=_label(record.column), xlim=(0, record.samples * scale))


def _draw_energy(series: "Axes", summary: "Axes", record: EnergyRecord) -> None:
    _draw_series(series, record)
    measured = record.values[record.valid]
    if record.hours is None or (record.sample_seconds or DAY) >= DAY:
        summary.hist(measured, bins=30, range=(0, measured.max() or 1))
        summary.set(xlabel=_label(record.column), ylabel="valid samples")
        whole_ticks(summary.yaxis)
        return
    hours = record.hours[record.valid].astype(int)
    counts = np.bincount(hours, minlength=24)
    summary.bar(
        np.arange(24), np.bincount(hours, measured, 24) / np.maximum(counts, 1), width=0.9, align="edge"
    )
    summary.set(
        xlabel="hour of the day", ylabel="mean of valid samples", xlim=(0, 24), xticks=range(0, 25, 6)
    )


def _draw_losses(series: "Axes", summary: "Axes", record: LossRecord) -> None:
    size = math.ceil(len(record.lost) / _LOSS_WINDOWS)
    edges, shares = _block_means(record.lost, size)
    series.stairs(shares, edges, fill=True, alpha=0.6, label=f"in blocks of {size:,}")
    series.axhline(record.mean, color="0.3", linestyle="--", linewidth=1, label=f"mean {record.mean:.4g}")
    series.set(xlabel="packet", ylabel="share lost", xlim=(0, len(record.lost)))
    for place, share in enumerate((record.fit.loss_after_success, record.fit.loss_after_loss)):
        summary.plot([place, place], [share.low, share.high], "_-", color="C0", markersize=10)
        summary.plot(place, share.value, "o", color="C0")
    summary.axhline(record.mean, color="0.3", linestyle="--", linewidth=1)
    summary.set_xticks([0, 1], ["after a success", "after a loss"])
    summary.set(ylabel="chance of a loss,\n95% interval", xlim=(-0.5, 1.5))


@paper_style()
def trace_figure(record: EnergyRecord | LossRecord, title: str) -> "Figure":
    """The trace over time, and below it its mean day, its histogram or its chances of a loss."""
    figure = column_figure(4.3)
    series, summary = figure.subplots(2, height_ratios=(4, 3))
    if isinstance(record, EnergyRecord):
        _draw_energy(series, summary, record)
    else:
        _draw_losses(series, summary, record)
    series.set_ylim(bottom=0)
    summary.set_ylim(bottom=0)
    whole_ticks(series.xaxis)
    legend_below(series, 2)
    figure.suptitle(wrapped_title(title))
    return figure


def draw_trace(record: EnergyRecord | LossRecord, title: str, path: Path, *, overwrite: bool) -> None:
    """Save `trace_figure` at `path`."""
    save_figure(trace_figure(record, title), path, overwrite=overwrite)

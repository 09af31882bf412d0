"""The picture of an energy or loss trace."""

import math
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from eh_aoi_env.support.pictures import literal, new_figure, save_figure
from eh_aoi_env.traces import EnergyRecord, LossRecord
from eh_aoi_env.traces.dates import DAY, HOUR

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1500
_LOSS_WINDOWS = 50
_LONGEST_LABEL = 50


def time_unit(seconds: float) -> tuple[float, str]:
    """The length in seconds and the name of a unit that suits this span."""
    units = ((DAY, "days"), (HOUR, "h"), (60, "min"))
    return next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))


def _label(text: str) -> str:
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[:_LONGEST_LABEL]}...")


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
            size = math.ceil(size / per_day) * per_day  # blocks of a part of a day would beat against the sun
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
        axes.plot(middles[filled], means[filled], ".", color="C3", markersize=4, label="filled")
    axes.axhline(record.mean, color="0.3", linestyle="--", linewidth=1, label=f"mean {record.mean:.4g}")
    axes.set(xlabel=unit, ylabel=_label(record.column), xlim=(0, record.samples * scale))


def _draw_energy(left: "Axes", right: "Axes", record: EnergyRecord) -> None:
    _draw_series(left, record)
    measured = record.values[record.valid]
    if record.hours is None or (record.sample_seconds or DAY) >= DAY:
        right.hist(measured, bins=30, range=(0, measured.max() or 1))
        right.set(xlabel=_label(record.column), ylabel="valid samples")
        return
    hours = record.hours[record.valid].astype(int)
    counts = np.bincount(hours, minlength=24)
    right.bar(
        np.arange(24), np.bincount(hours, measured, 24) / np.maximum(counts, 1), width=0.9, align="edge"
    )
    right.set(
        xlabel="hour of the day", ylabel="mean of the valid samples", xlim=(0, 24), xticks=range(0, 25, 6)
    )


def _draw_losses(left: "Axes", right: "Axes", record: LossRecord) -> None:
    size = math.ceil(len(record.lost) / _LOSS_WINDOWS)
    edges, shares = _block_means(record.lost, size)
    left.stairs(shares, edges, fill=True, alpha=0.6, label=f"in blocks of {size:,}")
    left.axhline(record.mean, color="0.3", linestyle="--", linewidth=1, label=f"mean {record.mean:.4g}")
    left.set(xlabel="packet", ylabel="share lost", xlim=(0, len(record.lost)))
    for place, share in enumerate((record.fit.loss_after_success, record.fit.loss_after_loss)):
        right.plot([place, place], [share.low, share.high], "_-", color="C0", markersize=10)
        right.plot(place, share.value, "o", color="C0")
    right.axhline(record.mean, color="0.3", linestyle="--", linewidth=1)
    right.set_xticks([0, 1], ["after a success", "after a loss"])
    right.set(ylabel="chance of a loss, with 95% interval", xlim=(-0.5, 1.5))


def draw_trace(record: EnergyRecord | LossRecord, title: str, path: Path, *, overwrite: bool) -> None:
    figure = new_figure(11, 4.2)
    left, right = figure.subplots(1, 2, width_ratios=(5, 2))
    if isinstance(record, EnergyRecord):
        _draw_energy(left, right, record)
    else:
        _draw_losses(left, right, record)
    left.set_ylim(bottom=0)
    right.set_ylim(bottom=0)
    left.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=4, frameon=False)
    figure.suptitle(_label(title))
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")  # a name in a script that the font lacks
        save_figure(figure, path, overwrite=overwrite)

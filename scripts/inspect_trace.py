"""`eh-aoi inspect`: says what was read from an energy or loss trace, and plots it."""

import math
import sys
import warnings
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
import tyro

from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.reporting.pictures import check_picture_path, literal, new_figure, save_figure
from eh_aoi_env.scripts.reporting.terminal import json_text, print_table, say, tell
from eh_aoi_env.traces import EnergyRecord, LossRecord, Proportion, read_trace
from eh_aoi_env.traces.dates import DAY, HOUR
from eh_aoi_env.traces.energy import FILL_RULE
from eh_aoi_env.traces.losses import MISSING_RULE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_POINTS = 1500
_LOSS_WINDOWS = 50
_LONGEST_LABEL = 50
_LONGEST_STEM = 40


@dataclass(frozen=True)
class Inspect:
    """Say what an energy or loss trace holds, and plot it. For losses, fit a two-state model."""

    file: tyro.conf.Positional[Path]
    """A TMY3, EPW, SURFRAD, NSRDB or MIDC file, or any delimited table."""
    column: str | None = None
    """The column's name, or its number counted from 1. Needed only where no column is evident."""
    kind: Literal["energy", "loss"] | None = None
    """What the column holds, where its name does not say."""
    ones: Literal["lost", "received"] | None = None
    """What a 1 means in a loss trace, where the column's name does not say."""
    decimal: Literal["point", "comma"] | None = None
    """The decimal mark, where the numbers leave it open."""
    date_order: Literal["ymd", "dmy", "mdy"] | None = None
    """The order of year, month and day, where the dates leave it open."""
    utc_offset: float | None = None
    """Hours by which local time is ahead of a file's UTC times."""
    missing_values: tuple[float, ...] = ()
    """Further numbers that stand for no value."""
    ignore_times: tyro.conf.FlagCreatePairsOff[bool] = False
    """Take the rows as evenly spaced, in the order of the file."""
    plot: Path | None = None
    """Where to put the picture (.png, .pdf or .svg). By default a new file here, and none with --json."""
    overwrite: tyro.conf.FlagCreatePairsOff[bool] = False
    """Let --plot replace a file."""
    json: tyro.conf.FlagCreatePairsOff[bool] = False
    """Print one JSON object."""


def _fitted(record: LossRecord) -> dict[str, Proportion]:
    names = ("good_to_bad", "bad_to_good", "loss_after_success", "loss_after_loss")
    return {name: getattr(record.fit, name) for name in names}


def _channel(record: LossRecord) -> str | None:
    """The value for --channel, or None where the trace never leaves one of the states."""
    good_to_bad, bad_to_good = record.fit.good_to_bad.value, record.fit.bad_to_good.value
    if not (good_to_bad > 0 and bad_to_good > 0):
        return None
    return f"gilbert-elliott:good_to_bad={good_to_bad:.6g},bad_to_good={bad_to_good:.6g}"


def _report(record: EnergyRecord | LossRecord) -> dict[str, Any]:
    shared = {name: getattr(record, name) for name in ("column", "samples", "missing", "mean", "notes")}
    if isinstance(record, EnergyRecord):
        own = ("layout", "negative", "gaps", "gap_samples", "sample_seconds")
        return {
            "kind": "energy",
            **shared,
            **{name: getattr(record, name) for name in own},
            "filled_mean": float(record.values.mean()),
            "peak": float(record.values.max()),
            "fill_rule": FILL_RULE,
        }
    return {
        "kind": "loss",
        **shared,
        "negative": 0,
        "ones": record.ones,
        "lost": int(record.lost.sum()),
        **{name: share.value for name, share in _fitted(record).items()},
        "fit": {name: asdict(share) for name, share in _fitted(record).items()},
        "channel": _channel(record),
    }


def _duration(seconds: float) -> tuple[float, str]:
    """The length in seconds and the name of a unit that suits this span."""
    units = ((DAY, "days"), (HOUR, "h"), (60, "min"))
    return next((unit for unit in units if seconds >= 2 * unit[0]), (1, "s"))


def _print_facts(facts: dict[str, str], notes: Sequence[str]) -> None:
    for label, text in [*facts.items(), *(("note", note) for note in notes)]:
        say(f"{label:<10}{text}")


def _print_energy(record: EnergyRecord) -> None:
    spacing = "with no known step in time"
    if record.sample_seconds:
        span = record.samples * record.sample_seconds
        seconds, unit = _duration(span)
        spacing = f"one every {record.sample_seconds:g} s, over {span / seconds:.5g} {unit}"
    facts = {
        "trace": f"energy ({record.layout})",
        "column": record.column,
        "samples": f"{record.samples:,}, {spacing}",
        "missing": f"{record.missing:,}",
        "gaps": f"{record.gaps:,}"
        + f", which hold {record.gap_samples:,} of the missing samples" * bool(record.gaps),
        "negative": f"{record.negative:,}" + ", clipped to 0" * bool(record.negative),
        "mean": f"{record.mean:.7g} over the valid samples",
        "peak": f"{record.values.max():.7g}",
    }
    if record.missing:
        facts["mean"] += f", {record.values.mean():.7g} with the filled ones"
        facts["filling"] = FILL_RULE
    _print_facts(facts, record.notes)


def _print_losses(record: LossRecord) -> None:
    facts = {
        "trace": "losses",
        "column": f"{record.column}, where 1 means {record.ones}",
        "samples": f"{record.samples:,}",
        "missing": f"{record.missing:,}" + f"; {MISSING_RULE}" * bool(record.missing),
        "mean": f"{record.mean:.4g}: {record.lost.sum():,} of {len(record.lost):,} packets lost",
    }
    _print_facts(facts, record.notes)
    say("")
    rows = [
        (
            name,
            f"{share.value:.4g}" if share.trials else "unknown",
            f"{share.low:.4g} to {share.high:.4g}",
            f"{share.count:,} of {share.trials:,}",
        )
        for name, share in _fitted(record).items()
    ]
    print_table(("two-state fit", "estimate", "95% interval", "pairs"), rows)
    say("")
    channel = _channel(record)
    say(f"--channel {channel}" if channel else "No channel is fitted: the trace must change state both ways.")


def _label(text: str) -> str:
    return literal(text if len(text) <= _LONGEST_LABEL else f"{text[:_LONGEST_LABEL]}...")


def _block_means(values: np.ndarray, size: int) -> tuple[np.ndarray, np.ndarray]:
    """The edges of blocks of `size` samples, and the mean in each."""
    edges = np.append(np.arange(0, len(values), size), len(values))
    return edges, np.add.reduceat(values, edges[:-1], dtype=float) / np.diff(edges)


def _draw_series(axes: "Axes", record: EnergyRecord) -> None:
    size, scale, unit = math.ceil(record.samples / _MOST_POINTS), 1.0, "sample"
    if record.sample_seconds:
        seconds, name = _duration(record.samples * record.sample_seconds)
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


def _draw(record: EnergyRecord | LossRecord, title: str, path: Path, *, overwrite: bool) -> None:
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


def _fresh_name(file: Path) -> Path:
    names = (Path(f"{file.stem[:_LONGEST_STEM]}-inspect{f'-{n}' * (n > 1)}.png") for n in count(1))
    return next(name for name in names if not name.exists())


def main(arguments: Sequence[str]) -> int:
    options = tyro.cli(Inspect, args=arguments, prog="eh-aoi inspect")
    picture = options.plot or (None if options.json else _fresh_name(options.file))
    if picture:
        check_picture_path(picture, overwrite=options.overwrite)
    tell(f"reading {options.file}")
    record = read_trace(
        options.file,
        options.column,
        kind=options.kind,
        ones=options.ones,
        decimal=options.decimal,
        date_order=options.date_order,
        utc_offset=options.utc_offset,
        missing_values=options.missing_values,
        ignore_times=options.ignore_times,
    )
    if picture:
        _draw(record, options.file.name, picture, overwrite=options.overwrite)
        tell(f"wrote {picture}")
    if options.json:
        print(json_text({"file": str(options.file), **_report(record), "plot": picture and str(picture)}))
    elif isinstance(record, EnergyRecord):
        _print_energy(record)
    else:
        _print_losses(record)
    return 0


if __name__ == "__main__":
    sys.exit(run_command("inspect", sys.argv[1:]))

"""Placing time-stamped rows on an even grid, which shows the gaps."""

from dataclasses import dataclass

import numpy as np

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.traces.cells import Floats, Integers
from eh_aoi_env.traces.dates import DAY, HOUR, IGNORE_TIMES
from eh_aoi_env.traces.table import MAX_SAMPLES

_DAYS_BEFORE_MONTH = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30])
_JITTER = 0.25
_MOST_UNEVEN_STEPS = 0.1
_SPARSE_TRACE_SAMPLES = 10_000
_FEWEST_ROWS_PER_SAMPLE = 0.1
_SUNDAY = 3  # 1 January 1970 was a Thursday


@dataclass(frozen=True)
class Timeline:
    """The time of each row, as the file gives it."""

    times: Floats
    """Seconds on the file's own clock, from 1970 if `dated`."""
    lines: Integers
    offsets: Floats | None = None
    """Seconds ahead of UTC, where each stamp says so."""
    utc: bool = False
    to_local: float | None = None
    """Seconds that turn the file's clock into local time, where the file names its site."""
    stamps_end: bool = False
    dated: bool = True
    has_clock: bool = True
    in_seconds: bool = True


@dataclass(frozen=True)
class Grid:
    """Evenly spaced values, NaN where there is none."""

    values: Floats
    hours: Floats | None = None
    sample_seconds: float | None = None
    gaps: int = 0
    gap_samples: int = 0


def _usual_step(times: Floats) -> float:
    """The median of the short steps, so that neither gaps nor jitter move it."""
    steps = np.diff(times)
    steps = steps[steps > 0]
    if not len(steps):
        return 0.0
    short = steps[steps < 1.5 * np.quantile(steps, 0.1, method="lower")]
    return float(f"{np.quantile(short, 0.5, method='lower'):.6g}")


def _calendar(times: Floats) -> tuple[Integers, Integers, Floats]:
    """The year, the month, and the seconds into a year of 365 days."""
    months = times.astype("datetime64[s]").astype("datetime64[M]")
    year, month = np.divmod(months.astype(np.int64), 12)
    into_month = times - months.astype("datetime64[s]").astype(np.int64)
    return year, month, _DAYS_BEFORE_MONTH[month] * DAY + into_month


def _without_calendar_jumps(times: Floats, notes: list[str]) -> Floats:
    """Close the jumps that are no gaps: a typical year's change of year, and a left-out 29 February."""
    steps = np.diff(times)
    jumps = np.flatnonzero(np.abs(steps) > DAY)
    step = _usual_step(times)
    year, month, position = _calendar(times[jumps])
    next_year, next_month, next_position = _calendar(times[jumps + 1])
    advance = next_position - position
    ends_month = (next_month == month + 1) | (position == _DAYS_BEFORE_MONTH[month] * DAY)
    new_year = (next_year != year) & ends_month & (advance > 0) & (advance <= 28 * DAY)
    leap_day = (next_year == year) & (advance == step) & (steps[jumps] == step + DAY)
    closed = new_year | leap_day
    steps[jumps[closed]] = advance[closed]
    if not closed.any() or (steps < -HOUR).any():
        return times
    if new_year.any():
        notes.append("the months come from different years and are joined into one typical year")
    if leap_day.any():
        notes.append("29 February is left out, which counts as no gap")
    return times[0] + np.concatenate([[0.0], np.cumsum(steps)])


def _first_at_each_time(timeline: Timeline, order: Integers, times: Floats, values: Floats) -> np.ndarray:
    """Which of the sorted rows to keep. Rows may share a time only if they agree, or clocks went back."""
    repeated = np.concatenate([[False], np.diff(times) == 0])
    rows = np.flatnonzero(repeated)
    these, before = values[order[rows]], values[order[rows - 1]]
    differ = (these != before) & ~(np.isnan(these) & np.isnan(before))
    day, clock = np.divmod(timeline.times[order[rows]], DAY)
    summer_time_ends = timeline.dated & (day % 7 == _SUNDAY) & (clock >= HOUR) & (clock < 4 * HOUR)
    conflicts = rows[differ & ~summer_time_ends]
    if len(conflicts):
        one, other = sorted(timeline.lines[order[conflicts[0] - 1 : conflicts[0] + 1]])
        raise InputError(
            f"lines {one} and {other} give different values for the same time; keep one, or {IGNORE_TIMES}"
        )
    return ~repeated


def _places(times: Floats, step: float, lines: Integers, unit: str) -> Integers:
    """The place of each sorted time on the grid."""
    if len(times) == 1:
        return np.zeros(1, dtype=np.int64)
    steps = np.diff(times) / step
    whole = np.rint(steps)
    uneven = np.abs(steps - whole) > _JITTER

    def between(row: np.intp) -> str:
        return f"lines {lines[row]} and {lines[row + 1]} are {times[row + 1] - times[row]:,.10g}{unit} apart"

    if (whole == 0).any() or uneven.sum() > max(1, _MOST_UNEVEN_STEPS * len(steps)):
        row = (whole == 0).argmax() if (whole == 0).any() else uneven.argmax()
        raise InputError(
            f"the times are uneven: {between(row)} where the usual step is {step:g}{unit}; "
            f"resample the table, or {IGNORE_TIMES}"
        )
    samples = whole.sum() + 1
    remedy = f"{between(whole.argmax())}; correct those times, split the file there, or {IGNORE_TIMES}"
    if samples > MAX_SAMPLES:
        raise TooLargeError(f"with its gaps filled the trace would pass {MAX_SAMPLES:,} samples: {remedy}")
    if samples > _SPARSE_TRACE_SAMPLES and len(times) < _FEWEST_ROWS_PER_SAMPLE * samples:
        raise InputError(f"only {len(times):,} of {samples:,.0f} samples have a row: {remedy}")
    return np.concatenate([[0], np.cumsum(whole.astype(np.int64))])


def _shift_to_local(timeline: Timeline, utc_offset: float | None, notes: list[str]) -> float:
    if utc_offset is not None and not timeline.utc:
        raise InputError("the file's times are not marked as UTC; leave out --utc-offset (utc_offset=...)")
    shift = timeline.to_local if utc_offset is None else utc_offset * HOUR
    if timeline.utc and shift is None:
        notes.append("times are UTC and so are the hours of the day; --utc-offset makes them local")
    elif shift:
        notes.append(f"times are moved by {shift / HOUR:+g} h to local standard time")
    return shift or 0.0


def place_on_grid(values: Floats, timeline: Timeline, utc_offset: float | None, notes: list[str]) -> Grid:
    shift = _shift_to_local(timeline, utc_offset, notes)
    times = timeline.times
    steps = np.diff(times)
    order = np.arange(len(times))
    if (steps < 0).sum() > (steps > 0).sum():
        order = order[::-1]
    times = times[order]
    if timeline.dated:
        times = _without_calendar_jumps(times, notes)
    if timeline.offsets is not None:
        times = times - timeline.offsets[order]
    if order[0] != 0 or (np.diff(times) < 0).any():
        notes.append("the rows are sorted by time")
        by_time = np.argsort(times, kind="stable")
        order, times = order[by_time], times[by_time]

    step = _usual_step(times)
    keep = _first_at_each_time(timeline, order, times, values)
    if not keep.all():
        if 2 * keep.sum() < len(keep):
            raise InputError(
                f"most rows share their time with another; add the time of day, or {IGNORE_TIMES}"
            )
        notes.append(f"rows that repeat an earlier time are dropped: {len(keep) - keep.sum():,}")
        order, times = order[keep], times[keep]
    places = _places(times, step, timeline.lines[order], " s" if timeline.in_seconds else "")
    even = np.full(places[-1] + 1, np.nan)
    even[places] = values[order]

    hours = None
    if timeline.has_clock:
        if timeline.stamps_end:
            notes.append("each stamp marks the end of its interval")
        # A sample in a gap takes its time from the last row before it.
        everywhere = np.arange(len(even))
        last_row = np.searchsorted(places, everywhere, side="right") - 1
        starts = (
            timeline.times[order][last_row] + (everywhere - places[last_row] - timeline.stamps_end) * step
        )
        hours = np.round(starts + shift, 6) % DAY / HOUR
    sample_seconds = step if timeline.in_seconds and step else None
    return Grid(even, hours, sample_seconds, int((np.diff(places) > 1).sum()), len(even) - len(places))

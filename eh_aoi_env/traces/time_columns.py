"""Finding the columns of a table that tell the time, and joining them into one timeline."""

import re
from collections import Counter
from collections.abc import Iterable

import numpy as np

from eh_aoi_env.traces import names
from eh_aoi_env.traces.cells import Column, Floats
from eh_aoi_env.traces.dates import (
    DAY,
    HOUR,
    NO_TIME,
    NO_TIME_OF_DAY,
    days_from_parts,
    parse_stamps,
    stamp_kind,
)
from eh_aoi_env.traces.table import Table
from eh_aoi_env.traces.timeline import Timeline

_KIND_SAMPLE_ROWS = 15
_UNNAMED_PARTS = {"year": (1900, 2100), "month": (1, 12), "day": (1, 31), "hour": (0, 24), "minute": (0, 60)}
_SECONDS_IN_PART = {"hour": HOUR, "minute": 60, "second": 1}
_LARGEST_PART = 1e7
_LARGEST_TICKS = 1e19
_UNIX_SECONDS = (3e8, 4e9)
_SPREADSHEET_DAYS = (20_000, 80_000)
_SPREADSHEET_1970 = 25_569


def _within(values: Floats, low: float, high: float) -> bool:
    return len(values) > 0 and bool(((values >= low) & (values <= high)).all())


def _unix_ticks_per_second(values: Floats) -> float | None:
    return next((ticks for ticks in (1, 1e3, 1e6, 1e9) if _within(values / ticks, *_UNIX_SECONDS)), None)


def _role(table: Table, index: int) -> str | None:
    """One of "both", "date", "clock", a calendar part, "number" (a time as one number), or None."""
    name, cells = table.header[index], table.sample_cells(index)[:_KIND_SAMPLE_ROWS]
    values = table.sample_values(index)
    numeric = 2 * len(values) > len(table.sample_cells(index))
    leads_unnamed = not name and index == 0 and len(table.header) > 1
    if not numeric or names.is_time(name) or leads_unnamed:
        kinds = Counter(filter(None, map(stamp_kind, cells)))
        if 2 * kinds.total() > len(cells):
            return "both" if kinds["both"] else kinds.most_common(1)[0][0]
    if names.is_time(name) and cells:
        # Words under such a name are stamps in an unknown spelling, which parsing will report.
        return (names.calendar_part(name) or "number") if numeric else "unknown"
    return "number" if leads_unnamed and _unix_ticks_per_second(values) else None


def time_like_columns(table: Table) -> dict[int, str]:
    """The role of each column that tells the time, or a part of it."""
    roles = {index: role for index in range(len(table.header)) if (role := _role(table, index))}
    parts = list(enumerate(_UNNAMED_PARTS.items()))
    unnamed_parts = not any(table.header) and len(table.header) > len(parts)
    if unnamed_parts and all(_within(table.sample_values(index), *bounds) for index, (_, bounds) in parts):
        roles |= {index: part for index, (part, _) in parts}
    return roles


def choose_time_columns(table: Table, value_column: int) -> dict[str, int]:
    """The position of each column that the timeline is made from, by role. Empty if there is none."""

    def preference(index: int) -> tuple[bool, ...]:
        words = names.words(table.header[index])
        return "local" not in words, "utc" in words, "end" in words, not names.is_time(table.header[index])

    roles = time_like_columns(table)
    found: dict[str, int] = {}
    for index in sorted(roles.keys() - {value_column}, key=lambda index: (preference(index), index)):
        found.setdefault(roles[index], index)

    def first_of(*choices: Iterable[str]) -> dict[str, int]:
        complete = (choice for choice in choices if set(choice) <= found.keys())
        return {role: found[role] for role in next(complete, ())}

    if "both" in found:
        at_midnight = all("00:00" in cell for cell in table.sample_cells(found["both"]))
        return first_of(["both", "clock"], ["both"]) if at_midnight else first_of(["both"])
    day = first_of(["date"], ["year", "month", "day"], ["year", "day of year"], ["day of year"])
    clock = first_of(["clock"], ["hour", "minute", "second"], ["hour", "minute"], ["hour"])
    if day:
        return day | (clock or first_of(["number"], ["unknown"]))
    if clock:
        return clock | first_of(["month", "day"], ["day"], ["unknown"])
    return first_of(["number"], ["second"], ["minute"], ["unknown"])


def _complete_numbers(table: Table, column: Column, low: float = 0, high: float = _LARGEST_PART) -> Floats:
    values = table.numbers(column)
    faulty = ~((values >= low) & (values <= high))
    if faulty.any():
        raise column.fault(int(faulty.argmax()), NO_TIME)
    return values


def _clock_from_number(column: Column, values: Floats) -> Floats:
    """The time of day beside a date: in the unit that the name gives, or 1330 for 13:30."""
    if unit := names.seconds_per_unit(column.name):
        return values * unit
    if _within(values, 0, 1) and (values % 1).any():
        return np.round(values * DAY)  # a spreadsheet's fraction of a day
    # MIDC names the column after the time zone, and always writes hours and minutes.
    if _within(values, 0, 24) and not names.is_time_zone(column.name):
        return values * HOUR
    faulty = (values < 0) | (values > 2400) | (values % 100 >= 60) | (values % 1 > 0)
    if faulty.any():
        raise column.fault(int(faulty.argmax()), NO_TIME_OF_DAY)
    return values // 100 * HOUR + values % 100 * 60


def _from_one_number(table: Table, column: Column) -> Timeline:
    values = _complete_numbers(table, column, -_LARGEST_TICKS, _LARGEST_TICKS)
    if ticks := _unix_ticks_per_second(values):
        return Timeline(values / ticks, column.lines, utc=True)
    unit = names.seconds_per_unit(column.name)
    if (
        unit is None
        and _within(values, *_SPREADSHEET_DAYS)
        and re.search("dat[eu]|stamp", column.name.lower())
    ):
        return Timeline(np.round((values - _SPREADSHEET_1970) * DAY), column.lines)
    return Timeline(values * (unit or 1), column.lines, dated=False, has_clock=False, in_seconds=bool(unit))


def _unwrapped(clock: Floats) -> Floats:
    """Days counted from the times at which a clock without dates starts again."""
    steps = np.diff(clock)
    direction = -1 if (steps < 0).sum() > max((steps > 0).sum(), 1) else 1
    return direction * np.concatenate([[0.0], np.cumsum(direction * steps < -2 * HOUR)])


def read_timeline(table: Table, columns: dict[str, Column], date_order: str | None) -> Timeline:
    """Join the columns that `choose_time_columns` picked."""
    first = next(iter(columns.values()))
    table.notes.append(f"times are from {', '.join(repr(column.name) for column in columns.values())}")
    if len(columns) == 1 and columns.keys() <= {"number", "second", "minute"}:
        return _from_one_number(table, first)

    days: Floats | None = None
    clock, offsets = np.zeros(len(first.lines)), None
    parts = {}
    for role, column in columns.items():
        if role in ("both", "date", "clock", "unknown"):
            its_days, its_clock, its_offsets = parse_stamps(column, date_order, table.notes)
            if role != "clock" or days is None:
                days = days if its_days is None else its_days
            if role == "clock" or its_clock.any():
                clock = its_clock
            if not np.isnan(its_offsets).all():
                offsets = its_offsets
        elif role == "number":
            clock = _clock_from_number(column, _complete_numbers(table, column))
        else:
            parts[role] = _complete_numbers(table, column)
            clock = clock + parts[role] * _SECONDS_IN_PART.get(role, 0)

    ones = np.ones(len(clock))
    dated = days is not None or "year" in parts
    if "month" in parts:
        # Without a year, a leap year allows every date; a skipped 29 February is no gap.
        days = days_from_parts(parts.get("year", 2000 * ones), parts["month"], parts["day"], first.lines)
        dated = True
    elif "year" in parts:
        days = days_from_parts(parts["year"], ones, ones, first.lines) + parts["day of year"] - 1
    elif days is None:
        days = parts.get("day of year", parts.get("day"))
    if days is None:
        days = _unwrapped(clock)

    words = {word for column in columns.values() for word in names.words(column.name)}
    counts_to_24 = clock.max() == DAY and clock.min() > 0
    if offsets is not None and np.isnan(offsets).any():
        raise first.fault(int(np.isnan(offsets).argmax()), "has no UTC offset as other rows do; add it")
    return Timeline(
        days * DAY + clock,
        first.lines,
        offsets=offsets,
        utc=bool(words & {"utc", "gmt"}) if offsets is None else not offsets.any(),
        stamps_end=bool(counts_to_24 or words & {"end", "ending"}),
        dated=dated,
    )

"""Dates and clock times in their many spellings."""

import re
from datetime import date

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces.cells import Column, Floats
from eh_aoi_env.traces.names import plain

HOUR = 3600
DAY = 24 * HOUR
DATE_ORDERS = ("ymd", "dmy", "mdy")
IGNORE_TIMES = "pass --ignore-times (ignore_times=True) to take the rows as evenly spaced"
NO_TIME = f"gives no time; correct it, delete the row, or {IGNORE_TIMES}"
NO_TIME_OF_DAY = f"is no time of day; write it like 13:30, or {IGNORE_TIMES}"

_EPOCH = date(1970, 1, 1)
_MONTH_NAMES = (
    "jan january januar",
    "feb february februar",
    "mar march mär märz mrz",
    "apr april",
    "may mai",
    "jun june juni",
    "jul july juli",
    "aug august",
    "sep sept september",
    "oct october okt oktober",
    "nov november",
    "dec december dez dezember",
)
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_FILLER = re.compile(r"(mon|tues?|wed(nes)?|thu(rs)?|fri|sat(ur)?|sun)(day)?|st|nd|rd|th|t|of|at|[年月日]")
_CLOCK = re.compile(
    r"(\d\d?):(\d\d)(?::(\d\d(?:[.,]\d+)?))?\s*(?:([ap])\.?m\b\.?)?\s*"
    r"(z\b|(?:utc|gmt)?[-+]\d\d?(?::?\d\d)?\b|utc|gmt|[a-z]{1,2}[sde]t\b)?",
    re.IGNORECASE,
)
_COMPACT = re.compile(r"\s*((?:19|20)\d{6})[T:_ ]?(\d\d)(\d\d)(\d\d)?(Z?)\s*")


def _split(cell: str) -> tuple[str, str]:
    """The date and the clock time in a stamp. Either may be empty."""
    if compact := _COMPACT.fullmatch(cell):
        return compact[1], f"{compact[2]}:{compact[3]}:{compact[4] or '00'}{compact[5]}"
    colon = cell.find(":")
    clock = _CLOCK.search(cell, max(colon - 2, 0)) if colon > 0 else None
    if clock is None:
        return cell.strip(), ""
    return f"{cell[: clock.start()]} {cell[clock.end() :]}".strip(), clock[0]


def _clock_and_offset(text: str) -> tuple[float, float] | None:
    """Seconds since midnight, and seconds ahead of UTC or NaN. None for an impossible time."""
    clock = _CLOCK.fullmatch(text)
    if clock is None:
        return 0.0, np.nan
    hour, minute, second = int(clock[1]), int(clock[2]), float((clock[3] or "0").replace(",", "."))
    if clock[4]:
        if hour > 12:
            return None
        hour = hour % 12 + 12 * (clock[4].lower() == "p")
    seconds = hour * HOUR + minute * 60 + second
    if seconds > DAY or minute >= 60 or second > 60:
        return None
    zone = (clock[5] or "").lower()
    if ahead := re.search(r"([-+])(\d\d?):?(\d\d)?$", zone):
        return seconds, int(f"{ahead[1]}1") * (int(ahead[2]) * HOUR + int(ahead[3] or 0) * 60)
    return seconds, 0.0 if zone in ("z", "utc", "gmt") else np.nan


def _date_fields(text: str) -> list[str] | None:
    fields = [field for field in re.findall(r"\d+|[^\W\d_]+", plain(text)) if not _FILLER.fullmatch(field)]
    if re.fullmatch(r"(19|20)\d{6}", "".join(fields)) and len(fields) == 1:
        return [fields[0][:4], fields[0][4:6], fields[0][6:]]
    known = all((field.isdecimal() and len(field) <= 4) or field in _MONTHS for field in fields)
    return fields if len(fields) == 3 and known else None


def _day(fields: list[str] | None, order: str) -> float:
    """Days since 1970, or NaN if the fields are no date in this order."""
    if fields is None:
        return np.nan
    if fields[0].isdecimal() and len(fields[0]) == 4:
        order = "ymd"
    year, month, day = (fields[order.index(letter)] for letter in "ymd")
    if len(year) not in (2, 4):
        return np.nan
    try:
        century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
        return (date(century + int(year), _MONTHS.get(month) or int(month), int(day)) - _EPOCH).days
    except ValueError:
        return np.nan


def stamp_kind(cell: str) -> str | None:
    """Whether the cell looks like a "date", a "clock" time or "both"."""
    day, clock = _split(cell)
    if not day:
        return "clock" if clock else None
    fields = _date_fields(day)
    if all(np.isnan(_day(fields, order)) for order in DATE_ORDERS):
        return None
    return "both" if clock else "date"


def _days(column: Column, first_rows: dict[str, int], date_order: str | None, notes: list[str]) -> Floats:
    """The day of each distinct date, in the one order of day and month that the column allows."""
    rows = list(first_rows.values())
    fields = [_date_fields(text) for text in first_rows]
    orders = [date_order] if date_order else DATE_ORDERS
    readings = {order: np.array([_day(each, order) for each in fields], dtype=float) for order in orders}
    possible = {order: days for order, days in readings.items() if not np.isnan(days).any()}
    if not possible:
        furthest = max(int(np.isnan(days).argmax()) for days in readings.values())
        wanted = f"in the order {date_order}" if date_order else "that fits the other rows"
        raise column.fault(
            rows[furthest], f"is no date {wanted}; write it like 2024-01-31 13:30, or {IGNORE_TIMES}"
        )

    first, *others = possible.values()
    if all(np.array_equal(np.diff(first), np.diff(days)) for days in others):
        return first
    unbroken = [order for order, days in possible.items() if (np.diff(np.unique(days)) == 1).all()]
    spelt_out = "".join(re.findall(r"([dmy])\1+", column.name.lower()))[:3]
    if len(unbroken) == 1:
        notes.append(f"dates are read in the order {unbroken[0]}, the only one in which the days run on")
        return possible[unbroken[0]]
    if spelt_out in possible:
        return possible[spelt_out]
    if "dmy" in possible and all(re.fullmatch(r"\d+\.\d+\.\d{4}", text) for text in first_rows):
        return possible["dmy"]
    raise column.fault(
        rows[0],
        f"may be in the order {' or '.join(possible)}; "
        "pass --date-order (date_order=...), or write dates like 2024-01-31",
    )


def parse_stamps(
    column: Column, date_order: str | None, notes: list[str]
) -> tuple[Floats | None, Floats, Floats]:
    """Days since 1970 (or None), seconds since midnight, and seconds ahead of UTC (NaN if unsaid)."""
    # Each distinct date and clock time is parsed once, and known by the row where it first appears.
    dates: dict[str, int] = {}
    clocks: dict[str, int] = {}
    date_rows, clock_rows = np.empty((2, len(column.cells)), dtype=np.int64)
    for row, cell in enumerate(column.cells):
        day, clock = _split(cell)
        if not day and not clock:
            raise column.fault(row, NO_TIME)
        date_rows[row] = dates.setdefault(day, row)
        clock_rows[row] = clocks.setdefault(clock, row)

    times = np.empty((len(column.cells), 2))
    for text, row in clocks.items():
        time = _clock_and_offset(text)
        if time is None:
            raise column.fault(row, NO_TIME_OF_DAY)
        times[row] = time
    seconds, offsets = times[clock_rows, 0], times[clock_rows, 1]
    if "" in dates:
        if len(dates) == 1:
            return None, seconds, offsets
        if dates[""] == 0:
            row = list(dates.values())[1]
            raise column.fault(row, f"is no time of day like those above it; correct it, or {IGNORE_TIMES}")
    days = np.empty(len(column.cells))
    days[list(dates.values())] = _days(column, dates, date_order, notes)
    return days[date_rows], seconds, offsets


def days_from_parts(year: Floats, month: Floats, day: Floats, lines: np.ndarray) -> Floats:
    """Days since 1970, from numbers in separate columns."""
    import pandas as pd

    parts = pd.DataFrame({"year": np.where(year < 100, year + 2000, year), "month": month, "day": day})
    sound = (parts >= 1).all(axis=1) & (parts <= [9999, 12, 31]).all(axis=1) & (parts % 1 == 0).all(axis=1)
    dates = pd.to_datetime(parts.where(sound, 0), errors="coerce")
    if dates.isna().any():
        row = int(dates.isna().argmax())
        raise InputError(
            f"line {lines[row]}: year {year[row]:g}, month {month[row]:g}, day {day[row]:g} is no date; "
            f"correct it, or {IGNORE_TIMES}"
        )
    return dates.to_numpy().astype("datetime64[D]").astype(np.float64)

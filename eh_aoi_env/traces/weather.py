"""TMY3, EPW and SURFRAD files.

pvlib knows their column names and time fields, but reads only untouched files. So it gets the time fields in
their standard spelling, while the values pass the same checks as those of any table.
"""

import re
import tempfile
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import names
from eh_aoi_env.traces.cells import Column, Floats, sample_value
from eh_aoi_env.traces.columns import named_column
from eh_aoi_env.traces.dates import DAY, HOUR, days_from_parts, parse_stamps
from eh_aoi_env.traces.layout import find_table
from eh_aoi_env.traces.table import Table
from eh_aoi_env.traces.timeline import Timeline

_HEAD_CHARACTERS = 1 << 16
_BATCH_ROWS = 100_000
_EPW_LAST_HEADER = re.compile(r'^[ "]*DATA PERIODS\b', re.IGNORECASE | re.MULTILINE)
_SURFRAD_SITE = re.compile(
    r'^[ \t;,"]*-?\d+[.,]\d+[ \t;,"]+-?(\d+[.,]\d+)[ \t;,"]+\d+[ \t;,"]+m[ \t;,"]+version\b.*$',
    re.IGNORECASE | re.MULTILINE,
)
_EPW_COLUMNS = 35
_SURFRAD_COLUMNS = 48
_SURFRAD_BAD_FLAG = 1
_EPW_MISSING_CODES = {
    **dict.fromkeys(["etr", "etrn", "ghi_infrared", "ghi", "dni", "dhi", "zenith_luminance"], 9999),
    **dict.fromkeys(["global_hor_illum", "direct_normal_illum", "diffuse_horizontal_illum"], 999_900),
    **dict.fromkeys(["relative_humidity", "wind_direction", "wind_speed", "liquid_precipitation_depth"], 999),
    **dict.fromkeys(["temp_air", "temp_dew"], 99.9),
}


@dataclass(frozen=True)
class Measurements:
    """One column of a file, row by row."""

    layout: str
    column: str
    values: Floats
    timeline: Timeline | None


def _through_pvlib(reader: Callable[..., Any], head: str, rows: Iterable[str]) -> tuple[list[str], Floats]:
    """pvlib's names for the columns, and its time for each row in seconds since 1970."""
    rows, times = iter(rows), []
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "rows"
        while batch := list(islice(rows, _BATCH_ROWS)):
            path.write_text("\n".join([head, *batch, ""]), encoding="ascii")
            try:
                with warnings.catch_warnings():
                    warnings.simplefilter("ignore", DeprecationWarning)  # pvlib's use of pandas, not ours
                    frame, _ = reader(str(path))
            except (ValueError, OverflowError) as error:
                reason = str(error).splitlines()[0]
                raise InputError(f"pvlib cannot read the times ({reason}); correct them") from None
            times.append(frame.index.tz_localize(None).to_numpy().astype("datetime64[s]").astype(np.float64))
    return list(frame.columns), np.concatenate(times)


def _whole_numbers(table: Table, column: Column, low: int, high: int) -> np.ndarray:
    values = table.numbers(column)
    faulty = ~((values >= low) & (values <= high) & (values % 1 == 0))
    if faulty.any():
        raise column.fault(int(faulty.argmax()), f"is not a whole number from {low} to {high}; correct it")
    return values.astype(np.int64)


def _with_names(table: Table, layout: str, known: list[str], column: str | None) -> tuple[Table, int]:
    index = named_column(known, column or "ghi")
    if index >= len(table.header):
        raise InputError(
            f"the rows end before column {index + 1} ({known[index]}) of {layout}; use a complete file"
        )
    return replace(table, header=(known + table.header[len(known) :])[: len(table.header)]), index


def _read_epw(table: Table, column: str | None, date_order: str | None) -> Measurements:
    from pvlib.iotools import read_epw

    head = "LOCATION,,,,,,0,0,0,0" + "\n-" * 6 + "\n" + ",".join("-" * _EPW_COLUMNS)
    known, _ = _through_pvlib(read_epw, head, ["2001,1,1,1"])
    table, index = _with_names(table, "EPW", known, column)
    columns = table.read([*range(min(5, len(table.header))), index])
    if len(columns) < 5:
        raise InputError("the rows end before the EPW layout's time fields; use a complete file")
    bounds = [(1000, 9999), (1, 12), (1, 31), (1, 24), (0, 60)]
    year, month, day, hour, minute = (_whole_numbers(table, columns[at], *bounds[at]) for at in range(5))
    lines = columns[index].lines
    days_from_parts(year, month, day, lines)  # names the line of an impossible date, which pvlib does not
    _, hour_starts = _through_pvlib(read_epw, head, map("{},{},{},{}".format, year, month, day, hour))
    # pvlib ignores the minute, which ends the interval in a file with several rows an hour.
    if (np.diff(hour_starts) == 0).any() and minute.min() < minute.max():
        hour_starts += (minute - minute.min()) * 60

    values = table.numbers(columns[index])
    values[values >= _EPW_MISSING_CODES.get(known[index], np.inf)] = np.nan
    table.notes.append("each stamp marks the end of its interval")
    return Measurements("EPW", known[index], values, Timeline(hour_starts, lines))


def _read_surfrad(table: Table, column: str | None, degrees_west: float | None) -> Measurements:
    from pvlib.iotools import read_surfrad, surfrad

    head = "station\n0 0 0 m version 1"
    known, _ = _through_pvlib(read_surfrad, head, ["2001 1 1 1 0 0"])
    table, index = _with_names(
        table, "SURFRAD", known, surfrad.VARIABLE_MAP.get((column or "").lower(), column)
    )
    flags = [index + 1] if table.header[index + 1 : index + 2] == [f"{known[index]}_flag"] else []
    columns = table.read([*range(min(6, len(table.header))), index, *flags])
    if len(columns) < 6:
        raise InputError("the rows end before the SURFRAD layout's time fields; use a complete file")
    bounds = [(1000, 9999), (1, 366), (1, 12), (1, 31), (0, 23), (0, 59)]
    fields = [_whole_numbers(table, columns[at], *bounds[at]) for at in range(6)]
    _, times = _through_pvlib(read_surfrad, head, map("{} {} {} {} {} {}".format, *fields))

    values = table.numbers(columns[index])
    for flag in flags:
        values[table.numbers(columns[flag]) == _SURFRAD_BAD_FLAG] = np.nan
    to_local = None if degrees_west is None else -round(degrees_west / 15) * HOUR
    timeline = Timeline(times, columns[index].lines, utc=True, to_local=to_local, stamps_end=True)
    return Measurements("SURFRAD", known[index], values, timeline)


def _read_tmy3(table: Table, column: str | None, date_order: str | None) -> Measurements:
    from pvlib.iotools import read_tmy3, tmy

    by_short_name = {short: name for name, short in tmy.VARIABLE_MAP.items()}
    index = named_column(table.names, by_short_name.get((column or "ghi").lower(), column or ""))
    date_index, clock_index = (named_column(table.names, name) for name in ("date", "time"))
    columns = table.read([date_index, clock_index, index])
    days, _, _ = parse_stamps(columns[date_index], date_order, table.notes)
    _, clock, _ = parse_stamps(columns[clock_index], date_order, table.notes)
    if days is None:
        raise columns[date_index].fault(0, "is no date; write it like 01/31/1990")
    # A spreadsheet turns 24:00 into 00:00 and leaves the date as it is.
    same_day = np.concatenate([[False], np.diff(days) == 0])
    minutes = np.where((clock == 0) & same_day, DAY, clock).astype(np.int64) // 60
    rows = (
        f"{day:%m/%d/%Y},{minute // 60:02}:{minute % 60:02}"
        for day, minute in zip(days.astype("datetime64[D]").tolist(), minutes, strict=True)
    )
    _, times = _through_pvlib(read_tmy3, "0,,,0,0,0,0\nDate (MM/DD/YYYY),Time (HH:MM)", rows)
    # pvlib moves 29 February, and with it 24:00 of the day before, onto 1 March.
    times -= DAY * (times - days * DAY - minutes * 60 == DAY)
    timeline = Timeline(times, columns[index].lines, stamps_end=True)
    return Measurements("TMY3", table.names[index], table.numbers(columns[index]), timeline)


WeatherReader = Callable[[Table, str | None, str | None], Measurements]


def _blank_surfrad_heads(text: str) -> str:
    """Daily files joined end to end repeat the station's two lines. Blanks keep the line numbers."""
    pieces, start = [], 0
    for word in re.finditer("version|VERSION|Version", text):
        site = _SURFRAD_SITE.match(text, text.rfind("\n", 0, word.start()) + 1)
        if site and site.start() >= start:
            station = max(text.rfind("\n", 0, max(site.start() - 1, 0)) + 1, start)
            if any(char.isdigit() for char in text[station : site.start()]):
                station = site.start()
            pieces += [text[start:station], "\n" * text.count("\n", station, site.end())]
            start = site.end()
    return "".join([*pieces, text[start:]])


def recognise(text: str, decimal: str | None) -> tuple[Table, WeatherReader | None]:
    """The table in `text`, and its reader if it has one of the three layouts."""
    if header := _EPW_LAST_HEADER.search(text, 0, _HEAD_CHARACTERS):
        skip_lines = text.count("\n", 0, header.start()) + 1
        return find_table(text, decimal=decimal, skip_lines=skip_lines), _read_epw
    if site := _SURFRAD_SITE.search(text, 0, _HEAD_CHARACTERS):
        skip_lines = text.count("\n", 0, site.start()) + 1
        # Every station lies west of Greenwich, whichever sign its file gives the longitude.
        degrees_west = float(site[1].replace(",", "."))
        table = find_table(_blank_surfrad_heads(text), decimal=decimal, skip_lines=skip_lines)
        if not table.sample_cells(0):  # a spreadsheet makes an empty column of the leading space
            table = find_table(re.sub(r"(?m)^[\t;,]", "", table.text), decimal=decimal, skip_lines=skip_lines)
        return table, lambda table, column, _: _read_surfrad(table, column, degrees_west)
    table = find_table(text, decimal=decimal)
    if not any(table.header) and len(table.header) in (_EPW_COLUMNS, _SURFRAD_COLUMNS):
        years = table.sample_values(0)
        if len(years) and np.isin(years, range(1900, 2101)).all():
            is_epw = len(table.header) == _EPW_COLUMNS
            return table, _read_epw if is_epw else lambda table, column, _: _read_surfrad(table, column, None)
    short_names = {" ".join(names.words(names.without_unit(name))) for name in table.header}
    return table, _read_tmy3 if {"date", "time", "etr", "ghi", "ghi source"} <= short_names else None


def with_nsrdb_site(table: Table, timeline: Timeline) -> Timeline | None:
    """The timeline with the time zones that an NSRDB file lists above its header; None for another file."""
    for labels, cells in zip(table.preamble, table.preamble[1:], strict=False):
        site = {
            " ".join(names.words(label)): sample_value(cell)
            for label, cell in zip(labels, cells, strict=False)
        }
        zone, local_zone = site.get("time zone"), site.get("local time zone")
        if zone is not None and local_zone is not None:
            return replace(timeline, utc=zone == 0, to_local=(local_zone - zone) * HOUR)
    return None

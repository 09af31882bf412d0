"""From a path to a record: checks the options, tells energy from losses, and runs the stages."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, cast

from eh_aoi_env.errors import InputError, require_extra
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.text import read_text
from eh_aoi_env.support.validation import flag, one_of, real_number
from eh_aoi_env.traces import columns, names
from eh_aoi_env.traces.cells import DECIMAL_MARKS, without_codes
from eh_aoi_env.traces.dates import DATE_ORDERS
from eh_aoi_env.traces.energy import EnergyRecord, energy_record
from eh_aoi_env.traces.losses import MEANINGS_OF_ONES, STATE_THE_MEANING, LossRecord, loss_record
from eh_aoi_env.traces.table import Table
from eh_aoi_env.traces.time_columns import choose_time_columns, read_timeline
from eh_aoi_env.traces.timeline import Grid, place_on_grid
from eh_aoi_env.traces.weather import Measurements, WeatherReader, recognise, with_nsrdb_site

MAX_FILE_BYTES = 1_500_000_000
KINDS = ("energy", "loss")


@dataclass
class _Options:
    column: str | None
    kind: str | None
    ones: str | None
    decimal: str | None
    date_order: str | None
    utc_offset: float | None
    missing_values: Sequence[float]
    ignore_times: bool

    def __post_init__(self) -> None:
        if not (self.column is None or (isinstance(self.column, str) and self.column.strip())):
            raise InputError(f"column must be a name, or a number as text such as '2', not {self.column!r}")
        choices = {
            "kind": KINDS,
            "ones": MEANINGS_OF_ONES,
            "decimal": DECIMAL_MARKS,
            "date_order": DATE_ORDERS,
        }
        for name, known in choices.items():
            if getattr(self, name) is not None:
                one_of(name, getattr(self, name), known)
        if self.kind == "energy" and self.ones:
            raise InputError("--ones is for loss traces; leave it out, or leave out --kind energy")
        if self.utc_offset is not None:
            self.utc_offset = real_number("utc_offset", self.utc_offset, -12, 14)
        if not isinstance(self.missing_values, list | tuple):
            raise InputError(f"missing_values must be a list of numbers, not {self.missing_values!r}")
        self.missing_values = [
            real_number("missing value", code, -math.inf, math.inf) for code in self.missing_values
        ]
        self.ignore_times = flag("ignore_times", self.ignore_times)


def _evident_kind(table: Table, column: str | None) -> str:
    if column is not None:
        candidates = [columns.named_column(table.names, column)]
    else:
        evident = {*columns.evident_energy_columns(table), *columns.evident_loss_columns(table)}
        candidates = sorted(evident) or columns.measured_columns(table)
    if len(candidates) != 1:
        raise columns.not_evident("the trace", table, candidates)
    index = candidates[0]
    name, binary = table.header[index], columns.is_binary(table, index)
    if names.is_outcome(name) and (binary or not names.is_energy(name)):
        return "loss"
    if binary and not names.is_energy(name) and _holds_only_zeros_and_ones(table, index):
        raise InputError(
            f"{table.names[index]!r} holds only 0 and 1; for losses {STATE_THE_MEANING}, "
            "and for energy --kind energy"
        )
    return "energy"


def _holds_only_zeros_and_ones(table: Table, index: int) -> bool:
    """Over the whole column, since the first rows of an energy trace may all be night."""
    notes = len(table.notes)
    values = without_codes(table.numbers(table.read([index])[index]))
    del table.notes[notes:]
    return bool((values == 1).any() and not ((values < 0) | (values > 1) | (values % 1 > 0)).any())


def _table_measurements(table: Table, options: _Options) -> Measurements:
    index = columns.energy_column(table, options.column)
    time_columns = {} if options.ignore_times else choose_time_columns(table, index)
    read = table.read([index, *time_columns.values()])
    values = table.numbers(read.pop(index))
    layout, timeline = "table", None
    if time_columns:
        timeline = read_timeline(
            table, {role: read[at] for role, at in time_columns.items()}, options.date_order
        )
        if at_site := with_nsrdb_site(table, timeline):
            layout, timeline = "NSRDB", at_site
    return Measurements(layout, table.names[index], values, timeline)


def _energy(table: Table, weather: WeatherReader | None, options: _Options) -> EnergyRecord:
    found = (
        weather(table, options.column, options.date_order) if weather else _table_measurements(table, options)
    )
    values = without_codes(found.values, options.missing_values)
    if found.timeline is None or options.ignore_times:
        if options.utc_offset is not None:
            raise InputError("no times are read from the file; leave out --utc-offset (utc_offset=...)")
        grid = Grid(values)
    else:
        grid = place_on_grid(values, found.timeline, options.utc_offset, table.notes)
    return energy_record(grid, found.layout, found.column, table.notes)


def read_trace(
    path: PathLike,
    column: str | None = None,
    *,
    kind: str | None = None,
    ones: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    utc_offset: float | None = None,
    missing_values: Sequence[float] = (),
    ignore_times: bool = False,
) -> EnergyRecord | LossRecord:
    """Read an energy or a loss trace. Each option settles a point that a file may leave open.

    Args:
        column: The column's name, or its number counted from 1.
        kind: "energy" or "loss".
        ones: What a 1 means in a loss trace, "lost" or "received".
        decimal: The decimal mark, "point" or "comma".
        date_order: "ymd", "dmy" or "mdy".
        utc_offset: Hours by which local time is ahead of a file's UTC times.
        missing_values: Further numbers that stand for no value.
        ignore_times: Take the rows as evenly spaced, in the order of the file.
    """
    options = _Options(column, kind, ones, decimal, date_order, utc_offset, missing_values, ignore_times)
    require_extra("traces")
    text = read_text(path, max_bytes=MAX_FILE_BYTES)
    try:
        table, weather = recognise(text, decimal)
        del text
        kind = kind or ("loss" if ones else "energy" if weather else _evident_kind(table, column))
        if kind == "energy":
            return _energy(table, weather, options)
        if weather:
            raise InputError("a weather file holds no losses; read it as energy")
        return loss_record(table, column, ones, options.missing_values)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def read_energy(path: PathLike, column: str | None = None, **options: Any) -> EnergyRecord:
    """Read a TMY3, EPW, SURFRAD, NSRDB or MIDC file, or any delimited table. Options are `read_trace`'s."""
    return cast(EnergyRecord, read_trace(path, column, kind="energy", **options))


def read_losses(
    path: PathLike, column: str | None = None, ones: str | None = None, **options: Any
) -> LossRecord:
    """Read a 0/1 column in which `ones` are "lost" or "received". Options are `read_trace`'s."""
    return cast(LossRecord, read_trace(path, column, kind="loss", ones=ones, **options))

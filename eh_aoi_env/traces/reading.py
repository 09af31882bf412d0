"""From a path to a record: recognises the file, tells energy from losses, and runs the stages."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np

from eh_aoi_env.errors import InputError, require_extra
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.text import read_text
from eh_aoi_env.traces import names, ping
from eh_aoi_env.traces.columns import evident_kind, of_one_device
from eh_aoi_env.traces.delimited import Table
from eh_aoi_env.traces.energy import EnergyRecord, energy_record
from eh_aoi_env.traces.formats import HEAD_CHARACTERS, Format
from eh_aoi_env.traces.losses import LossRecord, loss_record, table_losses
from eh_aoi_env.traces.model_formats import Cams, Epw, Nsrdb, Pvgis, PvgisJson, SolarAnywhere, Tmy3
from eh_aoi_env.traces.numerals import without_codes
from eh_aoi_env.traces.request import Request
from eh_aoi_env.traces.spacing import place_on_grid
from eh_aoi_env.traces.station_formats import Bsrn, Crn, Midc, Solrad, Srml, Surfrad
from eh_aoi_env.traces.timeline import Timeline

MAX_FILE_BYTES = 1_500_000_000

_FORMATS: tuple[type[Format], ...] = (
    Bsrn,
    Epw,
    Surfrad,
    Solrad,
    Tmy3,
    SolarAnywhere,
    Nsrdb,
    Midc,
    Pvgis,
    Cams,
    Srml,
    Crn,
)
_HEADLESS_BY_WIDTH = {35: Epw, 48: Surfrad}
_JSON = re.compile(r'\s*(\{\s*["}]|\[\s*([\[{"\]]|[-+.\deE]+\s*(,|\]\s*\Z)))')


def _recognised(path: Path, text: str, request: Request) -> tuple[Format, Table | None]:
    plain = Format(path, text, request)
    if _JSON.match(text):
        if not plain.find(PvgisJson.mark):
            raise InputError(
                "this is JSON, which is read only from PVGIS; save its records as CSV, one in each row"
            )
        return PvgisJson(path, text, request), None
    known = next((known for known in _FORMATS if plain.find(known.mark)), None)
    if known is None:
        table = plain.table()
        known = None if any(table.header) else _HEADLESS_BY_WIDTH.get(len(table.header))
        if known is None or not np.isin(table.sample_values(0), range(1900, 2101)).all():
            return plain, of_one_device(table)
    if request.kind == "loss":
        raise InputError(f"a {known.name} file holds no losses; read it as energy")
    reader = known(path, text, request)
    return reader, of_one_device(reader.table()) if known.is_table else None


def _energy(reader: Format, table: Table | None, request: Request) -> EnergyRecord:
    column, values, timeline = reader.read(table)
    values = without_codes(values, request.missing_values)
    if np.isnan(values).all():
        raise InputError(
            f"every value of column {column!r} is missing; choose another with --column (column=...)"
        )
    if np.nanmax(np.abs(values)) > 1e250:
        raise InputError(
            f"column {column!r} holds {np.nanmax(np.abs(values)):g}, too large to average; correct it"
        )
    if timeline is None or request.ignore_times:
        rows = np.arange(len(values))
        timeline = Timeline(rows.astype(float), rows + 1, dated=False, has_clock=False, in_seconds=False)
    if (request.utc_offset is not None and not timeline.has_clock) or (
        request.resample and not timeline.in_seconds
    ):
        raise InputError(
            "no clock times are read; name a --time-column, or leave out --utc-offset and --resample"
        )
    label = "irradiance" if reader.defaults else table.label(table.names.index(column)) if table else column
    if np.nanmax(values) < 0 and not (request.column or names.energy_rank(label)):
        raise InputError(f"{column!r} is always negative, like a signal's strength; name a --column")
    return energy_record(place_on_grid(values, timeline, label, request), reader.name, column, request)


def _read(path: Path, text: str, request: Request) -> EnergyRecord | LossRecord:
    if ping.MARK.search(text, 0, HEAD_CHARACTERS) and not (request.column or _JSON.match(text)):
        if request.kind == "energy":
            raise InputError(
                "this is the output of ping, which holds losses and no energy; use it as a channel"
            )
        return loss_record(ping.ping_outcomes(text, request), "ping", "ping", "lost", request)
    reader, table = _recognised(path, text, request)
    if table and not reader.mark and (request.kind or evident_kind(table)) == "loss":
        return table_losses(table)
    return _energy(reader, table, request)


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
    cumulative: bool | None = None,
    counter: str | None = None,
    header_line: int | None = None,
    time_column: str | None = None,
    resample: float | None = None,
    device: str | None = None,
) -> EnergyRecord | LossRecord:
    """Read an energy or a loss trace. Each option overrules a guess, or settles what a file leaves open.

    Args:
        column: The column's name, or its number counted from 1, as text.
        kind: "energy" or "loss".
        ones: What a 1 means in a loss trace, "lost" or "received".
        decimal: The decimal mark, "point" or "comma".
        date_order: "ymd", "dmy" or "mdy".
        utc_offset: Hours by which local time is ahead of UTC. Times without a zone are then taken as UTC.
        missing_values: Further numbers that stand for no value.
        ignore_times: Take the rows as evenly spaced, in the order of the file.
        cumulative: Whether the column is a running total, whose differences are the energy.
        counter: The column of sequence numbers, in which a skipped one is a lost packet.
        header_line: The line that names the columns, counted from 1, or 0 if there is none.
        time_column: The column that tells the time, or several with commas between them.
        resample: The seconds between the samples of the result.
        device: Whose rows to read: a device's name, "COLUMN=VALUE" or "all".
    """
    request = Request(**{name: value for name, value in locals().items() if name != "path"})
    require_extra("traces")
    text = read_text(path, max_bytes=MAX_FILE_BYTES)
    try:
        # An absolute path, as pvlib would fetch one that begins with "http" or "ftp".
        return _read(Path(path).absolute(), text, request)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def read_energy(path: PathLike, column: str | None = None, **options: Any) -> EnergyRecord:
    """Read a file of a known format, or any delimited table. Options are `read_trace`'s."""
    return cast(EnergyRecord, read_trace(path, column, kind="energy", **options))


def read_losses(
    path: PathLike, column: str | None = None, ones: str | None = None, **options: Any
) -> LossRecord:
    """Read a 0/1 column, sequence numbers or the output of ping. Options are `read_trace`'s."""
    return cast(LossRecord, read_trace(path, column, kind="loss", ones=ones, **options))

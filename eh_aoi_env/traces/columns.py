"""Choosing what to read from a table: the rows of one device, the kind of trace, and the column."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import names
from eh_aoi_env.traces.delimited import Table
from eh_aoi_env.traces.numerals import Floats, is_missing, sample_value, without_codes
from eh_aoi_env.traces.request import Caution
from eh_aoi_env.traces.time_columns import time_like_columns

_COUNTER_ADVICE = "If the rows are the packets that arrived, name their sequence numbers with --counter"
STATE_THE_MEANING = "pass --ones lost or --ones received (ones=...)"


def chosen_device(devices: Collection[str], wanted: str | None, place: str) -> str:
    """The one that is wanted. A `trace:` setting loses the zeros of a name such as 007."""
    number = sample_value(wanted or "")
    alike = [
        name for name in devices if name == wanted or (number is not None and sample_value(name) == number)
    ]
    if wanted in alike or len(alike) == 1:
        return wanted if wanted in alike else alike[0]
    listed = ", ".join(map(repr, list(devices)[: names.MOST_LISTED]))
    problem = f"no device {wanted!r}" if wanted else f"{len(devices):,} devices"
    raise InputError(f"{place} holds {problem}; pass --device (device=...) with 'all' or one of {listed}")


def of_one_device(table: Table) -> Table:
    request = table.request
    name, _, wanted = (request.device or "").rpartition("=")
    of_packets = bool(request.counter) or any(map(names.is_sequence, table.header))
    named = [index for index, title in enumerate(table.header) if names.is_device(title, of_packets)]
    indices = [names.named_column(table.names, name)] if name else named
    if wanted and not indices and wanted != "all":
        raise InputError("no column's name speaks of devices; pass --device COLUMN=VALUE")
    if request.device == "all" or not indices:
        return table
    columns = zip(indices, table.read(indices), strict=True)
    held = {index: sorted({cell.strip() for cell in column.cells} - {""}) for index, column in columns}
    index = max(held, key=lambda index: (wanted in held[index], len(held[index]) > 1))
    if not wanted and len(held[index]) <= 1:
        return replace(table, device="".join(held[index]))
    device = chosen_device(held[index], wanted, f"column {table.names[index]!r}")
    request.notes.append(f"only the rows where {table.names[index]!r} is {device!r} are read (--device)")
    return replace(table, device=device, device_column=index)


def counts_rows(table: Table, index: int) -> bool:
    """Whether the column only numbers the rows."""
    steps = np.diff(table.sample_values(index))
    if table.header[index]:
        return names.is_counter(table.header[index]) and bool((steps > 0).all())
    leads = index == 0 and len(table.header) > 1 and len(steps) > 1
    return leads and bool((steps > 0).all() and np.median(steps) == 1)


def _is_binary(values: Floats) -> bool:
    values = without_codes(values)
    return set(np.unique(values[~np.isnan(values)])) in ({0}, {1}, {0, 1})


def _measured(table: Table) -> list[int]:
    """The columns of numbers other than times, row numbers and devices, or named ones that are empty."""
    times, found = time_like_columns(table), []
    for index, name in enumerate(table.header):
        filled = sum(not is_missing(cell) for cell in table.sample_cells(index))
        numeric = 2 * len(table.sample_values(index)) >= filled if filled else bool(name)
        other = index in times or index == table.device_column or names.is_device(name, False)
        if numeric and not other and not (filled and counts_rows(table, index)):
            found.append(index)
    return found


def _evident_energy(table: Table) -> list[int]:
    times, labels = time_like_columns(table), map(table.label, range(len(table.header)))
    ranks = {index: names.energy_rank(label) for index, label in enumerate(labels) if index not in times}
    if table.request.cumulative:
        ranks = {index: rank for index, rank in ranks.items() if names.measure(table.label(index)) != "rate"}
    return [index for index, rank in ranks.items() if rank == max(ranks.values()) > 0]


def _evident_losses(table: Table) -> list[int]:
    named = (index for index, name in enumerate(table.header) if names.is_outcome(name))
    return [index for index in named if _is_binary(table.sample_values(index))]


def _skips(table: Table, index: int) -> bool:
    return bool((np.abs(np.diff(table.sample_values(index))) > 1).any())


def _lists_packets(table: Table) -> bool:
    """Whether a column tells of a radio, or a counter skips numbers."""
    return any(
        names.is_radio(name)
        or ((names.is_sequence(name) or counts_rows(table, index)) and _skips(table, index))
        for index, name in enumerate(table.header)
    )


def _not_evident(what: str, table: Table, candidates: list[int]) -> InputError:
    advice = "" if _evident_energy(table) else f"{_COUNTER_ADVICE}. "
    if table.delimiter == "," and table.header == ["", ""]:
        advice += "If each line is one number with a decimal comma, pass --decimal comma. "
    return names.not_evident(what, table.names, candidates, advice)


def counter_column(table: Table) -> int | None:
    """The sequence numbers of a log that lists only the packets that arrived."""
    request = table.request
    if request.counter:
        return names.named_column(table.names, request.counter)
    found = [index for index, name in enumerate(table.header) if names.is_sequence(name)]
    if request.column or request.ones or len(found) != 1:
        return None
    if outcomes := _evident_losses(table):
        # A flag that never changes, such as LoRaWAN's ACK, tells less than the numbers that are skipped.
        fixed = all(len(np.unique(column.cells)) == 1 for column in table.read(outcomes))
        return found[0] if fixed and _skips(table, found[0]) else None
    return (
        found[0]
        if request.kind == "loss" or _lists_packets(table) or _measured(table) in ([], found)
        else None
    )


def evident_kind(table: Table) -> str:
    if table.request.column:
        candidates = [names.named_column(table.names, table.request.column)]
    else:
        candidates = sorted({*_evident_energy(table), *_evident_losses(table)})
    if not candidates and counter_column(table) is not None:
        return "loss"
    candidates = candidates or _measured(table)
    if len(candidates) != 1:
        raise _not_evident("the trace", table, candidates)
    name, binary = table.label(candidates[0]), _is_binary(table.sample_values(candidates[0]))
    if names.is_outcome(name) and (binary or not names.energy_rank(name)):
        return "loss"
    if binary and not names.energy_rank(name):
        values = table.numbers(*table.read(candidates))  # the first rows of an energy trace may all be night
        if _is_binary(values) and (values == 1).any():
            remedy = f"for losses {STATE_THE_MEANING}, and for energy --kind energy"
            raise InputError(f"{table.names[candidates[0]]!r} holds only 0 and 1; {remedy}")
    return "energy"


def energy_column(table: Table) -> int:
    evident = _evident_energy(table)
    candidates = evident or _measured(table)
    name = table.label(candidates[0]) if candidates else ""
    doubtful = names.is_no_harvest(name) or names.is_outcome(name) or names.is_sequence(name)
    if len(candidates) != 1 or (not evident and (doubtful or _lists_packets(table))):
        raise _not_evident("the energy", table, candidates)
    reason = "by its name" if evident else "as the only column of measurements"
    note = f"{table.names[candidates[0]]!r} is taken for the energy, {reason} (--column)"
    if any(map(names.is_radio, table.header)):
        note = Caution(f"{note}. {_COUNTER_ADVICE}")
    table.request.notes.append(note if evident or not name or names.measure(name) else Caution(note))
    return candidates[0]


def loss_column(table: Table) -> int:
    measured = _measured(table)
    binary = [index for index in measured if _is_binary(table.sample_values(index))]
    named = [index for index in measured if names.is_outcome(table.header[index])]
    candidates = _evident_losses(table) or named or binary or measured
    if len(candidates) != 1:
        raise _not_evident("the losses", table, candidates)
    return candidates[0]

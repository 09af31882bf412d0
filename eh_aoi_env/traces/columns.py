"""Choosing the column to read: the one that the user names, or the only one that is evident."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.support.validation import suggestion
from eh_aoi_env.traces import names
from eh_aoi_env.traces.cells import is_missing, without_codes
from eh_aoi_env.traces.table import Table
from eh_aoi_env.traces.time_columns import time_like_columns

_MOST_LISTED = 80
_LOOSER_AND_LOOSER: tuple[Callable[[str], object], ...] = (
    str.strip,
    names.plain,
    names.words,
    lambda name: names.words(names.without_unit(name)),
)


def _ambiguous(what: str, all_names: Sequence[str], candidates: Iterable[int]) -> InputError:
    listed = [f"{all_names[index]!r} ({index + 1})" for index in candidates]
    if not listed:
        return InputError(f"no column can hold {what}; the columns are {', '.join(all_names[:_MOST_LISTED])}")
    more = f" and {len(listed) - _MOST_LISTED} more" if len(listed) > _MOST_LISTED else ""
    return InputError(
        f"cannot tell which column holds {what}; give a name or number with --column (column=...). "
        f"Candidates: {', '.join(listed[:_MOST_LISTED])}{more}"
    )


def not_evident(what: str, table: Table, candidates: Iterable[int]) -> InputError:
    error = _ambiguous(what, table.names, candidates)
    if table.delimiter == "," and table.header == ["", ""]:
        return InputError(f"{error}. If each line is one number with a decimal comma, pass --decimal comma")
    return error


def named_column(all_names: Sequence[str], wanted: str) -> int:
    """The position of the column with this name, or with this number counted from 1."""
    for key in _LOOSER_AND_LOOSER:
        matches = [index for index, name in enumerate(all_names) if key(name) == key(wanted) and key(name)]
        if len(matches) == 1:
            return matches[0]
        if matches:
            raise _ambiguous(repr(wanted), all_names, matches)
    if wanted.isdecimal() and len(wanted) < 10 and 1 <= int(wanted) <= len(all_names):
        return int(wanted) - 1
    raise InputError(f"unknown column {wanted!r}; {suggestion(wanted, all_names[:_MOST_LISTED])}")


def counts_rows(table: Table, index: int) -> bool:
    """Whether the column only numbers the rows."""
    steps = np.diff(table.sample_values(index))
    if table.header[index]:
        return names.is_counter(table.header[index]) and bool((steps > 0).all())
    return (
        index == 0
        and len(table.header) > 1
        and len(steps) > 1
        and bool((steps > 0).all() and np.median(steps) == 1)
    )


def is_binary(table: Table, index: int) -> bool:
    values = without_codes(table.sample_values(index))
    values = values[~np.isnan(values)]
    return len(values) > 0 and bool(np.isin(values, (0, 1)).all())


def measured_columns(table: Table) -> list[int]:
    """The columns that hold numbers other than times and row numbers, or are named and still empty."""
    times = time_like_columns(table)
    found = []
    for index, name in enumerate(table.header):
        filled = sum(not is_missing(cell) for cell in table.sample_cells(index))
        numeric = 2 * len(table.sample_values(index)) >= filled if filled else bool(name)
        if numeric and index not in times and not (filled and counts_rows(table, index)):
            found.append(index)
    return found


def evident_energy_columns(table: Table) -> list[int]:
    times = time_like_columns(table)
    return [index for index, name in enumerate(table.header) if names.is_energy(name) and index not in times]


def evident_loss_columns(table: Table) -> list[int]:
    return [
        index for index, name in enumerate(table.header) if names.is_outcome(name) and is_binary(table, index)
    ]


def energy_column(table: Table, wanted: str | None) -> int:
    if wanted is not None:
        return named_column(table.names, wanted)
    evident = evident_energy_columns(table)
    candidates = evident or measured_columns(table)
    if len(candidates) == 1:
        name = table.header[candidates[0]]
        if evident or not (names.is_no_harvest(name) or names.is_outcome(name)):
            return candidates[0]
    raise not_evident("the energy", table, candidates)


def loss_column(table: Table, wanted: str | None) -> int:
    if wanted is not None:
        return named_column(table.names, wanted)
    measured = measured_columns(table)
    candidates = (
        evident_loss_columns(table)
        or [index for index in measured if names.is_outcome(table.header[index])]
        or [index for index in measured if is_binary(table, index)]
        or measured
    )
    if len(candidates) != 1:
        raise not_evident("the losses", table, candidates)
    return candidates[0]

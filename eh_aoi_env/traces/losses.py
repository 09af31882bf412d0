"""A loss trace: one 0 or 1 for each packet."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import names
from eh_aoi_env.traces.cells import MISSING_CODES, Column, Floats, sample_value
from eh_aoi_env.traces.columns import counts_rows, loss_column
from eh_aoi_env.traces.table import MAX_SAMPLES, Table
from eh_aoi_env.traces.two_state import TwoStateFit, fit_two_states

MEANINGS_OF_ONES = ("lost", "received")
STATE_THE_MEANING = "pass --ones lost or --ones received (ones=...)"
MISSING_RULE = "a missing packet is left out, and so are the two pairs that it belongs to"


@dataclass(frozen=True, eq=False)
class LossRecord:
    """What was read from a loss trace."""

    lost: np.ndarray
    """True for each lost packet. Missing ones are left out, so its length is `samples - missing`."""
    column: str
    ones: str
    """What a 1 in the file means: "lost" or "received"."""
    samples: int
    missing: int
    """Rows without an outcome, and packet numbers without a row."""
    mean: float
    """The share of the known packets that were lost."""
    fit: TwoStateFit
    notes: tuple[str, ...]


def _by_packet_number(outcomes: Floats, counter: Column, notes: list[str]) -> Floats:
    """`outcomes` with NaN for each number that a counter of packets skips."""
    steps = np.diff(np.array([sample_value(cell) for cell in counter.cells], dtype=float))
    skipping = (steps > 1) & (steps % 1 == 0)
    if not skipping.any() or 2 * (steps == 1).sum() < len(steps):
        return outcomes
    places = np.concatenate([[0], np.cumsum(np.where(skipping, steps, 1))])
    if places[-1] >= MAX_SAMPLES:
        row = int(np.nanargmax(steps)) + 1
        raise counter.fault(
            row, f"takes the trace past {MAX_SAMPLES:,} packets; correct it, or delete the column"
        )
    spread = np.full(int(places[-1]) + 1, np.nan)
    spread[places.astype(np.int64)] = outcomes
    notes.append(
        f"numbers that {counter.name!r} skips count as missing, not lost: {len(spread) - len(outcomes):,}"
    )
    return spread


def loss_record(
    table: Table, wanted: str | None, ones: str | None, missing_values: Sequence[float]
) -> LossRecord:
    index = loss_column(table, wanted)
    counters = [other for other in range(len(table.header)) if other != index and counts_rows(table, other)]
    columns = table.read([index, *counters[:1]])
    column = columns[index]
    outcomes = table.numbers(column)
    outcomes[np.isin(outcomes, (*MISSING_CODES, 9999, *missing_values))] = np.nan
    faulty = ~np.isin(outcomes, (0, 1)) & ~np.isnan(outcomes)
    if faulty.any():
        raise column.fault(int(faulty.argmax()), "is neither 0 nor 1; correct it, or choose another --column")
    if np.isnan(outcomes).all():
        raise InputError(f"every value of column {column.name!r} is missing; choose another with --column")

    evident = names.meaning_of_ones(table.header[index])
    ones = ones or evident
    if ones is None:
        raise InputError(f"the name {column.name!r} does not say what a 1 means; {STATE_THE_MEANING}")
    if evident not in (None, ones):
        table.notes.append(f"a 1 means {ones}, as stated, although the column's name suggests {evident}")
    if ones == "received":
        outcomes = 1 - outcomes
    if counters:
        outcomes = _by_packet_number(outcomes, columns[counters[0]], table.notes)
    lost = outcomes[~np.isnan(outcomes)] == 1
    return LossRecord(
        lost=lost,
        column=column.name,
        ones=ones,
        samples=len(outcomes),
        missing=len(outcomes) - len(lost),
        mean=float(lost.mean()),
        fit=fit_two_states(outcomes),
        notes=tuple(table.notes),
    )

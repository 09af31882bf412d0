"""A loss trace: one 0 or 1 for each packet."""

from dataclasses import dataclass

import numpy as np

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import names
from eh_aoi_env.traces.columns import STATE_THE_MEANING, counter_column, counts_rows, loss_column
from eh_aoi_env.traces.counters import outcomes_by_number
from eh_aoi_env.traces.delimited import MAX_SAMPLES, Table
from eh_aoi_env.traces.numerals import MISSING_CODES, Column, Floats, sample_value
from eh_aoi_env.traces.request import Caution, Request
from eh_aoi_env.traces.two_state import TwoStateFit, fit_two_states

MISSING_RULE = "a missing packet is left out, and so are the two pairs that it belongs to"


@dataclass(frozen=True, eq=False)
class LossRecord:
    """What was read from a loss trace."""

    lost: np.ndarray
    """True for each lost packet. Missing ones are left out, so its length is `samples - missing`."""
    column: str
    ones: str
    """What a 1 in the file means: "lost" or "received". For a list of the packets that arrived, "lost"."""
    samples: int
    missing: int
    """Rows without an outcome, and packet numbers without a row."""
    mean: float
    """The share of the known packets that were lost."""
    fit: TwoStateFit
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    """Those of the notes that bear on the numbers."""
    layout: str = "outcomes"
    """Whether the file holds "outcomes", a "counter" or the output of "ping"."""


def loss_record(runs: list[Floats], layout: str, column: str, ones: str, request: Request) -> LossRecord:
    """Join runs of 1 (lost), 0 and NaN. No pair of the fit spans two runs."""
    apart = np.concatenate([np.append(run, np.nan) for run in runs])
    lost, samples = apart[~np.isnan(apart)] == 1, len(apart) - len(runs)
    if not len(lost):
        raise InputError(f"every value of column {column!r} is missing; choose another with --column")
    mean, fit = float(lost.mean()), fit_two_states(apart)
    return LossRecord(
        lost, column, ones, samples, samples - len(lost), mean, fit, layout=layout, **request.remarks()
    )


def _with_skipped_missing(outcomes: Floats, counter: Column, notes: list[str]) -> Floats:
    """`outcomes` with NaN for each number that a counter of rows skips."""
    steps = np.diff(np.array([sample_value(cell) for cell in counter.cells], dtype=float))
    skipping = (steps > 1) & (steps % 1 == 0)
    if not skipping.any() or 2 * (steps == 1).sum() < len(steps):
        return outcomes
    places = np.append(0, np.cumsum(np.where(skipping, steps, 1)))
    counter.require(places < MAX_SAMPLES, f"takes the trace past {MAX_SAMPLES:,} packets; correct it")
    spread = np.full(int(places[-1]) + 1, np.nan)
    spread[places.astype(np.int64)] = outcomes
    notes.append(
        Caution(f"numbers that {counter.name!r} skips count as missing; with --counter they are lost")
    )
    return spread


def _outcomes(table: Table) -> tuple[Floats, str, str]:
    """1 for each row whose packet was lost, the column's name, and what its ones mean."""
    request = table.request
    index = names.named_column(table.names, request.column) if request.column else loss_column(table)
    counters = [at for at in range(len(table.header)) if at != index and counts_rows(table, at)]
    column, *counter = table.read([index, *([] if request.counter else counters[:1])])
    outcomes = table.numbers(column)
    outcomes[np.isin(outcomes, (*MISSING_CODES, 9999, *request.missing_values))] = np.nan
    remedy = "correct it, choose another --column, or name the packets' sequence numbers with --counter"
    column.require(np.isin(outcomes, (0, 1)) | np.isnan(outcomes), f"is neither 0 nor 1; {remedy}")
    evident = names.meaning_of_ones(table.header[index])
    ones = request.ones or evident
    if ones is None:
        raise InputError(f"the name {column.name!r} does not say what a 1 means; {STATE_THE_MEANING}")
    if evident not in (None, ones):
        request.notes.append(
            Caution(f"a 1 means {ones}, as stated, although the column's name suggests {evident}")
        )
    outcomes = 1 - outcomes if ones == "received" else outcomes
    return (
        _with_skipped_missing(outcomes, counter[0], request.notes) if counter else outcomes,
        column.name,
        ones,
    )


def table_losses(table: Table) -> LossRecord:
    request, index = table.request, counter_column(table)
    if index is None:
        outcomes, name, ones = _outcomes(table)
        return loss_record([outcomes], "outcomes", name, ones, request)
    (counter,) = table.read([index])
    numbers = table.numbers(counter)
    known = ~np.isnan(numbers) & ~np.isin(numbers, request.missing_values)
    whole = (numbers >= 0) & (numbers < 2**53) & (numbers % 1 == 0)
    counter.require(
        whole | (~known & known.any()), "is no sequence number; correct it, or name another --counter"
    )
    note = f"each number that {counter.name!r} skips is a lost packet (--counter)"
    request.notes.append(note if request.counter else Caution(note))
    if not known.all():
        request.notes.append(Caution(f"rows without a sequence number are passed over: {(~known).sum():,}"))
    lost = _outcomes(table)[0] if request.column or request.ones else np.zeros(len(numbers))
    runs = outcomes_by_number(numbers[known].astype(np.int64), lost[known], request.notes)
    return loss_record(runs, "counter", counter.name, request.ones or "lost", request)

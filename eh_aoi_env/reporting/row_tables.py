"""A comparison's rows as tables for people: best first, with the optima and bounds above."""

import math
from collections.abc import Sequence
from string import ascii_lowercase

from eh_aoi_env.metrics import PERCENTILES, Estimate
from eh_aoi_env.reporting.row import Row, Status
from eh_aoi_env.reporting.row_text import (
    SCHEME_NAMES,
    age_text,
    energy_text,
    gap_text,
    penalty_name,
    penalty_text,
    setting_text,
)
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.tables import Table

_EITHER = "either"


def _rank(row: Row, objective: str) -> tuple[bool, bool, float]:
    value = getattr(row, objective)
    return not row.is_yardstick(objective), row.status != Status.OK, math.inf if value is None else value.mean


def _alike(one: Row, other: Row) -> bool:
    return (one.policy, one.params, one.age, one.status) == (
        other.policy,
        other.params,
        other.age,
        other.status,
    )


def distinct(rows: Sequence[Row], objective: str = "age") -> list[tuple[Row, str]]:
    """The best row first, each with what becomes of their energy. Twins but for renewal are one."""
    shown = []
    for row in sorted(rows, key=lambda row: _rank(row, objective)):
        twinned = any(other.renewal != row.renewal and _alike(row, other) for other in rows)
        if not (twinned and row.renewal):
            shown.append((row, _EITHER if twinned else energy_text(row.renewal)))
    return shown


def _letters(rows: Sequence[Row]) -> dict[str | None, str]:
    """A letter for each optimum or bound, unless there is just one and it is among the rows."""
    shown = [row.policy for row, _ in distinct(rows) if row.is_yardstick()]
    marks = dict.fromkeys([*shown, *_unshown(rows)])
    return {} if len(marks) == len(shown) == 1 else dict(zip(marks, ascii_lowercase, strict=False))


def _unshown(rows: Sequence[Row]) -> list[str]:
    """What gaps refer to without a row of its own."""
    shown = {row.policy for row in rows if row.is_yardstick()}
    return sorted({to for row in rows for to in (row.gap_to, row.penalty_gap_to) if to} - shown)


def _gap_cell(row: Row, objective: str, letters: dict[str | None, str]) -> str:
    if row.is_yardstick(objective):
        return f"= {letters[row.policy]}" if letters else ""
    gap, to = row.gap_in(objective)
    if gap is None or row.status == Status.NOT_SETTLED:
        return ""
    return f"{gap_text(gap)} {letters.get(to, '')}".rstrip()


def age_table(rows: Sequence[Row], asked: Scenario | None = None) -> Table:
    letters = _letters(rows)
    cells = [
        (
            *(row.policy, energy, setting_text(row, asked)),
            "" if row.theory is None or row.is_yardstick() else f"{row.theory:.5g}",
            age_text(row),
            _gap_cell(row, "age", letters),
        )
        for row, energy in distinct(rows)
        if row.age is not None or row.penalty is None
    ]
    header = ("policy", "energy", "setting", "formula", "mean age (95%)", "gap in age")
    return Table(header, cells, 3).without_empty_columns()


def penalty_table(rows: Sequence[Row], asked: Scenario | None = None) -> Table:
    letters = _letters(rows)
    cells = [
        (
            *(row.policy, energy, setting_text(row, asked), penalty_text(row)),
            _gap_cell(row, "penalty", letters),
        )
        for row, energy in distinct(rows, "penalty")
        if row.penalty
    ]
    header = ("policy", "energy", "setting", "mean penalty (95%)", "gap in penalty")
    return Table(header, cells, 3).without_empty_columns()


def _percent(share: Estimate) -> str:
    return str(Estimate(100 * share.mean, 100 * share.ci95))


def metric_tables(rows: Sequence[Row]) -> list[Table]:
    """The age's tail, and the use of energy."""
    measured = [((row.policy, energy), row.evaluation) for row, energy in distinct(rows) if row.evaluation]
    if not measured:
        return []
    threshold, percentiles = measured[0][1].age_threshold, "p" + "/".join(map(str, PERCENTILES))
    tails = [
        (
            *(*names, str(result.peak_age), _percent(result.violation_probability)),
            "/".join(f"{age:.0f}" for age in result.age_percentiles.values()),
        )
        for names, result in measured
    ]
    energy = [
        (*names, str(result.energy_per_update), _percent(result.outage_rate), _percent(result.overflow_rate))
        for names, result in measured
    ]
    return [
        Table(("policy", "energy", "peak age", f"age > {threshold} (%)", percentiles), tails, 2),
        Table(("policy", "energy", "units an update", "outages (%)", "spilt/100 slots"), energy, 2),
    ]


def row_notes(rows: Sequence[Row]) -> list[str]:
    pairs = dict.fromkeys((row.policy, row.note) for row in rows if row.note)
    return [note if note.startswith(policy) else f"{policy}: {note}" for policy, note in pairs]


def notes(rows: Sequence[Row]) -> list[str]:
    """What the letters stand for that no row has, and each row's note, once."""
    return [f"{_letters(rows)[name]}: {name}" for name in _unshown(rows)] + row_notes(rows)


def legend(rows: Sequence[Row], asked: Scenario | None = None) -> list[str]:
    """What the words of the tables mean."""
    schemes = [
        f"{name}: {words}" for name, words in SCHEME_NAMES.items() if any(row.policy == name for row in rows)
    ]
    lines = ["; ".join(schemes[first : first + 2]) + "." for first in range(0, len(schemes), 2)]
    if any(row.renewal for row in rows):
        lines.append("renewal: the battery is emptied after each update, as the paper assumes.")
    if _letters(rows):
        lines.append("A gap is the excess over the optimum or bound with the same letter.")
    if asked is not None and asked.age_penalty != "linear":
        lines.append(
            f"The mean penalty is {penalty_name(asked)}. "
            "Rows that end in -penalty minimise it; other schemes and optima minimise the mean age."
        )
    return lines


def _described(row: Row) -> str:
    return " ".join(filter(None, (row.policy, setting_text(row), "with renewal" * row.renewal)))


def verdict(rows: Sequence[Row]) -> str:
    """What won, and by how much. Where rows have a penalty, that is what counts."""
    objective = "penalty" if any(row.penalty for row in rows) else "age"
    scores = [
        (value, row)
        for row, _ in distinct(rows)
        if row.method == "simulation" and row.status == Status.OK
        if (value := getattr(row, objective))
    ]
    if not scores:
        return "No policy has a settled result."
    (best, winner), *others = sorted(scores, key=lambda pair: pair[0].mean)
    parts = [f"Best mean {objective}: {_described(winner)}, {best}"]
    if others := [pair for pair in others if pair[0] != best]:  # not the same policy under another name
        second, runner_up = others[0]
        close = second.mean - best.mean <= math.hypot(best.ci95, second.ci95)
        parts.append(
            f"{'level with' if close else f'{1 - best.mean / second.mean:.1%} below'} {_described(runner_up)}"
        )
    gap, to = winner.gap_in(objective)
    if gap is not None:
        parts.append(f"{gap_text(gap)} to {to}")
    unsettled = (row for row in rows if row.status == Status.NOT_SETTLED and getattr(row, objective))
    if rival := next((row for row in unsettled if getattr(row, objective).mean < best.mean), None):
        parts.append(f"{_described(rival)} reads lower, but has not settled")
    return "; ".join(parts) + "."

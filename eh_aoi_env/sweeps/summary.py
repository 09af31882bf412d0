"""A sweep's tidy table, and its summary over seeds."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from eh_aoi_env.metrics import Estimate, mean_estimate
from eh_aoi_env.reporting import Row, Status
from eh_aoi_env.reporting.row import OWN_FIELDS
from eh_aoi_env.reporting.row_tables import row_notes
from eh_aoi_env.reporting.row_text import age_text, energy_text, gap_text, penalty_text, setting_text
from eh_aoi_env.support.tables import Table
from eh_aoi_env.sweeps.sweep_cell import Cell
from eh_aoi_env.sweeps.sweep_file import Sweep

Results = Mapping[str, dict[str, Any]]  # by the cell's key
Summary = dict[str, list[tuple[Row, int]]]  # for each scenario, rows and their numbers of seeds

_SHARED = ("policy", "renewal", "method", "gap_to", "gap_method", "penalty_gap_to", "objective", "note")


def _failed(cell: Cell, error: str = "") -> Row:
    return Row(cell.policy, cell.scenario.renewal, note=error, status=Status.FAILED)


def tidy_records(sweep: Sweep, results: Results, errors: Mapping[str, str]) -> list[dict[str, Any]]:
    """One record for each cell, in the file's order."""
    records = []
    for label, cells in sweep.items():
        for cell in cells:
            outcome = dict(results.get(cell.key) or _failed(cell, errors.get(cell.key, "")).to_dict())
            outcome["row_status"] = outcome.pop("status")  # `status` is the cell's
            head = {
                "scenario": label,
                "policy": None,
                "seed": cell.seed,
                "status": "done" if cell.key in results else "failed",
            }
            # The scenario comes last, and leaves as they are the fields that tell how the row ran.
            ran = outcome if outcome["method"] else ("renewal",)
            fields = {name: value for name, value in cell.scenario.to_dict().items() if name not in ran}
            steps = None if cell.training is None else cell.training.steps
            records.append(head | outcome | fields | {"training_steps": steps, "cell": cell.key})
    return records


def _over_seeds(results: Sequence[dict[str, Any]], mean: str, ci95: str) -> Estimate | None:
    """With one seed, or none of chance, the interval is the run's own."""
    if any(result[mean] is None for result in results):
        return None
    if any(result[ci95] is None for result in results):
        return mean_estimate([result[mean] for result in results])._replace(ci95=math.inf)
    if len(results) == 1 or results[0]["method"] != "simulation":
        return Estimate(results[0][mean], results[0][ci95])
    return mean_estimate([result[mean] for result in results])


def _row(cells: Sequence[Cell], results: Results) -> tuple[Row, int]:
    done = [results[cell.key] for cell in cells if cell.key in results]
    if not done:
        return _failed(cells[0]), 0
    first = next((result for result in done if result["status"] != Status.OK), done[0])
    scenario = cells[0].scenario
    # Seeds tune apart, and may settle on different values.
    params = {
        name: "/".join(
            map(str, sorted({result["params"][name] for result in done if name in result["params"]}))
        )
        for name in first["params"]
    }
    charged = scenario.age_penalty != "linear"
    row = Row(
        **{name: first[name] for name in _SHARED},
        age=_over_seeds(done, "mean_age", "ci95"),
        params=params,
        gap=_over_seeds(done, "gap", "gap_ci95"),
        status=Status(first["status"]),
        scenario=scenario.replace(**{name: first[name] for name in OWN_FIELDS}) if first["method"] else None,
        penalty=_over_seeds(done, "mean_penalty", "mean_penalty_ci95") if charged else None,
        penalty_gap=_over_seeds(done, "penalty_gap", "penalty_gap_ci95"),
    )
    return row, len(done)


def summarise(sweep: Sweep, results: Results) -> Summary:
    return {
        label: [_row(list(group), results) for _, group in groupby(cells, key=lambda cell: cell.policy)]
        for label, cells in sweep.items()
    }


def _gap_cells(row: Row, objective: str) -> tuple[str, str]:
    gap, to = row.gap_in(objective)
    return ("", "") if row.is_yardstick(objective) else (gap_text(gap), to or "")


def summary_table(sweep: Sweep, summary: Summary) -> Table:
    """One table for all scenarios. It has columns for a penalty only if a row has one."""
    header = ("scenario", "policy", "energy", "setting", "seeds", "mean age (95%)", "gap", "to")
    extra = ("mean penalty (95%)", "gap in penalty", "to")
    lines = [
        (
            *(label, row.policy, energy_text(row.renewal), setting_text(row, sweep[label][0].scenario)),
            *(str(seeds), age_text(row), *_gap_cells(row, "age")),
            *(penalty_text(row), *_gap_cells(row, "penalty")),
        )
        for label, rows in summary.items()
        for row, seeds in rows
    ]
    extras = Table(extra, [line[len(header) :] for line in lines]).without_empty_columns()
    if extras.header:
        header = (*header[:-2], "gap in age", "to")
    cells = [(*line[: len(header)], *more) for line, more in zip(lines, extras.rows, strict=True)]
    return Table((*header, *extras.header), cells, 4)


def summary_notes(summary: Summary) -> list[str]:
    """What to know about the policies' numbers. That a yardstick is a bound, the table says itself."""
    noted = {
        label: row_notes([row for row, _ in rows if not row.is_yardstick()])
        for label, rows in summary.items()
    }
    return [f"{label}, {note}" for label, lines in noted.items() for note in lines]

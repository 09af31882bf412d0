"""A sweep's tidy table, and its summary over seeds."""

import math
from collections.abc import Mapping, Sequence
from itertools import groupby
from typing import Any

from eh_aoi_env.metrics import Estimate, mean_estimate
from eh_aoi_env.reporting.row import Row
from eh_aoi_env.reporting.rows import age_text, energy_text, gap_text
from eh_aoi_env.scripts.sweeps.cells import Cell
from eh_aoi_env.scripts.sweeps.sweep_file import Sweep
from eh_aoi_env.support.tables import settings_text

Results = Mapping[str, dict[str, Any]]  # by the cell's key
Summary = dict[str, list[tuple[Row, int]]]  # for each scenario, rows and their numbers of seeds

HEADER = ("scenario", "policy", "energy", "setting", "seeds", "mean age (95%)", "gap", "to")
TEXT_COLUMNS = 4


def tidy_records(sweep: Sweep, results: Results, errors: Mapping[str, str]) -> list[dict[str, Any]]:
    """One record for each cell, in the file's order."""
    records = []
    for label, cells in sweep.items():
        for cell in cells:
            failed = {"note": errors.get(cell.key, "")}
            outcome = results.get(cell.key) or Row(cell.policy, cell.scenario.renewal).to_dict() | failed
            head = {
                "scenario": label,
                "policy": None,
                "seed": cell.seed,
                "status": "done" if cell.key in results else "failed",
            }
            # The scenario comes last, and leaves `renewal` and `age_threshold` as the row ran them.
            fields = {name: value for name, value in cell.scenario.to_dict().items() if name not in outcome}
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
        return Row(cells[0].policy, cells[0].scenario.renewal, note="failed"), 0
    first = done[0]
    # Seeds tune apart, and may settle on different values.
    params = {
        name: "/".join(map(str, sorted({result["params"][name] for result in done})))
        for name in first["params"]
    }
    age, gap = _over_seeds(done, "mean_age", "ci95"), _over_seeds(done, "gap", "gap_ci95")
    row = Row(
        first["policy"],
        first["renewal"],
        first["method"],
        age,
        params,
        gap=gap,
        gap_to=first["gap_to"],
        note=first["note"],
    )
    return row, len(done)


def summarise(sweep: Sweep, results: Results) -> Summary:
    return {
        label: [_row(list(group), results) for _, group in groupby(cells, key=lambda cell: cell.policy)]
        for label, cells in sweep.items()
    }


def summary_cells(summary: Summary) -> list[tuple[str, ...]]:
    return [
        (
            *(label, row.policy, energy_text(row.renewal), settings_text(row.params), str(seeds)),
            age_text(row) if seeds else "failed",
            *((gap_text(row.gap), row.gap_to or "") if row.method == "simulation" else ("", "")),
        )
        for label, rows in summary.items()
        for row, seeds in rows
    ]

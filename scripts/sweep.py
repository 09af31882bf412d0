"""`eh-aoi sweep`"""

import sys
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.replicas import available_cores
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.scenario_flags import parse_flags
from eh_aoi_env.scripts.sweeps.cells import Cell
from eh_aoi_env.scripts.sweeps.charts import charts
from eh_aoi_env.scripts.sweeps.engines import run_locally, run_on_dask
from eh_aoi_env.scripts.sweeps.store import Store
from eh_aoi_env.scripts.sweeps.summary import (
    HEADER,
    TEXT_COLUMNS,
    Summary,
    summarise,
    summary_cells,
    tidy_records,
)
from eh_aoi_env.scripts.sweeps.sweep_file import Sweep, read_sweep
from eh_aoi_env.support.files import check_writable, write_atomically
from eh_aoi_env.support.pictures import save_figure
from eh_aoi_env.support.tables import csv_text, latex_table, markdown_table
from eh_aoi_env.support.terminal import json_text, print_table, progress_bar, say, tell
from eh_aoi_env.support.validation import whole_number

MAX_WORKERS = 1024


@dataclass(frozen=True)
class Arguments:
    """Run a grid of scenarios, policies and seeds. Running again does only what is missing."""

    file: tyro.conf.Positional[Path]
    """The sweep, in TOML."""
    out: Path | None = None
    """The folder for cells and reports; None is results/ and the file's name."""
    workers: int | None = None
    """Local processes; None is one for each core."""
    scheduler: str | None = None
    """The address of a running Dask scheduler, to use in place of local processes."""
    json: bool = False
    """Print one JSON object."""


def _run(
    cells: list[Cell], flags: Arguments, store: Store, results: dict[str, dict[str, Any]]
) -> dict[str, str]:
    """Add each finished cell to `store` and `results`, and give the errors of the others."""
    if flags.scheduler is not None:
        outcomes = run_on_dask(cells, flags.scheduler)
    else:
        outcomes = run_locally(cells, flags.workers or available_cores())
    errors = {}
    with closing(outcomes), progress_bar("sweeping", len(cells)) as report:
        for done, (cell, outcome) in enumerate(outcomes, 1):
            if outcome.result is None:
                errors[cell.key] = str(outcome.error)
                tell(f"failed: {cell.policy}, seed {cell.seed}, {cell.scenario}: {outcome.error}")
            else:
                store.add(cell, outcome)
                results[cell.key] = outcome.result
            report(done, f"{done} of {len(cells)} cells")
    return errors


def _write_reports(prefix: Path, sweep: Sweep, summary: Summary, records: list[dict[str, Any]]) -> list[Path]:
    """Reports are views of the stored cells, so each run renews them."""
    table = (HEADER, summary_cells(summary), TEXT_COLUMNS)
    texts = {
        "results.csv": csv_text(records),
        "summary.md": markdown_table(*table),
        "summary.tex": latex_table(*table),
    }
    files = []
    for name, text in texts.items():
        files.append(Path(f"{prefix}-{name}"))
        write_atomically(files[-1], text, overwrite=True)
    for name, figure in charts(summary, {label: cells[0].scenario for label, cells in sweep.items()}):
        files.append(Path(f"{prefix}-{name}.png"))
        save_figure(figure, files[-1], overwrite=True)
    return files


def main(arguments: Sequence[str]) -> int:
    flags: Arguments = parse_flags(Arguments, "sweep", arguments)
    if flags.workers is not None:
        whole_number("workers", flags.workers, 1, MAX_WORKERS)
        if flags.scheduler is not None:
            raise InputError("--workers has no effect beside --scheduler; the cluster sets its own size")
    sweep = read_sweep(flags.file)
    out = flags.out or Path("results", flags.file.stem)
    store = Store(out)
    check_writable([store.cells / "any.json"], overwrite=True)

    cells = {cell.key: cell for group in sweep.values() for cell in group}
    results = {key: result for key, cell in cells.items() if (result := store.result(cell)) is not None}
    # Training first: it is the slowest, and workers would stand idle behind it at the end.
    missing = sorted(
        (cell for key, cell in cells.items() if key not in results), key=lambda cell: not cell.training
    )
    tell(f"{len(cells):,} cells: {len(results):,} stored in {out}, {len(missing):,} to run")
    errors = _run(missing, flags, store, results) if missing else {}

    summary, records = summarise(sweep, results), tidy_records(sweep, results, errors)
    files = _write_reports(out / flags.file.stem, sweep, summary, records)
    counts = {
        "cells": len(cells),
        "reused": len(cells) - len(missing),
        "ran": len(missing) - len(errors),
        "failed": len(errors),
    }
    if flags.json:
        print(json_text(counts | {"files": [str(path) for path in files], "rows": records}))
    else:
        print_table(HEADER, summary_cells(summary), text_columns=TEXT_COLUMNS)
        say("")
        say(f"{counts['ran']:,} ran, {counts['reused']:,} reused, {len(errors):,} failed")
        tell(f"wrote {', '.join(map(str, files))}")
    return 1 if errors else 0


if __name__ == "__main__":
    sys.exit(run_command("sweep", sys.argv[1:]))

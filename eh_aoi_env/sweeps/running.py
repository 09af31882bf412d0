"""Running what a sweep's folder still lacks."""

import os
from collections.abc import Mapping
from contextlib import closing
from pathlib import Path
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.replicas import available_cores
from eh_aoi_env.support.files import PathLike, check_writable
from eh_aoi_env.support.terminal import progress_bar, tell
from eh_aoi_env.support.validation import whole_number
from eh_aoi_env.sweeps.store import Store
from eh_aoi_env.sweeps.sweep_cell import Cell
from eh_aoi_env.sweeps.sweep_file import Sweep, expand, read_sweep
from eh_aoi_env.sweeps.sweep_result import SweepResult
from eh_aoi_env.sweeps.workers import Outcomes, run_locally, run_on_dask

MAX_WORKERS = 1024


def run_sweep(
    grid: PathLike | Mapping[str, Any],
    out: PathLike | None = None,
    *,
    workers: int | None = None,
    scheduler: str | None = None,
) -> SweepResult:
    """Run a sweep file, or a dictionary with the same keys, and renew its reports in `out`.

    In a dictionary, `scenarios` may hold `Scenario` objects, and `policies` may hold policies, functions
    `(scenario, seed) -> policy`, or dictionaries of them by name. `out` is results/NAME by default.
    `workers` is the number of local processes; `scheduler`, the address of a Dask cluster to use instead.
    """
    if isinstance(grid, Mapping):
        name, sweep = "sweep", expand(grid, Path())
    elif isinstance(grid, str | os.PathLike):
        name, sweep = Path(grid).stem, read_sweep(Path(grid))
    else:
        raise InputError(f"a sweep is the path of a TOML file, or a dictionary, not {grid!r}")
    folder = Path("results", name) if out is None else Path(out)
    result = run_cells(sweep, folder, workers, scheduler)
    result.write_reports(folder / name)
    return result


def run_cells(sweep: Sweep, out: Path, workers: int | None, scheduler: str | None) -> SweepResult:
    if workers is not None:
        workers = whole_number("workers", workers, 1, MAX_WORKERS)
        if scheduler is not None:
            raise InputError("--workers has no effect beside --scheduler; the cluster sets its own size")
    store = Store(out)
    check_writable([store.cells / "any.json"], overwrite=True)

    cells = {cell.key: cell for group in sweep.values() for cell in group}
    results = {key: stored for key, cell in cells.items() if (stored := store.result(cell)) is not None}
    # Training first: it is the slowest, and workers would stand idle behind it at the end.
    missing = sorted(
        (cell for key, cell in cells.items() if key not in results), key=lambda cell: not cell.training
    )
    tell(f"{len(cells):,} cells: {len(results):,} stored in {out}, {len(missing):,} to run")
    result = SweepResult(sweep, results, reused=len(results))
    if missing:
        if scheduler is None:
            _collect(run_locally(missing, workers or available_cores()), missing, store, result)
        else:
            _collect(run_on_dask(missing, scheduler), missing, store, result)
    return result


def _collect(outcomes: Outcomes, cells: list[Cell], store: Store, into: SweepResult) -> None:
    with closing(outcomes), progress_bar("sweeping", len(cells)) as report:
        for done, (cell, outcome) in enumerate(outcomes, 1):
            if outcome.result is None:
                into.errors[cell.key] = str(outcome.error)
                tell(f"failed: {cell.policy}, seed {cell.seed}, {cell.scenario}: {outcome.error}")
            else:
                store.add(cell, outcome)
                into.results[cell.key] = outcome.result
            report(done, f"{done} of {len(cells)} cells")

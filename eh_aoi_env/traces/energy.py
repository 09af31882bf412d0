"""An energy trace: evenly spaced, with negatives clipped and missing values filled."""

from dataclasses import dataclass

import numpy as np

from eh_aoi_env.traces.dates import DAY, HOUR
from eh_aoi_env.traces.numerals import Floats
from eh_aoi_env.traces.request import Request
from eh_aoi_env.traces.spacing import Grid

FILL_RULE = (
    "a run of one sample, or of up to an hour, is interpolated; "
    "a longer one takes the mean at that time of day, or 0 where there is none"
)


@dataclass(frozen=True, eq=False)
class EnergyRecord:
    """What was read from an energy trace. Values keep the unit of the file."""

    values: Floats
    """Evenly spaced in time, with negatives clipped to 0 and missing samples filled by `FILL_RULE`."""
    valid: np.ndarray
    """True where a value was measured, False where it was filled."""
    hours: Floats | None
    """The local time of day in [0, 24) at which each sample's interval starts; None without clock times."""
    sample_seconds: float | None
    layout: str
    column: str
    samples: int
    """The length of `values`."""
    missing: int
    """Filled samples: rows without a value, and `gap_samples`."""
    gaps: int
    gap_samples: int
    """Samples that have no row, in all `gaps` together."""
    negative: int
    mean: float
    """Of the valid samples, with negatives clipped to 0."""
    notes: tuple[str, ...]
    cautions: tuple[str, ...] = ()
    """Those of the notes that bear on the numbers."""


def _daily_profile(values: Floats, valid: np.ndarray, hours: Floats, sample_seconds: float) -> Floats:
    """For each sample, the mean of the valid ones at its time of day, or 0."""
    bins_per_day = int(np.clip(round(DAY / sample_seconds), 1, DAY))
    bins = np.floor(hours / 24 * bins_per_day + 0.25).astype(np.int64) % bins_per_day
    sums = np.bincount(bins[valid], values[valid], bins_per_day)
    counts = np.bincount(bins[valid], minlength=bins_per_day)
    return (sums / np.maximum(counts, 1))[bins]


def _fill(values: Floats, valid: np.ndarray, grid: Grid) -> None:
    holes, measured = np.flatnonzero(~valid), np.flatnonzero(valid)
    after = np.searchsorted(measured, holes)
    run_lengths = np.diff(measured, prepend=-1, append=len(values))[after] - 1
    short = holes[run_lengths <= max(1, HOUR / (grid.sample_seconds or HOUR))]
    # A straight line across a long run would carry daylight through the night.
    if grid.hours is not None and grid.sample_seconds:
        values[holes] = _daily_profile(values, valid, grid.hours, grid.sample_seconds)[holes]
    else:
        values[holes] = 0
    values[short] = np.interp(short, measured, values[measured])


def energy_record(grid: Grid, layout: str, column: str, request: Request) -> EnergyRecord:
    valid = ~np.isnan(grid.values)
    values = np.where(grid.values > 0, grid.values, 0.0)
    if not valid.all():
        _fill(values, valid, grid)
    return EnergyRecord(
        values=values,
        valid=valid,
        hours=grid.hours,
        sample_seconds=grid.sample_seconds,
        layout=layout,
        column=column,
        samples=len(values),
        missing=int((~valid).sum()),
        gaps=grid.gaps,
        gap_samples=grid.gap_samples,
        negative=grid.negative,
        mean=float(values[valid].mean()),
        **request.remarks(),
    )

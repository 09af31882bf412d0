"""The suite, and running a policy over it."""

import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from eh_aoi_env.errors import InputError
from eh_aoi_env.scoring.scorecard import Scorecard
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.validation import known_keys
from eh_aoi_env.sweeps.running import run_cells
from eh_aoi_env.sweeps.sweep_file import expand


class Suite(NamedTuple):
    version: int
    scenarios: tuple[str, ...]
    seeds: tuple[int, ...]
    slots: int


# Papers cite the version, so any change to a scenario, a yardstick or the overall figure needs a new one.
# `large` is left out: there a timer is already within 0.3% of the optimum.
SUITE = Suite(
    version=1,
    scenarios=("plenty", "standard", "scarce", "restart", "long", "lossy", "bursty", "cloudy", "solar"),
    seeds=(0, 1, 2),
    slots=10**7,
)


def score(
    policy: Any,
    out: PathLike | None = None,
    *,
    scenarios: Sequence[str] = SUITE.scenarios,
    seeds: Sequence[int] = SUITE.seeds,
    slots: int = SUITE.slots,
    workers: int | None = None,
    scheduler: str | None = None,
) -> Scorecard:
    """Run a function `(scenario, seed) -> policy`, which may train, over the suite; report in `out`.

    `policy` may also be anything else that a sweep's `policies` can hold. Finished cells are kept in `out`
    (results/score-NAME), so running again does only what is missing. Other `scenarios`, `seeds` or
    `slots` make a trial, which says that it is not the suite's score.
    """
    scenarios = [scenarios] if isinstance(scenarios, str) else scenarios
    known_keys("scenario of the suite", scenarios, SUITE.scenarios)
    sweep = expand({"scenarios": scenarios, "policies": [policy], "seeds": seeds, "slots": slots}, Path())
    cells = next(iter(sweep.values()))
    if len({cell.policy for cell in cells}) > 1:
        raise InputError("score takes one policy at a time; call it for each, or run a sweep")
    ran = (set(sweep), {cell.seed for cell in cells}, cells[0].slots)
    whole = ran == (set(SUITE.scenarios), set(SUITE.seeds), SUITE.slots)
    if out is None:
        out = Path("results", "score-" + re.sub(r"\W+", "-", Path(cells[0].policy).name)[-60:].strip("-"))
    card = Scorecard(run_cells(sweep, Path(out), workers, scheduler), SUITE.version, whole)
    card.write_reports(Path(out, "score" if whole else "trial"))
    return card

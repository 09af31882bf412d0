"""`eh-aoi figures`"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eh_aoi_env.evaluation import checked_slots
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.reporting import paper_figures
from eh_aoi_env.scripts.scenario_flags import Count, parse_flags
from eh_aoi_env.support.files import check_writable, write_atomically
from eh_aoi_env.support.pictures import save_figure
from eh_aoi_env.support.tables import csv_text
from eh_aoi_env.support.terminal import json_text, progress_bar, say
from eh_aoi_env.support.validation import whole_number

MAX_K = 10_000

_FIGURES = {"age_vs_k": paper_figures.figure_against_k, "age_vs_n_m": paper_figures.figure_against_setting}


@dataclass(frozen=True)
class Arguments:
    """Draw the four schemes for p = 1, 0.7, 0.4 and 0.2, with renewal and an unbounded battery."""

    k: int = 10
    """The k at which age is drawn against n and m."""
    max_k: int = 100
    """Age is drawn against k from 1 to this."""
    delta: float = Scenario.delta
    slots: Count = 2 * 10**6
    """Slots to simulate for each point."""
    seed: int = 0
    out: Path = Path("figures")
    """A folder for the PNG, PDF and CSV files."""
    overwrite: bool = False
    json: bool = False
    """Print one JSON object."""


def main(arguments: Sequence[str]) -> int:
    flags: Arguments = parse_flags(Arguments, "figures", arguments)
    k, max_k = whole_number("k", flags.k, 1, MAX_K), whole_number("max_k", flags.max_k, 2, MAX_K)
    slots = checked_slots(flags.slots)
    scenarios = [Scenario(k=k, p=p, delta=flags.delta, renewal=True) for p in paper_figures.RATES]
    files = [flags.out / f"{name}.{suffix}" for name in _FIGURES for suffix in ("png", "pdf", "csv")]
    check_writable(files, overwrite=flags.overwrite)

    points: dict[str, list[paper_figures.Point]] = {name: [] for name in _FIGURES}
    with progress_bar("simulating", len(scenarios)) as report:
        for done, scenario in enumerate(scenarios, 1):
            points["age_vs_k"] += paper_figures.against_k(scenario, max_k, slots, flags.seed)
            points["age_vs_n_m"] += paper_figures.against_setting(scenario, slots, flags.seed)
            report(done, f"p={scenario.p:g}")
    for path in files:
        if path.suffix == ".csv":
            write_atomically(path, csv_text(points[path.stem]), overwrite=flags.overwrite)
        else:
            save_figure(_FIGURES[path.stem](points[path.stem]), path, overwrite=flags.overwrite)

    if flags.json:
        print(json_text({"files": [str(path) for path in files]}))
    else:
        for path in files:
            say(f"wrote {path}")
    return 0


if __name__ == "__main__":
    sys.exit(run_command("figures", sys.argv[1:]))

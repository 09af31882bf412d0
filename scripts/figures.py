"""`eh-aoi figures`"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from eh_aoi_env.evaluation import checked_slots
from eh_aoi_env.figures import paper_figures, paper_points
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.scenario_flags import CountFlag, parse_flags
from eh_aoi_env.support.files import check_writable, write_atomically
from eh_aoi_env.support.pictures import save_figure
from eh_aoi_env.support.tables import csv_text
from eh_aoi_env.support.terminal import json_text, progress_bar, say
from eh_aoi_env.support.validation import whole_number

MAX_DRAWN_K = 10_000

_FIGURES = {
    "age_vs_k": paper_figures.figure_against_k,
    "age_vs_n_m": paper_figures.figure_against_setting,
    "age_vs_k_kept": paper_figures.figure_against_k,
}


@dataclass(frozen=True)
class Arguments:
    """Draw the four schemes for p = 1, 0.7, 0.4 and 0.2, on an unbounded battery, beside the optimum."""

    k: int = 10
    """The k at which age is drawn against n and m."""
    max_k: int = 100
    """Age is drawn against k from 1 to this."""
    delta: float = Scenario.delta
    """Chance that a sent symbol is erased."""
    optimum: bool = True
    """Add the optimum with renewal, and a figure with energy kept and its bound. They take a minute."""
    slots: CountFlag = 2 * 10**6
    """Slots to simulate for each point."""
    seed: int = 0
    """The seed of the weather."""
    out: Path = Path("figures")
    """A folder for the PNG, PDF and CSV files."""
    overwrite: bool = False
    """Replace those files if they exist."""
    json: bool = False
    """Print one JSON object."""


def main(arguments: Sequence[str]) -> int:
    """Run the command with these arguments, and give its exit status."""
    flags: Arguments = parse_flags(Arguments, "figures", arguments)
    k, max_k = whole_number("k", flags.k, 1, MAX_DRAWN_K), whole_number("max_k", flags.max_k, 2, MAX_DRAWN_K)
    slots = checked_slots(flags.slots)
    scenarios = [Scenario(k=k, p=p, delta=flags.delta, renewal=True) for p in paper_points.RATES]
    names = [name for name in _FIGURES if flags.optimum or name != "age_vs_k_kept"]
    files = [flags.out / f"{name}.{suffix}" for name in names for suffix in ("png", "pdf", "csv")]
    check_writable(files, overwrite=flags.overwrite)

    points: dict[str, list[paper_points.PaperPoint]] = {name: [] for name in names}
    with progress_bar("simulating", len(scenarios)) as report:
        for done, scenario in enumerate(scenarios, 1):
            points["age_vs_k"] += paper_points.against_k(scenario, max_k, slots, flags.seed)
            points["age_vs_n_m"] += paper_points.against_setting(scenario, slots, flags.seed)
            if flags.optimum:
                kept = scenario.replace(renewal=False)
                points["age_vs_k"] += paper_points.yardsticks_against_k(scenario, max_k)
                points["age_vs_k_kept"] += paper_points.against_k(kept, max_k, slots, flags.seed)
                points["age_vs_k_kept"] += paper_points.yardsticks_against_k(kept, max_k)
            report(done, f"p={scenario.p:g}")
    for name in names:
        write_atomically(flags.out / f"{name}.csv", csv_text(points[name]), overwrite=flags.overwrite)
        save_figure(_FIGURES[name](points[name]), flags.out / f"{name}.png", overwrite=flags.overwrite)

    if flags.json:
        print(json_text({"files": [str(path) for path in files]}))
    else:
        for path in files:
            say(f"wrote {path}")
    return 0


if __name__ == "__main__":
    sys.exit(run_command("figures", sys.argv[1:]))

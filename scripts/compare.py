"""`eh-aoi compare`"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import tyro

from eh_aoi_env.agents import Agent
from eh_aoi_env.agents.agent import pretrained_names
from eh_aoi_env.baselines import compare
from eh_aoi_env.reporting.rows import draw_rows, print_ages, print_metrics
from eh_aoi_env.scenario import Scenario, name_of
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.scenario_flags import Count, ScenarioFlags, parse_with_scenario
from eh_aoi_env.support.files import check_writable, write_atomically
from eh_aoi_env.support.pictures import new_figure, save_figure
from eh_aoi_env.support.tables import csv_text
from eh_aoi_env.support.terminal import json_text, progress_bar, say, tell


@dataclass(frozen=True)
class Arguments(ScenarioFlags):
    """Set each scheme at its best setting, the optimum and any agents side by side."""

    agent: tyro.conf.UseAppendAction[tuple[Path, ...]] = ()
    """A saved agent; repeat the flag for more."""
    slots: Count = 5 * 10**6
    """Slots to simulate for each row."""
    seed: int = 0
    optimum: bool = True
    """Solve for the optimum and show gaps."""
    metrics: bool = True
    """Also print peak age, percentiles and energy use."""
    out: Path | None = None
    """A folder for compare.csv, compare.json and compare.png."""
    overwrite: bool = False
    json: bool = False
    """Print one JSON object in place of the tables."""


def _agents(flags: Arguments, scenario: Scenario) -> dict[str, Agent]:
    agents = {}
    if (
        flags.scenario in pretrained_names()
        and name_of(scenario.replace(age_threshold=None)) == flags.scenario
    ):
        agents["ppo (pretrained)"] = Agent.pretrained(flags.scenario)
    for path in flags.agent:
        agent = Agent.load(path)
        agents[f"{agent.training.algo} ({path})"] = agent
    return agents


def main(arguments: Sequence[str]) -> int:
    flags, scenario = parse_with_scenario(Arguments, "compare", arguments)
    files = [flags.out / f"compare.{suffix}" for suffix in ("csv", "json", "png")] if flags.out else []
    check_writable(files, overwrite=flags.overwrite)
    agents = _agents(flags, scenario)

    with progress_bar("comparing", 100) as report:
        rows = compare(
            scenario,
            agents,
            slots=flags.slots,  # type: ignore[arg-type]
            seed=flags.seed,
            with_optimum=flags.optimum,
            on_progress=lambda done, total: report(100 * done // total, ""),
        )
    records = [row.to_dict() for row in rows]
    as_json = json_text(
        {"scenario": scenario.to_dict(), "slots": int(flags.slots), "seed": flags.seed, "rows": records}
    )

    if files:
        figure = new_figure(9, 1.6 + 0.28 * len(rows))
        draw_rows(figure.subplots(), rows, str(scenario))
        write_atomically(files[0], csv_text(records), overwrite=flags.overwrite)
        write_atomically(files[1], as_json + "\n", overwrite=flags.overwrite)
        save_figure(figure, files[2], overwrite=flags.overwrite)
    if flags.json:
        print(as_json)
    else:
        say(f"{scenario}; at least {int(flags.slots):,} slots a row, seed {flags.seed}")
        say("")
        print_ages(rows)
        if flags.metrics:
            say("")
            print_metrics(rows)
    if files:
        tell(f"wrote {', '.join(map(str, files))}")
    return 0


if __name__ == "__main__":
    sys.exit(run_command("compare", sys.argv[1:]))

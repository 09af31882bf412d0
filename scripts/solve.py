"""`eh-aoi solve`"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import groupby
from pathlib import Path

import tyro

from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.optimal.solver import DEFAULT_MAX_BYTES, DEFAULT_TOLERANCE
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.reporting.policy_map import policy_map, starting_ages, trusted_ages
from eh_aoi_env.scripts.scenario_flags import Count, ScenarioFlags, parse_with_scenario
from eh_aoi_env.support.files import check_writable, unused_path
from eh_aoi_env.support.pictures import save_figure
from eh_aoi_env.support.terminal import json_text, print_table, say, tell


@dataclass(frozen=True)
class Arguments(ScenarioFlags):
    """Find the least mean age and draw a policy that reaches it. An unbounded battery gets a lower bound."""

    agent: tyro.conf.UseAppendAction[tuple[Path, ...]] = ()
    """A saved agent whose choices are drawn beside the optimum's."""
    tolerance: float = DEFAULT_TOLERANCE
    """Relative accuracy."""
    max_bytes: Count = DEFAULT_MAX_BYTES
    """Refuse a problem that needs more memory."""
    out: Path | None = None
    """A folder for solution.json and policy.png; None takes the first free results/solve-N."""
    overwrite: bool = False
    json: bool = False
    """Print one JSON object, and write files only for --out or --agent."""


def _bound(flags: Arguments, scenario: Scenario) -> None:
    if flags.agent or flags.out:
        raise InputError(
            "an unbounded battery has a bound but no policy to draw or save; set --battery-capacity"
        )
    bound = optimal.lower_bound(scenario, tolerance=flags.tolerance, max_bytes=flags.max_bytes)  # type: ignore[arg-type]
    if flags.json:
        print(json_text({"scenario": scenario.to_dict(), "method": "bound", "lower_bound": bound}))
    else:
        say(str(scenario))
        say(f"lower bound on the mean age: {bound:.5f}; set --battery-capacity for an exact optimum")


def _print(solution: optimal.Solution) -> None:
    low, high = solution.bracket
    say(str(solution.scenario))
    say(f"least mean age {solution.mean_age:.5f}, within [{low:.6f}, {high:.6f}]")
    say(f"{solution.states:,} states with ages up to {solution.max_age}, {solution.sweeps} sweeps")
    say("")
    rows, later = [], f"not before {trusted_ages(solution)}"
    for age, group in groupby(enumerate(starting_ages(solution)), key=lambda pair: pair[1]):
        first, *rest = (battery for battery, _ in group)
        rows.append((f"{first}-{rest[-1]}" if rest else str(first), later if age is None else str(age)))
    print_table(("battery", "starts an update from age"), rows)


def main(arguments: Sequence[str]) -> int:
    flags, scenario = parse_with_scenario(Arguments, "solve", arguments)
    if scenario.battery_capacity is None:
        _bound(flags, scenario)
        return 0
    out = flags.out or (unused_path("results/solve") if flags.agent or not flags.json else None)
    files = [out / "solution.json", out / "policy.png"] if out else []
    check_writable(files, overwrite=flags.overwrite)
    agents = {str(path): Agent.load(path) for path in flags.agent}
    for agent in agents.values():
        agent.check_scenario(scenario.replace(observe=()))  # the picture has no axis for other inputs

    solution = optimal.solve(scenario, tolerance=flags.tolerance, max_bytes=flags.max_bytes)  # type: ignore[arg-type]
    if files:
        solution.save(files[0], overwrite=flags.overwrite)
        save_figure(policy_map(solution, agents), files[1], overwrite=flags.overwrite)
        tell(f"wrote {files[0]}, {files[1]}")
    if flags.json:
        print(json_text(solution.summary() | {"method": "solver", "starting_ages": starting_ages(solution)}))
    else:
        _print(solution)
    return 0


if __name__ == "__main__":
    sys.exit(run_command("solve", sys.argv[1:]))

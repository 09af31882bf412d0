"""`eh-aoi solve`"""

import sys
from collections.abc import Sequence
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.comparison import Comparison
from eh_aoi_env.baselines.optimal.policy_map import map_figure
from eh_aoi_env.baselines.optimal.scope import DEFAULT_MAX_BYTES, DEFAULT_TOLERANCE, OBJECTIVES
from eh_aoi_env.baselines.optimal.solution import map_of
from eh_aoi_env.baselines.tuning import Setting
from eh_aoi_env.baselines.yardsticks import has_energy_trace, has_table
from eh_aoi_env.entries import Entry
from eh_aoi_env.entries.saved import SOLUTION_FILE
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation import checked_slots
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.reporting import Rows
from eh_aoi_env.reporting.row_text import penalty_name
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.policy_flags import PolicyFlags
from eh_aoi_env.scripts.scenario_flags import Count, parse_with_scenario
from eh_aoi_env.support.files import check_writable, claimed, numbered
from eh_aoi_env.support.pictures import save_figure, with_pdf
from eh_aoi_env.support.seeding import checked_seed
from eh_aoi_env.support.tables import Report
from eh_aoi_env.support.terminal import json_text, occasional_status, show, tell_written
from eh_aoi_env.support.validation import one_of

Answer = tuple[dict[str, Any], Report]  # for programs, and for people


@dataclass(frozen=True)
class Arguments(PolicyFlags):
    """Find the least mean age and draw a policy that reaches it, beside any others.

    An unbounded battery that keeps its energy gets a lower bound; an energy trace, a bound and a planner.
    """

    objective: str = "age"
    """What to minimise: the mean age, or the mean penalty."""
    tolerance: float = DEFAULT_TOLERANCE
    """Relative accuracy."""
    max_bytes: Count = DEFAULT_MAX_BYTES
    """Refuse a problem that needs more memory."""
    slots: Count = 2 * 10**6
    """Slots to measure each other policy on."""
    seed: int = 0
    out: Path | None = None
    """A folder for solution.json, policy.png and policy.pdf; None takes the first free results/solve-N."""
    overwrite: bool = False
    json: bool = False
    """Print one JSON object, and write files only for --out or another policy."""

    @property
    def options(self) -> dict[str, Any]:
        names = ("objective", "tolerance", "max_bytes")
        return {name: getattr(self, name) for name in names} | {"on_progress": occasional_status()}


def _measured(
    comparison: Comparison, entries: list[Entry], stack: ExitStack
) -> tuple[Rows, dict[str, PolicyLike]]:
    """Their rows, and those of them that act in the scenario as it is, which `stack` keeps playable."""
    rows, policies = Rows([], comparison.scenario, comparison.slots, comparison.seed), {}
    for entry in entries:
        stack.enter_context(entry.running())
        policy = entry.policy(comparison.scenario, comparison.seed)
        rows.append(comparison.policy_row(entry.name, policy))
        if not isinstance(policy, Setting):
            policies[entry.name] = policy
        elif policy.scenario == comparison.scenario:
            policies[entry.name] = policy.policy
    return rows, policies


def _with_rows(answer: Answer, rows: Rows) -> Answer:
    record, report = answer
    if not rows:
        return answer
    return record | {"rows": rows.to_dict()["rows"]}, Report(*report.parts, *rows.tables(), rows.notes())


def _bound(flags: Arguments, comparison: Comparison, entries: list[Entry]) -> Answer:
    scenario, on_trace = comparison.scenario, has_energy_trace(comparison.scenario)
    if flags.out or (flags.agent and not on_trace):
        raise InputError(
            "an energy trace has a bound and a planner, but no table to draw or save; use compare --out"
            if on_trace
            else "an unbounded battery has a bound but no policy to draw or save; set --battery-capacity"
        )
    if on_trace:
        mark = comparison.yardstick(scenario, flags.objective)
        if mark.value is None:
            raise optimal.NoOptimumError(mark.note)
        bound, remark, rows = mark.value, mark.note, [comparison.planner_row()]
    else:
        bound, rows = optimal.lower_bound(scenario, **flags.options), []
        remark = f"set --battery-capacity{'' if scenario.renewal else ' or --renewal'} for an exact optimum"
    what = "the mean age" if flags.objective == "age" else f"the mean penalty, {penalty_name(scenario)}"
    record = {
        "scenario": scenario.to_dict(),
        "method": "bound",
        "objective": flags.objective,
        "lower_bound": bound,
    }
    report = Report([Rows([], scenario).title, f"lower bound on {what}: {bound:.7g}; {remark}"])
    return _with_rows(
        (record, report), Rows([*rows, *(entry.row_in(comparison) for entry in entries)], scenario)
    )


def _folder(flags: Arguments, entries: list[Entry]) -> AbstractContextManager[Path | None]:
    if flags.out is None and (entries or not flags.json):
        return claimed(numbered("results/solve"), folder=True)
    return nullcontext(flags.out)


def _solve(flags: Arguments, comparison: Comparison, entries: list[Entry]) -> Answer:
    with _folder(flags, entries) as out, ExitStack() as stack:
        files = [out / SOLUTION_FILE, *with_pdf(out / "policy.png")] if out else []
        check_writable(files, overwrite=flags.overwrite)
        solution = optimal.solve(comparison.scenario, **flags.options)
        rows, policies = _measured(comparison, entries, stack)
        if files:
            figure = map_figure(map_of(solution), policies)
            solution.save(files[0], overwrite=flags.overwrite)
            save_figure(figure, files[1], overwrite=flags.overwrite)
            tell_written(files)
    record = solution.summary() | {"method": "bound" if solution.is_bound else "solver"}
    record |= {"lower_bound": solution.bracket[0], "starting_ages": map_of(solution).starting_ages()}
    return _with_rows((record, solution.report()), rows)


def main(arguments: Sequence[str]) -> int:
    flags, scenario = parse_with_scenario(Arguments, "solve", arguments)
    one_of("objective", flags.objective, OBJECTIVES)
    comparison = Comparison(
        scenario, checked_slots(flags.slots), checked_seed(flags.seed), on_status=occasional_status()
    )
    record, report = (_solve if has_table(scenario) else _bound)(flags, comparison, flags.entries(scenario))
    print(json_text(record)) if flags.json else show(report)
    return 0


if __name__ == "__main__":
    sys.exit(run_command("solve", sys.argv[1:]))

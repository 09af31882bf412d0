"""A solution in words and numbers, for people."""

from typing import TYPE_CHECKING

from eh_aoi_env.baselines.optimal.policy_map import thresholds_table
from eh_aoi_env.metrics import Estimate
from eh_aoi_env.reporting.row_text import penalty_name
from eh_aoi_env.support.tables import Report

if TYPE_CHECKING:
    from eh_aoi_env.baselines.optimal.solution import Solution


def solution_report(solution: "Solution") -> Report:
    scenario, objective = solution.scenario, solution.objective
    values = {"age": Estimate(solution.mean_age, solution.age_ci95)}
    if solution.mean_penalty is not None and (scenario.age_penalty != "linear" or objective == "penalty"):
        values["penalty"] = Estimate(solution.mean_penalty, solution.penalty_ci95)
    low, high = solution.bracket
    if solution.exact:
        lines = [f"least mean {objective} {values.pop(objective).mean:.7g}, within [{low:.8g}, {high:.8g}]"]
    else:
        excess = f", {values[objective].mean / low - 1:.2%} above it" if low > 0 else ""
        found = f"the policy found has {values.pop(objective)}{excess}"
        lines = [f"no policy has a mean {objective} below {low:.7g}; {found}"]
    lines += [
        f"that policy's mean {name} is {value}, which was not minimised" for name, value in values.items()
    ]
    if scenario.age_penalty != "linear":
        lines.append(f"the mean penalty is {penalty_name(scenario)}")
    size = f"{solution.states:,} states with ages up to {solution.max_age}, {solution.sweeps} passes"
    return Report([str(scenario), *lines, size], thresholds_table(solution))

"""Schemes, the optimum and any other policies, measured on the same weather."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial

from eh_aoi_env.baselines.tuning import SCHEMES, TUNING_SLOTS, CannotRunError, tune
from eh_aoi_env.baselines.yardsticks import Yardstick, governing_scenario, yardstick
from eh_aoi_env.evaluation import DEFAULT_SLOTS, checked_slots, default_age_threshold, evaluate
from eh_aoi_env.metrics import Estimate, Evaluation
from eh_aoi_env.policy import Policy, PolicyLike
from eh_aoi_env.reporting.row import Row
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.support.seeding import checked_seed


@dataclass(frozen=True)
class Comparison:
    """Makes rows for one scenario. They share `slots` and `seed`, and so their weather."""

    scenario: Scenario
    slots: int = DEFAULT_SLOTS
    seed: int = 0
    with_optimum: bool = True
    threads: int | None = None

    def scheme_row(self, name: str, renewal: bool) -> Row:
        try:
            slots = min(self.slots, max(TUNING_SLOTS, self.slots // 5))
            setting = tune(
                name,
                self.scenario.replace(renewal=renewal),
                slots=slots,
                seed=self.seed,
                threads=self.threads,
            )
        except CannotRunError as error:
            return Row(name, renewal, note=str(error))
        governing = governing_scenario(self.scenario, setting.policy.coding, renewal)
        row = self._simulated(name, setting.policy, setting.scenario, governing)
        limited = (
            name == "mds-st"
            and setting.params["n"] + self.scenario.sensing_cost == self.scenario.battery_capacity
        )
        return replace(
            row,
            params=setting.params,
            tuned_by=setting.tuned_by,
            theory=setting.theory(),
            as_published=setting.theory(as_published=True),
            note=row.note
            or ("a longer codeword cannot run: the capacity would be below n" if limited else ""),
        )

    def policy_row(self, name: str, policy: PolicyLike) -> Row:
        row = self._simulated(name, policy, self.scenario, self.scenario)
        origin = getattr(policy, "scenario", self.scenario)
        return row if row.note or origin == self.scenario else replace(row, note=f"made for {origin}")

    def optimum_row(self, mark: Yardstick) -> Row:
        row = Row(mark.name(self.scenario), mark.scenario.renewal, note=mark.note)
        if mark.mean_age is None:
            return row
        if mark.solution is None:
            return replace(row, method="bound", age=Estimate(mark.mean_age, 0.0))
        low, high = mark.solution.bracket
        return replace(
            row,
            method="solver",
            age=Estimate(mark.mean_age, max(high - mark.mean_age, mark.mean_age - low)),
            theory=mark.mean_age,
            gap=Estimate(0.0, 0.0),
            gap_to=row.policy,
            evaluation=self._evaluate(mark.solution.policy, mark.scenario),
        )

    def _evaluate(self, policy: PolicyLike, scenario: Scenario) -> Evaluation:
        threshold = default_age_threshold(self.scenario)  # an MDS scheme's own default would differ
        return evaluate(
            policy, scenario, self.slots, self.seed, age_threshold=threshold, threads=self.threads
        )

    def _simulated(self, name: str, policy: PolicyLike, scenario: Scenario, governing: Scenario) -> Row:
        result = self._evaluate(policy, scenario)
        note = "" if result.settled else "delivers too seldom for an interval"
        row = Row(name, scenario.renewal, "simulation", result.age, evaluation=result, note=note)
        if not self.with_optimum or (mark := yardstick(governing)).mean_age is None:
            return row
        return replace(row, gap=result.gap_to(mark.mean_age), gap_to=mark.name(self.scenario))


def compare(
    scenario: Scenario,
    policies: Mapping[str, PolicyLike] | None = None,
    *,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    with_optimum: bool = True,
    on_progress: Callable[[int, int], None] | None = None,
) -> list[Row]:
    """Each scheme at its best setting, with and without renewal; then `policies`; then the optima."""
    table = Comparison(checked_scenario(scenario), checked_slots(slots), checked_seed(seed), with_optimum)
    policies = policies or {}
    for policy in policies.values():
        if isinstance(policy, Policy):
            policy.check_scenario(scenario)
    jobs = [partial(table.scheme_row, name, renewal) for name in SCHEMES for renewal in (True, False)]
    jobs += [partial(table.policy_row, name, policy) for name, policy in policies.items()]
    rows = []
    for job in jobs:
        rows.append(job())
        if on_progress is not None:
            on_progress(len(rows), len(jobs))
    if not with_optimum:
        return rows
    others = (
        governing_scenario(scenario, code, renewal)
        for code in (None, "rateless", "mds")
        for renewal in (True, False)
    )
    marks = map(yardstick, dict.fromkeys(others))
    used = {row.gap_to for row in rows}
    return rows + [
        table.optimum_row(mark) for mark in marks if mark.scenario == scenario or mark.name(scenario) in used
    ]

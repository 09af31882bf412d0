"""Schemes, the optimum and any other policies, measured on the same weather."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, TypeVar, cast

from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.optimal.scope import OBJECTIVES
from eh_aoi_env.baselines.schemes import MDSBestEffort, RatelessBestEffort, Scheme
from eh_aoi_env.baselines.tuning import SCHEMES, TUNING_SLOTS, CannotRunError, Setting, tune
from eh_aoi_env.baselines.yardsticks import (
    OnStatus,
    Yardstick,
    governing_scenario,
    has_energy_trace,
    yardstick,
)
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.evaluation import DEFAULT_SLOTS, checked_slots, default_age_threshold, evaluate
from eh_aoi_env.evaluation.actors import checked_stage
from eh_aoi_env.metrics import Estimate, Evaluation
from eh_aoi_env.policy import Policy, PolicyLike, not_named
from eh_aoi_env.reporting import Row, Rows, Status
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.support.seeding import checked_seed

PLANNER = "planner"
BEST_EFFORT = (MDSBestEffort.name, RatelessBestEffort.name)

Result = TypeVar("Result")

_UNSETTLED_TUNING = "its best setting did not settle, so another may be better"
_CAPPED_CODEWORD = "a longer codeword cannot run: the capacity would be below n"


def _excess(value: Estimate, mark: Yardstick) -> Estimate | None:
    """None where no yardstick is known, or it is 0 and so allows no ratio."""
    if mark.value is None or mark.value <= 0:
        return None
    return value.excess_over(mark.value)


@dataclass(frozen=True)
class Comparison:
    """Makes rows for one scenario. They share `slots` and `seed`, and so their weather."""

    scenario: Scenario
    slots: int = DEFAULT_SLOTS
    seed: int = 0
    with_optimum: bool = True
    threads: int | None = None
    on_status: OnStatus = None
    marks: dict[str, Yardstick] = field(default_factory=dict, compare=False)
    """The yardsticks that rows have been held to, by name."""
    _memo: dict[Any, Any] = field(default_factory=dict, init=False, compare=False, repr=False)

    @property
    def objectives(self) -> tuple[str, ...]:
        return ("age",) if self.scenario.age_penalty == "linear" else OBJECTIVES

    def scheme_row(self, name: str, renewal: bool, objective: str = "age") -> Row:
        """The scheme at its best setting."""
        label = name if objective == "age" else f"{name}-penalty"
        scenario = self.scenario.replace(renewal=renewal)
        try:
            setting = self._tuned(name, scenario, objective)
        except CannotRunError as error:
            return Row(label, renewal, note=str(error), status=Status.CANNOT_RUN)
        row = replace(self.setting_row(label, setting), objective=objective if setting.params else None)
        capped = name == "mds-st" and setting.params["n"] + scenario.sensing_cost == scenario.battery_capacity
        remarks = (row.note, _UNSETTLED_TUNING * (not setting.settled), _CAPPED_CODEWORD * capped)
        return replace(row, note="; ".join(filter(None, remarks)))

    def setting_row(self, name: str, setting: Setting) -> Row:
        governing = governing_scenario(self.scenario, setting.policy.coding, setting.scenario.renewal)
        return replace(
            self._simulated(name, setting.policy, setting.scenario, governing),
            params=setting.params,
            tuned_by=setting.tuned_by,
            theory=setting.theory(),
            as_published=setting.theory(as_published=True),
        )

    def policy_row(self, name: str, policy: PolicyLike | Setting) -> Row:
        if isinstance(policy, Setting):
            return self.setting_row(name, policy.moved_to(self.scenario))
        row = self._simulated(name, policy, self.scenario, self.scenario)
        origin = getattr(policy, "scenario", None)
        if row.note or not isinstance(origin, Scenario) or origin in (self.scenario, row.scenario):
            return row
        return replace(row, note=f"made for {origin}")

    def planner_row(self) -> Row:
        """A model-based policy: fitted to an energy trace, or else the best that the solver found."""
        try:
            if has_energy_trace(self.scenario):
                policy: Policy = optimal.plan(self.scenario, on_progress=self.on_status)
            elif (mark := self.yardstick(self.scenario)).solution is not None:
                policy = mark.solution.policy
            else:
                raise optimal.NoOptimumError(mark.note if mark.value is None else "only a bound is known")
        except (optimal.NoOptimumError, TooLargeError) as error:
            return Row(PLANNER, self.scenario.renewal, note=str(error))
        return replace(self._simulated(PLANNER, policy, self.scenario, self.scenario), objective="age")

    def optimum_row(self, mark: Yardstick) -> Row:
        name, scenario = mark.name(self.scenario), mark.scenario
        row = Row(name, scenario.renewal, note=mark.note, objective=mark.objective)
        if mark.value is None:
            return row
        own: dict[str, Any] = {mark.objective: Estimate(mark.value, 0.0)}
        if mark.solution is None or mark.is_bound:
            return replace(row, status=Status.OK, method=mark.method, scenario=scenario, **own)
        # The other objective and the metrics are those of its policy, by simulation.
        row = self._simulated(name, mark.solution.policy, scenario, scenario)
        own[mark.objective] = Estimate(
            mark.value, max(abs(end - mark.value) for end in mark.solution.bracket)
        )
        row = _with_gap(replace(row, **own), mark, name, Estimate(0.0, 0.0))
        theory = mark.mean_age
        return replace(
            row, method=mark.method, objective=mark.objective, theory=theory, status=Status.OK, note=""
        )

    def all_rows(
        self, others: Sequence[Callable[[], Row]], on_progress: Callable[[int, int], None] | None = None
    ) -> Rows:
        """The tuned schemes, `others`, and the optima. `others` run first, as they are likeliest to fail."""
        scenario = self.scenario
        schemes = [partial(self.scheme_row, name, renewal) for name in SCHEMES for renewal in (True, False)]
        if "penalty" in self.objectives:
            tunable = (name for name, parameter in SCHEMES.items() if parameter)
            schemes += [partial(self.scheme_row, name, scenario.renewal, "penalty") for name in tunable]
        jobs: list[Callable[[], Row]] = [*others, *schemes]
        done = []
        for job in jobs:
            done.append(job())
            if on_progress is not None:
                on_progress(len(done), len(jobs))
        rows = done[len(others) :] + done[: len(others)]
        if self.with_optimum:
            own = [self.yardstick(scenario, objective) for objective in self.objectives]
            if has_energy_trace(scenario) or (own[0].is_bound and own[0].solution is not None):
                rows.append(self.planner_row())
            marks = {mark.name(scenario): mark for mark in own} | dict(sorted(self.marks.items()))
            rows += map(self.optimum_row, marks.values())
        return Rows(
            (row for place, row in enumerate(rows) if row not in rows[:place]),
            scenario,
            self.slots,
            self.seed,
        )

    def yardstick(self, scenario: Scenario, objective: str = "age") -> Yardstick:
        return yardstick(scenario, objective, self.on_status)

    def _once(self, key: Any, work: Callable[[], Result]) -> Result:
        if key not in self._memo:
            self._memo[key] = work()
        return cast(Result, self._memo[key])

    def _tuned(self, name: str, scenario: Scenario, objective: str) -> Setting:
        slots, played = min(self.slots, max(TUNING_SLOTS, self.slots // 5)), _as_played(name, scenario)
        options: dict[str, Any] = {"seed": self.seed, "threads": self.threads, "objective": objective}
        setting = self._once((name, played, objective), partial(tune, name, played, slots=slots, **options))
        return replace(setting, scenario=setting.scenario.replace(renewal=scenario.renewal))

    def _evaluate(self, policy: PolicyLike, scenario: Scenario) -> Evaluation:
        threshold = default_age_threshold(self.scenario)  # an MDS scheme's own default would differ
        measure = partial(
            evaluate, slots=self.slots, seed=self.seed, age_threshold=threshold, threads=self.threads
        )
        if not isinstance(policy, Scheme):
            return measure(policy, scenario)
        played = _as_played(policy.name, scenario)
        return self._once((policy, played), partial(measure, policy, played))

    def _simulated(self, name: str, policy: PolicyLike, scenario: Scenario, governing: Scenario) -> Row:
        result = self._evaluate(policy, scenario)
        row = Row(
            name,
            scenario.renewal,
            "simulation",
            result.age,
            evaluation=result,
            note=result.note,
            status=Status.OK if result.settled else Status.NOT_SETTLED,
            scenario=policy.acting_scenario(scenario) if isinstance(policy, Policy) else scenario,
            penalty=result.mean_penalty if "penalty" in self.objectives else None,
        )
        for objective in self.objectives if self.with_optimum else ():
            mark = self.yardstick(governing, objective)
            gap = _excess(result.age if objective == "age" else result.mean_penalty, mark)
            if gap is not None:
                self.marks[mark.name(self.scenario)] = mark
                row = _with_gap(row, mark, mark.name(self.scenario), gap)
        return row


def _as_played(scheme: str, scenario: Scenario) -> Scenario:
    """Best effort spends a single unit as it comes, so renewal discards nothing: one run serves both."""
    single_units = scenario.harvest_source.chain is not None and not scenario.sensing_cost
    return scenario.replace(renewal=False) if scheme in BEST_EFFORT and single_units else scenario


def _with_gap(row: Row, mark: Yardstick, name: str, gap: Estimate) -> Row:
    if mark.objective == "penalty":
        return replace(row, penalty_gap=gap, penalty_gap_to=name)
    return replace(row, gap=gap, gap_to=name, gap_method=mark.method)


def compare(
    scenario: Scenario | str,
    policies: Mapping[str, PolicyLike | Setting] | None = None,
    *,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    with_optimum: bool = True,
    on_progress: Callable[[int, int], None] | None = None,
    on_status: OnStatus = None,
) -> Rows:
    """Each scheme at its best setting, with and without renewal; then `policies`; then the optima.

    Where a trace is split, everything is fitted on its first part and measured on its second.
    `on_progress` hears the rows done and to do, and `on_status` how a long solve is going.
    """
    scenario, slots, seed = checked_scenario(scenario), checked_slots(slots), checked_seed(seed)
    table = Comparison(scenario, slots, seed, with_optimum, on_status=on_status)
    policies = policies or {}
    if not isinstance(policies, Mapping):
        raise not_named(policies)
    for policy in policies.values():
        if not isinstance(policy, Setting):
            checked_stage(policy, scenario.test_part)
    jobs = [partial(table.policy_row, str(name), policy) for name, policy in policies.items()]
    return table.all_rows(jobs, on_progress)

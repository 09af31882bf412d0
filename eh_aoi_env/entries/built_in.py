"""The package's own policies by name: `rc-st`, `rc-st+renewal`, `rc-st:m=5`, `optimal`, `planner`, `ppo`."""

import re
from dataclasses import dataclass

from eh_aoi_env.agents import train
from eh_aoi_env.agents.settings import ALGORITHMS
from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.comparison import PLANNER, Comparison
from eh_aoi_env.baselines.tuning import SCHEMES, CannotRunError, Setting, configure, tune
from eh_aoi_env.baselines.yardsticks import has_energy_trace
from eh_aoi_env.entries.entry import Entry
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.reporting import Row, Status
from eh_aoi_env.scenario import MAX_COUNT, Scenario
from eh_aoi_env.support.validation import one_of, whole_number

BUILT_IN = (*SCHEMES, "optimal", PLANNER, *ALGORITHMS)

_NAME = re.compile(r"(?P<base>[\w-]+)(?P<before>(\+\w+)*)(:(?P<setting>[^+]*))?(?P<after>(\+\w+)*)")


@dataclass(frozen=True)
class SchemeEntry(Entry):
    """A scheme, at a fixed setting or tuned for the mean age or the mean penalty."""

    scheme: str
    value: int | None  # of its n, m or level; None has it tuned
    renewal: bool
    objective: str

    def _value(self, scenario: Scenario) -> int | None:
        """The fixed setting, if any. An MDS scheme is not tuned in a scenario that states its `n`."""
        return scenario.n if self.value is None and SCHEMES[self.scheme] == "n" else self.value

    def policy(self, scenario: Scenario, seed: int) -> Setting:
        scenario = scenario.replace(renewal=scenario.renewal or self.renewal)
        if (value := self._value(scenario)) is None:
            return tune(self.scheme, scenario, seed=seed, objective=self.objective)
        try:
            return configure(self.scheme, scenario, value)
        except InputError as error:  # n below k, say
            raise CannotRunError(str(error)) from None

    def row_in(self, comparison: Comparison) -> Row:
        renewal = comparison.scenario.renewal or self.renewal
        if self._value(comparison.scenario) is None:
            return comparison.scheme_row(self.scheme, renewal, self.objective)
        name = self.scheme if self.value is None else self.name.replace("+renewal", "")
        try:
            return comparison.setting_row(name, self.policy(comparison.scenario, comparison.seed))
        except CannotRunError as error:
            return Row(name, renewal, note=str(error), status=Status.CANNOT_RUN)


@dataclass(frozen=True)
class OptimumEntry(Entry):
    """The optimum of `objective`, or else the tightest bound on it."""

    objective: str

    def policy(self, scenario: Scenario, seed: int) -> PolicyLike:
        return optimal.solve(scenario, objective=self.objective).policy

    def row_in(self, comparison: Comparison) -> Row:
        return comparison.optimum_row(comparison.yardstick(comparison.scenario, self.objective))


@dataclass(frozen=True)
class PlannerEntry(Entry):
    """The best policy that we can compute from a model, where no exact optimum is known."""

    def policy(self, scenario: Scenario, seed: int) -> PolicyLike:
        return optimal.plan(scenario) if has_energy_trace(scenario) else optimal.solve(scenario).policy

    def row_in(self, comparison: Comparison) -> Row:
        return comparison.planner_row()


@dataclass(frozen=True)
class LearnerEntry(Entry):
    """One of our agents, trained afresh. Its name is the algorithm's."""

    def policy(self, scenario: Scenario, seed: int) -> PolicyLike:
        return train(scenario, self.name, seed=seed)


def _fixed_value(scheme: str, setting: str) -> int:
    """The number in a setting such as "m=5"."""
    parameter = SCHEMES[scheme]
    if parameter is None:
        raise InputError(f"{scheme} has no setting; drop ':{setting}'")
    match = re.fullmatch(rf"\s*{parameter}\s*=\s*(\d{{1,20}})\s*", setting)
    if match is None:
        raise InputError(f"cannot read {setting!r}; write {scheme}:{parameter}=VALUE, with a whole number")
    return whole_number(parameter, int(match[1]), 0, MAX_COUNT)


def built_in_entry(text: str) -> Entry | None:
    """The entry for one of our own policies, or None if `text` names something else."""
    match = _NAME.fullmatch(text)
    if match is None or (base := match["base"]) not in BUILT_IN:
        return None
    allowed = ("+renewal", "+penalty") if base in SCHEMES else ("+penalty",) if base == "optimal" else ()
    suffixes = re.findall(r"\+\w+", match["before"] + match["after"])
    if (suffixes and not allowed) or (match["setting"] is not None and base not in SCHEMES):
        raise InputError(f"{base} takes no such addition as in {text!r}; write {base}")
    for suffix in suffixes:
        one_of(f"addition to {base}", suffix, allowed)
    objective = "penalty" if "+penalty" in suffixes else "age"
    if base in SCHEMES:
        value = None if match["setting"] is None else _fixed_value(base, match["setting"])
        return SchemeEntry(text, base, value, "+renewal" in suffixes, objective)
    if base == "optimal":
        return OptimumEntry(text, objective)
    return PlannerEntry(text) if base == PLANNER else LearnerEntry(text)

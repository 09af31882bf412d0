"""One line of a comparison."""

from dataclasses import dataclass, field
from enum import StrEnum
from typing import Any

from eh_aoi_env.metrics import Estimate, Evaluation
from eh_aoi_env.scenario import Scenario

# The fields in which what ran can differ from the scenario that was asked about, beside `renewal`.
OWN_FIELDS = ("coding", "n", "allow_restart", "feedback", "observe")


class Status(StrEnum):
    OK = "ok"
    NOT_SETTLED = "not settled"  # there is a number, but it may not be the long-run mean
    CANNOT_RUN = "cannot run"
    NOT_KNOWN = "not known"
    FAILED = "failed"


@dataclass(frozen=True)
class Row:
    policy: str
    renewal: bool
    method: str | None = None
    """It is "simulation"; or "solver" or "bound", for the number that `objective` names."""
    age: Estimate | None = None
    params: dict[str, Any] = field(default_factory=dict)
    tuned_by: str | None = None
    theory: float | None = None
    as_published: float | None = None
    gap: Estimate | None = None
    """Relative excess of the mean age over the optimum or bound that `gap_to` names."""
    gap_to: str | None = None
    evaluation: Evaluation | None = None
    note: str = ""
    status: Status = Status.OK
    scenario: Scenario | None = None
    """What ran: a scheme brings its own code, and an optimum its own forecasts."""
    gap_method: str | None = None
    """The `method` of the row that `gap_to` names: "solver" for an exact optimum, or "bound"."""
    objective: str | None = None
    """What the row was tuned or solved for: "age" or "penalty"."""
    penalty: Estimate | None = None
    """The mean penalty, where the scenario's is not linear."""
    penalty_gap: Estimate | None = None
    """Relative excess of `penalty` over the row that `penalty_gap_to` names."""
    penalty_gap_to: str | None = None

    def __post_init__(self) -> None:
        if self.status == Status.OK and self.age is None and self.penalty is None:
            object.__setattr__(self, "status", Status.NOT_KNOWN)

    def is_yardstick(self, objective: str | None = None) -> bool:
        """Whether it is an optimum or a bound: of `objective`, or of either."""
        return self.method in ("solver", "bound") and objective in (None, self.objective or "age")

    def gap_in(self, objective: str) -> tuple[Estimate | None, str | None]:
        """The gap in "age" or "penalty", and the row that it refers to."""
        return (self.gap, self.gap_to) if objective == "age" else (self.penalty_gap, self.penalty_gap_to)

    def to_dict(self) -> dict[str, Any]:
        record: dict[str, Any] = {"policy": self.policy, "renewal": self.renewal, "params": self.params}
        record["mean_age"], record["ci95"] = self.age or (None, None)
        record["gap"], record["gap_ci95"] = self.gap or (None, None)
        record |= {
            name: getattr(self, name) for name in ("gap_to", "theory", "as_published", "method", "tuned_by")
        }
        measured = {} if self.evaluation is None else self.evaluation.to_dict()
        record |= {name: measured.get(name) for name in Evaluation.EXTRA_KEYS} | {"note": self.note}
        record |= {"status": str(self.status), "gap_method": self.gap_method, "objective": self.objective}
        if self.penalty is not None:
            record["mean_penalty"], record["mean_penalty_ci95"] = self.penalty
        record["penalty_gap"], record["penalty_gap_ci95"] = self.penalty_gap or (None, None)
        record["penalty_gap_to"] = self.penalty_gap_to
        ran = {} if self.scenario is None else self.scenario.to_dict()
        return record | {name: ran.get(name) for name in OWN_FIELDS}

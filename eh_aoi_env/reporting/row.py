"""One line of a comparison."""

from dataclasses import dataclass, field
from typing import Any

from eh_aoi_env.metrics import Estimate, Evaluation


@dataclass(frozen=True)
class Row:
    policy: str
    renewal: bool
    method: str | None = None
    """Where `age` comes from: "simulation", "solver" or "bound". None if there is no number."""
    age: Estimate | None = None
    params: dict[str, Any] = field(default_factory=dict)
    tuned_by: str | None = None
    theory: float | None = None
    as_published: float | None = None
    gap: Estimate | None = None
    """Relative excess over the optimum or bound that `gap_to` names."""
    gap_to: str | None = None
    evaluation: Evaluation | None = None
    note: str = ""

    def to_dict(self) -> dict[str, Any]:
        record: dict[str, Any] = {"policy": self.policy, "renewal": self.renewal, "params": self.params}
        record["mean_age"], record["ci95"] = self.age or (None, None)
        record["gap"], record["gap_ci95"] = self.gap or (None, None)
        record |= {
            name: getattr(self, name) for name in ("gap_to", "theory", "as_published", "method", "tuned_by")
        }
        measured = {} if self.evaluation is None else self.evaluation.to_dict()
        return record | {name: measured.get(name) for name in Evaluation.EXTRA_KEYS} | {"note": self.note}

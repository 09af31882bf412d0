"""What the solver returns, and its file."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from eh_aoi_env.baselines.optimal.grid import Grid
from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.policy_map import draw_solution, situations, starting_ages
from eh_aoi_env.baselines.optimal.tables import OptimalPolicy as OptimalPolicy  # released pickles look here
from eh_aoi_env.baselines.optimal.tables import TablePolicy, table_policy
from eh_aoi_env.baselines.optimal.wording import solution_report
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.documents import MAX_ARRAY_BYTES, DocumentType, pack_array, unpack_array
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.pictures import given_or_new_axes
from eh_aoi_env.support.tables import Displayed, Report, data_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes
from eh_aoi_env.support.validation import real_number, whole_number

_ACTION_TYPE = "|i1"


def _from_format_1(content: dict[str, Any]) -> dict[str, Any]:
    """Format 1 solved for the age on coin flips, and kept every state in the order of `Layers`."""
    added = {"objective": "age", "mean_penalty": None, "exact": True, "age_ci95": 0.0, "penalty_ci95": 0.0}
    return content | added | {"grid": None}


_DOCUMENT = DocumentType("eh-aoi solution", 2, "solve again", (_from_format_1,))


class _MeanAgeIfLinear:
    """The default of `mean_penalty`, which solutions of format 1 lack. They know it for a linear penalty."""

    def __get__(self, solution: "Solution | None", owner: type) -> float | None:
        return solution.mean_age if solution and solution.scenario.age_penalty == "linear" else None


@dataclass(frozen=True)
class Solution(Displayed):
    scenario: Scenario
    """The one that was given, with the forecasts that the policy needs."""
    mean_age: float
    bracket: tuple[float, float]
    """Of the least mean of the objective. The low end is proven for every policy.

    If `exact`, the high end is proven for the truncated problem, and then raised by the answer's last
    moves as the truncation grew. Otherwise it is the top of the policy's own interval."""
    sweeps: int
    """The solver's passes."""
    policy: TablePolicy
    objective: str = "age"
    mean_penalty: float | None = _MeanAgeIfLinear()  # type: ignore[assignment]
    """Like `mean_age`, that of `policy`."""
    exact: bool = True
    """False where the bracket is a bound and a policy's value, rather than a numerical tolerance."""
    age_ci95: float = 0.0
    """The half-width of `mean_age` where it was simulated, and 0 where it was computed."""
    penalty_ci95: float = 0.0

    def __post_init__(self) -> None:
        if self.mean_penalty is None:
            del vars(self)["mean_penalty"]

    @property
    def resolved(self) -> bool:
        """False if the least mean is too small to measure, so that only `bracket[1]` may be shown."""
        low, high = self.bracket
        return not (self.exact and high < 1e-3 and high - low > 0.01 * high)

    @property
    def max_age(self) -> int:
        """The truncation."""
        return self.policy.grid.max_age

    @property
    def states(self) -> int:
        return self.policy.grid.states

    def summary(self) -> dict[str, Any]:
        numbers = (*_STORED, "max_age", "states")
        return {"scenario": self.scenario.to_dict()} | {name: getattr(self, name) for name in numbers}

    def report(self) -> Report:
        return solution_report(self)

    def to_frame(self) -> Any:
        """A pandas DataFrame: for each battery, the age from which an idle sender starts an update."""
        return data_frame(
            [
                {"battery": battery, "starting_age": age, **forecasts}
                for forecasts in situations(self.scenario).values()
                for battery, age in enumerate(starting_ages(self, forecasts))
            ]
        )

    def plot(self, ax: "Axes | None" = None) -> "Axes":
        """When an idle sender starts an update, over battery and age."""
        draw_solution(axes := given_or_new_axes(ax), self)
        return axes

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        grid = {name: np.asarray(value).tolist() for name, value in self.policy.grid._asdict().items()}
        actions = pack_array(self.policy.lookup, _ACTION_TYPE)
        _DOCUMENT.write(path, self.summary() | {"grid": grid, "actions": actions}, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "Solution":
        def build(content: dict[str, Any]) -> "Solution":
            scenario = Scenario.from_dict(content["scenario"])
            actions = unpack_array(content["actions"], _ACTION_TYPE)
            policy: TablePolicy
            if content["grid"] is None:
                policy = OptimalPolicy(scenario, content["max_age"], actions)
            else:
                policy = table_policy(scenario, _read_grid(content["grid"]), actions)
            low, high = content["bracket"]
            stored: dict[str, Any] = {name: content[name] for name in _STORED} | {"bracket": (low, high)}
            return cls(scenario, policy=policy, **stored)

        return _DOCUMENT.read(path, build)


_STORED = ("objective", "mean_age", "age_ci95", "mean_penalty", "penalty_ci95", "bracket", "exact", "sweeps")


def _read_grid(record: dict[str, Any]) -> Grid:
    def whole(name: str, value: Any) -> int:
        return whole_number(name, value, 0, MAX_ARRAY_BYTES)

    def chances(name: str) -> Floats:
        return np.array([real_number(name, value, 0, 1) for value in record[name]])

    batteries, symbols, max_age, top = (whole(name, record[name]) for name in Grid._fields[:4])
    knot_of = np.array([whole("knot_of", knot) for knot in record["knot_of"]], np.int64)
    return Grid(
        batteries, symbols, max_age, top, knot_of, chances("harvest_forecasts"), chances("loss_forecasts")
    )

"""What the solver returns, and its file."""

from dataclasses import dataclass
from typing import Any

from eh_aoi_env.baselines.optimal.grid import Grid, layer_start, place
from eh_aoi_env.engine.rollout import Lookup, Rule, Settings
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import RulePolicy, check_transferable
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.documents import DocumentType, pack_array, unpack_array
from eh_aoi_env.support.files import PathLike
from eh_aoi_env.support.jit import compilable

_DOCUMENT = DocumentType("eh-aoi solution", 1, "solve again")
_ACTION_TYPE = "|i1"


@compilable
def _look_up(
    settings: Settings, lookup: Lookup, memory: int, battery: int, symbols: int, age: int, update_age: int
) -> tuple[int, int]:
    grid = Grid(settings[0], settings[1], settings[2], settings[3])
    age = min(age, grid.max_age)
    here = place(grid, min(battery, grid.batteries - 1), min(symbols, grid.symbols - 1), min(update_age, age))
    return lookup[layer_start(grid, age) + here], memory


class OptimalPolicy(RulePolicy):
    """A table of actions. Past the table's greatest age or battery, it acts as it does there."""

    def __init__(self, scenario: Scenario, max_age: int, actions: Lookup) -> None:
        self.scenario = scenario
        self.grid = Grid.of(scenario, max_age)
        if (
            actions.shape != (self.grid.states,)
            or not 0 <= actions.min() <= actions.max() < scenario.action_count
        ):
            raise InputError(f"the table of actions does not fit {scenario} with ages up to {max_age}")
        self._actions = actions

    def __repr__(self) -> str:
        return f"OptimalPolicy({self.scenario})"

    @property
    def rule(self) -> Rule:
        return _look_up

    @property
    def settings(self) -> Settings:
        return self.grid.batteries, self.grid.symbols, self.grid.max_age, self.grid.max_update_age

    @property
    def lookup(self) -> Lookup:
        return self._actions

    def check_scenario(self, scenario: Scenario) -> None:
        check_transferable("the optimal policy", self.scenario, scenario)


@dataclass(frozen=True)
class Solution:
    scenario: Scenario
    mean_age: float
    bracket: tuple[float, float]
    """The low end is proven. The high end is proven for the truncated problem, and then raised by
    the answer's last move as the truncation grew."""
    sweeps: int
    policy: OptimalPolicy

    @property
    def max_age(self) -> int:
        """The truncation."""
        return self.policy.grid.max_age

    @property
    def states(self) -> int:
        return self.policy.grid.states

    def summary(self) -> dict[str, Any]:
        numbers = ("mean_age", "bracket", "max_age", "states", "sweeps")
        return {"scenario": self.scenario.to_dict()} | {name: getattr(self, name) for name in numbers}

    def save(self, path: PathLike, *, overwrite: bool = False) -> None:
        actions = pack_array(self.policy.lookup, _ACTION_TYPE)
        _DOCUMENT.write(path, self.summary() | {"actions": actions}, overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> "Solution":
        def build(content: dict[str, Any]) -> "Solution":
            scenario = Scenario.from_dict(content["scenario"])
            policy = OptimalPolicy(
                scenario, content["max_age"], unpack_array(content["actions"], _ACTION_TYPE)
            )
            low, high = content["bracket"]
            return cls(scenario, content["mean_age"], (low, high), content["sweeps"], policy)

        return _DOCUMENT.read(path, build)

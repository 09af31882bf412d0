"""Policies that look their actions up in a table."""

from typing import Any, Self, cast

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.grid import Grid, level_index, nearest, table_index
from eh_aoi_env.baselines.optimal.layers import Layers, layer_size, layer_start
from eh_aoi_env.engine.lanes import Ints, Observations
from eh_aoi_env.engine.rollout import Decider, Lookup, Rule, Settings
from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import BatchPolicy, Policy, RulePolicy, check_transferable
from eh_aoi_env.scenario import FORECASTS, Scenario
from eh_aoi_env.sources.records import CHAINS
from eh_aoi_env.support.jit import compilable


class TablePolicy(Policy):
    """`table_index` finds an observation's action in `lookup`. Past its ends, it acts as it does there."""

    scenario: Scenario
    grid: Grid
    _actions: Lookup

    @classmethod
    def on_grid(cls, scenario: Scenario, grid: Grid, actions: Actions) -> Self:
        policy = cls.__new__(cls)
        policy._hold(scenario, grid, actions)
        return policy

    def _hold(self, scenario: Scenario, grid: Grid, actions: Actions) -> None:
        steps = np.diff(grid.knot_of, prepend=0)
        fits = (
            min(grid.batteries, grid.symbols, grid.max_update_age + 1) > 0
            and steps.shape == (grid.max_age + 1,)
            and steps.min() >= 0
            and actions.size == grid.states > 0
            and 0 <= actions.min() <= actions.max() < scenario.action_count
        )
        if not fits:
            raise _misfit(scenario, grid.max_age)
        self.scenario, self.grid, self._actions = scenario, grid, actions.reshape(-1)

    def __repr__(self) -> str:
        return f"{type(self).__name__}({self.scenario})"

    @property
    def lookup(self) -> Lookup:
        return self._actions

    def check_scenario(self, scenario: Scenario) -> None:
        check_transferable("the optimal policy", self.scenario, scenario)


def _misfit(scenario: Scenario, max_age: int) -> InputError:
    return InputError(f"the table of actions does not fit {scenario} with ages up to {max_age}")


@compilable
def _look_up(
    grid: Grid, lookup: Lookup, memory: int, battery: int, symbols: int, age: int, update_age: int
) -> tuple[int, int]:
    return lookup[table_index(grid, battery, symbols, age, update_age, 0.0, 0.0)], memory


class OptimalPolicy(TablePolicy, RulePolicy):
    """For coin flips. The constructor takes a table of every state, in the order of `Layers`."""

    def __init__(self, scenario: Scenario, max_age: int, actions: Lookup) -> None:
        self._hold(scenario, *regridded(scenario, max_age, actions))

    def __setstate__(self, state: dict[str, Any]) -> None:
        scenario, grid, actions = state["scenario"], state["grid"], state["_actions"]
        if len(grid.knot_of) <= grid.max_age:  # pickled with format 1
            grid, actions = regridded(scenario, grid.max_age, actions)
        self._hold(scenario, grid, actions)

    @property
    def rule(self) -> Rule:
        return cast(Rule, _look_up)

    @property
    def settings(self) -> Settings:
        return cast(Settings, self.grid)


@compilable
def _decide(
    parameters: tuple[Grid, Lookup, int, int], seen: Observations, memory: NDArray[np.float64], actions: Ints
) -> None:
    grid, lookup, harvest, loss = parameters
    for i in range(len(actions)):
        battery, symbols, age, update_age = int(seen[i, 0]), int(seen[i, 1]), int(seen[i, 2]), int(seen[i, 3])
        actions[i] = lookup[
            table_index(grid, battery, symbols, age, update_age, seen[i, harvest], seen[i, loss])
        ]


class ForecastingPolicy(TablePolicy, BatchPolicy):
    """For sources with memory. It reads the observations of its own `scenario`, forecasts included."""

    @property
    def decider(self) -> Decider:
        return _decide

    @property
    def entries(self) -> int:
        return STATE_ENTRIES + len(self.scenario.observe)

    @property
    def forecast_entries(self) -> tuple[int, ...]:
        """Where an observation has `harvest_forecast` and `loss_forecast`; 0 for one that it lacks."""
        observe = self.scenario.observe
        return tuple(
            STATE_ENTRIES + observe.index(name) if name in observe else 0 for name in FORECASTS.values()
        )

    def parameters(self, lanes: int) -> Any:
        return self.grid, self.lookup, *self.forecast_entries

    def acting_scenario(self, scenario: Scenario) -> Scenario:
        super().check_scenario(scenario)
        chains: dict[str, Any] = {
            f"{role}_chain": CHAINS[role].of(self.scenario.forecast_chain(role))
            for role, name in FORECASTS.items()
            if name in self.scenario.observe
        }
        return scenario.replace(observe=self.scenario.observe, **chains)

    def check_scenario(self, scenario: Scenario) -> None:
        check_transferable("the optimal policy", self.scenario, scenario, also=("observe",))


def table_policy(scenario: Scenario, grid: Grid, actions: Actions) -> TablePolicy:
    return (ForecastingPolicy if scenario.memory_slots else OptimalPolicy).on_grid(scenario, grid, actions)


def regridded(scenario: Scenario, max_age: int, actions: Lookup) -> tuple[Grid, Actions]:
    """A table in the order of `Layers`, as one with a knot at every age that acts the same."""
    layers = Layers.of(scenario, max_age)
    if max_age < 1 or actions.shape != (layer_start(layers, max_age + 1),):
        raise _misfit(scenario, max_age)
    top = min(layers.max_update_age, max_age)
    grid = Grid(layers.batteries, layers.symbols, max_age, top, np.arange(max_age + 1))
    starts = np.array([layer_start(layers, age) for age in range(max_age + 1)]) // layer_size(layers, 0)
    leads, update_ages = _leads_and_update_ages(grid)
    return grid, actions.reshape(-1, layer_size(layers, 0))[
        starts[np.minimum(leads + update_ages, max_age)] + update_ages
    ]


def _leads_and_update_ages(grid: Grid) -> tuple[Ints, Ints]:
    """[level], on a grid with a knot at every age."""
    knots = np.flatnonzero(np.diff(grid.knot_of, append=grid.knot_of[-1] + 1))
    ages, flight = np.arange(grid.max_age + 1), np.arange(1, grid.max_update_age + 1)
    return np.append(ages, np.repeat(knots, len(flight))), np.append(0 * ages, np.tile(flight, len(knots)))


def actions_on(policy: TablePolicy, grid: Grid) -> Actions:
    """The policy's table on a finer grid, which has a knot at every age."""
    own, (leads, update_ages) = policy.grid, _leads_and_update_ages(grid)
    pairs = zip((leads + update_ages).tolist(), update_ages.tolist(), strict=True)
    table = policy.lookup.reshape(
        -1, len(own.loss_forecasts), len(own.harvest_forecasts), own.symbols, own.batteries
    )
    table = table.take([nearest(own.loss_forecasts, loss) for loss in grid.loss_forecasts], axis=1)
    table = table.take([nearest(own.harvest_forecasts, chance) for chance in grid.harvest_forecasts], axis=2)
    table = table.take(range(grid.batteries), axis=4, mode="clip")
    return table.take([level_index(own, *pair) for pair in pairs], axis=0).reshape(grid.shape)

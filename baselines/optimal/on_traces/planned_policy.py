"""The planner's table of actions, as a policy."""

import zlib
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.on_traces.harvest_model import time_index
from eh_aoi_env.baselines.optimal.on_traces.layout import FLYING, IDLE, Layout, block_start
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.engine.rollout import Decider
from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import BatchPolicy, check_transferable
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import compilable

_WHO = "the planned policy"


class _Edges(NamedTuple):
    """A value above n of these belongs to the n-th class or knot after the first."""

    recent_harvest: NDArray[np.float32]  # [time, class]
    idle_age: Floats
    update_age: Floats
    lead: Floats
    loss_forecast: Floats


@compilable
def _passed(edges: NDArray[Any], value: float) -> int:
    count = 0
    for i in range(len(edges)):
        count += value > edges[i]
    return count


@compilable
def _decide(
    parameters: tuple[Layout, Actions, _Edges, int], observations: Observations, memory: Floats, actions: Ints
) -> None:
    layout, table, edges, clock_entry = parameters
    for i in range(len(actions)):
        seen = observations[i]
        battery, symbols, age, update_age = seen[0], seen[1], seen[2], seen[3]
        belief = _passed(edges.loss_forecast, seen[-1])
        if update_age > 0:
            level = 1 + _passed(edges.update_age, update_age)
            place = block_start(layout, FLYING, _passed(edges.lead, age - update_age), belief)
            place += int(min(symbols, layout.symbols - 1)) * layout.batteries
        else:
            level = layout.first_idle + _passed(edges.idle_age, age)
            place = block_start(layout, IDLE, 0, belief)
        state = layout.starts[level] + place + int(min(battery, layout.batteries - 1))
        time = time_index(seen[clock_entry], len(table))
        actions[i] = table[time, _passed(edges.recent_harvest[time], seen[STATE_ENTRIES]), state]


class PlannedPolicy(BatchPolicy):
    """Acts as its table does at the nearest knots. It has no memory, and reads `scenario`'s observations."""

    def __init__(
        self,
        scenario: Scenario,
        layout: Layout,
        class_edges: NDArray[np.float32],
        loss_forecasts: Floats,
        table: Actions,
    ) -> None:
        """`table` is [time of day, class of recent harvest, state]."""
        self.scenario, self._layout, self._table = scenario, layout, table
        flights, idle = np.split(layout.ages - 0.5, [layout.first_idle])
        self._edges = _Edges(
            class_edges, idle[1:], flights[2:], *map(_midpoints, (layout.leads, loss_forecasts))
        )

    def __repr__(self) -> str:
        return f"PlannedPolicy({self.scenario})"

    def __getstate__(self) -> dict[str, Any]:
        """The table has long runs of one action, and shrinks about a hundredfold."""
        return vars(self) | {"_table": (self._table.shape, zlib.compress(self._table.data, 1))}

    def __setstate__(self, state: dict[str, Any]) -> None:
        shape, packed = state["_table"]
        vars(self).update(state, _table=np.frombuffer(zlib.decompress(packed), np.int8).reshape(shape).copy())

    @property
    def decider(self) -> Decider:
        return _decide

    @property
    def entries(self) -> int:
        return STATE_ENTRIES + len(self.scenario.observe)

    def parameters(self, lanes: int) -> Any:
        # Without a clock the table has one time of day, which any entry gives.
        clock_entry = STATE_ENTRIES + ("time_of_day" in self.scenario.observe)
        return self._layout, self._table, self._edges, clock_entry

    def acting_scenario(self, scenario: Scenario) -> Scenario:
        own = self.scenario
        check_transferable(_WHO, own, scenario)
        if "time_of_day" in own.observe and not scenario.harvest_source.has_clock:
            raise InputError(f"{_WHO} reads the time of day; give it a harvest trace with times")
        return scenario.replace(observe=own.observe, harvest_window=own.harvest_window).with_chains_of(own)

    def check_scenario(self, scenario: Scenario) -> None:
        check_transferable(_WHO, self.scenario, scenario, also=("observe", "harvest_window"))


def _midpoints(knots: Floats) -> Floats:
    return (knots[:-1] + knots[1:]) / 2

"""The planner's table of actions, as a policy."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import forecast
from eh_aoi_env.baselines.optimal.on_traces.backward import Actions
from eh_aoi_env.baselines.optimal.on_traces.harvest_model import time_index
from eh_aoi_env.baselines.optimal.on_traces.layout import FLYING, IDLE, Floats, Ints, Layout, block_size
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.engine.rollout import Decider
from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import BatchPolicy, check_transferable
from eh_aoi_env.scenario import FORECASTS, Scenario
from eh_aoi_env.sources.records import CHAINS
from eh_aoi_env.support.jit import compilable

_WHO = "the planned policy"


@compilable
def _passed(edges: NDArray[Any], value: float) -> int:
    count = 0
    for i in range(len(edges)):
        count += value > edges[i]
    return count


@compilable
def _decide(parameters: Any, observations: Observations, memory: Floats, actions: Ints) -> None:
    layout, table, class_edges, gap_edges, loss_edges, beliefs, clock_entry = parameters
    flight_ages, idle_ages = layout.ages[1 : layout.first_idle], layout.ages[layout.first_idle :]
    for i in range(len(actions)):
        seen = observations[i]
        battery, symbols, age, update_age = seen[0], seen[1], seen[2], seen[3]
        time = time_index(seen[clock_entry], len(table))
        block = beliefs[_passed(loss_edges, seen[-1])]
        if update_age > 0:
            level = 1 + _passed(flight_ages[1:], update_age + 0.5)
            block += _passed(gap_edges, age - update_age) * len(beliefs)
            place = (
                block * block_size(layout, FLYING) + int(min(symbols, layout.symbols - 1)) * layout.batteries
            )
        else:
            level = layout.first_idle + _passed(idle_ages[1:], age + 0.5)
            place = block * block_size(layout, IDLE)
        state = layout.starts[level] + place + int(min(battery, layout.batteries - 1))
        actions[i] = table[time, _passed(class_edges[time], seen[STATE_ENTRIES]), state]


class PlannedPolicy(BatchPolicy):
    """Acts as its table does at the nearest knots. It has no memory, and reads `scenario`'s observations."""

    def __init__(
        self, scenario: Scenario, layout: Layout, class_edges: NDArray[np.float32], table: Actions
    ) -> None:
        """`table` is [time of day, class of recent harvest, state]."""
        self.scenario = scenario
        losses = np.zeros(1)
        if "loss_forecast" in scenario.observe:
            losses = np.array(
                [forecast.chance(scenario.forecast_chain("channel"), b) for b in layout.beliefs]
            )
        beliefs = np.argsort(losses)
        # With one time of day in the table, any entry will do for a clock.
        clock_entry = STATE_ENTRIES + ("time_of_day" in scenario.observe)
        # The gap of 0 is passed over: there a delivery gains nothing, so a flight would dawdle.
        edges = class_edges, np.append(-1, _midpoints(layout.gaps[1:])), _midpoints(losses[beliefs])
        self._parameters = (layout, table, *edges, beliefs, clock_entry)

    def __repr__(self) -> str:
        return f"PlannedPolicy({self.scenario})"

    @property
    def decider(self) -> Decider:
        return _decide

    @property
    def entries(self) -> int:
        return STATE_ENTRIES + len(self.scenario.observe)

    def parameters(self, lanes: int) -> Any:
        return self._parameters

    def acting_scenario(self, scenario: Scenario) -> Scenario:
        own = self.scenario
        check_transferable(_WHO, own, scenario)
        if "time_of_day" in own.observe and not scenario.harvest_source.has_clock:
            raise InputError(f"{_WHO} reads the time of day; give it a harvest trace with times")
        chains: dict[str, Any] = {
            f"{role}_chain": CHAINS[role].of(own.forecast_chain(role))
            for role, name in FORECASTS.items()
            if name in own.observe
        }
        return scenario.replace(observe=own.observe, harvest_window=own.harvest_window, **chains)

    def check_scenario(self, scenario: Scenario) -> None:
        check_transferable(_WHO, self.scenario, scenario, also=("observe", "harvest_window"))


def _midpoints(knots: Floats) -> Floats:
    return (knots[:-1] + knots[1:]) / 2

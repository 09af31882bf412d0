"""A policy as numbers: its action in each state, and its whole lookup or perceptron."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from eh_aoi_env.agents import Agent
from eh_aoi_env.errors import InputError
from eh_aoi_env.exporting.exportable import (
    STATE_NAMES,
    Exportable,
    context_of,
    forecast_points,
    idle_and_flight,
)
from eh_aoi_env.exporting.listed_states import States, revealed_forecasts, youngest_truncation
from eh_aoi_env.scenario import FORECASTS
from eh_aoi_env.support.arrays import Floats

# How far a list's ages go by default, in time scales. An agent acts at any age, but seldom meets one past the
# first number. A list that ended before the second would miss much of a run.
_AGENT_TIME_SCALES, _LEAST_LISTED_TIME_SCALES = 6, 2

_ABOUT_LIST = (
    "If states is here, row i of it takes the action in actions(i), and state_names names its columns. "
    "Actions count from 0, and the indices below from 1. "
)
_ABOUT_AGENT = (
    "For any observation x, a row in the order of input_names: h = 2 * (x(ramp_entry + 1) - ramp_low) ./ "
    "(ramp_high - ramp_low) - 1, clipped to [-1, 1]; then h = h * weights_1 + biases_1, and so on, with the "
    "activation between the layers. The action is that of the greatest output."
)
_ABOUT_SOLUTION = (
    "For any observation: u = min([update_age, age, max_update_age]) and lead = min(age - u, max_lead). "
    "The action is idle(lead + 1, l, h, symbols + 1, battery + 1) if u is 0, and otherwise "
    "flight(knot_of(lead + 1) + 1, u, l, h, symbols + 1, battery + 1). l and h index the nearest of "
    "loss_forecasts and harvest_forecasts. Symbols or a battery past the table's end count as its last."
)


def _agent_context(agent: Agent) -> dict[str, Floats]:
    context = {}
    for name in agent.scenario.observe:
        is_harvest = name == "harvest_forecast"
        values = revealed_forecasts(agent.scenario.forecast_chain("harvest")) if is_harvest else None
        if values is None:
            raise InputError(
                f"the agent reads {name}, which takes too many values to list; "
                "a .h, .mat or .npz file holds its weights"
            )
        context[name] = values
    return context


def listed_states(policy: Exportable, max_age: int | None, max_states: int) -> States:
    """The states to list for `policy`.

    Without `max_age`, the ages go as far as the policy tells them apart, or as `max_states` allows.
    """
    scenario = policy.scenario
    if isinstance(policy, Agent):
        # An agent clips its inputs, so all battery levels past the highest ramp look alike to it.
        fullest = math.ceil(max((ramp.high for ramp in policy.ramps if ramp.entry == 0), default=0))
        oldest, context = math.ceil(_AGENT_TIME_SCALES * scenario.time_scale), _agent_context(policy)
    else:
        fullest, oldest, context = policy.grid.batteries - 1, policy.grid.max_age, forecast_points(policy)
    least = max(math.ceil(_LEAST_LISTED_TIME_SCALES * scenario.time_scale), youngest_truncation(scenario))
    states = States(scenario, scenario.battery_capacity or fullest, max(oldest, least), context)
    states = replace(states, max_age=max_age or max(states.oldest_within(max_states), least))
    states.check_size(max_states)
    return states


def _agent_arrays(agent: Agent) -> dict[str, Any]:
    entries, lows, highs = np.array(agent.ramps, np.float64).T[:, None]
    arrays: dict[str, Any] = {"ramp_entry": entries, "ramp_low": lows, "ramp_high": highs}
    for depth, (weights, biases) in enumerate(agent.layers, 1):
        arrays |= {f"weights_{depth}": weights, f"biases_{depth}": biases[None]}
    return arrays | {"activation": agent.training.settings["activation"]}


def policy_arrays(policy: Exportable) -> dict[str, Any]:
    """The variables from which another program can compute the policy's action for any observation."""
    scenario, context = policy.scenario, context_of(policy)
    if isinstance(policy, Agent):
        arrays = {"about": _ABOUT_LIST + _ABOUT_AGENT} | _agent_arrays(policy)
    else:
        grid, (idle, flight) = policy.grid, idle_and_flight(policy)
        arrays = {
            "about": _ABOUT_LIST + _ABOUT_SOLUTION,
            "idle": idle,
            "flight": flight,
            "knot_of": grid.knot_of,
            "max_lead": grid.max_age,
            "max_update_age": grid.max_update_age,
            "loss_forecasts": grid.loss_forecasts,
            "harvest_forecasts": grid.harvest_forecasts,
        }
    for role, name in FORECASTS.items():
        if name in context:
            arrays |= {f"{role}_{key}": x for key, x in scenario.forecast_chain(role)._asdict().items()}
    return arrays | {"input_names": (*STATE_NAMES, *context)}

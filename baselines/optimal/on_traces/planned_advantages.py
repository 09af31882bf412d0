"""The planner's advantage of sending over saving, by which a scheduler can rank sensors."""

from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.on_traces.harvest_model import edges_passed, time_and_class
from eh_aoi_env.baselines.optimal.on_traces.state_grid import Neighbours, neighbours
from eh_aoi_env.slot import AGE, BATTERY, RECEIVED, RESTART, TRANSMIT, UPDATE_AGE
from eh_aoi_env.support.arrays import Float32s, Floats
from eh_aoi_env.support.jit import compilable


class PlannedAdvantages(NamedTuple):
    """The cost of SAVE less that of sending, in every state of the planner. Read it by `planned_advantage`.

    It has one Numba type whatever the sensor.

    Attributes:
        flying: [time, class, action, update_age, lead, belief, symbols, battery]. The actions are TRANSMIT,
            and RESTART where it is allowed.
        idle: [time, class, age, belief, 1, battery], for TRANSMIT.
        class_edges: [time, class], as in `HarvestModel`.
        ages: [time, knot]. The knots move with the clock, so each time of day has its own.
        update_ages: [time, knot].
        leads: [knot].
        belief_edges: The values of `loss_forecast` that lie halfway between the points of belief.
        forecast_entry: Where the observation has `loss_forecast`, if there are several beliefs.
        sensing_cost: The scenario's.
    """

    flying: Float32s
    idle: Float32s
    class_edges: Float32s
    ages: Floats
    update_ages: Floats
    leads: Floats
    belief_edges: Floats
    forecast_entry: int
    sensing_cost: int


@compilable
def planned_advantage(advantages: PlannedAdvantages, observation: Float32s, action: int) -> float:
    """What taking `action` now saves over SAVE, if the sensor acts at its best from the next slot on.

    Args:
        advantages: From `plan_advantages`.
        observation: One sensor's raw observation, in the scenario that `plan_advantages` returned.
        action: TRANSMIT or RESTART.

    Returns:
        The advantage, after paying the price of this symbol, interpolated between the knots of the ages.
        It is minus infinity if the action is not allowed, or would put no symbol on air.
    """
    flying, idle = advantages.flying, advantages.idle
    age, update_age = observation[AGE], observation[UPDATE_AGE]
    samples = action == RESTART or update_age == 0
    if action - TRANSMIT >= flying.shape[2] or observation[BATTERY] < 1 + samples * advantages.sensing_cost:
        return -np.inf

    time, own_class = time_and_class(advantages.class_edges, observation)
    belief = edges_passed(advantages.belief_edges, observation[advantages.forecast_entry])
    battery = int(min(observation[BATTERY], idle.shape[-1] - 1))
    if update_age == 0:
        return _at(idle[time, own_class, :, belief, 0, battery], neighbours(advantages.ages[time], age, 0))

    symbols = int(min(observation[RECEIVED], flying.shape[-2] - 1))
    by_knots = flying[time, own_class, action - TRANSMIT, :, :, belief, symbols, battery]
    younger, older, share = neighbours(advantages.update_ages[time], update_age, 0)
    lead = neighbours(advantages.leads, age - update_age, 0)
    return (1 - share) * _at(by_knots[younger], lead) + share * _at(by_knots[older], lead)


@compilable
def _at(values: Float32s, place: Neighbours) -> float:
    low, high, share = place
    return (1 - share) * float(values[low]) + share * float(values[high])

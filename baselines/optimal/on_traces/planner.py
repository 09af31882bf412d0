"""A policy for a trace: the best one for a periodic Markov chain that is fitted to it."""

import math
from typing import cast

import numpy as np

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.on_traces.backward import Backward
from eh_aoi_env.baselines.optimal.on_traces.choices import Choices
from eh_aoi_env.baselines.optimal.on_traces.harvest_model import Episodes, HarvestModel, slots_a_day
from eh_aoi_env.baselines.optimal.on_traces.layout import Layout, channel_beliefs
from eh_aoi_env.baselines.optimal.on_traces.limits import (
    check_size,
    energy_trace,
    forgetting_slots,
    longest_wait,
)
from eh_aoi_env.baselines.optimal.on_traces.planned_policy import PlannedPolicy
from eh_aoi_env.baselines.optimal.search import Progress
from eh_aoi_env.baselines.optimal.solver import DEFAULT_MAX_BYTES
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.sources.base import Chain
from eh_aoi_env.sources.markov import GilbertElliott

_WHO = "the planner"
_WINDOWS_A_DAY, _MAX_WINDOW = 3, 2**15
_CAPACITY, _UPDATES_HELD = 256, 8  # a larger battery is planned as the greater of these, in units
_MIN_CLASSES, _MAX_CLASSES = 3, 12
_USUAL_OUTCOMES = 3
_EASY_WORK = 5 * 10**9  # values computed; a larger problem gets fewer classes


def plan(
    scenario: Scenario | str, *, max_bytes: int = DEFAULT_MAX_BYTES, on_progress: Progress | None = None
) -> PlannedPolicy:
    """A policy fitted to the energy trace of `scenario.train_part`. It acts in its own `scenario`.

    That is this one, with `recent_harvest` observed, `time_of_day` if the trace has a clock, and
    `loss_forecast` if the channel has memory. `max_bytes` limits the memory, and in proportion the time.
    """
    scenario = _with_context(checked_scenario(scenario))
    fitted = _as_planned(scenario.train_part)
    trace, beliefs = energy_trace(fitted, _WHO), channel_beliefs(fitted)
    capacity = cast(int, fitted.battery_capacity)
    layout = Layout.of(fitted, capacity, beliefs, longest_wait(fitted, trace))
    episodes = Episodes.of(fitted, trace)
    periods = 1 + math.ceil(forgetting_slots(fitted, capacity) / episodes.period)
    slots = periods * episodes.period
    affordable = min(max(_EASY_WORK // (slots * layout.states), _MIN_CLASSES), _MAX_CLASSES)
    classes = min(affordable, episodes.most_classes)
    check_size(
        _WHO, classes * layout.states, slots, max_bytes, tables=episodes.times, outcomes=_USUAL_OUTCOMES
    )

    model = HarvestModel.fit(episodes, classes, capacity)
    backward = Backward(layout, Choices.of(fitted, layout, beliefs), classes)
    values, table = backward.zeros(), np.zeros((episodes.times, classes, layout.states), np.int8)
    # A time of day acts as it should one update before its end. Earlier actions would put off filling
    # up for the night, and the very last ones would start the night too soon.
    notice = math.ceil(fitted.time_scale)
    for period in range(periods):
        for time in reversed(range(episodes.times)):
            if on_progress:
                on_progress(f"planning: {(period + 1 - (time + 1) / episodes.times) / periods:.0%}")
            span, actions = model.slots_of(time), table[time] if period == periods - 1 else None
            cut = max(span.stop - notice, span.start)
            values = backward.back_up(values, model.during(time, span.stop - cut), cut, model.period, actions)
            values = backward.back_up(values, model.during(time, cut - span.start), span.start, model.period)
    return PlannedPolicy(scenario, layout, model.edges, beliefs.forecasts, table)


def _with_context(scenario: Scenario) -> Scenario:
    trace = energy_trace(scenario, _WHO)
    if scenario.coding != "rateless" or scenario.feedback != "symbol":
        raise NoOptimumError(
            f"{_WHO} needs coding='rateless' and feedback='symbol', not coding={scenario.coding!r} and "
            f"feedback={scenario.feedback!r}; set them so"
        )
    channel = scenario.train_part.channel_source
    needed = {
        "recent_harvest": True,
        "time_of_day": trace.has_clock,
        "loss_forecast": channel.memory_slots > 0 and (channel.chain or channel.fitted_chain()) is not None,
    }
    window = scenario.harvest_window
    if "recent_harvest" not in scenario.observe:  # hours tell more of the sky than minutes
        window = max(window, slots_a_day(trace) // _WINDOWS_A_DAY)
    return scenario.replace(
        observe=(*scenario.observe, *(name for name in needed if needed[name])),
        harvest_window=min(window, _MAX_WINDOW),
    )


def _as_planned(scenario: Scenario) -> Scenario:
    """With a battery that fits a table, and the channel that the forecast assumes, or else coin flips."""
    loss = scenario.channel_source.mean
    chain = (
        scenario.forecast_chain("channel") if "loss_forecast" in scenario.observe else Chain.constant(loss)
    )
    held = math.ceil(_UPDATES_HELD * (scenario.symbols_per_update + scenario.sensing_cost))
    largest = held if scenario.renewal else max(held, _CAPACITY)
    capacity = min(scenario.battery_capacity or largest, largest, MAX_COUNT)
    return scenario.replace(battery_capacity=capacity, channel=GilbertElliott.of(chain))

"""A policy for a trace: the best one for a periodic Markov chain that is fitted to it."""

import math
from collections.abc import Callable

import numpy as np

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.on_traces.backward import Backward
from eh_aoi_env.baselines.optimal.on_traces.harvest_model import HarvestModel
from eh_aoi_env.baselines.optimal.on_traces.layout import Layout
from eh_aoi_env.baselines.optimal.on_traces.limits import check_size, energy_trace, longest_wait
from eh_aoi_env.baselines.optimal.on_traces.moves import Moves
from eh_aoi_env.baselines.optimal.on_traces.planned_policy import PlannedPolicy
from eh_aoi_env.baselines.optimal.solver import DEFAULT_MAX_BYTES, MAX_BYTES
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.sources.base import Chain
from eh_aoi_env.support.validation import whole_number

_WHO = "the planner"
_TOLERANCE = 1e-2
_MAX_WINDOW = 10**4
_CAPACITY, _UPDATES_HELD = 256, 8  # a larger battery is planned as the greater of these


def plan(
    scenario: Scenario | str,
    *,
    max_bytes: int = DEFAULT_MAX_BYTES,
    on_progress: Callable[[str], None] | None = None,
) -> PlannedPolicy:
    """A policy fitted to the energy trace of `scenario.train_part`. It acts in its own `scenario`.

    That is this one, with `recent_harvest` observed, `time_of_day` if the trace has a clock, and
    `loss_forecast` if the channel has memory. `max_bytes` limits the memory, and in proportion the time.
    """
    scenario = _with_context(checked_scenario(scenario))
    max_bytes = whole_number("max_bytes", max_bytes, 1, MAX_BYTES)
    fitted = scenario.train_part
    trace = energy_trace(fitted, _WHO)
    if "loss_forecast" in fitted.observe:
        channel = fitted.forecast_chain("channel")
    else:
        channel = Chain.constant(fitted.channel_source.mean)
    largest = max(_CAPACITY, math.ceil(_UPDATES_HELD * (fitted.symbols_per_update + fitted.sensing_cost)))
    capacity = min(fitted.battery_capacity or largest, largest)
    layout = Layout.of(fitted, channel, capacity, longest_wait(fitted, trace))
    model = HarvestModel.fit(fitted, trace, capacity)
    periods = 2 + math.ceil(10 * (capacity / min(trace.mean, 1) + fitted.time_scale) / model.slots)
    shape = (model.times, model.classes, layout.states)
    check_size(_WHO, layout, model.classes, periods * model.slots, max_bytes, math.prod(shape))

    backward = Backward(layout, Moves.of(fitted, channel, layout), model.classes)
    values, table = backward.zeros(), np.zeros(shape, np.int8)
    for period in range(periods):
        for time in reversed(range(model.times)):
            if on_progress:
                on_progress(f"planning: {(period + 1 - (time + 1) / model.times) / periods:.0%}")
            start, harvest = model.during(time)
            actions = table[time] if period == periods - 1 else None
            values = backward.back_up(values, harvest, start, model.slots, actions)
    return PlannedPolicy(scenario, layout, model.edges, table)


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
    return scenario.replace(
        observe=(*scenario.observe, *(name for name in needed if needed[name])),
        harvest_window=min(scenario.harvest_window, _MAX_WINDOW),
    )

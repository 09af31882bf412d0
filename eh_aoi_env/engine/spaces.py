"""What an agent sees and may do, and the checks on what it sends back."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import RESTART, UNBOUNDED
from eh_aoi_env.sources.base import MAX_ARRIVAL
from eh_aoi_env.sources.replay import HOURS_A_DAY

STATE_ENTRIES = 4  # battery, symbols, age, update_age; the context follows

_RECORD = "eh_aoi_scenario"
NETWORK_RECORD = "eh_aoi_network"  # the attribute in which the spaces of a network keep theirs
_CONTEXT_HIGH = {
    "recent_harvest": MAX_ARRIVAL,
    "time_of_day": HOURS_A_DAY,
    "harvest_forecast": 1,
    "loss_forecast": 1,
}


def observation_bounds(scenario: Scenario) -> list[float]:
    """The greatest value of each entry of the observation. The least is 0."""
    longest_flight = scenario.n or UNBOUNDED
    return [
        scenario.battery_capacity or UNBOUNDED,
        scenario.k if scenario.feedback == "symbol" else longest_flight,
        UNBOUNDED,
        longest_flight,
        *(_CONTEXT_HIGH[name] for name in scenario.observe),
    ]


def observation_space(scenario: Scenario) -> "spaces.Box[Any]":
    """The space of raw observations."""
    high = observation_bounds(scenario)
    space = spaces.Box(np.zeros(len(high), np.float32), np.array(high, np.float32), dtype=np.float32)
    # A saved model keeps its space, and so knows its scenario. Plain data loads without this package.
    setattr(space, _RECORD, scenario.to_dict())
    return space


def recorded_scenario(space: Any) -> Scenario | None:
    """The scenario that a raw observation space was made for, if it tells."""
    record = getattr(space, _RECORD, None)
    return None if record is None else Scenario.from_dict(record)


def invalid_action(action: Any, scenario: Scenario) -> InputError:
    """The error for an action that `scenario` does not have."""
    if isinstance(action, np.generic):
        action = action.item()
    if isinstance(action, int) and action == RESTART:
        return InputError("action 2 (RESTART) needs allow_restart=True; use 0 (SAVE) or 1 (TRANSMIT)")
    allowed = (
        "0 (SAVE), 1 (TRANSMIT) or 2 (RESTART)" if scenario.allow_restart else "0 (SAVE) or 1 (TRANSMIT)"
    )
    return InputError(f"invalid action {action!r}; use the integer {allowed}")


def action_array(actions: Any, lanes: int, scenario: Scenario) -> NDArray[np.int64]:
    """One integer for each lane. Their range is left to the compiled step, which checks it faster."""
    array = np.asarray(actions)
    if array.size != lanes:
        raise InputError(f"expected {lanes} action(s), one for each environment, not shape {array.shape}")
    array = array.reshape(lanes)
    if array.dtype.kind not in "iub":
        wrong = [action for action in array.tolist() if action not in range(scenario.action_count)]
        if wrong:
            raise invalid_action(wrong[0], scenario)
    return np.ascontiguousarray(array, np.int64)


def checked_action(action: Any, scenario: Scenario) -> int:
    """One action as an int. Raises `InputError` if `scenario` does not have it."""
    number = int(action_array(action, 1, scenario)[0])
    if not 0 <= number < scenario.action_count:
        raise invalid_action(number, scenario)
    return number

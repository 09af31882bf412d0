"""What an agent in a network sees and may do, and the checks on what it sends back."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from eh_aoi_env.engine.spaces import NETWORK_RECORD, STATE_ENTRIES, invalid_action, observation_bounds
from eh_aoi_env.errors import InputError
from eh_aoi_env.network.air import HEARD_COLLISION
from eh_aoi_env.network.definition import Network


def row_entries(network: Network) -> int:
    """The length of one sensor's row of the observation."""
    return STATE_ENTRIES + len(network.observe) + network.listening


def network_observation_space(network: Network) -> "spaces.Box[Any]":
    """A row for each sensor: its observation in `CodedAoI-v0`, and then what it heard, if it listens."""
    heard = [HEARD_COLLISION] * network.listening
    high = network.for_each(lambda sensor: [*observation_bounds(sensor), *heard]).astype(np.float32)
    space = spaces.Box(np.zeros_like(high), high, dtype=np.float32)
    record_network([space], network, scaled=False, one_row=False)
    return space


def record_network(boxes: Iterable[Any], network: Network, *, scaled: bool, one_row: bool) -> None:
    """Note in observation spaces what they show: all of `network`, or the row of one of its sensors.

    A saved model keeps its space, so `evaluate` can give it the same inputs. The record is plain data, so
    that a model's file holds no trace and no user's source.
    """
    record = {"network": network.to_dict(), "scaled": scaled, "one_row": one_row}
    for box in boxes:
        setattr(box, NETWORK_RECORD, record)


def action_layout(network: Network) -> tuple[int, int]:
    """How many entries the environment's action has, and how many values each entry can take."""
    actions = network.sensors[0].action_count
    if network.access == "random":
        return network.size, actions
    return network.channels, 1 + network.size * (actions - 1)


def action_shape(network: Network) -> tuple[int, ...]:
    """The shape of the environment's action. The schedule of a single channel is one number."""
    return () if network.access == "scheduled" and network.channels == 1 else action_layout(network)[:1]


def network_action_space(network: Network) -> "spaces.Space[Any]":
    """An entry for each channel under a scheduler, and an action for each sensor under random access."""
    entries, values = action_layout(network)
    return spaces.MultiDiscrete([values] * entries) if action_shape(network) else spaces.Discrete(values)


def network_action_array(actions: Any, copies: int, network: Network) -> NDArray[np.int64]:
    """`actions` as integers, with a row for each copy. The compiled step checks their range faster."""
    entries, values = action_layout(network)
    try:
        array = np.asarray(actions)
    except ValueError:  # rows of different lengths
        array = np.empty(0)
    if array.size != copies * entries or (array.ndim > 1 and copies > 1 and len(array) != copies):
        each = "sensor" if network.access == "random" else "channel"
        raise InputError(
            f"expected {entries} action(s), one for each {each}"
            + f" of each of {copies} environments" * (copies > 1)
            + f", not {actions!r:.80} of shape {array.shape}"
        )
    array = array.reshape(copies, entries)
    if array.dtype.kind not in "iub" and any(entry not in range(values) for entry in array.ravel().tolist()):
        raise invalid_network_action(array, network)
    return np.ascontiguousarray(array, np.int64)


def invalid_network_action(actions: NDArray[Any], network: Network) -> InputError:
    """The error for the first entry of `actions` that is out of range."""
    entries, values = action_layout(network)
    place, wrong = next(pair for pair in enumerate(actions.ravel().tolist()) if pair[1] not in range(values))
    if network.access == "random":
        return InputError(f"sensor {place % entries}: {invalid_action(wrong, network.sensors[0])}")
    size = network.size
    restarts = (
        f", or {size + 1} to {2 * size} to restart one"
        if network.allow_restart
        else "; restarting one needs allow_restart=True"
    )
    return InputError(
        f"invalid action {wrong!r}; use the integer 0 for nobody, or 1 to {size} for a sensor{restarts}"
    )

"""The values that the fields of a scenario may take."""

from collections.abc import Mapping
from typing import Any

from eh_aoi_env import slot
from eh_aoi_env.errors import InputError
from eh_aoi_env.sources import records
from eh_aoi_env.sources.base import LaneSource, Role
from eh_aoi_env.support.validation import real_number, whole_number

MAX_K = 10**6
MAX_COUNT = 10**9  # the limit of every field that counts slots or units, such as `battery_capacity`
MIN_RATE = 1e-6  # the least mean arrival, and the least chance that a symbol gets through

CODINGS = ("rateless", "mds")
CONTEXT = ("recent_harvest", "time_of_day", "harvest_forecast", "loss_forecast")
FORECASTS: dict[Role, str] = {"harvest": "harvest_forecast", "channel": "loss_forecast"}

# For each kind of feedback, the entries of the state that the sender is shown as its symbols and its age.
SEEN = {
    "symbol": (slot.RECEIVED, slot.AGE),
    "update": (slot.SYMBOLS_SENT, slot.AGE),
    "none": (slot.SYMBOLS_SENT, slot.ASSUMED_AGE),
}
# The field with the chance of the coin flips that each source takes the place of.
COINS: dict[Role, str] = {"harvest": "p", "channel": "delta"}
CHAIN_FIELDS: dict[Role, str] = {"harvest": "harvest_chain", "channel": "channel_chain"}


def checked_link(k: Any, p: Any, delta: Any) -> tuple[int, float, float]:
    """Check the three parameters that scenarios and the paper's formulas share.

    Args:
        k: The symbols needed to decode an update.
        p: The chance that a unit of energy arrives in a slot.
        delta: The chance that a sent symbol is erased.

    Returns:
        The three as plain Python numbers.

    Raises:
        InputError: One is no number, or is out of its range.
    """
    return (
        whole_number("k", k, 1, MAX_K),
        real_number("p", p, MIN_RATE, 1),
        real_number("delta", delta, 0, 1 - MIN_RATE),
    )


def checked_codeword(k: int, n: Any) -> int:
    """Check the length of an MDS codeword.

    Args:
        k: The symbols needed to decode an update.
        n: The length.

    Returns:
        The length as an int.

    Raises:
        InputError: It is no whole number from `k` to `MAX_COUNT`.
    """
    length = whole_number("n", n, 1, MAX_COUNT)
    if length < k:
        raise InputError(f"n={length} is below k={k}; a codeword needs n >= k")
    return length


def given_source(value: records.SourceLike, role: Role) -> LaneSource:
    """The source that a user gave as an object, a mapping or text."""
    if not isinstance(value, str | Mapping):
        return records.checked_source(value, role)
    from eh_aoi_env.sources.specs import as_source  # loaded only when there is text to parse

    return as_source(value, role)

"""The values that the fields of a scenario may take."""

from collections.abc import Mapping
from typing import Any

from eh_aoi_env import slot
from eh_aoi_env.errors import InputError
from eh_aoi_env.sources import records
from eh_aoi_env.sources.base import LaneSource, Role
from eh_aoi_env.support.validation import real_number, whole_number

MAX_K = 10**6
MAX_COUNT = 10**9  # of slots or units: n, battery_capacity, sensing_cost, age_threshold, ...
MIN_RATE = 1e-6  # of arrivals, and of symbols that get through

CODINGS = ("rateless", "mds")
CONTEXT = ("recent_harvest", "time_of_day", "harvest_forecast", "loss_forecast")
FORECASTS: dict[Role, str] = {"harvest": "harvest_forecast", "channel": "loss_forecast"}

# feedback: the entries of the state that stand for symbols and age in the observation
SEEN = {
    "symbol": (slot.RECEIVED, slot.AGE),
    "update": (slot.SYMBOLS_SENT, slot.AGE),
    "none": (slot.SYMBOLS_SENT, slot.ASSUMED_AGE),
}
# Each source takes the place of one coin.
COINS: dict[Role, str] = {"harvest": "p", "channel": "delta"}
CHAIN_FIELDS: dict[Role, str] = {"harvest": "harvest_chain", "channel": "channel_chain"}


def checked_link(k: Any, p: Any, delta: Any) -> tuple[int, float, float]:
    """The three parameters that scenarios and formulas share."""
    return (
        whole_number("k", k, 1, MAX_K),
        real_number("p", p, MIN_RATE, 1),
        real_number("delta", delta, 0, 1 - MIN_RATE),
    )


def checked_codeword(k: int, n: Any) -> int:
    length = whole_number("n", n, 1, MAX_COUNT)
    if length < k:
        raise InputError(f"n={length} is below k={k}; a codeword needs n >= k")
    return length


def given_source(value: records.SourceLike, role: Role) -> LaneSource:
    if not isinstance(value, str | Mapping):
        return records.checked_source(value, role)
    from eh_aoi_env.sources.specs import as_source  # a scenario itself knows neither text nor files

    return as_source(value, role)

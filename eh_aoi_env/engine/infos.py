"""The `info` that a slot returns."""

from typing import Any

from eh_aoi_env.slot import EVENTS

ENERGY_KEYS = ("harvested", "energy_lost")

_FLAGS = [
    {name: bool(events >> bit & 1) for bit, name in enumerate(EVENTS)} | dict.fromkeys(ENERGY_KEYS, 0)
    for events in range(1 << len(EVENTS))
]


def slot_info(events: int, harvested: int, energy_lost: int) -> dict[str, Any]:
    """A new `info`, with a flag for each of the event bits and the two amounts of energy."""
    info = _FLAGS[events].copy()
    info["harvested"] = harvested
    info["energy_lost"] = energy_lost
    return info

"""The benchmark scenarios, as arguments of `Scenario`."""

from typing import Any

NAMED_SCENARIOS: dict[str, dict[str, Any]] = {
    "plenty": {"k": 5, "p": 0.7, "delta": 0.3, "battery_capacity": 16},
    "standard": {"k": 5, "p": 0.4, "delta": 0.3, "battery_capacity": 16},
    "scarce": {"k": 5, "p": 0.2, "delta": 0.3, "battery_capacity": 16},
    "restart": {"k": 5, "p": 0.4, "delta": 0.3, "battery_capacity": 16, "allow_restart": True},
    "long": {"k": 10, "p": 0.4, "delta": 0.3, "battery_capacity": 32},
    "lossy": {"k": 4, "p": 0.3, "delta": 0.6, "battery_capacity": 20, "allow_restart": True},
    "bursty": {
        "k": 5,
        "p": 0.4,
        "channel": "gilbert-elliott:good_to_bad=0.06,bad_to_good=0.14",
        "battery_capacity": 16,
        "observe": ("loss_forecast",),
    },
    "cloudy": {
        "k": 5,
        "harvest": "markov:on_to_off=0.06,off_to_on=0.04",
        "delta": 0.3,
        "battery_capacity": 16,
        "observe": ("harvest_forecast",),
    },
    "large": {"k": 100, "p": 0.4, "delta": 0.3, "battery_capacity": 320},
    # NREL's typical year for Greensboro, North Carolina, in slots of five minutes.
    "solar": {
        "k": 5,
        "harvest": "trace:pvlib:723170TYA.CSV,rate=0.4,slots_per_sample=12",
        "delta": 0.3,
        "battery_capacity": 64,
        "observe": ("recent_harvest", "time_of_day"),
        "split": 0.5,
    },
}

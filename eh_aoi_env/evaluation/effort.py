"""How many slots a measurement is asked for."""

from typing import Any

from eh_aoi_env.support.validation import whole_number
from eh_aoi_env.system import System, sensors_of

MIN_SLOTS, MAX_SLOTS = 100, 10**12


class SensorSlots(int):
    """A default number of slots, which a network divides among its sensors.

    A slot of N sensors costs about N times as much as a slot of one, and tells about N times as much. So a
    default takes the same time and gives the same precision at every size. A number that a user gives is
    always a number of slots.
    """


DEFAULT_SLOTS: int = SensorSlots(10**7)


def checked_slots(slots: Any) -> int:
    """Check a number of slots.

    Args:
        slots: A whole number from 100 to 10**12. A float such as 1e7 will do.

    Returns:
        It as an int. A default stays a `SensorSlots`.

    Raises:
        InputError: If it is anything else.
    """
    return slots if isinstance(slots, SensorSlots) else whole_number("slots", slots, MIN_SLOTS, MAX_SLOTS)


def slots_for(system: System, slots: Any) -> int:
    """The plain number of slots of `system` that `slots` asks for."""
    if isinstance(slots, SensorSlots):
        return max(slots // len(sensors_of(system)), MIN_SLOTS)
    return checked_slots(slots)

"""How sensors meet on the channels: who is on air, what collides, and what a schedule tells each to do.

Several copies of a network lie side by side in the lanes. With N sensors, sensor i of copy c has the
lane c * N + i.
"""

import numpy as np

from eh_aoi_env import slot
from eh_aoi_env.sources.base import Draws
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.jit import compilable

# What a listening sensor heard in the last slot.
HEARD_FREE, HEARD_BUSY, HEARD_COLLISION = range(3)


@compilable
def lanes_of(copy: int, sensors: int) -> range:
    """The lanes of one copy. They are unsigned, which spares compiled loops a test for negative indices."""
    return range(np.uint64(copy * sensors), np.uint64((copy + 1) * sensors))


@compilable
def rules_of(rules: Ints, lane: int) -> slot.Rules:
    """The rules in one lane's column. Taking it as a slice would keep loops from vectorising."""
    r, i = rules, lane
    return slot.Rules(r[0, i], r[1, i], r[2, i], r[3, i], r[4, i], r[5, i], r[6, i], r[7, i], r[8, i])


@compilable
def share_channels(
    rules: Ints, channels: int, states: Ints, actions: Ints, fades: Draws, on_air: Ints, erased: Draws
) -> None:
    """Count each copy's sensors that are on air, and erase all symbols where they outnumber the channels.

    `fades` are the erasures that each sensor's own link draws. `on_air` and `erased` are filled in.
    """
    sensors = len(actions) // len(on_air)
    for copy in range(len(on_air)):
        sending = 0
        for lane in lanes_of(copy, sensors):
            battery, update_age = states[slot.BATTERY, lane], states[slot.UPDATE_AGE, lane]
            sending += slot.would_send(rules_of(rules, lane), battery, update_age, actions[lane])
        on_air[copy] = sending
        for lane in lanes_of(copy, sensors):
            erased[lane] = fades[lane] | (sending > channels)


@compilable
def heard(on_air: int, channels: int) -> int:
    """What a listening sensor makes of a slot with that many sensors on air."""
    return HEARD_FREE if on_air < channels else HEARD_BUSY if on_air == channels else HEARD_COLLISION


@compilable
def follow_schedule(schedule: Ints, actions: Ints) -> None:
    """Fill in each sensor's action from a schedule, which has a row for each copy and an entry a channel.

    An entry is 0 for nobody, i + 1 to let sensor i transmit, and N + i + 1 to restart it. A sensor that
    is named twice sends once, and restarts if either entry says so.
    """
    sensors = len(actions) // len(schedule)
    for lane in range(len(actions)):
        actions[lane] = slot.SAVE
    for copy in range(len(schedule)):
        for entry in schedule[copy]:
            if entry > sensors:
                actions[copy * sensors + entry - sensors - 1] = slot.RESTART
            elif entry > 0:
                lane = copy * sensors + entry - 1
                actions[lane] = max(actions[lane], slot.TRANSMIT)


def schedule_of(actions: Ints, channels: int) -> Ints:
    """The inverse of `follow_schedule`. In a copy's row of actions, at most `channels` are not SAVE."""
    copies, sensors = np.nonzero(actions)
    channel = np.arange(len(copies)) - np.searchsorted(copies, copies)
    schedule = np.zeros((len(actions), channels), np.int64)
    schedule[copies, channel] = sensors + 1 + actions.shape[1] * (actions[copies, sensors] == slot.RESTART)
    return schedule

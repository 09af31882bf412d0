"""Giving the channels to the sensors with the highest scores, as every ranking scheduler does."""

from eh_aoi_env.engine.lanes import Ints
from eh_aoi_env.network.air import lanes_of
from eh_aoi_env.network.simulation import Floats
from eh_aoi_env.slot import SAVE
from eh_aoi_env.support.jit import compilable


@compilable
def serve_highest(scores: Floats, channels: int, scratch: Floats, actions: Ints) -> None:
    """In each copy, let the `channels` lanes with the highest positive scores keep their actions.

    All other lanes get SAVE. Of equal scores, that of the lower sensor number wins. `scratch` has an
    entry for each sensor of one copy. The time is linear in the number of lanes.
    """
    sensors = len(scratch)
    for copy in range(len(actions) // sensors):
        cut, ties = _lowest_served(scores, copy, channels, scratch)
        for lane in lanes_of(copy, sensors):
            tied = (scores[lane] == cut) & (ties > 0)
            ties -= tied
            actions[lane] = actions[lane] if (scores[lane] > cut) | tied else SAVE


@compilable
def _lowest_served(scores: Floats, copy: int, channels: int, scratch: Floats) -> tuple[float, int]:
    """The lowest score that gets a channel, and how many lanes with just that score get one."""
    if channels == 1:
        highest = 0.0
        for lane in lanes_of(copy, len(scratch)):
            highest = scores[lane] if scores[lane] > highest else highest
        return highest, int(highest > 0)

    candidates = 0
    for lane in lanes_of(copy, len(scratch)):
        scratch[candidates] = scores[lane]
        candidates += scores[lane] > 0
    if candidates <= channels:
        return 0.0, 0
    cut, above = _select(scratch, candidates, channels - 1), 0
    for place in range(channels):
        above += scratch[place] > cut
    return cut, channels - above


@compilable
def _select(values: Floats, count: int, rank: int) -> float:
    """Hoare's selection: reorder the first `count` values so that `rank` has none greater after it."""
    low, high = 0, count - 1
    while low < high:
        pivot, left, right = values[rank], low, high
        while left <= right:
            while values[left] > pivot:
                left += 1
            while values[right] < pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        if right < rank:
            low = left
        if rank < left:
            high = right
    return values[rank]

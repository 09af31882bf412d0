"""A grid of beliefs about a chain, and how Bayes' filter moves on it.

A belief is the chance that the chain is in its high state. One that falls between two points of the grid
is split between them. That is as if the sender had been told a little more, so it can only lower the cost.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from eh_aoi_env import forecast
from eh_aoi_env.baselines.optimal.states.grid import between
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Chain, Role
from eh_aoi_env.support.arrays import Floats, Ints

# What a slot shows of the channel. The first two are the erasure's coin, for a symbol that was sent.
GOT_THROUGH, LOST, SILENT = range(3)

_SAME_BELIEF = 1e-9  # beliefs this close differ only by rounding
_DISTINCT = 1e-6  # an observed forecast has single precision, so it cannot tell closer points apart
_LONGEST_PATH = 20_000  # slots for which a belief is followed towards its limit

Update = Callable[[float], float]


class Beliefs(NamedTuple):
    """The grid for one chain. A slot's outcome is 0 or 1, as its coin fell, or SILENT for a channel."""

    forecasts: Floats  # [point], rising
    successors: Ints  # [point, outcome, side]: the points on each side of the next belief
    shares: Floats  # [point, outcome, side]


class JointBeliefs(NamedTuple):
    """Both grids as one. A belief is a point about the channel and a point about the harvest."""

    after_arrival: Ints  # [belief, arrival, side]
    arrival_chances: Floats  # [belief, arrival, side]: the chance of that arrival and that side
    after_outcome: Ints  # [belief, outcome, side]
    outcome_shares: Floats  # [belief, outcome, side]: the chance of that side, given the outcome
    loss: Floats  # [belief]: the chance of an erasure


def joint_beliefs(harvest: Beliefs, channel: Beliefs) -> JointBeliefs:
    """Every pair of a point of `channel` and a point of `harvest`, in that order."""
    count = len(harvest.forecasts)
    of_channel, of_harvest = np.divmod(np.arange(len(channel.forecasts) * count), count)
    arrivals = np.column_stack([1 - harvest.forecasts, harvest.forecasts])
    return JointBeliefs(
        after_arrival=of_channel[:, None, None] * count + harvest.successors[of_harvest],
        arrival_chances=(arrivals[..., None] * harvest.shares)[of_harvest],
        after_outcome=channel.successors[of_channel] * count + of_harvest[:, None, None],
        outcome_shares=channel.shares[of_channel],
        loss=channel.forecasts[of_channel],
    )


def chain_of(scenario: Scenario, role: Role) -> Chain:
    """The source as a chain whose high state has the higher coin."""
    source = scenario.source(role)
    chain = source.chain if source.memory_slots else Chain.constant(source.mean)
    assert chain is not None
    return chain if chain.low <= chain.high else Chain(chain.fall, chain.rise, chain.high, chain.low)


def is_hidden(chain: Chain, role: Role) -> bool:
    """Whether two or more outcomes leave the chain's state in doubt, so that beliefs fill an interval.

    Otherwise a belief depends only on the number of slots since the state was last revealed.
    """
    return chain.low != chain.high and len(_vague_updates(chain, role)) > 1


def _updates(chain: Chain, role: Role) -> list[Update]:
    """For each outcome, the function from a belief to the next one."""
    seen: list[Update] = [partial(forecast.after_seen, chain, happened=coin) for coin in (False, True)]
    return [*seen, partial(forecast.after_unseen, chain)] if role == "channel" else seen


def _vague_updates(chain: Chain, role: Role) -> list[Update]:
    """The updates after those outcomes that both states can give."""
    vague = (chain.high < 1, chain.low > 0, True)
    return [update for update, is_vague in zip(_updates(chain, role), vague, strict=False) if is_vague]


def _orbits(chain: Chain, role: Role, depth: int) -> list[float]:
    """The beliefs that follow a revealed state: in each of `depth` slots, then ever more sparsely.

    Each path ends with its limit. It is cut short once it is within 0.5 / depth^2 of that limit.
    """
    points = []
    for state in (0.0, 1.0):
        path = [forecast.after_unseen(chain, state)]
        for update in _vague_updates(chain, role):
            while len(path) < _LONGEST_PATH and abs(update(path[-1]) - path[-1]) > _SAME_BELIEF:
                path.append(update(path[-1]))
            limit = chain.share_high if role == "channel" else path[-1]
            slots = [0]
            while slots[-1] < len(path) and abs(path[slots[-1]] - limit) > 0.5 / depth**2:
                slots.append(slots[-1] + 1 + slots[-1] // depth)
            path = [*(path[slot] for slot in slots if slot < len(path)), limit]
        points += path
    return points


def _even_points(chain: Chain, role: Role, gaps: int) -> list[float]:
    """Chebyshev points on the interval that the filter never leaves, since beliefs crowd at its ends."""
    ends = [0.0, 1.0]
    for _ in range(200):
        reached = [update(end) for update in _updates(chain, role) for end in ends]
        ends = [min(reached), max(reached)]
    shares = (1 - np.cos(np.linspace(0, np.pi, gaps + 1))) / 2
    return [*(ends[0] + shares * (ends[1] - ends[0])), chain.share_high]


@lru_cache(maxsize=16)
def belief_grid(chain: Chain, role: Role, depth: int) -> Beliefs:
    """The grid for `chain`. Twice the `depth` gives about twice the points."""
    if chain.low == chain.high:
        points = np.array([chain.share_high])
    else:
        points = np.sort((_even_points if is_hidden(chain, role) else _orbits)(chain, role, depth))
        distinct = np.diff(points, prepend=-1) > _DISTINCT
        points = np.union1d(points[distinct][:-1], points[[0, -1]])  # with both ends, nothing is extrapolated
    after = np.array([[update(point) for update in _updates(chain, role)] for point in points.tolist()])
    lower, upper, share = between(points, after)
    lower = np.where(share > 1 - _SAME_BELIEF, upper, lower)
    share = np.where((share < _SAME_BELIEF) | (share > 1 - _SAME_BELIEF), 0, share)
    return Beliefs(
        np.clip([forecast.chance(chain, point) for point in points], 0, 1),
        np.stack([lower, upper], axis=-1),
        np.stack([1 - share, share], axis=-1),
    )

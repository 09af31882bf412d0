"""A grid of beliefs about a chain, and how Bayes' filter moves on it.

A belief that falls between two points is split between them. That is as if the sender had been told
a little more, so it can only lower the answer.
"""

from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np

from eh_aoi_env import forecast
from eh_aoi_env.baselines.optimal.knots import Floats, Ints, between
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Chain, Role

_ROUNDING = 1e-9
_DISTINCT = 1e-6  # an observed forecast has single precision
_SETTLING_SLOTS = 20_000

Update = Callable[[float], float]


class Beliefs(NamedTuple):
    """The outcomes of a slot are 0 and 1, as the coin fell, and for a channel 2, unseen."""

    forecasts: Floats  # [point], rising
    successors: Ints  # [point, outcome, side]: the points on each side of the next belief
    shares: Floats  # [point, outcome, side]


def chain_of(scenario: Scenario, role: Role) -> Chain:
    """The source as a chain whose high state has the higher coin."""
    source = scenario.source(role)
    chain = source.chain if source.memory_slots else Chain.constant(source.mean)
    assert chain is not None
    return chain if chain.low <= chain.high else Chain(chain.fall, chain.rise, chain.high, chain.low)


def is_hidden(chain: Chain, role: Role) -> bool:
    """Whether the filter's values branch. Otherwise it counts the slots since the state last showed."""
    return chain.low != chain.high and len(_vague_updates(chain, role)) > 1


def _updates(chain: Chain, role: Role) -> list[Update]:
    seen: list[Update] = [partial(forecast.after_seen, chain, happened=coin) for coin in (False, True)]
    return [*seen, partial(forecast.after_unseen, chain)] if role == "channel" else seen


def _vague_updates(chain: Chain, role: Role) -> list[Update]:
    """Those after an outcome that both states can give."""
    vague = (chain.high < 1, chain.low > 0, True)
    return [update for update, is_vague in zip(_updates(chain, role), vague, strict=False) if is_vague]


def _orbits(chain: Chain, role: Role, depth: int) -> list[float]:
    """The beliefs in each of `depth` slots after a state showed, in ever fewer later ones, and at last."""
    points = []
    for state in (0.0, 1.0):
        path = [forecast.after_unseen(chain, state)]
        for update in _vague_updates(chain, role):
            while len(path) < _SETTLING_SLOTS and abs(update(path[-1]) - path[-1]) > _ROUNDING:
                path.append(update(path[-1]))
            limit = chain.share_high if role == "channel" else path[-1]
            slots = [0]
            while slots[-1] < len(path) and abs(path[slots[-1]] - limit) > 0.5 / depth**2:
                slots.append(slots[-1] + 1 + slots[-1] // depth)
            path = [*(path[slot] for slot in slots if slot < len(path)), limit]
        points += path
    return points


def _even_points(chain: Chain, role: Role, gaps: int) -> list[float]:
    """Over the range that the filter never leaves. They crowd at its ends, as the filter's values do."""
    ends = [0.0, 1.0]
    for _ in range(200):
        reached = [update(end) for update in _updates(chain, role) for end in ends]
        ends = [min(reached), max(reached)]
    shares = (1 - np.cos(np.linspace(0, np.pi, gaps + 1))) / 2
    return [*(ends[0] + shares * (ends[1] - ends[0])), chain.share_high]


@lru_cache(maxsize=16)
def belief_grid(chain: Chain, role: Role, depth: int) -> Beliefs:
    """Twice the `depth` gives about twice the points."""
    if chain.low == chain.high:
        points = np.array([chain.share_high])
    else:
        points = np.sort((_even_points if is_hidden(chain, role) else _orbits)(chain, role, depth))
        distinct = np.diff(points, prepend=-1) > _DISTINCT
        points = np.union1d(points[distinct][:-1], points[[0, -1]])  # the ends hold all that follows
    after = np.array([[update(point) for update in _updates(chain, role)] for point in points.tolist()])
    lower, upper, share = between(points, after)
    lower = np.where(share > 1 - _ROUNDING, upper, lower)
    share = np.where((share < _ROUNDING) | (share > 1 - _ROUNDING), 0, share)
    return Beliefs(
        np.clip([forecast.chance(chain, point) for point in points], 0, 1),
        np.stack([lower, upper], axis=-1),
        np.stack([1 - share, share], axis=-1),
    )

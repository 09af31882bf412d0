"""Ranking sensors by stored scores, compiled. All three index policies are this, on different tables."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.networks.index_grid import IndexGrid
from eh_aoi_env.baselines.networks.sending_values import entry_of
from eh_aoi_env.baselines.optimal.on_traces.harvest_model import Singles, time_index
from eh_aoi_env.baselines.optimal.states.grid import Floats, Ints
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.network import Network
from eh_aoi_env.network.ranking import serve_highest
from eh_aoi_env.scenario import FORECASTS
from eh_aoi_env.slot import AGE, BATTERY, RECEIVED, TRANSMIT, UPDATE_AGE
from eh_aoi_env.sources.uniforms import Generators
from eh_aoi_env.support.jit import compilable

# The columns of `Tables.layouts`. The first four are the sizes of the axes that a lookup clips or steps over.
_BATTERIES, _SYMBOLS, _IDLE_ROWS, _LEADS = range(4)
# Where each axis of ages starts in `Tables.positions`, and the greatest age on it.
_AGES_AT, _LAST_AGE, _LEADS_AT, _LAST_LEAD, _UPDATE_AGES_AT, _LAST_UPDATE_AGE = range(4, 10)
# The sizes of the axes of context, where their edges start in `Tables.edges`, and the states of one context.
_TIMES, _HARVEST_CLASSES, _LOSS_CLASSES, _EDGES_AT, _STATES = range(10, 15)


class Tables(NamedTuple):
    """Tables of scores, joined into flat arrays. Those of one kind of sensor share a grid.

    Attributes:
        layouts: [grid]: the columns that are named above.
        positions: For each whole age on each axis, the number of the knot below it plus the share of the way
            to the next one.
        edges: For each grid, the edges of its classes of loss, and then of harvest at each time of day.
        scores: All tables. A sensor is served only where its score is positive.
        actions: The action that it is then told to take. Empty where that is always TRANSMIT.
    """

    layouts: Ints
    positions: Singles
    edges: Singles
    scores: Singles
    actions: NDArray[np.int8]

    @classmethod
    def of(cls, grids: Sequence[IndexGrid], scores: Singles, actions: NDArray[np.int8]) -> "Tables":
        """Lay out `grids`, beside the flat tables that lie on them."""
        layouts, positions, edges, used, edges_used = [], [], [], 0, 0
        for grid in grids:
            layout = [grid.batteries, grid.symbols, len(grid.ages), len(grid.leads)]
            for knots in grid.ages, grid.leads, grid.update_ages:
                positions.append(np.interp(np.arange(knots[-1] + 1), knots, np.arange(len(knots))))
                layout += [used, knots[-1]]
                used += len(positions[-1])
            layouts.append([*layout, *grid.shape[:3], edges_used, np.prod(grid.shape[3:])])
            edges.append(np.append(grid.contexts.loss_edges, grid.contexts.harvest_edges))
            edges_used += len(edges[-1])
        joined = (np.concatenate(arrays, dtype=np.float32) for arrays in (positions, edges))
        return cls(np.array(layouts, np.int64), next(joined), next(joined), scores, actions)


class Ranker(NamedTuple):
    """The parameters of `rank`. Each array of the second group has an entry for each sensor of one copy."""

    tables: Tables
    channels: int
    clock_entry: int
    loss_entry: int

    grid_of: Ints
    first_score: Ints
    harvest_entry: Ints
    weights: Floats
    scratch: Floats

    scores: Floats  # scratch, for each lane

    @classmethod
    def of(
        cls,
        tables: Tables,
        network: Network,
        readings: Sequence[str],
        grid_of: Ints,
        first_score: Ints,
        copies: int,
    ) -> "Ranker":
        """For `copies` of `network`. `readings` has each grid's `harvest_reading`."""
        example = network.sensors[0]
        return cls(
            tables,
            network.channels,
            entry_of("time_of_day", example),
            entry_of(FORECASTS["channel"], example),
            grid_of,
            first_score,
            np.array([entry_of(name, example) for name in readings])[grid_of],
            network.shares * network.size,
            np.empty(network.size),
            np.empty(copies * network.size),
        )


@compilable
def rank(
    ranker: Ranker, observations: Observations, memory: Floats, coins: Generators, actions: Ints
) -> None:
    """Give the channels to the sensors with the greatest positive scores."""
    sensors, tables = len(ranker.scratch), ranker.tables
    for number in range(sensors):
        sensor = np.uint64(number)
        grid = np.uint64(ranker.grid_of[sensor])
        for copy in range(len(actions) // sensors):
            lane = np.uint64(copy * sensors + number)
            first = ranker.first_score[sensor]
            if len(tables.edges) or ranker.clock_entry:
                context = _context(ranker, grid, observations, lane, ranker.harvest_entry[sensor])
                first += context * tables.layouts[grid, _STATES]
            score, actions[lane] = _look_up(tables, grid, first, observations, lane)
            ranker.scores[lane] = ranker.weights[sensor] * score
    serve_highest(ranker.scores, ranker.channels, ranker.scratch, actions)


@compilable
def _context(ranker: Ranker, grid: int, observations: Observations, lane: int, harvest_entry: int) -> int:
    """The number of the lane's time of day and classes, counted over the first three axes of its table."""
    layouts, edges = ranker.tables.layouts, ranker.tables.edges
    harvests, losses, first = (
        layouts[grid, _HARVEST_CLASSES],
        layouts[grid, _LOSS_CLASSES],
        layouts[grid, _EDGES_AT],
    )
    time = int(time_index(observations[lane, ranker.clock_entry], layouts[grid, _TIMES]))
    harvest = loss = 0
    for edge in range(first, first + losses - 1):
        loss += observations[lane, ranker.loss_entry] > edges[np.uint64(edge)]
    first += losses - 1 + time * (harvests - 1)
    for edge in range(first, first + harvests - 1):
        harvest += observations[lane, harvest_entry] > edges[np.uint64(edge)]
    return int((time * harvests + harvest) * losses + loss)


@compilable
def _look_up(
    tables: Tables, grid: int, first: int, observations: Observations, lane: int
) -> tuple[float, int]:
    """The lane's score, interpolated in both ages, and its action. Its context's rows start at `first`."""
    layouts, scores = tables.layouts, tables.scores
    batteries, symbols = layouts[grid, _BATTERIES], layouts[grid, _SYMBOLS]
    # Past the last update age, further slots add to the lead. For an idle sensor the lead is the age.
    update_age = _clipped(observations[lane, UPDATE_AGE], layouts[grid, _LAST_UPDATE_AGE])
    flying = update_age > 0
    axis = np.uint64(_LEADS_AT if flying else _AGES_AT)
    lead = _clipped(observations[lane, AGE] - update_age, layouts[grid, np.uint64(axis + np.uint64(1))])
    across = tables.positions[np.uint64(layouts[grid, axis] + lead)]
    along = tables.positions[np.uint64(layouts[grid, _UPDATE_AGES_AT] + update_age)]

    row = int(across) + flying * (layouts[grid, _IDLE_ROWS] + int(along) * layouts[grid, _LEADS])
    here = first + (row * symbols + _clipped(observations[lane, RECEIVED], symbols - 1)) * batteries
    here += _clipped(observations[lane, BATTERY], batteries - 1)
    across, along = across - np.floor(across), along - np.floor(along)
    # A last knot has no neighbour, but its share is 0 there.
    next_lead = (across > 0) * symbols * batteries
    next_update_age = (along > 0) * symbols * batteries * layouts[grid, _LEADS]
    younger = _mixed(scores, here, next_lead, across)
    score = younger + along * (_mixed(scores, here + next_update_age, next_lead, across) - younger)
    if not len(tables.actions):
        return score, TRANSMIT
    return score, tables.actions[
        np.uint64(here + (across > 0.5) * next_lead + (along > 0.5) * next_update_age)
    ]


@compilable
def _clipped(value: float, greatest: int) -> int:
    return min(max(int(value), 0), greatest)


@compilable
def _mixed(scores: Singles, index: int, step: int, share: float) -> float:
    lower = scores[np.uint64(index)]
    return lower + share * (scores[np.uint64(index + step)] - lower)  # type: ignore[no-any-return]

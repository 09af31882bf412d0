"""The moves and the beliefs, arranged for the compiled passes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal import moves
from eh_aoi_env.baselines.optimal.beliefs import Beliefs
from eh_aoi_env.baselines.optimal.knots import Floats, Ints
from eh_aoi_env.baselines.optimal.moves import QUIET, RECEIVED, Moves
from eh_aoi_env.scenario import Scenario

# The kinds of level. The last three are of an MDS codeword: its last slot, and both after a delivery.
WAITING, STARTING, FLYING, CLOSING, DECODED, DECODED_CLOSING = range(6)
FIRST, STOP, SHIFTS = range(3)  # the columns of a run; SHIFTS has one for each outcome
MUST_REST, MUST_SEND, MAY_CHOOSE = range(3)


class Levels(NamedTuple):
    """A run is a stretch of places whose successors lie at the same distances, so its loop vectorises."""

    runs: Ints  # [run, column]
    ripeness: Floats  # [run]
    first_runs: Ints  # [kind]
    tolls: Floats  # [kind, outcome]: the price of the energy spent
    options: NDArray[np.int8]  # [kind, place]
    battery_of: NDArray[np.uint32]  # [place]
    has_room: NDArray[np.bool_]  # [place]
    can_start: NDArray[np.bool_]  # [battery]


class Chances(NamedTuple):
    """A belief is a point about the channel and one about the harvest, in that order."""

    after_arrival: Ints  # [belief, arrival, side]
    arrival_weights: Floats  # [belief, arrival, side], with the arrival's own chance
    after_outcome: Ints  # [belief, outcome, side]
    outcome_shares: Floats  # [belief, outcome, side]
    loss: Floats  # [belief]


def never_pauses(scenario: Scenario) -> bool:
    """Whether a flight loses nothing by sending whenever it can.

    If it must be finished and no slot is better than another, it takes the same symbols in any case.
    Sending them sooner delivers sooner, and leaves no less energy.
    """
    return scenario.n is None and not scenario.allow_restart and not scenario.channel_source.memory_slots


def kinds_of_level(scenario: Scenario, batteries: int, symbols: int) -> list[Moves]:
    # Waiting changes nothing before the arrival, and leads to the idle level of the next age.
    waiting = Moves(np.tile(np.arange(batteries), (3, 1)), np.repeat([[np.inf], [np.inf], [0]], batteries, 1))
    kinds = [waiting, *(moves.tabulate(scenario, batteries, symbols, update_age) for update_age in (0, 1))]
    if never_pauses(scenario):
        kinds[FLYING].energy[QUIET, np.isfinite(kinds[FLYING].energy[RECEIVED])] = np.inf
    if scenario.n is not None:
        for update_age, decoded in ((scenario.n - 1, False), (1, True), (scenario.n - 1, True)):
            kinds.append(moves.tabulate(scenario, batteries, symbols, update_age, decoded=decoded))
    return kinds


def _runs(kind: Moves, ripeness: Floats) -> Ints:
    places = np.arange(kind.energy.shape[1])
    shifts = kind.successors - places
    # An outcome that cannot be may lead anywhere, so it joins the run of the next place.
    following = np.roll(shifts, -1, axis=1)
    joins = np.isinf(kind.energy) & (places + following >= 0) & (places < places[-1])
    shifts = np.where(joins, following, shifts)
    breaks = np.diff(shifts).any(axis=0) | (np.diff(ripeness[places]) != 0)
    firsts = np.flatnonzero(np.append(True, breaks))
    return np.column_stack([firsts, np.append(firsts[1:], len(places)), shifts[:, firsts].T])


def arranged_levels(scenario: Scenario, kinds: list[Moves], symbols: int, price: float) -> Levels:
    batteries = kinds[WAITING].energy.shape[1]
    ripeness = np.repeat(moves.ripeness(scenario, symbols), batteries)
    runs = [_runs(kind, ripeness) for kind in kinds]
    # Energy has a price only where it is ample, and then each outcome takes the same from every place.
    spent = [kind.energy.max(axis=1, where=np.isfinite(kind.energy), initial=0) for kind in kinds]
    options = np.zeros((len(kinds), symbols * batteries), np.int8)
    for row, kind in zip(options, kinds, strict=True):
        sends, rests = np.isfinite(kind.energy[[RECEIVED, QUIET]])
        row[: len(sends)] = np.where(sends, np.where(rests, MAY_CHOOSE, MUST_SEND), MUST_REST)
    return Levels(
        np.ascontiguousarray(np.concatenate(runs)),
        ripeness[np.concatenate(runs)[:, FIRST]],
        np.cumsum([0, *map(len, runs)]),
        price * np.array(spent),
        options,
        np.tile(np.arange(batteries, dtype=np.uint32), symbols),
        np.tile(moves.has_room(scenario, batteries), symbols + 2),
        moves.can_start(scenario, batteries),
    )


def joint_chances(harvest: Beliefs, channel: Beliefs) -> Chances:
    count = len(harvest.forecasts)
    of_channel, of_harvest = np.divmod(np.arange(len(channel.forecasts) * count), count)
    arrivals = np.column_stack([1 - harvest.forecasts, harvest.forecasts])
    return Chances(
        of_channel[:, None, None] * count + harvest.successors[of_harvest],
        (arrivals[..., None] * harvest.shares)[of_harvest],
        channel.successors[of_channel] * count + of_harvest[:, None, None],
        channel.shares[of_channel],
        channel.forecasts[of_channel],
    )

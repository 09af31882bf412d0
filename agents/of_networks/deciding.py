"""A network's agent as one compiled decider, for schedulers and for random access."""

from typing import NamedTuple

import numpy as np

from eh_aoi_env.agents.compiled import Tiled, forward
from eh_aoi_env.agents.of_networks.senses import BARRED, Float32s, Senses, affordable, look, remember, sensed
from eh_aoi_env.agents.tiles import TILE_LANES
from eh_aoi_env.engine.lanes import Ints, Observations
from eh_aoi_env.network.ranking import serve_highest
from eh_aoi_env.network.simulation import Floats
from eh_aoi_env.slot import RESTART, SAVE, TRANSMIT
from eh_aoi_env.sources.uniforms import Generators, next_uniform
from eh_aoi_env.support.jit import compilable


class SharedWeights(NamedTuple):
    """An agent's weights and its network, laid out for `decide_for_all`, with the scratch of one thread."""

    perceptron: Tiled
    senses: Senses
    scheduled: bool
    channels: int
    samples: bool  # or else it takes the likeliest action
    seen: Float32s  # of one lane, as `look` writes it
    tile: Ints  # the lanes whose inputs are in the perceptron's scratch
    scores: Float32s  # a row for each action, and a column for each lane
    bids: Floats  # for each lane
    ranked: Floats  # scratch for the sensors of one copy


@compilable
def bid_of(scores: Float32s, lane: int) -> tuple[float, float]:
    """The log of the odds that the lane sends, and the chance that it restarts if it does."""
    bid = np.float64(scores[TRANSMIT, lane] - scores[SAVE, lane])
    if len(scores) <= RESTART or scores[RESTART, lane] < BARRED / 2:
        return bid, 0.0
    lead = np.float64(scores[RESTART, lane] - scores[TRANSMIT, lane])
    lesser_odds = np.exp(-abs(lead))
    return bid + max(lead, 0.0) + np.log1p(lesser_odds), (1.0 if lead > 0 else lesser_odds) / (
        1 + lesser_odds
    )


@compilable
def score_lanes(shared: SharedWeights, observations: Observations, memory: Floats) -> None:
    """Fill in `shared.scores`. The perceptron is run only for the lanes that can send."""
    perceptron, senses, scores, tile = shared.perceptron, shared.senses, shared.scores, shared.tile
    sensors, filled = len(senses.sensing_costs), 0
    sensor = 0
    for lane in range(len(observations)):
        look(senses.frame, observations, memory, lane, shared.seen)
        for action in range(len(scores)):
            scores[action, lane] = 0 if affordable(senses, sensor, observations, lane, action) else BARRED
        if scores[TRANSMIT, lane] == 0:
            for number in range(len(senses.entries)):
                perceptron.scratch[0, number * TILE_LANES + filled] = sensed(
                    senses, sensor, shared.seen, number
                )
            tile[filled] = lane
            filled += 1
        if filled == TILE_LANES or (filled > 0 and lane == len(observations) - 1):
            outputs = perceptron.scratch[forward(perceptron, False)]
            for place in range(filled):
                for action in range(len(scores)):
                    scores[action, tile[place]] += outputs[action * TILE_LANES + place]
            filled = 0
        sensor = sensor + 1 if sensor + 1 < sensors else 0


@compilable
def decide_for_all(
    shared: SharedWeights, observations: Observations, memory: Floats, coins: Generators, actions: Ints
) -> None:
    """Write each lane's action. A scheduler serves the highest positive bids."""
    score_lanes(shared, observations, memory)
    for lane in range(len(actions)):
        bid, restart_share = bid_of(shared.scores, lane)
        shared.bids[lane] = bid
        if shared.samples:
            coin = next_uniform(coins, lane)
            sending = 1 / (1 + np.exp(-bid)) if bid > BARRED / 2 else 0.0
            actions[lane] = (
                RESTART if coin < sending * restart_share else TRANSMIT if coin < sending else SAVE
            )
        else:
            actions[lane] = SAVE if bid <= 0 else RESTART if restart_share > 0.5 else TRANSMIT
    if shared.scheduled:
        serve_highest(shared.bids, shared.channels, shared.ranked, actions)
    for lane in range(len(actions)):
        remember(memory, lane, actions[lane])

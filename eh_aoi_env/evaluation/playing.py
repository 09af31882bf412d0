"""A policy at play, slot by slot, with the true state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eh_aoi_env.engine.lanes import DISCARDED, EVENT_BITS, OVERFLOW, Lanes
from eh_aoi_env.engine.spaces import action_array
from eh_aoi_env.engine.weather import episode_seeds
from eh_aoi_env.evaluation.actors import prepared
from eh_aoi_env.evaluation.foreign.handover import Handover
from eh_aoi_env.evaluation.unbroken import ACTION, ARRIVAL, UnbrokenRun
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.seeding import checked_seed


class Played(NamedTuple):
    """Some sensor-slots, with a column for each."""

    before: Ints  # the state, with rows as in `slot`
    actions: Ints
    events: Ints  # a row for each of `slot.EVENTS`
    energy: Ints  # harvested and lost


def play(policy: PolicyLike, scenario: Scenario, slots: int, seed: int, lanes: int = 1) -> Iterator[Played]:
    """Play `slots` slots in each lane, on the second part of a split trace.

    Lane i has the weather of an environment that is reset with `seed + i`. Each lane's slots come in order.
    """
    playable, scenario = prepared(policy, scenario.test_part)
    seeds = episode_seeds(np.random.PCG64(checked_seed(seed) + lane) for lane in range(lanes))
    if isinstance(playable, UnbrokenRun):
        for lane in range(lanes):
            yield from map(_of_ledger, playable.play(seeds[lane : lane + 1], slots))
        return
    handover = playable if isinstance(playable, Handover) else Handover(playable)
    act, sensors = handover.actor(lanes, handover.environments(scenario, seeds)), Lanes(scenario, seeds)
    observations = sensors.first_observations
    for _ in range(slots):
        before, actions = sensors.states.copy(), action_array(act(observations), lanes, scenario).copy()
        observations, _, events, energy = sensors.step(actions)
        yield Played(before, actions, events.astype(np.int64), energy)


def _of_ledger(ledger: Ints) -> Played:
    before, after = ledger[:-1, :, 0].T, ledger[1:, :, 0].T
    events = after[EVENT_BITS] >> np.arange(len(EVENTS))[:, None] & 1
    energy = np.stack([after[ARRIVAL], after[OVERFLOW] + after[DISCARDED]])
    return Played(before, after[ACTION], events, energy)

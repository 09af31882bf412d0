"""A policy at play, slot by slot, with the true state."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from eh_aoi_env.engine.lanes import Ints, Lanes
from eh_aoi_env.engine.spaces import action_array
from eh_aoi_env.engine.weather import episode_seeds
from eh_aoi_env.evaluation.actors import batch_actor, checked_stage
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.seeding import checked_seed


class Played(NamedTuple):
    """Each has a column for each lane."""

    before: Ints  # the state, with rows as in `slot`
    actions: Ints
    events: Ints  # a row for each of `slot.EVENTS`
    energy: Ints  # harvested and lost


def play(policy: PolicyLike, scenario: Scenario, slots: int, seed: int, lanes: int = 1) -> Iterator[Played]:
    """Lane i has the weather of an environment that is reset with `seed + i`; of a split, the second part."""
    scenario = checked_stage(policy, scenario.test_part)
    copies = Lanes(
        scenario, episode_seeds(np.random.PCG64(checked_seed(seed) + lane) for lane in range(lanes))
    )
    act, observations = batch_actor(policy, scenario, lanes), copies.first_observations
    for _ in range(slots):
        before, actions = copies.table.copy(), action_array(act(observations), lanes, scenario).copy()
        observations, _, events, energy = copies.step(actions)
        yield Played(before, actions, events.astype(np.int64), energy)

"""One episode of a network under a policy, slot by slot, with the true state."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eh_aoi_env.engine.infos import ENERGY_KEYS
from eh_aoi_env.engine.lanes import EVENT_BITS, Observations
from eh_aoi_env.evaluation.foreign.callers import owner_of
from eh_aoi_env.evaluation.of_networks.teams import team_of
from eh_aoi_env.evaluation.playing import Played
from eh_aoi_env.network import Network
from eh_aoi_env.network.controllers import NetworkPolicy, policy_coins
from eh_aoi_env.network.simulation import Blueprint, Simulation
from eh_aoi_env.network.skies import network_seeds
from eh_aoi_env.slot import EVENTS
from eh_aoi_env.support.seeding import checked_seed


def play_network(policy: Any, network: Network, slots: int, seed: int) -> Played:
    """Play the second part of split traces, on the weather of an environment that is reset with `seed`.

    The last two axes of each array are the slot and the sensor. The actions are the sensors' own, also
    under a scheduler.
    """
    generator = np.random.PCG64(checked_seed(seed))
    seeds = network_seeds([generator], network.size)
    act: Callable[[Observations], Any]
    if isinstance(owner_of(policy), NetworkPolicy):
        ours = owner_of(policy).for_network(network)
        network, act = ours.network, _with_coins_from(generator, ours)
    else:
        team = team_of(policy, network)
        actor = team.actor(1, team.environments(seeds[None]))
        network, act = team.network, lambda rows: actor(rows[None], None)

    simulation = Simulation(Blueprint(network.test_part), seeds)
    rows, shape = simulation.first_observations, (slots, network.size)
    before, actions = np.empty((EVENT_BITS, *shape), np.int64), np.empty(shape, np.int64)
    events, energy = (np.empty((len(keys), *shape), np.int64) for keys in (EVENTS, ENERGY_KEYS))
    for now in range(slots):
        before[:, now] = simulation.world.states[:EVENT_BITS]
        rows, _, events[:, now], energy[:, now] = simulation.step(act(rows))
        actions[now] = simulation.actions
    return Played(before, actions, events, energy)


def _with_coins_from(
    generator: np.random.BitGenerator, policy: NetworkPolicy
) -> Callable[[Observations], Any]:
    """The policy as a function. Its coins are seeded too, so that an episode can be repeated."""
    network = policy.network
    state: Any = np.zeros((1, network.size, policy.memory_size)), policy_coins(generator, network.size)

    def act(rows: Observations) -> Any:
        nonlocal state
        action, state = policy.predict(rows, state, deterministic=network.access == "scheduled")
        return action

    return act

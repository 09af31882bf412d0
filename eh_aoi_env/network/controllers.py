"""The base of the package's own policies for networks, which all run compiled."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cache, cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.errors import InputError
from eh_aoi_env.network.air import schedule_of
from eh_aoi_env.network.definition import Network
from eh_aoi_env.network.interface import action_shape, row_entries
from eh_aoi_env.policy import Memory, observation_batch, recalled
from eh_aoi_env.sources.base import SEED_WORDS
from eh_aoi_env.sources.uniforms import Generators, seed_generators
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import kernel

# (parameters, observations, memory, coins, actions). Each array but `coins` has a row or an entry for each
# lane. The function fills in `actions`, updates `memory`, and draws from `coins` with `next_uniform`.
NetworkDecider = Callable[[Any, Observations, Floats, Generators, Ints], None]


def policy_coins(generator: np.random.BitGenerator, lanes: int) -> Generators:
    """A random generator for each lane's decisions, apart from the weather."""
    return seed_generators(generator.random_raw(lanes * SEED_WORDS).reshape(lanes, SEED_WORDS))


class NetworkPolicy(ABC):
    """A policy of this package for a whole network.

    Under a scheduler, its `decider` leaves at most `channels` sensors of a copy with an action other than
    SAVE. Under random access, a lane's action depends on that lane's own row, memory and coins alone.

    Attributes:
        network: The network that it acts in, with the observations that it reads.
    """

    network: Network
    memory_size = 0  # floats for each lane, which start at 0
    # Whether its memory holds a clock that all sensors share, as for fixed turns. A scheduler has one anyway.
    has_common_clock = False

    @abstractmethod
    def for_network(self, network: Network) -> "NetworkPolicy":
        """The same policy, acting in another network. Nothing is tuned or fitted again.

        Args:
            network: Where it is to act.

        Returns:
            A policy whose `network` is that one, with any forecasts that the policy needs.

        Raises:
            InputError: If it cannot act there.
        """

    @property
    @abstractmethod
    def decider(self) -> NetworkDecider:
        """The `compilable` function that decides for all lanes."""

    @abstractmethod
    def parameters(self, copies: int, deterministic: bool = False) -> Any:
        """The decider's first argument, a tuple. Each thread asks for one, so scratch arrays must be new.

        Args:
            copies: How many copies of the network it decides for at once.
            deterministic: What `predict` was given. A rule that flips coins by its nature ignores it.

        Returns:
            The tuple.
        """

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        """The action of `CodedAoINetwork-v0`, in the manner of Stable-Baselines3.

        Args:
            observation: A raw observation, with a row for each sensor; or a batch of them.
            state: What the last call returned, or None at the start.
            episode_start: For each observation, whether its episode has just begun.
            deterministic: Whether to take the likeliest action, for a policy that has one. The rules of
                random access always flip their coins.

        Returns:
            The action or the batch of actions, and the `state` to pass to the next call.

        Raises:
            InputError: If `observation` or `state` has the wrong shape.
        """
        network, array = self.network, np.asarray(observation)
        shape = network.size, row_entries(network)
        if array.ndim not in (2, 3) or array.shape[-2:] != shape:
            raise InputError(
                f"an observation of this policy's network has the shape {shape}, not {array.shape}; "
                "pass all rows, and use policy.for_network(network) for another network"
            )
        rows, _ = observation_batch(array.reshape(-1, shape[1]), shape[1])
        copies = len(rows) // network.size
        memory = recalled(np.zeros((copies, network.size, self.memory_size)), state, episode_start)
        coins = policy_coins(self._seeds, len(rows)) if state is None else np.array(state[1])
        actions = np.zeros((copies, network.size), np.int64)
        _compiled(self.decider)(
            self.parameters(copies, deterministic),
            np.ascontiguousarray(rows),
            memory.reshape(len(rows), self.memory_size),
            coins,
            actions.reshape(-1),
        )
        chosen = schedule_of(actions, network.channels) if network.access == "scheduled" else actions
        return chosen.reshape(array.shape[:-2] + action_shape(network)), (memory, coins)

    @cached_property
    def _seeds(self) -> np.random.BitGenerator:
        """It moves on with every call that brings no state, so such calls do not repeat their coins."""
        return np.random.PCG64(0)


@cache
def _compiled(decider: NetworkDecider) -> NetworkDecider:
    def decide(
        parameters: Any, observations: Observations, memory: Floats, coins: Generators, actions: Ints
    ) -> None:
        decider(parameters, observations, memory, coins, actions)

    return kernel(decide)

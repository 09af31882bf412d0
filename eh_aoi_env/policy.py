"""What counts as a policy, and the base classes of the package's own policies for one sensor."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.engine.rollout import Decider, Lookup, Rule, Settings, compile_decider, compile_rule
from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import UNBOUNDED

Memory = tuple[NDArray[Any], ...] | None


class Predictor(Protocol):
    """Stable-Baselines3's interface."""

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]: ...


PolicyLike = Predictor | Callable[[NDArray[np.float32]], Any]


def observation_batch(observation: ArrayLike, entries: int) -> tuple[NDArray[np.float32], bool]:
    """The first `entries` of each observation as a batch, and whether a single one was given."""
    array = np.asarray(observation)
    if array.dtype.kind not in "iuf" or array.ndim not in (1, 2) or array.shape[-1] < entries:
        raise InputError(
            f"an observation has {entries} numbers, starting [battery, symbols_received, age, update_age]; "
            f"got shape {array.shape} of {array.dtype}"
        )
    batch = np.atleast_2d(array)[:, :entries].astype(np.float32)
    if batch.size and not 0 <= batch.min() <= batch.max() <= UNBOUNDED:
        raise InputError(f"observations are raw and at least 0, not from {batch.min()} to {batch.max()}")
    return batch, array.ndim == 1


def check_transferable(who: str, origin: Scenario, target: Scenario, also: Sequence[str] = ()) -> None:
    """Refuse to move a policy from `origin` to a `target` in which its inputs would mean something else.

    Rates, sources, capacities and costs may differ. `also` names further fields that must not.
    """
    needs_restart = ("allow_restart",) if origin.allow_restart else ()
    for name in ("k", "coding", "n", "feedback", *needs_restart, *also):
        ours, theirs = getattr(origin, name), getattr(target, name)
        if ours != theirs:
            raise InputError(
                f"{who} was made for {name}={ours!r} and cannot act with {name}={theirs!r}; "
                f"set {name} to match, or make one for this scenario"
            )


def check_same_inputs(who: str, origin: Scenario, target: Scenario) -> None:
    """`check_transferable` for a policy that reads the whole observation, context included."""
    windowed = ("harvest_window",) if "recent_harvest" in target.observe else ()
    check_transferable(who, origin, target, ("observe", *windowed))


def not_named(policies: Any) -> InputError:
    """The error for `policies` that are not a mapping."""
    return InputError(f"policies must map names to policies, as in {{'mine': policy}}, not {policies!r}")


def recalled(blank: NDArray[Any], state: Memory, episode_start: ArrayLike | None) -> NDArray[Any]:
    """A copy of the memory in `state`, blank in the lanes whose episode starts."""
    memory = blank if state is None else np.array(state[0], blank.dtype)
    if memory.shape != blank.shape:
        raise InputError(f"state has shape {memory.shape} for {len(blank)} observation(s); pass the last one")
    if episode_start is not None:
        memory[np.broadcast_to(np.asarray(episode_start, np.bool_), len(memory))] = 0
    return memory


class Policy(ABC):
    """A policy of this package: it acts on raw observations and knows where it can act."""

    @abstractmethod
    def check_scenario(self, scenario: Scenario) -> None:
        """Check that this policy can act in a scenario.

        Args:
            scenario: Where it is to act.

        Raises:
            InputError: If it cannot. The message says what to change.
        """

    def acting_scenario(self, scenario: Scenario) -> Scenario:
        """The scenario with the observations that this policy reads.

        Args:
            scenario: Where it is to act.

        Returns:
            That scenario, with any forecasts added that the policy needs. The dynamics are unchanged.
        """
        return scenario

    @abstractmethod
    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        """Choose actions, in the manner of Stable-Baselines3.

        Args:
            observation: A raw observation of `CodedAoI-v0`, or a batch with one in each row.
            state: What the last call returned, or None at the start. It holds the policy's memory.
            episode_start: For each observation, whether its episode has just begun, which clears its memory.
            deterministic: Whether to take the likeliest action. A policy that never samples ignores it.

        Returns:
            The action or the batch of actions, and the `state` to pass to the next call.

        Raises:
            InputError: If `observation` is not raw, or it or `state` has the wrong shape.
        """


class RulePolicy(Policy):
    """A policy given by one small `compilable` function, with an integer of memory that starts at 0."""

    @property
    @abstractmethod
    def rule(self) -> Rule:
        """The `compilable` function that decides for one lane."""

    @property
    def settings(self) -> Settings:
        """The numbers that `rule` is given, such as a threshold."""
        return 0, 0, 0, 0

    @property
    def lookup(self) -> Lookup:
        """The actions that `rule` looks up, if it is tabulated."""
        return np.empty(0, np.int8)

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        batch, single = observation_batch(observation, STATE_ENTRIES)
        memory = recalled(np.zeros(len(batch), np.int64), state, episode_start)
        actions = np.empty_like(memory)
        compile_rule(self.rule).decide(
            self.settings, self.lookup, batch.astype(np.int64, order="C"), memory, actions
        )
        return (actions.reshape(()) if single else actions), (memory,)


class BatchPolicy(Policy):
    """A policy given by a `compilable` function of a batch of whole observations, context included."""

    memory_size = 0  # floats for each lane, which start at 0

    @property
    @abstractmethod
    def decider(self) -> Decider:
        """The `compilable` function that decides for all lanes."""

    @property
    @abstractmethod
    def entries(self) -> int:
        """The length of the observations that it reads."""

    @abstractmethod
    def parameters(self, lanes: int) -> Any:
        """The decider's first argument. Each thread asks for one, so scratch arrays must be new.

        Args:
            lanes: How many observations it decides for at once.

        Returns:
            A tuple of numbers and arrays.
        """

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        batch, single = observation_batch(observation, self.entries)
        memory = recalled(np.zeros((len(batch), self.memory_size)), state, episode_start)
        actions = np.empty(len(batch), np.int64)
        compile_decider(self.decider).decide(
            self.parameters(len(batch)), np.ascontiguousarray(batch), memory, actions
        )
        return (actions.reshape(()) if single else actions), (memory,)

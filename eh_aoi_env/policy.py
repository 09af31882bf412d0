"""What counts as a policy, and the base of those that compile."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.engine.rollout import Lookup, Rule, Settings, compile_rule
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
    """A policy can move to other rates, sources, capacities and costs, if its inputs keep their meaning."""
    needs_restart = ("allow_restart",) if origin.allow_restart else ()
    for name in ("k", "coding", "n", "feedback", *needs_restart, *also):
        ours, theirs = getattr(origin, name), getattr(target, name)
        if ours != theirs:
            raise InputError(
                f"{who} was made for {name}={ours!r} and cannot act with {name}={theirs!r}; "
                f"set {name} to match, or make one for this scenario"
            )


class Policy(ABC):
    """A policy of this package: it acts on raw observations and knows where it can act."""

    @abstractmethod
    def check_scenario(self, scenario: Scenario) -> None:
        """Raise `InputError` if this policy cannot act in `scenario`."""

    @abstractmethod
    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        """Actions for one observation or a batch, and the `state` to pass to the next call."""


class RulePolicy(Policy):
    """A policy given by one small `compilable` function, with an integer of memory that starts at 0."""

    @property
    @abstractmethod
    def rule(self) -> Rule: ...

    @property
    def settings(self) -> Settings:
        return 0, 0, 0, 0

    @property
    def lookup(self) -> Lookup:
        return np.empty(0, np.int8)

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        batch, single = observation_batch(observation, STATE_ENTRIES)
        memory = np.zeros(len(batch), np.int64) if state is None else np.array(state[0], np.int64)
        if memory.shape != (len(batch),):
            raise InputError(
                f"state has shape {memory.shape} for {len(batch)} observation(s); pass the last one"
            )
        if episode_start is not None:
            memory *= ~np.asarray(episode_start, np.bool_)
        actions = np.empty_like(memory)
        compile_rule(self.rule).decide(
            self.settings, self.lookup, batch.astype(np.int64, order="C"), memory, actions
        )
        return (actions.reshape(()) if single else actions), (memory,)

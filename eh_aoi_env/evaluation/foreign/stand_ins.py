"""A user's own wrappers, run for each replica round an environment that only shows what the replica saw."""

import math
from functools import cache
from typing import Any

import gymnasium
import numpy as np
from gymnasium.utils.env_checker import data_equivalence
from gymnasium.vector.utils import batch_space, iterate

from eh_aoi_env import slot
from eh_aoi_env.engine.infos import slot_info
from eh_aoi_env.engine.lanes import Observations
from eh_aoi_env.env import CodedAoIEnv
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign.copies import Copies
from eh_aoi_env.evaluation.foreign.layers import batch_of, only_keeps_books

MASKS = "action_masks"
OWN_PREDICT = "hand over an object whose predict() takes raw observations and does the wrapper's work"

_REHEARSED_SLOTS = 300
_ALL_EVENTS = (1 << len(slot.EVENTS)) - 1
_HIDDEN = ("_weather", "_ahead", "_belief", "_viewer")


class _StandIn:
    """Goes before the class of the user's environment, which keeps its other methods and attributes."""

    outcome: tuple[Any, Any, dict[str, Any]]  # observation, reward, info
    taken: list[Any]

    def reset(self, **_: Any) -> tuple[Any, dict[str, Any]]:
        return self.outcome[0], slot_info(0, 0, 0)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        self.taken.append(action)
        return self.outcome[0], self.outcome[1], False, False, self.outcome[2]


@cache
def _stand_in_class(kind: Any) -> Any:
    return type(kind.__name__, (_StandIn, kind), {})


def _settled(action: Any) -> Any:
    return lambda _: action


class _Replica:
    def __init__(self, copies: Copies, base: Any, seed: int) -> None:
        self._rules = base.scenario.rules
        self._base: Any = object.__new__(_stand_in_class(base.__class__))
        vars(self._base).update({name: value for name, value in vars(base).items() if name not in _HIDDEN})
        self._base.np_random = np.random.default_rng(seed)
        self._top = layer = copies.make({id(base): self._base})
        self._translators = []
        while layer is not self._base:
            if hasattr(layer, "update_running_mean"):
                layer.update_running_mean = False
            if isinstance(layer, gymnasium.ActionWrapper):
                self._translators.append((layer, layer.action))
            layer = layer.env
        self._chosen: tuple[Any, Any] | None = None  # the policy's action, and the one that was played

    def see(self, observation: Observations, truth: tuple[Any, Any, Any] | None = None) -> Any:
        """`truth` is the state, the reward and the info. Without it they are what observations tell."""
        base = self._base
        base._state, reward, info = truth or self._told_by(observation)
        base.outcome, base.taken = (observation, reward, info), []
        if self._chosen is None:
            return self._top.reset()[0]
        action, played = self._chosen
        seen = self._top.step(action)[0]
        if len(base.taken) != 1 or base.taken[0] != played:
            raise InputError(
                f"a wrapper of {self._top} repeats or changes actions in its step(); "
                f"make it an ActionWrapper, or {OWN_PREDICT}"
            )
        return seen

    def _told_by(self, observation: Observations) -> tuple[Any, Any, Any]:
        rules, state = self._rules, [None] * len(slot.initial_state(self._rules, 0))
        entries = (slot.BATTERY, rules.seen_symbols, rules.seen_age, slot.UPDATE_AGE)
        for entry, value in zip(entries, observation.tolist(), strict=False):
            state[entry] = int(value)  # type: ignore[call-overload]
        age = self._base._state[slot.AGE]
        # No slot has this info, so the rehearsal finds a wrapper whose observations depend on it.
        return (
            tuple(state),
            math.nan if age is None else -slot.penalty(rules, age),
            slot_info(_ALL_EVENTS, 7, 7),
        )

    def masks(self) -> Any:
        return self._top.get_wrapper_attr(MASKS)()

    def translate(self, action: Any) -> Any:
        """The action that reaches the environment. The wrappers' step follows when its outcome is known."""
        played = action
        for layer, translator in self._translators:
            played = translator(played)
            layer.action = _settled(played)  # type: ignore[method-assign]
        self._chosen = action, played
        return played


class StandIns:
    """Copies of `top` and the wrappers inside it, one for each of `lanes` replicas."""

    def __init__(self, top: gymnasium.Env[Any, Any], lanes: int) -> None:
        self._top, self._copies = top, Copies(top, skip=only_keeps_books)
        self._replicas = [self._replica(seed) for seed in range(lanes)]

    def _replica(self, seed: int) -> _Replica:
        return _Replica(self._copies, self._top.unwrapped, seed)

    def see(self, observations: Observations) -> Any:
        seen = [replica.see(raw) for replica, raw in zip(self._replicas, observations, strict=True)]
        self._copies.watch()
        return batch_of(self._top.observation_space, seen)

    def masks(self) -> Any:
        return np.stack([replica.masks() for replica in self._replicas])

    def translate(self, actions: Any) -> list[Any]:
        return [replica.translate(action) for replica, action in zip(self._replicas, actions, strict=True)]

    def rehearse(self) -> None:
        """Refuse wrappers that act otherwise on a replica's observations than on a real environment."""
        try:
            agreed = self._agree_with_a_real_environment()
        except InputError:
            raise
        except Exception as error:
            raise InputError(
                f"cannot run {self._top} on observations alone ({error!r}); {OWN_PREDICT}"
            ) from error
        if not agreed:
            raise InputError(
                f"a wrapper of {self._top} draws on more than observations and actions, such as info, hidden "
                f"state or chance other than np_random; {OWN_PREDICT}"
            )

    def _agree_with_a_real_environment(self) -> bool:
        told, untold = self._replica(0), self._replica(0)
        env = CodedAoIEnv(self._top.unwrapped.scenario)  # type: ignore[attr-defined]
        choices = batch_space(self._top.action_space, _REHEARSED_SLOTS)
        choices.seed(0)
        (raw, info), reward = env.reset(seed=0), 0.0
        for action in iterate(choices, choices.sample()):
            pairs = [(told.see(raw.copy(), (env._state, reward, info)), untold.see(raw.copy()))]
            if self._top.has_wrapper_attr(MASKS):
                pairs.append((told.masks(), untold.masks()))
            pairs.append((told.translate(action), untold.translate(action)))
            if not all(data_equivalence(*pair, exact=True) for pair in pairs):
                return False
            raw, reward, _, _, info = env.step(pairs[-1][0])
        return True

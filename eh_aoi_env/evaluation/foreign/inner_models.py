"""A function that calls a model, as in `lambda seen: model.predict(seen)[0]`, must feed it as trained."""

from contextlib import suppress
from typing import Any

import numpy as np

from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds
from eh_aoi_env.evaluation.foreign.callers import takes_masks
from eh_aoi_env.evaluation.foreign.copies import Copies
from eh_aoi_env.evaluation.foreign.models import was_normalised
from eh_aoi_env.evaluation.foreign.stacks import HAND_OVER
from eh_aoi_env.evaluation.foreign.stand_ins import MASKS
from eh_aoi_env.scenario import Scenario

_LIVE_NAMES = {MASKS, "get_action_masks", "_state"}
_ENVIRONMENTS = ("eh_aoi_env.env.CodedAoIEnv", "gymnasium.vector.VectorEnv", kinds.vec())


class _Overheard:
    """Takes a model's place in a copy of the function, and notes what the function withholds from it."""

    def __init__(self, model: Any, raw: Any, withheld: list[str]) -> None:
        self._model, self._raw, self._withheld = model, raw, withheld
        self._has_state = False

    def __getattr__(self, name: str) -> Any:
        return getattr(self._model, name)

    def predict(self, observation: Any, state: Any = None, *more: Any, **options: Any) -> Any:
        if was_normalised(self._model) and np.array_equal(np.ravel(observation), self._raw):
            self._withheld.append("the normalised observations")
        if takes_masks(self._model) and MASKS not in options and len(more) < 3:
            self._withheld.append("the masks")
        if self._has_state and state is None:
            self._withheld.append("the memory")
        answer = self._model.predict(observation, state, *more, **options)
        self._has_state = answer[1] is not None
        return answer


def _names_in(function: Any) -> tuple[str, ...]:
    """In its own body. The wrappers of an environment that it holds may name what they like."""
    code = getattr(function, "__code__", None) or getattr(type(function).__call__, "__code__", None)
    return () if code is None else code.co_names


def check_function(function: Any, scenario: Scenario) -> None:
    """`function` is to get raw observations."""
    try:
        copies = Copies(function)
    except InputError:
        raise
    except Exception:  # its caller warns of that
        return
    holds_an_env = any(kinds.is_a(each, *_ENVIRONMENTS) for each in copies.shared.values())
    if holds_an_env and _LIVE_NAMES.intersection(_names_in(function)):
        raise InputError(
            "the function reads the state or the masks of an environment, which is not the one that is "
            f"played; compute them from the observation, or {HAND_OVER}"
        )
    raw = np.zeros(STATE_ENTRIES + len(scenario.observe), np.float32)
    raw[:STATE_ENTRIES] = 1, 1, 3, 2
    withheld: list[str] = []
    models = {
        key: _Overheard(each, raw, withheld)
        for key, each in copies.shared.items()
        if kinds.is_a(each, kinds.MODEL)
    }
    if models:
        with suppress(Exception):  # the run itself will meet it
            copy = copies.make(models)
            for _ in range(2):
                copy(raw.copy())
    if withheld:
        raise InputError(
            f"the function calls a model without {withheld[0]} that it was trained with; pass the model "
            f"itself, or {HAND_OVER}"
        )

"""Checks that turn users' values into plain Python ones.

Each raises an `InputError` for a bad value, in which `name` says what the value was given as.
"""

import difflib
import math
import numbers
from collections.abc import Collection, Iterable
from typing import Any

import numpy as np

from eh_aoi_env.errors import InputError


def _plain(value: Any) -> Any:
    """A NumPy scalar as a Python one."""
    if isinstance(value, np.generic | np.ndarray) and value.ndim == 0:
        return value.item()
    return value


def _is_number(value: Any) -> bool:
    """Whether the value is a real number. True and False are not."""
    return isinstance(value, numbers.Real) and not isinstance(value, bool)


def whole_number(name: str, value: Any, low: int, high: int) -> int:
    """`value` as an int in [low, high]. Floats such as 1e7 count as whole."""
    value = _plain(value)
    if not (_is_number(value) and low <= value <= high and value == int(value)):
        raise InputError(f"{name} must be a whole number from {low:,} to {high:,}, not {value!r}")
    return int(value)


def real_number(
    name: str, value: Any, low: float, high: float, *, open_low: bool = False, open_high: bool = False
) -> float:
    """`value` as a float between `low` and `high`, which are included unless marked open."""
    value = _plain(value)
    open_high = open_high or high == math.inf
    inside = _is_number(value) and low <= value <= high
    if not inside or (open_low and value == low) or (open_high and value == high):
        bounds = f"{low:g} {'<' if open_low else '<='} {name} {'<' if open_high else '<='} {high:g}"
        raise InputError(f"{name} must be a number with {bounds}, not {value!r}")
    return float(value)


def positive_number(name: str, value: Any) -> float:
    """`value` as a finite float above 0."""
    return real_number(name, value, 0, math.inf, open_low=True)


def flag(name: str, value: Any) -> bool:
    """`value` as a bool. Numbers and text are refused."""
    value = _plain(value)
    if not isinstance(value, bool):
        raise InputError(f"{name} must be True or False, not {value!r}")
    return value


def suggestion(word: Any, known: Iterable[str]) -> str:
    """The end of an error about an unknown word: the nearest known one, if any is near, and then all."""
    by_lower_case = {name.lower(): name for name in known}
    nearest = difflib.get_close_matches(str(word).lower(), by_lower_case, n=1)
    guess = f"did you mean {by_lower_case[nearest[0]]!r}? " if nearest else ""
    return f"{guess}choose from {', '.join(by_lower_case.values())}"


def one_of(name: str, value: Any, choices: Collection[str]) -> str:
    """`value`, which must be one of `choices`."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"unknown {name} {value!r}; {suggestion(value, choices)}")
    return str(value)


def known_keys(what: str, given: Iterable[str], known: Collection[str]) -> None:
    """Refuse the first of the `given` names that is not `known`."""
    for key in given:
        one_of(what, key, known)

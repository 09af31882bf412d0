"""Telling a waiting user that code is being compiled. Importing this loads no Numba."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager

_listeners: dict[object, Callable[[], object]] = {}


@contextmanager
def announcing(callback: Callable[[], object]) -> Iterator[None]:
    """Call `callback` once, before the first kernel that is not in the cache is compiled, in any thread."""
    key = object()
    _listeners[key] = callback
    try:
        yield
    finally:
        _listeners.pop(key, None)


def announce() -> None:
    """Call whoever is waiting to hear that compiling has begun."""
    while _listeners:
        _listeners.popitem()[1]()

"""Private copies of a user's function or object, so that each replica has a memory of its own."""

import hashlib
import io
import pickle
from collections import defaultdict
from collections.abc import Callable
from itertools import islice
from types import FunctionType, ModuleType
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds
from eh_aoi_env.evaluation.foreign.pickling import Pickler

_LARGE_BYTES = 2**16  # up to 1024 copies are made
_MOST_ATTRIBUTES = 64  # a dict with more entries is a table, not an object's attributes
_WATCHED_BYTES_A_SLOT = 2000
_EARLY_CHECKS = (2, 16, 256)
_DEPTH = 2  # the classes and modules that the policy names, and those that they name


def _never(_: Any) -> bool:
    return False


class Copies:
    """Large tables, classes and modules stay shared. `watch` refuses a policy that remembers in them."""

    def __init__(self, original: Any, skip: Callable[[Any], bool] = _never) -> None:
        """`skip` tells the Gymnasium wrappers to leave out of the copies."""
        home = original.__module__ if isinstance(original, FunctionType) else None
        self._package = home and home.partition(".")[0]
        self._read: set[int] = set()
        self._tables: dict[int, tuple[Any, int]] = {}
        for _ in range(2):  # the first finds out which lists are more than logs
            pickler = self._pickled(original, self._is_large, skip)
        self._bytes, self.shared, self._names = pickler.file.getvalue(), pickler.shared, pickler.names
        self._homes: dict[int, type | ModuleType] = {}
        for _ in range(_DEPTH):
            self._note_homes(pickler)
            pickler = self._pickled(self._watched())
            self._names |= pickler.names
        self._slots = 0

    def make(self, replaced: dict[int, Any] | None = None) -> Any:
        """One copy. `replaced` gives, by id, what takes the place of shared things."""
        unpickler = _Unpickler(io.BytesIO(self._bytes))
        unpickler.shared = self.shared | (replaced or {})
        return unpickler.load()

    def watch(self) -> None:
        """Call this after each slot."""
        self._slots += 1
        if self._slots == 1:  # a first call may load or cache things
            self._before, cost = self._fingerprint()
            self._interval = 1 + cost // _WATCHED_BYTES_A_SLOT
            return
        due = self._slots % self._interval == 0 or self._slots in _EARLY_CHECKS
        if due and (self._homes or self._tables) and self._fingerprint()[0] != self._before:
            raise InputError(
                "the policy changes a class, a module or a large table, which all replicas share; keep its "
                "memory in small attributes of the object, in a closure, or in the `state` of predict()"
            )

    def _pickled(
        self, thing: Any, share: Callable[[Any], bool] = _never, skip: Callable[[Any], bool] = _never
    ) -> Pickler:
        pickler = Pickler(share, skip, self._package, self._read)
        pickler.dump(thing)
        return pickler

    def _is_large(self, thing: Any) -> bool:
        if isinstance(thing, dict):
            is_table = len(thing) > _MOST_ATTRIBUTES or not all(isinstance(key, str) for key in thing)
        elif isinstance(thing, tuple):
            is_table = len(thing) > _MOST_ATTRIBUTES  # short ones carry the parts of an object
        else:
            is_table = kinds.is_a(thing, "builtins.list", "builtins.set", "numpy.ndarray", "torch.Tensor")
        if not is_table or self._pickled(thing).file.tell() <= _LARGE_BYTES:
            return False
        self._tables[id(thing)] = thing, len(thing)
        return True

    def _note_homes(self, pickler: Pickler) -> None:
        """The user's classes and modules that `pickler` met."""
        for thing in pickler.shared.values():
            if isinstance(thing, type):
                self._homes |= {id(kind): kind for kind in thing.__mro__ if pickler.is_users(kind.__module__)}
            elif isinstance(thing, ModuleType) and pickler.is_users(thing.__name__):
                self._homes[id(thing)] = thing

    def _watched(self) -> list[Any]:
        # Reading a defaultdict makes it grow.
        watched: list[Any] = [
            list(islice(table.items(), length)) if isinstance(table, defaultdict) else table
            for table, length in self._tables.values()
        ]
        for home in self._homes.values():
            for name, value in vars(home).items():
                is_used = name == "__call__" or not name.startswith("__")
                if is_used if isinstance(home, type) else name in self._names:
                    watched.append(value.__func__ if isinstance(value, staticmethod | classmethod) else value)
        return watched

    def _fingerprint(self) -> tuple[bytes, int]:
        pickler = self._pickled(self._watched())
        # A function is slow to pickle, whatever its size.
        cost = pickler.file.tell() + _WATCHED_BYTES_A_SLOT * len(pickler.names) // 10
        return hashlib.sha256(pickler.file.getvalue()).digest(), cost


class _Unpickler(pickle.Unpickler):
    shared: dict[int, Any]

    def persistent_load(self, key: int) -> Any:
        return self.shared[key]

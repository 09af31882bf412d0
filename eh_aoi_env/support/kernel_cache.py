"""Numba's disk cache, made so that nothing in it can stop a run."""

import pickle
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from typing import Any

from numba.core.caching import CompileResultCacheImpl, FunctionCache, NullCache
from numba.core.runtime import rtsys
from numba.core.serialize import dumps
from numba.core.sigutils import normalize_signature

from eh_aoi_env.support.compiling import announce


class _Checksummed(CompileResultCacheImpl):
    """Damage inside the machine code would pass the unpickler, and crash the process."""

    def reduce(self, compiled: Any) -> tuple[int, bytes]:
        data = dumps(super().reduce(compiled))
        return zlib.crc32(data), data

    def rebuild(self, context: Any, stored: tuple[int, bytes]) -> Any:
        checksum, data = stored
        if zlib.crc32(data) != checksum:
            raise ValueError("a cached kernel is damaged")
        return super().rebuild(context, pickle.loads(data))


class _Files(FunctionCache):
    _impl_class = _Checksummed

    def load_overload(self, signature: Any, context: Any) -> Any:
        # Numba would first import all that its compiler needs, which takes far longer than the loading.
        rtsys.initialize(context)
        return self._load_overload(signature, context)


class KernelCache(NullCache):
    """What cannot be read is compiled again, and what cannot be written is done without."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._function = function

    @cached_property
    def _files(self) -> Any:
        try:
            return _Files(self._function)
        except RuntimeError:  # no writable folder
            return NullCache()

    @property
    def cache_path(self) -> str | None:
        return self._files.cache_path

    def load_overload(self, signature: Any, context: Any) -> Any:
        compiled = None
        try:
            compiled = self._files.load_overload(signature, context)
        except Exception:  # unpickling garbage can raise anything
            self.flush()
        # Processes that compile side by side can give one file to two signatures.
        if compiled is None or compiled.signature.args != normalize_signature(signature)[0]:
            announce()
            return None
        return compiled

    def save_overload(self, signature: Any, compiled: Any) -> None:
        with suppress(Exception):
            self._files.save_overload(signature, compiled)

    def flush(self) -> None:
        with suppress(OSError):
            self._files.flush()

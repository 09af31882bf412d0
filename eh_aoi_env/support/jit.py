"""The one place that configures Numba."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.extending import register_jitable

from eh_aoi_env.support.kernel_cache import KernelCache
from eh_aoi_env.support.pipelines import InlinedPipeline, KernelPipeline

Function = TypeVar("Function", bound=Callable[..., Any])

# Kernels allocate nothing, so they can drop reference counts, which would dominate short loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}

_compilables: set[Callable[..., Any]] = set()


def compilable(function: Function) -> Function:
    """Leave `function` as plain Python, and let kernels call it."""
    _compilables.add(function)
    register = register_jitable(
        forceinline=True, no_cfunc_wrapper=True, pipeline_class=InlinedPipeline, **_OPTIONS
    )
    return cast(Function, register(function))


def kernel(function: Function) -> Function:
    """Compile `function` at its first call, with a disk cache where one can be written."""
    compiled = numba.njit(nogil=True, no_cfunc_wrapper=True, pipeline_class=KernelPipeline, **_OPTIONS)(
        _stamped(function)
    )
    compiled._cache = KernelCache(function)
    return cast(Function, compiled)


def subroutine(function: Function, *examples: Any) -> Function:
    """Compile `function`, for arguments like `examples`, into a value that kernels can take and call.

    Unlike a `compilable`, it is not compiled again inside each caller. It returns nothing.
    """
    import numba.experimental.function_type  # what lets a kernel take a function

    signature = tuple(map(numba.typeof, examples)), numba.none
    compiled = CFunc(_stamped(function), signature, {}, dict(_OPTIONS), KernelPipeline)
    compiled._cache = KernelCache(function)
    compiled.compile()
    compiled._numba_type_ = numba.typeof(compiled)  # or else each call would work it out
    return cast(Function, compiled)


def _stamped(function: Function) -> Function:
    # Numba renews a cached kernel only when the kernel's own file changes, so an edit to the slot
    # rule would leave old dynamics running. All that the kernel calls goes into its cache name.
    called = sorted(
        f"{callee.__qualname__} {_file_hash(inspect.getfile(callee))}" for callee in _callees(function, set())
    )
    digest = hashlib.sha256(" ".join([_file_hash(__file__), *called]).encode())
    function.__qualname__ += f"_{digest.hexdigest()[:10]}"
    return function


def _callees(function: Callable[..., Any], found: set[Callable[..., Any]]) -> set[Callable[..., Any]]:
    names = function.__code__.co_names
    named = [function.__globals__.get(name) for name in names]
    in_modules = [vars(module).get(name) for module in named if inspect.ismodule(module) for name in names]
    enclosed = [cell.cell_contents for cell in function.__closure__ or ()]
    for value in (*named, *in_modules, *enclosed):
        if inspect.isfunction(value) and value in _compilables and value not in found:
            found.add(value)
            _callees(value, found)
    return found


@cache
def _file_hash(path: str) -> str:
    return hashlib.sha256(Path(path).read_bytes()).hexdigest()

"""The one place that configures Numba.

A *kernel* is a function that Python calls and Numba compiles. A *compilable* function stays plain Python,
and is compiled as a part of each kernel that calls it. With `NUMBA_DISABLE_JIT=1` both run as Python.
"""

import hashlib
import inspect
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar, cast
from weakref import WeakSet

import numba
import numpy as np
from numba.core import event
from numba.extending import overload, register_jitable

from eh_aoi_env.support import numba_internals
from eh_aoi_env.support.compiling import announce

_Function = TypeVar("_Function", bound=Callable[..., Any])

# In a checkout without its links, the last three lie outside the folder of the first.
_PACKAGES = ("eh_aoi_env", "eh_aoi_env.baselines", "eh_aoi_env.agents", "eh_aoi_env.scripts")


DISABLED: bool = numba.config.DISABLE_JIT

_COMPILABLE: "WeakSet[Callable[..., Any]]" = WeakSet()


class Namespace(ModuleType):
    """Functions and constants that a kernel is specialised on. Numba reads them once, as those of a module.

    Its name stands for it in the cache on disk, so the name must tell it from every other.
    """

    def __init__(self, name: str, /, **members: Any) -> None:
        super().__init__(name)
        vars(self).update(members)

    def __reduce__(self) -> tuple[Any, ...]:
        return str, (self.__name__,)


def inline_options(*, inline: bool = True, allocates: bool = False) -> dict[str, Any]:
    """The options of a function that kernels call."""
    # NumPy's error model divides without a test for zero, which lets loops vectorise.
    return {"error_model": "numpy", **numba_internals.undocumented_options(inline, allocates)}


def compilable(function: _Function, **options: Any) -> _Function:
    """Leave `function` as plain Python, and let kernels call it. It must allocate no array."""
    _COMPILABLE.add(function)
    return cast(_Function, register_jitable(**inline_options() | options)(function))


def guarded(function: _Function) -> _Function:
    """As `compilable`, for a user's function. It may allocate, and it raises where Python would."""
    return compilable(
        function, **inline_options(allocates=True) | {"error_model": "python", "boundscheck": True}
    )


def borrowed(array: Any) -> Any:
    """`array`, for a `guarded` function, which must not keep it.

    Such a function counts its references to each array that it is given, and that stops a loop from being
    vectorised. In compiled code this is a view of the same memory that has no such count.
    """
    return array


_WITH_ADDRESS = inline_options(allocates=True) | {"locals": {"address": numba.types.voidptr}}


@overload(borrowed, strict=False, jit_options=_WITH_ADDRESS)
def _compiled_borrowed(array: Any) -> Any:
    def view(array: Any) -> Any:
        # Without a variable of its own, the reference that `ctypes` takes would never be given back.
        pointer = array.ctypes
        address = pointer
        return numba.carray(address, array.shape, array.dtype)

    return view if array.layout == "C" else lambda array: array


def is_compilable(value: Any) -> bool:
    """Whether kernels can call it already, by `compilable` or `subroutine`."""
    return inspect.isfunction(value) and value in _COMPILABLE


def is_ours(value: Any) -> bool:
    """Whether a function or a class was defined in this package."""
    return str(value.__module__).partition(".")[0] == _PACKAGES[0]


def generated(source: str, **scope: Any) -> Any:
    """The `compilable` function that the text of a lambda gives.

    Compiled code can neither build a tuple in a loop nor walk over one of mixed types, so the code for a
    tuple of a given layout has to be written out.
    """
    return compilable(eval(source, {"__name__": __name__, **scope}))


def subroutine(function: _Function) -> _Function:
    """As `compilable`, for a long function that kernels call from several places.

    The compiler is not made to copy it into each of them, which would take it seconds.
    """
    return compilable(function, **inline_options(inline=False))


def inlined(function: _Function) -> _Function:
    """For a function that a kernel calls from one place, and that itself calls subroutines.

    Numba optimises each function together with all that it calls. This one becomes a part of its caller
    before that, which spares the subroutines one more pass.
    """
    return cast(_Function, numba.njit(inline="always", **inline_options())(function))


def kernel(function: _Function, variant: str = "", *, cached: bool = True) -> _Function:
    """Compile `function` at its first call, with a disk cache where one can be written.

    It must allocate no array. It releases the GIL, so threads can run it side by side.

    Args:
        function: What to compile.
        variant: Tells apart the closures of one function.
        cached: False for a kernel that is built round a user's code. We cannot watch that for changes from
            one process to the next.
    """
    if DISABLED:
        return np.errstate(all="ignore")(function)  # compiled integers wrap round in silence too
    compile_with = {"nogil": True, **inline_options()}
    if not cached:
        return cast(_Function, numba.njit(**compile_with)(function))

    # Numba renews a cached kernel only when the kernel's own file changes, so an edit to the slot rule
    # would leave the old dynamics running. The cache's files are named after the function, and so we
    # put a digest of all our source into that name.
    function.__qualname__ += f"_{source_digest()}{zlib.crc32(variant.encode()):08x}"
    compiled = numba.njit(**compile_with)(function)
    module = Path(inspect.getfile(function)).stem

    def outdated(file_name: str) -> bool:
        return file_name.startswith(f"{module}.") and source_digest() not in file_name

    if not numba_internals.give_safe_cache(compiled, outdated):
        with suppress(RuntimeError):  # no folder can be written
            compiled = numba.njit(cache=True, **compile_with)(function)
    return cast(_Function, compiled)


@cache
def source_digest() -> str:
    """A short hash of every source file of the package."""
    specs = filter(None, map(find_spec, _PACKAGES))
    folders = [Path(folder).resolve() for spec in specs for folder in spec.submodule_search_locations or ()]
    files = {path.resolve() for folder in folders for path in folder.rglob("*.py")}
    return hashlib.sha256(b"".join(path.read_bytes() for path in sorted(files))).hexdigest()[:10]


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        announce()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

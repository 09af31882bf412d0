"""The one place that configures Numba.

A *kernel* is a function that Python calls and Numba compiles. A *compilable* function stays plain Python,
and is compiled as a part of each kernel that calls it. With `NUMBA_DISABLE_JIT=1` both run as Python.
"""

import hashlib
import inspect
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from importlib.util import find_spec
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

from eh_aoi_env.support import numba_internals
from eh_aoi_env.support.compiling import announce

_Function = TypeVar("_Function", bound=Callable[..., Any])

# In a checkout without its links, the last three lie outside the folder of the first.
_PACKAGES = ("eh_aoi_env", "eh_aoi_env.baselines", "eh_aoi_env.agents", "eh_aoi_env.scripts")


def _options(*, inline: bool = True) -> dict[str, Any]:
    # NumPy's error model divides without a test for zero, which lets loops vectorise.
    return {"error_model": "numpy", **numba_internals.undocumented_options(inline)}


def compilable(function: _Function) -> _Function:
    """Leave `function` as plain Python, and let kernels call it. It must allocate no array."""
    return cast(_Function, register_jitable(**_options())(function))


def subroutine(function: _Function) -> _Function:
    """As `compilable`, for a long function that kernels call from several places.

    The compiler is not made to copy it into each of them, which would take it seconds.
    """
    return cast(_Function, register_jitable(**_options(inline=False))(function))


def inlined(function: _Function) -> _Function:
    """For a function that a kernel calls from one place, and that itself calls subroutines.

    Numba optimises each function together with all that it calls. This one becomes a part of its caller
    before that, which spares the subroutines one more pass.
    """
    return cast(_Function, numba.njit(inline="always", **_options())(function))


def kernel(function: _Function) -> _Function:
    """Compile `function` at its first call, with a disk cache where one can be written.

    It must allocate no array. It releases the GIL, so threads can run it side by side.
    """
    if numba.config.DISABLE_JIT:
        return np.errstate(all="ignore")(function)  # compiled integers wrap round in silence too
    compile_with = {"nogil": True, **_options()}
    if _encloses_outside_code(function):  # we cannot tell when that changes
        return cast(_Function, numba.njit(**compile_with)(function))

    # Numba renews a cached kernel only when the kernel's own file changes, so an edit to the slot rule
    # would leave the old dynamics running. The cache's files are named after the function, and so we
    # put a digest of all our source into that name.
    function.__qualname__ += f"_{source_digest()}"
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


def _encloses_outside_code(function: Callable[..., Any]) -> bool:
    """Whether a kernel is built round a function that is not ours, such as a user's own rule."""
    enclosed = (cell.cell_contents for cell in function.__closure__ or ())
    return any(
        inspect.isfunction(value) and value.__module__.partition(".")[0] != _PACKAGES[0] for value in enclosed
    )


class _Announcer(event.Listener):
    def on_start(self, _: Any) -> None:
        announce()

    def on_end(self, _: Any) -> None:
        pass


event.register("numba:compile", _Announcer())

"""The one place that configures Numba."""

import hashlib
import inspect
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.extending import register_jitable

Function = TypeVar("Function", bound=Callable[..., Any])

# Numba renews a cached kernel only when the kernel's own file changes. These files hold code
# that kernels in other files call, so their content goes into every cache name.
_CALLED_ACROSS_FILES = ("jit.py", "slot.py", "lanes.py", "rollout.py", "sources/uniforms.py")
_SHARED_CODE = b"".join((Path(__file__).parent / name).read_bytes() for name in _CALLED_ACROSS_FILES)

# Kernels allocate nothing, so they can drop reference counts, which would dominate short loops.
_OPTIONS = {"_nrt": False, "error_model": "numpy"}


def compilable(function: Function) -> Function:
    """Leave `function` as plain Python, and let kernels call it."""
    return cast(Function, register_jitable(forceinline=True, **_OPTIONS)(function))


def kernel(function: Function, calls: Callable[..., Any] | None = None) -> Function:
    """Compile `function` at its first call, with a disk cache where one can be written.

    `calls` is a function from yet another file that this kernel has built in.
    """
    digest = hashlib.sha256(_SHARED_CODE)
    if calls is not None:
        digest.update(calls.__name__.encode() + Path(inspect.getfile(calls)).read_bytes())
    function.__qualname__ += f"_{digest.hexdigest()[:10]}"
    try:
        compiled = numba.njit(cache=True, nogil=True, **_OPTIONS)(function)
    except RuntimeError:  # no writable cache folder
        compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    return cast(Function, compiled)

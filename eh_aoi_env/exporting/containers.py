"""Named values as the bytes of a .mat, .npz or CSV file. Users' text is only ever a value, never a name."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import io as matlab
from scipy import sparse

from eh_aoi_env.errors import TooLargeError

_MAX_VARIABLE_BYTES = 2**31  # MATLAB's limit for this format
_CSV_ROWS = 2**14  # formatted at once


def _for_matlab(name: str, value: Any) -> Any:
    """`value` in a form that suits MATLAB.

    Sequences become cell arrays. Counts become doubles, since MATLAB rounds all arithmetic on integers.
    """
    if isinstance(value, str):
        # SciPy and MATLAB count the characters past 16 bits differently.
        return "".join(char if ord(char) < 2**16 else ascii(char)[1:-1] for char in value)
    if isinstance(value, list | tuple):
        cells = np.empty((1, len(value)), object)
        for index, item in enumerate(value):
            cells[0, index] = item
        size = sum(item.data.nbytes + item.indices.nbytes for item in value if sparse.issparse(item))
        value = cells
    else:
        value = np.asarray(value)
        value = value if value.dtype == np.int8 else value.astype(np.float64, copy=False)
        size = value.nbytes
    if size >= _MAX_VARIABLE_BYTES:
        raise TooLargeError(f"{name} takes {size:,} bytes, more than a .mat file allows; write a .npz file")
    return value


def mat_bytes(values: Mapping[str, Any]) -> bytes:
    """A .mat file with a variable for each of `values`."""
    buffer = io.BytesIO()
    variables = {name: _for_matlab(name, value) for name, value in values.items()}
    matlab.savemat(buffer, variables, do_compression=True, oned_as="column")
    return buffer.getvalue()


def npz_bytes(values: Mapping[str, Any]) -> bytes:
    """A .npz file without pickles. `scipy.sparse.load_npz` reads its transitions, stacked by action."""
    arrays = dict(values)
    if "transitions" in arrays:
        stacked = io.BytesIO()
        sparse.save_npz(stacked, sparse.vstack(arrays.pop("transitions"), format="csr"), compressed=False)
        stacked.seek(0)
        with np.load(stacked) as parts:
            arrays |= parts
    buffer = io.BytesIO()
    np.savez_compressed(buffer, **arrays)
    return buffer.getvalue()


def csv_bytes(header: Sequence[str], rows: NDArray[np.float64]) -> bytes:
    """A CSV file of numbers, with enough digits to reproduce single precision."""
    line = ",".join("%d" if (column % 1 == 0).all() else "%.9g" for column in rows.T) + "\n"
    blocks = (rows[first : first + _CSV_ROWS] for first in range(0, len(rows), _CSV_ROWS))
    lines = (line * len(block) % tuple(block.ravel().tolist()) for block in blocks)
    return "".join([",".join(header), "\n", *lines]).encode()

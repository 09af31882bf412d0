"""The container of everything that users store: one JSON file with a kind, a version and a checksum.

Nothing in it is code, and one file is replaced atomically, so it is never half old and half new.
"""

import base64
import hashlib
import json
import math
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import __version__
from eh_aoi_env.errors import InputError
from eh_aoi_env.support.files import PathLike, write_atomically

Loaded = TypeVar("Loaded")

MAX_DOCUMENT_BYTES = 2**30
MAX_ARRAY_BYTES = 2**36


class NewerFormatError(InputError):
    """A later release wrote the file."""


class OtherKindError(InputError):
    """The file is JSON, but not of the kind that was asked for."""


def fingerprint(data: Any) -> str:
    """A hash of JSON data that does not depend on key order or spacing."""
    return hashlib.sha256(json.dumps(data, sort_keys=True, allow_nan=False).encode()).hexdigest()


def pack_array(array: NDArray[Any], dtype: str) -> dict[str, Any]:
    """An array as JSON data: its shape, and its bytes in `dtype`, compressed and in base64."""
    compressed = zlib.compress(np.ascontiguousarray(array, dtype).data)
    return {"shape": list(array.shape), "dtype": dtype, "zlib_base64": base64.b64encode(compressed).decode()}


def unpack_array(packed: dict[str, Any], dtype: str) -> NDArray[Any]:
    """The inverse of `pack_array`. Raises `ValueError` if the type or the size is not as expected."""
    size = math.prod(packed["shape"]) * np.dtype(dtype).itemsize
    if packed["dtype"] != dtype or not 0 < size <= MAX_ARRAY_BYTES:
        raise ValueError(f"an array of {packed['dtype']} with shape {packed['shape']}")
    raw = zlib.decompressobj().decompress(base64.b64decode(packed["zlib_base64"]), size)
    return np.frombuffer(raw, dtype).reshape(packed["shape"]).copy()


@dataclass(frozen=True)
class DocumentType:
    """One kind of stored file, and how to write and read it.

    Attributes:
        kind: The name that its files carry, such as "eh-aoi agent".
        version: The format that this release writes.
        remedy: What a user can do about a damaged file.
        upgrades: Functions that turn the content of format 1 into that of 2, that of 2 into 3, and so on.
    """

    kind: str
    version: int
    remedy: str
    upgrades: tuple[Callable[[dict[str, Any]], dict[str, Any]], ...] = ()

    def write(self, path: PathLike, content: dict[str, Any], *, overwrite: bool) -> None:
        """Store `content`, which must be JSON data, atomically."""
        content = json.loads(json.dumps(content, allow_nan=False))
        header = {"kind": self.kind, "format": self.version, "written_by": f"eh-aoi-env {__version__}"}
        document = {**header, "sha256": fingerprint(content), "content": content}
        write_atomically(path, json.dumps(document, indent=1) + "\n", overwrite=overwrite)

    def read(self, path: PathLike, build: Callable[[dict[str, Any]], Loaded]) -> Loaded:
        """Give `build(content)`, after any upgrades. Whatever goes wrong is reported as damage."""
        path = Path(path)
        if not path.is_file():
            raise InputError(f"no {self.kind} at {path}; check the path")
        if path.stat().st_size > MAX_DOCUMENT_BYTES:
            raise InputError(
                f"{path} is over {MAX_DOCUMENT_BYTES:,} bytes, so it is no {self.kind}; check the path"
            )
        try:
            document = json.loads(path.read_bytes())
        except (ValueError, RecursionError):
            raise self._damaged(path, "it is not complete JSON") from None
        if not isinstance(document, dict) or document.get("kind") != self.kind:
            raise OtherKindError(f"{path} is not an {self.kind}; check the path")
        version = document.get("format")
        if type(version) is int and version > self.version:
            raise NewerFormatError(
                f"{path} has the newer format {version}, and this release reads up to {self.version}; "
                "upgrade eh-aoi-env"
            )
        try:
            if type(version) is not int or version < 1:
                raise ValueError(f"its format is {version!r}")
            if fingerprint(document["content"]) != document["sha256"]:
                raise ValueError("its checksum does not match")
            content = document["content"]
            for upgrade in self.upgrades[version - 1 :]:
                content = upgrade(content)
            return build(content)
        except (ValueError, TypeError, LookupError, AttributeError, zlib.error) as error:
            cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
            raise self._damaged(path, cause) from None

    def _damaged(self, path: Path, cause: str) -> InputError:
        return InputError(f"{path} is damaged: {cause}; {self.remedy}")

"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import uuid
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from eh_aoi_env.errors import InputError

PathLike = str | os.PathLike[str]


def check_writable(paths: Iterable[PathLike], *, overwrite: bool) -> None:
    """Refuse, before any work is done, targets that cannot or may not be written."""
    for path in map(Path, paths):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.exists() and not overwrite:
            raise InputError(f"{path} exists; choose another name, or pass --overwrite (overwrite=True)")
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {path}: {folder} is not a writable folder; choose another place")


def write_atomically(path: PathLike, content: bytes | str, *, overwrite: bool) -> None:
    path = Path(path)
    check_writable([path], overwrite=overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def unused_path(stem: str) -> Path:
    """The first of `stem-1`, `stem-2`, ... that does not exist."""
    return next(path for number in count(1) if not (path := Path(f"{stem}-{number}")).exists())

"""Writing files so that a crash leaves the old content or the new, never a part."""

import os
import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import count
from pathlib import Path

from eh_aoi_env.errors import InputError

PathLike = str | os.PathLike[str]

PVLIB_PREFIX = "pvlib:"  # a trace's path that starts so names one of the sample files of pvlib


def _exists(path: Path) -> InputError:
    return InputError(f"{path} exists; choose another name, or pass --overwrite (overwrite=True)")


def check_writable(paths: Iterable[PathLike], *, overwrite: bool) -> None:
    """Refuse, before any work is done, targets that cannot or may not be written."""
    for path in map(Path, paths):
        if path.is_dir():
            raise InputError(f"{path} is a folder; name a file")
        if path.exists() and not overwrite:
            raise _exists(path)
        folder = next(parent for parent in path.absolute().parents if parent.exists())
        if not folder.is_dir() or not os.access(folder, os.W_OK):
            raise InputError(f"cannot write {path}: {folder} is not a writable folder; choose another place")


def write_atomically(path: PathLike, content: bytes | str, *, overwrite: bool) -> None:
    """Write to a hidden file beside `path`, and then give it that name. Missing folders are made."""
    path = Path(path)
    check_writable([path], overwrite=overwrite)
    path.parent.mkdir(parents=True, exist_ok=True)
    partial = path.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        with partial.open("xb") as file:
            file.write(content.encode() if isinstance(content, str) else content)
            file.flush()
            os.fsync(file.fileno())
        if overwrite or not _linked(partial, path):
            partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def _linked(partial: Path, path: Path) -> bool:
    """Give the file its name by a hard link, which unlike a rename fails if another writer was first.

    Returns False where the file system has no links.
    """
    try:
        os.link(partial, path)
    except FileExistsError:
        raise _exists(path) from None
    except OSError:
        return False
    return True


@contextmanager
def claimed(candidates: Iterable[Path], *, folder: bool) -> Iterator[Path]:
    """Take the first free name by making it, so that commands that start together get different ones.

    It is an empty folder or file, which is removed again if nothing is put in it.
    """
    made: list[Path] = []
    for path in candidates:
        check_writable([path.with_name(f".{uuid.uuid4().hex}")], overwrite=False)
        made += [parent for parent in path.parents if not parent.exists()]
        path.parent.mkdir(parents=True, exist_ok=True)
        with suppress(FileExistsError, FileNotFoundError):  # taken, or another command just tidied up
            path.mkdir() if folder else path.touch(exist_ok=False)
            break
    try:
        yield path
    finally:
        with suppress(OSError):
            if folder:
                path.rmdir()
            elif not path.stat().st_size:
                path.unlink()
            for parent in made:
                parent.rmdir()


def numbered(stem: str) -> Iterator[Path]:
    """The endless series of paths `stem-1`, `stem-2` and so on."""
    return (Path(f"{stem}-{number}") for number in count(1))

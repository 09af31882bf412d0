"""A user's Python file, with the files beside it that it imports, as they were when they were read.

Workers run this copy. So they need no shared disk, and an edit during a sweep cannot put new results
under an old key.
"""

import ast
import hashlib
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib import import_module
from importlib.abc import MetaPathFinder, SourceLoader
from importlib.machinery import ModuleSpec
from importlib.util import find_spec, spec_from_file_location
from pathlib import Path
from types import ModuleType
from typing import Any, Self

from eh_aoi_env.errors import InputError, TooLargeError

MAX_MODULE_BYTES = 2**24
MAX_FILES = 1000


def _file_of(module: str, folder: Path) -> Path | None:
    """The file of `module` within `folder`, if there is one."""
    stem = folder.joinpath(*module.split("."))
    return next(
        (path for path in (stem / "__init__.py", stem.with_name(f"{stem.name}.py")) if path.is_file()), None
    )


def _with_parents(module: str) -> list[str]:
    """For "a.b.c", the names "a", "a.b" and "a.b.c"."""
    parts = module.split(".")
    return [".".join(parts[:end]) for end in range(1, len(parts) + 1)]


def _imports(source: bytes, package: str) -> Iterator[str]:
    """Every name that could be a module which `source` imports."""
    with suppress(SyntaxError, ValueError):  # running it will say where
        for node in ast.walk(ast.parse(source)):
            if isinstance(node, ast.Import):
                yield from (alias.name for alias in node.names)
            elif isinstance(node, ast.ImportFrom):
                above = package.rsplit(".", node.level - 1)[0] if node.level else ""
                yield from (".".join(filter(None, (above, node.module, alias.name))) for alias in node.names)


@dataclass(frozen=True, eq=False)
class Snapshot(MetaPathFinder, SourceLoader):  # type: ignore[misc]
    """The source of a user's modules, which Python's import system can load in place of the files.

    Attributes:
        main: The name of the module that the user named.
        folder: The folder that its imports start from.
        modules: For each module's name, its path and its source.
    """

    main: str
    folder: Path
    modules: dict[str, tuple[str, bytes]]

    @classmethod
    def of_file(cls, path: Path) -> Self:
        """The snapshot of the Python file at `path`."""
        if not path.is_file():
            raise InputError(f"{path} does not exist; check the name and the current folder")
        # The module gets a prefix, so that a file called random.py does not displace Python's own module.
        return cls._read(f"_user_{path.stem.replace('.', '_')}", path.absolute(), path.absolute().parent)

    @classmethod
    def of_module(cls, name: str, folder: Path) -> Self:
        """The snapshot of the module `name`, which is looked for in `folder` and then on Python's path."""
        roots = [folder.absolute(), *map(Path, sys.path)]
        with suppress(ImportError, ValueError):
            if (spec := find_spec(name.partition(".")[0])) and spec.origin:  # an editable install, say
                roots.append(Path(spec.origin).parents[bool(spec.submodule_search_locations)])
        for root in roots:
            if all(name.split(".")) and (path := _file_of(name, root.absolute())):
                return cls._read(name, path, root.absolute())
        raise InputError(f"no Python module {name!r}; write FILE.py:NAME, or put the module on PYTHONPATH")

    @classmethod
    def _read(cls, main: str, path: Path, folder: Path) -> Self:
        """Read `path` and, in turn, every module of `folder` that it imports."""
        # If the user's package is installed, its neighbours are other people's libraries, and are not copied.
        library = folder.name in ("site-packages", "dist-packages")
        modules: dict[str, tuple[str, bytes]] = {}
        waiting = {main: path} | {name: _file_of(name, folder) for name in _with_parents(main)[:-1]}
        while waiting:
            name, file = waiting.popitem()
            if file is None:
                continue
            if file.stat().st_size > MAX_MODULE_BYTES or len(modules) == MAX_FILES:
                raise TooLargeError(
                    f"{file} is past the limit of {MAX_FILES:,} files of {MAX_MODULE_BYTES:,} bytes; "
                    "install the code as a package, and name a small file that imports it"
                )
            modules[name] = str(file), file.read_bytes()
            package = name if file.name == "__init__.py" else name.rpartition(".")[0]
            for imported in _imports(modules[name][1], package):
                top = imported.partition(".")[0]
                ours = top == "eh_aoi_env" or top in sys.stdlib_module_names
                if not ours and (not library or top == main.partition(".")[0]):
                    waiting |= {
                        each: _file_of(each, folder)
                        for each in _with_parents(imported)
                        if each not in modules
                    }
        return cls(main, folder, modules)

    @property
    def paths(self) -> list[str]:
        """The files that were read."""
        return [path for path, _ in self.modules.values()]

    @property
    def sha256(self) -> str:
        """A hash of the modules' names and sources, which does not depend on where they lie."""
        return hashlib.sha256(
            repr(sorted((name, source) for name, (_, source) in self.modules.items())).encode()
        ).hexdigest()

    def load(self) -> ModuleType:
        """Run the main module and return it. Call this only within `importable`."""
        return import_module(self.main)

    @contextmanager
    def importable(self) -> Iterator[None]:
        """Let these modules be imported. Each use runs them afresh, so no cell sees another's state."""
        names = [name for name in self.modules if not name.startswith("eh_aoi_env")]
        displaced = {name: sys.modules.pop(name) for name in names if name in sys.modules}
        sys.meta_path.insert(0, self)
        sys.path.append(str(self.folder))
        try:
            yield
        finally:
            sys.meta_path.remove(self)
            sys.path.remove(str(self.folder))
            for name in names:
                sys.modules.pop(name, None)
            sys.modules.update(displaced)

    # The rest is what Python's import system asks of a finder and a loader.

    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        if fullname in self.modules:
            return spec_from_file_location(fullname, self.get_filename(fullname), loader=self)
        if any(name.startswith(f"{fullname}.") for name in self.modules):  # a folder without __init__.py
            return ModuleSpec(fullname, None, is_package=True)
        return None

    def get_filename(self, fullname: str) -> str:
        return self.modules[fullname][0]

    def get_data(self, path: str) -> bytes:
        return dict(self.modules.values()).get(path) or (
            b"" if path in self.paths else Path(path).read_bytes()
        )

"""Keeps the paths of released modules importable, for users' programs and pickles, without stub files."""

import sys
from collections.abc import Mapping
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType
from typing import Any

_HOMES: dict[str, tuple[str, ...]] = {}


class _MovedModules(MetaPathFinder, Loader):
    def find_spec(self, fullname: str, path: Any = None, target: Any = None) -> ModuleSpec | None:
        return ModuleSpec(fullname, self) if fullname in _HOMES else None

    def exec_module(self, module: ModuleType) -> None:
        for home in _HOMES[module.__name__]:
            names = vars(import_module(home))
            vars(module).update({name: names[name] for name in names if not name.startswith("__")})


def keep_importable(package: str, moves: Mapping[str, str | tuple[str, ...]]) -> None:
    """Each old module of `package` gives the names of its new homes, which are paths within eh_aoi_env."""
    for old, homes in moves.items():
        listed = (homes,) if isinstance(homes, str) else homes
        _HOMES[f"{package}.{old}"] = tuple(f"eh_aoi_env.{home}" for home in listed)


# First, so that a file left behind by an upgrade in place cannot come back to life.
sys.meta_path.insert(0, _MovedModules())

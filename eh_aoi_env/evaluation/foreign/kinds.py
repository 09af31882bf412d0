"""Telling what an object is, without importing the library that it may be from."""

import sys
from typing import Any

_SB3 = "stable_baselines3.common"
MODEL = f"{_SB3}.base_class.BaseAlgorithm"
OFF_POLICY_MODEL = f"{_SB3}.off_policy_algorithm.OffPolicyAlgorithm"
MODEL_POLICY = f"{_SB3}.policies.BasePolicy"
MONITOR = f"{_SB3}.monitor.Monitor"
NETWORK = "torch.nn.Module"


def vec(name: str = "VecEnv") -> str:
    return f"{_SB3}.vec_env.{name}"


def _loaded(paths: tuple[str, ...]) -> tuple[type, ...]:
    """A class whose module was never imported has no instances."""
    named = (path.rpartition(".") for path in paths)
    found = (getattr(sys.modules.get(module), name, None) for module, _, name in named)
    return tuple(kind for kind in found if isinstance(kind, type))


def is_a(thing: Any, *paths: str) -> bool:
    return issubclass(type(thing), _loaded(paths))


def is_exactly(thing: Any, *paths: str) -> bool:
    """A subclass may do anything."""
    return type(thing) in _loaded(paths)


def is_library(module: str) -> bool:
    """Whether the module of that name is Python's, ours or an installed one, and so not the user's."""
    package = module.partition(".")[0]
    file = str(getattr(sys.modules.get(module), "__file__", ""))
    installed = package != "__main__" and ("site-packages" in file or "dist-packages" in file)
    return installed or package == "eh_aoi_env" or package in sys.stdlib_module_names

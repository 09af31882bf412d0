"""The errors that users can cause and mend. Commands print them as one line."""

from importlib.util import find_spec

_EXTRAS = {
    "train": ("stable_baselines3", "torch", "tensorboard"),
    "traces": ("pandas", "pvlib"),
    "cluster": ("distributed",),
    "multiagent": ("pettingzoo",),
}


class InputError(ValueError):
    """A bad argument or file. The message names the value and the remedy."""


class UnknownArgumentError(InputError, TypeError):
    """A keyword that nothing takes. Other libraries probe for keywords, and expect Python's `TypeError`."""


class TooLargeError(InputError):
    """A well-formed request that is past a size limit."""


class CannotRunError(InputError):
    """No setting lets a baseline run in the scenario or network."""


class MissingExtraError(ImportError):
    """An optional dependency is not installed."""


def require_extra(extra: str) -> None:
    """Raise `MissingExtraError` unless the packages of `extra` are installed."""
    for module in _EXTRAS[extra]:
        if find_spec(module) is None:
            raise MissingExtraError(
                f"{module} is not installed; install the '{extra}' extra of eh-aoi-env: "
                f'pip install ".[{extra}]" in its folder'
            )

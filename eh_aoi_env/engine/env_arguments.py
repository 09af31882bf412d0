"""What users may set on an environment that exists: its scenario, and the options of a reset."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from gymnasium.envs.registration import EnvSpec

from eh_aoi_env.engine.env_spec import portable
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.support.validation import suggestion, whole_number

_OPTIONS = ("battery",)
# The first two are meant for a wrapper, which passes them on. PettingZoo's checks pass the third.
_OTHERS_OPTIONS = ("reset_mask", "minari_autoseed", "options")


def asked_battery(options: Mapping[str, Any] | None) -> Any:
    """The unchecked `battery` of a reset's options, or None."""
    if options is None:
        return None
    if not isinstance(options, Mapping):
        raise InputError(f"options must be a dict such as {{'battery': 10}}, not {options!r}")
    for name in options:
        if name not in (*_OPTIONS, *_OTHERS_OPTIONS):
            warnings.warn(f"reset ignores the option {name!r}; {suggestion(name, _OPTIONS)}", stacklevel=3)
    return options.get("battery")


def checked_battery(battery: Any, scenario: Scenario) -> int:
    """The level that a reset is asked to start with, as an int that the battery can hold."""
    return whole_number("the option battery", battery, 0, scenario.battery_capacity or MAX_COUNT)


def check_unchanged(old: Any, new: Any, names: Iterable[str]) -> None:
    """Refuse to let a scenario or a network take another's place, if it differs in one of `names`."""
    for name in names:
        if getattr(new, name) != getattr(old, name):
            raise InputError(
                f"{name} cannot change from {getattr(old, name)!r} to {getattr(new, name)!r}, as agents "
                "and wrappers are built for the shapes of the spaces; make a new environment"
            )


class KeepsSpec:
    """The `spec` of an environment, in a form whose JSON makes the same environment again."""

    _spec: EnvSpec | None = None

    @property
    def spec(self) -> EnvSpec | None:
        """What `gym.make` was given, or None if the environment was made directly."""
        return self._spec

    @spec.setter
    def spec(self, value: EnvSpec | None) -> None:
        self._spec = portable(value)

    def __setstate__(self, state: dict[str, Any]) -> None:
        for name, value in state.items():  # released pickles hold the two properties as plain attributes
            setattr(self, name, value)


class PlaysScenario(KeepsSpec):
    """The `scenario` of an environment."""

    _scenario: Scenario

    @property
    def scenario(self) -> Scenario:
        """Another, or a name, may be assigned, as in a curriculum. All of it holds from the next reset."""
        return self._scenario

    @scenario.setter
    def scenario(self, value: Scenario | str) -> None:
        new = checked_scenario(value)
        check_unchanged(getattr(self, "_scenario", new), new, ("observe", "allow_restart"))
        self._scenario = new

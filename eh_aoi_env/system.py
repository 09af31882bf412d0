"""A system is what policies are measured on: one sensor's `Scenario`, or a `Network` of sensors.

Nothing of networks is imported until a value turns out not to be a scenario.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, TypeAlias

from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import NAMED_SCENARIOS, Scenario, checked_scenario
from eh_aoi_env.support.validation import one_of

if TYPE_CHECKING:
    from eh_aoi_env.network import Network

System: TypeAlias = "Scenario | Network"


def checked_system(value: Any) -> System:
    """A scenario or a network, or the one that a name or a mapping of fields stands for."""
    if isinstance(value, Scenario) or (isinstance(value, Mapping) and "sensors" not in value):
        return checked_scenario(value)
    if isinstance(value, str) and value in NAMED_SCENARIOS:
        return Scenario.named(value)

    from eh_aoi_env.network.definition import NAMED_NETWORKS, Network, checked_network

    if isinstance(value, str):
        one_of("scenario", value, (*NAMED_SCENARIOS, *NAMED_NETWORKS))
    elif not isinstance(value, Network | Mapping):
        raise InputError(
            f"scenario must be a Scenario, a Network or a name such as 'standard', not {value!r:.200}"
        )
    return checked_network(value)


def sensors_of(system: System) -> tuple[Scenario, ...]:
    """The system's sensors. A scenario has one."""
    return (system,) if isinstance(system, Scenario) else tuple(system.sensors)


def kinds_of(system: System) -> tuple[Scenario, ...]:
    """The system's distinct sensors."""
    return (system,) if isinstance(system, Scenario) else system.kinds

"""What users set on a network's environments: the network itself, and the batteries of a reset."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from gymnasium.spaces import Box

from eh_aoi_env.engine.env_arguments import KeepsSpec, check_unchanged, checked_battery
from eh_aoi_env.errors import InputError
from eh_aoi_env.network.definition import Network, checked_network
from eh_aoi_env.network.interface import row_entries
from eh_aoi_env.network.scaled_rows import ScaledNetworkSpace, team_centring
from eh_aoi_env.network.sensor_groups import about_sensor
from eh_aoi_env.network.simulation import USUAL_BATTERY
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.wrappers.centring import Centring

NetworkLike = Network | str | Mapping[str, Any]

# These shape the observations. The actions also depend on `channels` under a scheduler.
_OBSERVATION_FIELDS = ("size", "observe", "listening")


def network_from(network: NetworkLike, changes: Mapping[str, Any]) -> Network:
    """A network, a named one or one that a mapping describes, with some fields changed."""
    checked = checked_network(network)
    return checked.replace(**changes) if changes else checked


def starting_batteries(given: Any, network: Network, copies: int) -> Ints | int:
    """The option `battery` as `Simulation` takes it. It is broadcast to the shape (copies, sensors)."""
    if given is None:
        return USUAL_BATTERY
    try:
        levels = np.asarray(given, object)
        np.broadcast_to(levels, (copies, network.size))
    except ValueError:
        raise InputError(
            f"the option battery must be one number, or {network.size}, one for each sensor"
            + f", or an array of the shape {copies, network.size}" * (copies > 1)
            + f"; not {given!r:.80}"
        ) from None
    rows = np.atleast_2d(levels)
    checked = np.full((len(rows), network.size), USUAL_BATTERY, np.int64)
    for (row, sensor), level in np.ndenumerate(np.broadcast_to(rows, checked.shape)):
        if level is not None:
            with about_sensor(sensor):
                checked[row, sensor] = checked_battery(level, network.sensors[sensor])
    return checked


@dataclass(frozen=True)
class NetworkScales:
    """What the wrappers `ScaledObservation` and `CentredReward` ask of an environment of `network`.

    `given` is their argument `scenario`: another network to take the scales from, or None.
    """

    network: Network

    def space(self, raw: Any, given: NetworkLike | None) -> ScaledNetworkSpace:
        """The scaled space for an environment whose observation space is `raw`."""
        played, network = self.network, checked_network(self.network if given is None else given)
        for name in _OBSERVATION_FIELDS:
            if (theirs := getattr(network, name)) != (ours := getattr(played, name)):
                raise InputError(f"scales for {name}={theirs} do not fit {ours}; match them")
        if not isinstance(raw, Box) or raw.shape != (played.size, row_entries(played)) or raw.low.any():
            raise InputError(
                f"ScaledObservation needs the raw observations, not {raw}; "
                "put it straight round CodedAoINetwork-v0"
            )
        return ScaledNetworkSpace(network)

    def centring(self, given: NetworkLike | None) -> Centring:
        """The constants of the centred reward."""
        return team_centring(checked_network(self.network if given is None else given))


class PlaysNetwork(KeepsSpec):
    """The `network` of an environment."""

    _network: Network

    @property
    def network(self) -> Network:
        """One with spaces of the same shapes may be assigned, or its name. It holds from the next reset."""
        return self._network

    @network.setter
    def network(self, value: NetworkLike) -> None:
        new = checked_network(value)
        fixed = (*_OBSERVATION_FIELDS, "allow_restart", "access", *["channels"] * (new.access == "scheduled"))
        check_unchanged(getattr(self, "_network", new), new, fixed)
        self._network = new

    @property
    def network_scales(self) -> NetworkScales:
        """What `ScaledObservation` and `CentredReward` take their constants from."""
        return NetworkScales(self.network)

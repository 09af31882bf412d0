"""The weather of a network: each sensor's own arrivals and erasures, under one sky."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.weather import Block, Weather, seeds_of
from eh_aoi_env.network.definition import Network
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import SEED_WORDS, Role, Seeds, Stream
from eh_aoi_env.sources.markov import open_coins


def network_seeds(generators: Iterable[np.random.BitGenerator], sensors: int) -> Seeds:
    """The seeds of one copy from each generator, with a row for each lane.

    The first sensor takes the words that `CodedAoI-v0` would, so a network of one plays as that does.
    """
    words = [generator.random_raw(2 * SEED_WORDS * sensors) for generator in generators]
    return np.concatenate(words).reshape(-1, 2 * SEED_WORDS)


class _Climate(NamedTuple):
    """Sensors whose weather one `Weather` can draw. They have the same sources, or else flip coins."""

    example: Scenario
    sensors: NDArray[np.int64]
    coins: dict[Role, NDArray[np.float64]]  # each sensor's chance, in the roles that are coin flips


def _climate_key(sensor: Scenario) -> tuple[object, ...]:
    """Equal for sensors that differ at most in the chances of their coins."""
    # A forecast is computed from one chain for all the lanes of a `Weather`.
    harvest_chain = "harvest_forecast" in sensor.observe and sensor.forecast_chain("harvest")
    return sensor.harvest, sensor.channel, sensor.harvest_window, harvest_chain


class Sky:
    """How a network's weather is drawn. It is worked out once, as that is slow for many kinds of sensor."""

    def __init__(self, network: Network) -> None:
        self.size, self.context_entries = network.size, len(network.observe)
        keys: dict[tuple[object, ...], int] = {}
        climate_of = network.for_each(lambda sensor: keys.setdefault(_climate_key(sensor), len(keys)))
        chances: dict[Role, NDArray[np.float64]] = {
            "harvest": network.for_each(lambda sensor: sensor.p),
            "channel": network.for_each(lambda sensor: sensor.delta),
        }
        self.climates = []
        for sensors in np.split(
            np.argsort(climate_of, kind="stable"), np.cumsum(np.bincount(climate_of))[:-1]
        ):
            example = network.sensors[sensors[0]]
            coins = {role: own[sensors] for role, own in chances.items() if getattr(example, role) is None}
            self.climates.append(_Climate(example, sensors, coins))

        # Each sensor starts its energy trace where the first sensor with a trace of that length does.
        lengths = network.for_each(lambda sensor: sensor.harvest_source.pass_slots)
        _, firsts, which = np.unique(lengths, return_index=True, return_inverse=True)
        self.leaders = np.where(lengths > 0, firsts[which], np.arange(network.size))


class NetworkWeather:
    """The arrivals and erasures of an episode in each copy, with the attributes of `Weather`."""

    def __init__(self, sky: Sky, seeds: Seeds) -> None:
        seeds = seeds.copy()
        starts = seeds_of("harvest", seeds)[:, 0]
        first_lanes = np.arange(0, len(seeds), sky.size)[:, None]
        starts[:] = starts[(first_lanes + sky.leaders).ravel()]

        self._shape = len(seeds), sky.context_entries
        self._parts: list[tuple[NDArray[np.int64], Weather]] = []
        self.first_arrivals = np.empty(len(seeds), np.int16)
        self.first_context = np.empty(self._shape, np.float32)
        for climate in sky.climates:
            lanes = (first_lanes + climate.sensors).ravel()
            streams = _open(climate, "harvest", seeds[lanes]), _open(climate, "channel", seeds[lanes])
            weather = Weather(climate.example, seeds[lanes], streams)
            self.first_arrivals[lanes], self.first_context[lanes] = (
                weather.first_arrivals,
                weather.first_context,
            )
            self._parts.append((lanes, weather))

    def draw(self, slots: int) -> Block:
        """The next slots."""
        if len(self._parts) == 1:
            return self._parts[0][1].draw(slots)
        arrivals, erasures = np.empty((2, slots, self._shape[0]), np.int16)
        whole = Block(arrivals, erasures, np.empty((slots, *self._shape), np.float32))
        for lanes, weather in self._parts:
            whole.arrivals[:, lanes], whole.erasures[:, lanes], whole.context[:, lanes] = weather.draw(slots)
        return whole


def _open(climate: _Climate, role: Role, seeds: Seeds) -> Stream:
    if role in climate.coins:
        return open_coins(np.resize(climate.coins[role], len(seeds)), seeds_of(role, seeds))
    return climate.example.source(role).open(seeds_of(role, seeds))

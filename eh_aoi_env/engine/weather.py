"""All the chance in an episode, drawn ahead in blocks and blind to the actions."""

from collections.abc import Iterable
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import forecast
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import SEED_WORDS, Chain, Draws, Role, Seeds, Stream
from eh_aoi_env.sources.replay import ReplayStream
from eh_aoi_env.support.jit import kernel

Context = NDArray[np.float32]  # (slots, lanes, len(scenario.observe))


class Block(NamedTuple):
    """Row t holds slot t's erasure, and the arrival and context that the sender sees after it."""

    arrivals: Draws
    erasures: Draws
    context: Context


def episode_seeds(generators: Iterable[np.random.BitGenerator]) -> Seeds:
    """One lane's seeds from each generator. An episode takes these few words, however long it runs."""
    return np.concatenate([generator.random_raw(2 * SEED_WORDS) for generator in generators]).reshape(
        -1, 2 * SEED_WORDS
    )


def seeds_of(role: Role, seeds: Seeds) -> Seeds:
    """A view of the words that seed each lane's source in that role. A trace starts at the first word."""
    return seeds[:, :SEED_WORDS] if role == "harvest" else seeds[:, SEED_WORDS:]


def trace_starts(scenario: Scenario, seeds: Seeds) -> NDArray[np.uint64]:
    """The words of `seeds` that say where each lane starts in the scenario's longest trace, to be set."""
    by_harvest = scenario.harvest_source.pass_slots >= scenario.channel_source.pass_slots
    return seeds_of("harvest" if by_harvest else "channel", seeds)[:, 0]


@kernel
def _smooth(arrivals: Draws, weight: float, average: NDArray[np.float64], out: NDArray[np.float32]) -> None:
    for slot in range(out.shape[0]):
        for lane in range(out.shape[1]):
            average[lane] += weight * (arrivals[slot, lane] - average[lane])
            out[slot, lane] = average[lane]


@kernel
def _foresee(arrivals: Draws, chain: Chain, beliefs: NDArray[np.float64], out: NDArray[np.float32]) -> None:
    for slot in range(out.shape[0]):
        for lane in range(out.shape[1]):
            beliefs[lane] = forecast.after_seen(chain, beliefs[lane], arrivals[slot, lane] > 0)
            out[slot, lane] = forecast.chance(chain, beliefs[lane])


class Weather:
    """An episode's arrivals and erasures in each lane. A lane depends on its own seeds alone.

    The context's `loss_forecast` is that of a sender who has sent nothing. It depends on the actions,
    so whoever plays the slot overwrites it. `streams` of arrivals and erasures, already opened from
    `seeds`, take the place of the scenario's own; with them, lanes can differ in their rates.
    """

    def __init__(
        self, scenario: Scenario, seeds: Seeds, streams: tuple[Stream, Stream] | None = None
    ) -> None:
        self._scenario = scenario = scenario.train_part
        self._energy, self._losses = streams or (
            scenario.harvest_source.open(seeds_of("harvest", seeds)),
            scenario.channel_source.open(seeds_of("channel", seeds)),
        )
        self._recent_harvest = np.zeros(len(seeds))
        if "harvest_forecast" in scenario.observe:
            self._harvest_chain = scenario.forecast_chain("harvest")
            self._beliefs = np.full(len(seeds), self._harvest_chain.share_high)
        arrivals, context = self._harvest(1)
        self.first_arrivals, self.first_context = arrivals[0], context[0]

    def draw(self, slots: int) -> Block:
        """The next slots."""
        arrivals, context = self._harvest(slots)
        return Block(arrivals, self._losses.draw(slots), context)

    def _harvest(self, slots: int) -> tuple[Draws, Context]:
        observe = self._scenario.observe
        context = np.empty((slots, len(self._recent_harvest), len(observe)), np.float32)
        if "time_of_day" in observe:
            context[..., observe.index("time_of_day")] = cast(ReplayStream, self._energy).hours_ahead(slots)
        arrivals = self._energy.draw(slots)
        if "recent_harvest" in observe:
            recent = context[..., observe.index("recent_harvest")]
            _smooth(arrivals, 1 / self._scenario.harvest_window, self._recent_harvest, recent)
        if "harvest_forecast" in observe:
            _foresee(
                arrivals, self._harvest_chain, self._beliefs, context[..., observe.index("harvest_forecast")]
            )
        if "loss_forecast" in observe:
            chain = self._scenario.forecast_chain("channel")
            context[..., -1] = forecast.chance(chain, chain.share_high)
        return arrivals, context

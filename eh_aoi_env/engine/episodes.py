"""Episodes in lockstep lanes: the part that the Gymnasium and Stable-Baselines3 vector environments share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import EVENT_BITS, MAX_LANES, Ints, Lanes, Observations
from eh_aoi_env.engine.rendering import Viewer, viewer_for
from eh_aoi_env.engine.weather import episode_seeds
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import UNBOUNDED
from eh_aoi_env.support.seeding import checked_seed
from eh_aoi_env.support.validation import whole_number

LaneSeed = int | np.random.SeedSequence | None


class Episodes:
    """A lane seeded with s plays the same episodes as a single environment reset with s."""

    def __init__(
        self, scenario: Scenario, count: int, max_episode_steps: int | None, render_mode: str | None
    ) -> None:
        self.scenario = scenario
        self.count = whole_number("the number of environments", count, 1, MAX_LANES)
        endless = max_episode_steps in (None, -1)
        self._length = (
            UNBOUNDED if endless else whole_number("max_episode_steps", max_episode_steps, 1, UNBOUNDED)
        )
        viewers = (viewer_for(render_mode, scenario) for _ in range(self.count if render_mode else 0))
        self.viewers: list[Viewer] = [viewer for viewer in viewers if viewer is not None]
        self._generators: list[np.random.BitGenerator] = []
        self._lanes: Lanes | None = None
        self.slots_played = 0
        self.over = False

    def seed(self, seeds: LaneSeed | Sequence[LaneSeed]) -> None:
        """An int s seeds lane i with s + i. A lane whose seed is None goes on with its stream."""
        if isinstance(seeds, np.random.SeedSequence):
            seeds = seeds.spawn(self.count)
        elif seeds is None:
            seeds = [None] * self.count
        elif np.ndim(seeds) == 0:  # type: ignore[arg-type]
            first = checked_seed(seeds)
            seeds = range(first, first + self.count)
        assert not isinstance(seeds, int)
        if len(seeds) != self.count:
            raise InputError(f"{len(seeds)} seeds for {self.count} environments; give one each, or an int")
        self._generators = [self._generator(lane, seed) for lane, seed in enumerate(seeds)]

    def _generator(self, lane: int, seed: LaneSeed) -> np.random.BitGenerator:
        if seed is None:
            return self._generators[lane] if self._generators else np.random.PCG64()
        return np.random.PCG64(seed if isinstance(seed, np.random.SeedSequence) else checked_seed(seed))

    def start(self) -> Observations:
        if not self._generators:
            self.seed(None)
        self._lanes = Lanes(self.scenario, episode_seeds(self._generators))
        self.slots_played = 0
        self.over = False
        for lane, viewer in enumerate(self.viewers):
            viewer.start(self._lanes.state(lane))
        return self._lanes.first_observations

    @property
    def table(self) -> Ints:
        """The true state and last events of each lane, as in `Lanes`."""
        assert self._lanes is not None
        return self._lanes.table

    def step(self, actions: Any) -> tuple[Observations, NDArray[np.float64], NDArray[np.bool_], Ints]:
        """As `Lanes.step`. Afterwards `over` tells whether that was the episode's last slot."""
        lanes = self._lanes
        if lanes is None:
            raise ResetNeeded("call reset() before step()")
        results = lanes.step(actions)
        self.slots_played += 1
        self.over = self.slots_played == self._length
        if self.viewers:
            for lane, viewer in enumerate(self.viewers):
                viewer.record(lanes.state(lane), int(lanes.table[EVENT_BITS, lane]))
        return results

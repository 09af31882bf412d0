"""Episodes in lockstep lanes: the part that the Gymnasium and Stable-Baselines3 vector environments share."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import EVENT_BITS, MAX_LANES, Ints, Lanes, Observations
from eh_aoi_env.engine.rendering import Viewer, viewer_for
from eh_aoi_env.engine.settings import checked_battery
from eh_aoi_env.engine.weather import episode_seeds
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import BATTERY, UNBOUNDED
from eh_aoi_env.support.seeding import checked_seed
from eh_aoi_env.support.validation import whole_number

LaneSeed = int | np.random.SeedSequence | None
Batteries = dict[int, int]  # by lane


class Episodes:
    """A lane seeded with s plays the same episodes as a single environment reset with s."""

    def __init__(
        self, scenario: Scenario, count: int, max_episode_steps: int | None, render_mode: str | None
    ) -> None:
        self.count = whole_number("the number of environments", count, 1, MAX_LANES)
        endless = max_episode_steps in (None, -1)
        self._length = (
            UNBOUNDED if endless else whole_number("max_episode_steps", max_episode_steps, 1, UNBOUNDED)
        )
        self.take_up(scenario, render_mode)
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

    def take_up(self, scenario: Scenario, render_mode: str | None) -> None:
        """The episodes that start from here on play `scenario`."""
        self.scenario = scenario
        viewers = (viewer_for(render_mode, scenario) for _ in range(self.count if render_mode else 0))
        self.viewers: list[Viewer] = [viewer for viewer in viewers if viewer is not None]

    def checked_batteries(self, batteries: Any, scenario: Scenario) -> Batteries:
        """One battery for all lanes, or one each, as `start` takes them. None is the usual start."""
        if batteries is None:
            return {}
        if np.ndim(batteries) == 0:
            batteries = [batteries] * self.count
        if len(batteries) != self.count:
            raise InputError(
                f"{len(batteries)} batteries for {self.count} environments; give one each, or one"
            )
        return {
            lane: checked_battery(battery, scenario)
            for lane, battery in enumerate(batteries)
            if battery is not None
        }

    def start(self, batteries: Batteries | None = None) -> Observations:
        if not self._generators:
            self.seed(None)
        self._lanes = Lanes(self.scenario, episode_seeds(self._generators))
        for lane, battery in (batteries or {}).items():
            self._lanes.table[BATTERY, lane] = self._lanes.first_observations[lane, BATTERY] = battery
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

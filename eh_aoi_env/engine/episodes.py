"""Episodes in lockstep lanes: the part that all native vector environments share."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Generic, Protocol, TypeVar

import numpy as np
from gymnasium.error import ResetNeeded
from numpy.typing import NDArray

from eh_aoi_env.engine.env_arguments import checked_battery
from eh_aoi_env.engine.lanes import EVENT_BITS, MAX_LANES, Lanes, Observations
from eh_aoi_env.engine.rendering import viewer_for
from eh_aoi_env.engine.weather import episode_seeds
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import BATTERY, UNBOUNDED
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.seeding import checked_seed
from eh_aoi_env.support.validation import whole_number

LaneSeed = int | np.random.SeedSequence | None
Batteries = dict[int, int]  # by lane
SlotResults = tuple[Observations, NDArray[np.float64], NDArray[np.bool_], Ints]  # as from `Lanes.step`


class _Stepper(Protocol):
    """One episode in each of many lanes."""

    first_observations: Observations

    def step(self, actions: Any) -> SlotResults: ...


SystemType = TypeVar("SystemType")  # a scenario or a network
Stepper = TypeVar("Stepper", bound=_Stepper)


def episode_length(name: str, slots: int | None) -> int:
    """The checked number of slots in an episode. None and -1 stand for an episode without an end."""
    return UNBOUNDED if slots in (None, -1) else whole_number(name, slots, 1, UNBOUNDED)


class LockstepEpisodes(ABC, Generic[SystemType, Stepper]):
    """The seeds and the clock of environments whose episodes start and end together.

    An environment seeded with s plays the same episodes as a single environment reset with s.
    """

    scenario: SystemType
    viewers: list[Any]  # one for each environment, or none without a render mode

    def __init__(
        self, scenario: SystemType, count: int, max_episode_steps: int | None, render_mode: str | None
    ) -> None:
        self.count = whole_number("the number of environments", count, 1, MAX_LANES)
        self._length = episode_length("max_episode_steps", max_episode_steps)
        self.take_up(scenario, render_mode)
        self._generators: list[np.random.BitGenerator] = []
        self._lanes: Stepper | None = None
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

    @abstractmethod
    def take_up(self, scenario: SystemType, render_mode: str | None, /) -> None:
        """The episodes that start from here on play `scenario`."""

    @abstractmethod
    def checked_batteries(self, batteries: Any, scenario: SystemType, /) -> Any:
        """A reset's option `battery`, as `start` takes it. None is the usual start."""

    @abstractmethod
    def _open(self, batteries: Any, /) -> Stepper:
        """A new episode in every environment, on seeds drawn from its generator."""

    @abstractmethod
    def _show(self, lanes: Stepper, /, *, first: bool) -> None:
        """Tell the viewers of the present state, which is an episode's `first` or follows a slot."""

    def start(self, batteries: Any = None) -> Observations:
        """Begin the next episodes, and return their first observations."""
        if not self._generators:
            self.seed(None)
        self._lanes = self._open(batteries)
        self.slots_played = 0
        self.over = False
        if self.viewers:
            self._show(self._lanes, first=True)
        return self._lanes.first_observations

    @property
    def lanes(self) -> Stepper:
        """The episodes that are being played."""
        assert self._lanes is not None
        return self._lanes

    def step(self, actions: Any) -> SlotResults:
        """Play one slot. Afterwards `over` tells whether that was the episode's last."""
        lanes = self._lanes
        if lanes is None:
            raise ResetNeeded("call reset() before step()")
        results = lanes.step(actions)
        self.slots_played += 1
        self.over = self.slots_played == self._length
        if self.viewers:
            self._show(lanes, first=False)
        return results


class Episodes(LockstepEpisodes[Scenario, Lanes]):
    """Episodes of one sensor in each lane."""

    def take_up(self, scenario: Scenario, render_mode: str | None) -> None:
        self.scenario = scenario
        viewers = (viewer_for(render_mode, scenario) for _ in range(self.count if render_mode else 0))
        self.viewers = [viewer for viewer in viewers if viewer is not None]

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

    def _open(self, batteries: Batteries | None) -> Lanes:
        lanes = Lanes(self.scenario, episode_seeds(self._generators))
        for lane, battery in (batteries or {}).items():
            lanes.states[BATTERY, lane] = lanes.first_observations[lane, BATTERY] = battery
        return lanes

    def _show(self, lanes: Lanes, *, first: bool) -> None:
        for lane, viewer in enumerate(self.viewers):
            if first:
                viewer.start(lanes.state(lane))
            else:
                viewer.record(lanes.state(lane), int(lanes.states[EVENT_BITS, lane]))

    @property
    def states(self) -> Ints:
        """The true state and last events of each lane, as in `Lanes`."""
        assert self._lanes is not None
        return self._lanes.states

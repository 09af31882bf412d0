"""The single environment."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import forecast, slot
from eh_aoi_env.engine.env_arguments import PlaysScenario, asked_battery, checked_battery
from eh_aoi_env.engine.infos import slot_info
from eh_aoi_env.engine.rendering import RENDER_METADATA, Viewer, viewer_for
from eh_aoi_env.engine.spaces import checked_action, observation_space
from eh_aoi_env.engine.weather import Weather, episode_seeds
from eh_aoi_env.scenario import Scenario, scenario_from
from eh_aoi_env.sources.base import Chain, Seeds
from eh_aoi_env.support.seeding import checked_seed

_BLOCK_SLOTS = 512
_INTEGER_TYPES = frozenset({int, np.int64, slot.Action})


class CodedAoIEnv(PlaysScenario, gymnasium.Env[NDArray[np.float32], Any]):
    """An energy-harvesting sensor keeps a receiver's information fresh over an erasure channel.

    The system is that of Baknina and Ulukus, "Coded Status Updates in an Energy Harvesting Erasure
    Channel".

    | action | meaning |
    | --- | --- |
    | 0 `SAVE` | send nothing |
    | 1 `TRANSMIT` | sample an update if none is in flight; spend a unit of energy on a symbol |
    | 2 `RESTART` | drop the update in flight, then as `TRANSMIT`; needs `allow_restart` |

    | observation | meaning |
    | --- | --- |
    | 0 `battery` | units of energy, with this slot's arrival |
    | 1 `symbols_received` | of the update in flight; symbols sent, unless `feedback="symbol"` |
    | 2 `age` | slots since the newest decoded update was sampled; with `feedback="none"`, the age |
    | | that a channel without erasures would give |
    | 3 `update_age` | slots since the update in flight was sampled, or 0 |
    | from 4 | the entries named in `observe` |

    The reward is `-(age + 0.5)`, so minus the mean reward is the paper's average age. The task never
    terminates; `gym.make` truncates it after 2000 slots.

    | info | meaning |
    | --- | --- |
    | `sampled` | a fresh update was taken |
    | `sent` | a symbol was sent |
    | `outage` | the action was not `SAVE`, but the battery could not pay |
    | `erased` | a symbol was sent and erased |
    | `delivered` | the k-th symbol arrived |
    | `harvested` | units that arrived for the next slot |
    | `energy_lost` | units that overflowed the battery or that renewal discarded |

    `reset` gives the same keys, all false or 0. `options={"battery": 10}` starts with that battery.

    Args:
        scenario: A `Scenario`, the name of one, or None for the default.
        render_mode: None, "ansi" or "rgb_array".
        **fields: Fields of `Scenario`, which replace those of `scenario`.

    Raises:
        InputError: If a field is unknown or out of range, or `scenario` names none.
    """

    metadata = RENDER_METADATA
    _channel: Chain | None = None  # the chain that `loss_forecast` assumes, where that is observed
    _playing: Scenario | None = None  # the episode's own; an assigned `scenario` waits for the next reset

    def __init__(
        self, scenario: Scenario | str | None = None, render_mode: str | None = None, **fields: Any
    ) -> None:
        # Gymnasium 1.1 and 1.2 write a vector environment's autoreset mode into its first member's metadata.
        self.metadata = dict(self.metadata)
        self.scenario = scenario_from(scenario, fields)
        self.action_space = gymnasium.spaces.Discrete(self.scenario.action_count)
        self.render_mode = render_mode
        self._viewer: Viewer | None
        self._take_up_scenario()
        self._actions = range(self.scenario.action_count)
        self._state = slot.initial_state(self._rules, 0)
        self._weather: Weather | None = None
        self._ahead: list[tuple[int, int, list[float]]] = []  # the next slot's weather is last

    def _take_up_scenario(self) -> None:
        self._playing = self.scenario
        self.observation_space = observation_space(self.scenario)
        self._viewer = viewer_for(self.render_mode, self.scenario)
        self._rules = self.scenario.rules

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Start an episode at age 0, with no update in flight.

        Args:
            seed: Fixes the weather of this episode and of those after it. None goes on with the stream.
            options: `{"battery": 10}` starts with that battery, in place of the first arrival.

        Returns:
            The first observation, and an info whose values are all false or 0.

        Raises:
            InputError: If the seed or the battery is out of range.
        """
        if (battery := asked_battery(options)) is not None:
            battery = checked_battery(battery, self.scenario)
        super().reset(seed=None if seed is None else checked_seed(seed))
        if self.scenario is not self._playing:
            self._take_up_scenario()
        return self._start(episode_seeds([self.np_random.bit_generator]), battery)

    def _start(self, seeds: Seeds, battery: int | None) -> tuple[NDArray[np.float32], dict[str, Any]]:
        """Begin an episode on the weather of `seeds`. `battery` takes the place of the first arrival."""
        scenario = self.scenario
        self._weather, self._ahead = Weather(scenario, seeds), []
        if "loss_forecast" in scenario.observe:
            self._channel = scenario.forecast_chain("channel")
            self._belief = self._channel.share_high
        first_energy = int(self._weather.first_arrivals[0]) if battery is None else battery
        self._state = slot.initial_state(self._rules, first_energy)
        if self._viewer is not None:
            self._viewer.start(self._state)
        return self._observe(self._weather.first_context[0].tolist()), slot_info(0, 0, 0)

    def _change_weather(self, seeds: Seeds, battery: int | None) -> None:
        """Go on from the present state, on the weather of `seeds`, and with `battery` if it is given."""
        self._weather, self._ahead = Weather(self.scenario, seeds), []
        if battery is not None:
            self._state = (battery, *self._state[1:])

    def step(self, action: Any) -> tuple[NDArray[np.float32], float, bool, bool, dict[str, Any]]:
        """Play one slot.

        Args:
            action: 0 to save, 1 to transmit, or 2 to restart where the scenario allows it.

        Returns:
            The observation, the reward, False for `terminated`, False for `truncated`, and the info.

        Raises:
            InputError: If the action is not one of the scenario's.
            gymnasium.error.ResetNeeded: Before the first `reset`.
        """
        if type(action) not in _INTEGER_TYPES or (action := int(action)) not in self._actions:
            action = checked_action(action, self.scenario)
        arrival, erased, context = (self._ahead or self._draw_ahead()).pop()
        reward = -slot.penalty(self._rules, self._state[slot.AGE])
        self._state, events, overflow, discarded = slot.step(
            self._rules, self._state, action, arrival, erased
        )
        if self._channel is not None:
            self._belief = forecast.after_slot(self._channel, self._belief, events)
            context[-1] = forecast.chance(self._channel, self._belief)
        if self._viewer is not None:
            self._viewer.record(self._state, events)
        return self._observe(context), reward, False, False, slot_info(events, arrival, overflow + discarded)

    def render(self) -> Any:
        """Show the latest slots.

        Returns:
            Text for "ansi", an array of pixels for "rgb_array", and None without a `render_mode`.
        """
        return None if self._viewer is None else self._viewer.render()

    def _draw_ahead(self) -> list[tuple[int, int, list[float]]]:
        """Draw the next block of weather, since one call for each slot would be slow."""
        if self._weather is None:
            raise gymnasium.error.ResetNeeded("call reset() before step()")
        columns = (part[::-1, 0].tolist() for part in self._weather.draw(_BLOCK_SLOTS))
        self._ahead = list(zip(*columns, strict=True))
        return self._ahead

    def _observe(self, context: list[float]) -> NDArray[np.float32]:
        state, rules = self._state, self._rules
        seen = [state[slot.BATTERY], state[rules.seen_symbols], state[rules.seen_age], state[slot.UPDATE_AGE]]
        return np.array(seen + context, np.float32)

"""How finely a scenario is cut into states."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eh_aoi_env.baselines.optimal.beliefs import Beliefs, belief_grid, chain_of, is_hidden
from eh_aoi_env.baselines.optimal.dynamics import never_pauses
from eh_aoi_env.baselines.optimal.grid import Grid
from eh_aoi_env.baselines.optimal.knots import Ints, nearest_knots, spaced_knots
from eh_aoi_env.baselines.optimal.scales import bad_spell, many_symbols, usual_age
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Role

ROLES: tuple[Role, Role] = ("harvest", "channel")
# The fields that can be refined, beside the "ages".
DETAILS = ("batteries", "harvest_depth", "channel_depth", "halvings")

_GROWTH = 1.35
_FIRST_DEPTH = 2
_TAIL = 6  # a first truncation allows for this many of the longest usual waits


@dataclass(frozen=True)
class Resolution:
    """Each of its approximations can only lower the least cost."""

    scenario: Scenario  # its age_penalty is the objective
    max_age: int
    max_update_age: int
    batteries: int  # 1 where energy has a price in place of a battery
    halvings: int | None  # of the gaps between the first knots; None for a knot at every age
    harvest_depth: int = _FIRST_DEPTH
    channel_depth: int = _FIRST_DEPTH

    @classmethod
    def first(cls, scenario: Scenario, *, priced: bool = False) -> "Resolution":
        symbols, cost = many_symbols(scenario, deviations=4), scenario.sensing_cost
        batteries = (scenario.battery_capacity or math.ceil(symbols) + cost + 2) + 1
        income = 1.0 if priced else scenario.harvest_source.mean
        shortfall = 0 if priced else max(scenario.symbols_per_update + cost - batteries, 0)
        spells = _TAIL * max(bad_spell(scenario, role) for role in ROLES)
        flight = symbols + (shortfall + _TAIL / (1 - scenario.channel_source.mean)) / income + spells
        max_age = max(3 * usual_age(scenario) + 8 + spells, flight + usual_age(scenario))
        # No other cost is concave in the lead. And where most codewords fail, each would take a pass
        # to cross the gap between two knots.
        sparse = scenario.age_penalty == "linear" and usual_age(scenario) < 3 * scenario.time_scale
        halvings = 0 if sparse else None
        return cls(scenario, 0, 0, 1 if priced else batteries, halvings)._with_ages(max_age, flight)

    def _with_ages(self, max_age: float, flight: float) -> "Resolution":
        scenario = self.scenario
        if scenario.age_penalty == "threshold":  # all later ages are alike
            assert scenario.age_threshold is not None
            max_age = max(scenario.age_threshold, self.max_age)
            flight = min(flight, max_age)
        top = math.ceil(flight) if scenario.n is None else scenario.n - 1
        return replace(self, max_age=max(math.ceil(max_age), scenario.n or top), max_update_age=top)

    def finer(self, axis: str) -> "Resolution":
        """Itself, where that axis leaves nothing out."""
        if axis == "ages":
            return self._with_ages(_GROWTH * self.max_age, _GROWTH * self.max_update_age)
        if axis == "batteries":
            unbounded = self.scenario.battery_capacity is None and self.batteries > 1
            return replace(self, batteries=math.ceil(1.2 * self.batteries) + 2) if unbounded else self
        if axis == "halvings":
            finer = self if self.halvings is None else replace(self, halvings=self.halvings + 1)
        else:
            finer = replace(self, **{axis: 2 * getattr(self, axis)})
        return finer if finer.states > self.states else self

    @property
    def straight(self) -> bool:
        """Whether a flight's cost is linear in its lead, so that two knots are exact."""
        return self.halvings is not None and never_pauses(self.scenario)

    @cached_property
    def knots(self) -> Ints:
        """A knot at 0 is for the rest of an MDS codeword after its delivery."""
        scenario = self.scenario
        if self.halvings is None:
            knots = np.arange(1, self.max_age + 1)
        elif self.straight:
            knots = np.array([1, self.max_age])
        else:
            usual = usual_age(scenario) + max(bad_spell(scenario, role) for role in ROLES)
            knots = spaced_knots(scenario.k, usual, self.max_age, self.halvings)
        return knots if scenario.n is None else np.append(0, knots)

    @property
    def knot_count(self) -> int:
        """Known without making an array of every age."""
        return self.max_age + (self.scenario.n is not None) if self.halvings is None else len(self.knots)

    @cached_property
    def symbols(self) -> int:
        scenario = self.scenario
        if scenario.feedback == "symbol":
            return scenario.k
        # These count the symbols sent. Fewer than one flight in 10^10 takes more.
        delta = scenario.channel_source.mean
        most = math.ceil(many_symbols(scenario, deviations=6.5) - (23 / math.log(delta) if delta else 0))
        return min(most, scenario.n or most)

    @cached_property
    def beliefs(self) -> tuple[Beliefs, Beliefs]:
        return (
            belief_grid(chain_of(self.scenario, "harvest"), "harvest", self.harvest_depth),
            belief_grid(chain_of(self.scenario, "channel"), "channel", self.channel_depth),
        )

    @cached_property
    def grid(self) -> Grid:
        sizes = self.batteries, self.symbols, self.max_age, self.max_update_age
        forecasts = (beliefs.forecasts for beliefs in self.beliefs)
        return Grid(*sizes, nearest_knots(self.knots, self.max_age), *forecasts)

    @property
    def hidden(self) -> bool:
        return any(is_hidden(chain_of(self.scenario, role), role) for role in ROLES)

    @property
    def row(self) -> int:
        """States for each age and count of symbols."""
        return self.batteries * math.prod(len(beliefs.forecasts) for beliefs in self.beliefs)

    @property
    def states(self) -> int:
        return (self.max_age + 1 + self.knot_count * self.max_update_age) * self.symbols * self.row

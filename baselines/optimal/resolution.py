"""How finely a scenario is cut into states, and what that costs."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from eh_aoi_env.baselines.optimal.beliefs import Beliefs, belief_grid, chain_of, is_hidden
from eh_aoi_env.baselines.optimal.dynamics import never_pauses
from eh_aoi_env.baselines.optimal.grid import Grid
from eh_aoi_env.baselines.optimal.knots import Ints, nearest_knots, spaced_knots
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Role

ROLES: tuple[Role, Role] = ("harvest", "channel")
# What can be refined, in the order in which that is tried.
AXES = ("ages", "batteries", *ROLES, "knots")

_GROWTH = 1.35
_FIRST_SPACING = 0.25
_FIRST_DEPTH = 9
_TAIL = 6  # a first truncation allows for this many of the longest usual waits


@dataclass(frozen=True)
class Resolution:
    """Each of its approximations can only lower the least cost."""

    scenario: Scenario  # its age_penalty is the objective
    max_age: int
    max_update_age: int
    batteries: int  # 1 where energy has a price in place of a battery
    spacing: float = _FIRST_SPACING  # of the knots; 0 for one at every age
    harvest_depth: int = _FIRST_DEPTH
    channel_depth: int = _FIRST_DEPTH

    @classmethod
    def first(cls, scenario: Scenario, *, priced: bool = False) -> "Resolution":
        delta, symbols = scenario.channel_source.mean, scenario.symbols_per_update
        many_symbols = symbols + 4 * math.sqrt(scenario.k * delta) / (1 - delta)
        income = 1.0 if priced else scenario.harvest_source.mean
        batteries = (scenario.battery_capacity or math.ceil(many_symbols) + scenario.sensing_cost + 2) + 1
        shortfall = 0 if priced else max(symbols + scenario.sensing_cost - batteries, 0)
        spells = _TAIL * max(_bad_spell(scenario, role) for role in ROLES[priced:])
        flight = many_symbols + (shortfall + _TAIL / (1 - delta)) / income + spells
        max_age = max(3 * usual_age(scenario) + 8 + spells, flight + usual_age(scenario))
        straight = never_pauses(scenario) and scenario.age_penalty == "linear"
        spacing = math.inf if straight else _FIRST_SPACING if scenario.age_penalty == "linear" else 0
        return cls(scenario, 0, 0, 1 if priced else batteries, spacing).with_ages(max_age, flight)

    def with_ages(self, max_age: float, flight: float) -> "Resolution":
        scenario = self.scenario
        if scenario.age_penalty == "threshold":  # all later ages are alike
            assert scenario.age_threshold is not None
            max_age = max(scenario.age_threshold, self.max_age)
            flight = min(flight, max_age)
        top = math.ceil(flight) if scenario.n is None else scenario.n - 1
        return replace(self, max_age=max(math.ceil(max_age), scenario.n or top, 2), max_update_age=top)

    def finer(self, axis: str) -> "Resolution":
        """Itself, where that axis leaves nothing out."""
        if axis == "ages":
            return self.with_ages(_GROWTH * self.max_age, _GROWTH * self.max_update_age)
        if axis == "batteries":
            unbounded = self.scenario.battery_capacity is None and self.batteries > 1
            return replace(self, batteries=math.ceil(1.2 * self.batteries) + 2) if unbounded else self
        if axis == "knots":
            return next((finer for finer in self._closer_knots() if len(finer.knots) > len(self.knots)), self)
        depth = f"{axis}_depth"
        finer = replace(self, **{depth: 3 * getattr(self, depth) // 2})
        return finer if finer.grid.shape != self.grid.shape else self

    def _closer_knots(self) -> Iterator["Resolution"]:
        spacing = self.spacing
        while 0 < spacing < math.inf:
            spacing = spacing / 2 if spacing * self.max_age > 0.1 else 0
            yield replace(self, spacing=spacing)

    @property
    def straight(self) -> bool:
        """Whether a flight's cost is linear in its lead, so that two knots are exact."""
        return self.spacing == math.inf

    @cached_property
    def knots(self) -> Ints:
        """A knot at 0 is for the rest of an MDS codeword after its delivery."""
        scenario = self.scenario
        if self.straight:
            return np.array([1, self.max_age])
        if self.spacing:
            knots = spaced_knots(scenario.k, usual_age(scenario), self.max_age, self.spacing)
        else:
            knots = np.arange(1, self.max_age + 1)
        return knots if scenario.n is None else np.append(0, knots)

    @cached_property
    def symbols(self) -> int:
        scenario = self.scenario
        if scenario.feedback == "symbol":
            return scenario.k
        # Fewer than one flight in 10^10 takes more symbols.
        delta = scenario.channel_source.mean
        spread = 6.5 * math.sqrt(scenario.k * delta) / (1 - delta) - (23 / math.log(delta) if delta else 0)
        return min(math.ceil(scenario.symbols_per_update + spread), scenario.n or math.inf)  # type: ignore[return-value]

    @cached_property
    def beliefs(self) -> tuple[Beliefs, Beliefs]:
        harvest, channel = (chain_of(self.scenario, role) for role in ROLES)
        return (
            belief_grid(harvest, "harvest", self.harvest_depth),
            belief_grid(channel, "channel", self.channel_depth),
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
    def knot_count(self) -> int:
        """Known before any array is made, where there is a knot at every age."""
        return len(self.knots) if self.spacing else self.max_age + (self.scenario.n is not None)

    @property
    def states(self) -> int:
        return (self.max_age + 1 + self.knot_count * self.max_update_age) * self.symbols * self.row


def usual_age(scenario: Scenario) -> float:
    """The scale of the least mean age. Without restart an MDS code also pays for each failed codeword."""
    if scenario.n is None:
        return scenario.time_scale
    from scipy.special import bdtrc

    decodes = max(float(bdtrc(scenario.k - 1, scenario.n, 1 - scenario.channel_source.mean)), 1e-30)
    return max(scenario.time_scale, scenario.k / scenario.harvest_source.mean / decodes)


def _bad_spell(scenario: Scenario, role: Role) -> float:
    """Slots that the chain stays in its worse state, less where the two states are much alike."""
    chain = chain_of(scenario, role)
    if role == "harvest":
        return (1 - chain.low / chain.high) / chain.rise
    return (1 - (1 - chain.high) / (1 - chain.low)) / chain.fall

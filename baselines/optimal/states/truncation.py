"""How a scenario is cut down to a finite problem, how large that is, and how to cut it more finely.

The first truncation comes from rough estimates. They affect only the time that a solve takes, because
every axis is then refined until the answer stands still.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import bdtrc

from eh_aoi_env.baselines.optimal.scope import ROLES
from eh_aoi_env.baselines.optimal.states.beliefs import Beliefs, belief_grid, chain_of, is_hidden
from eh_aoi_env.baselines.optimal.states.grid import Grid
from eh_aoi_env.baselines.optimal.states.transitions import never_pauses
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Role
from eh_aoi_env.support.arrays import Ints

# Beside "ages", the axes along which a truncation can be refined. Each is a field of `Truncation`.
OTHER_AXES = ("batteries", "harvest_depth", "channel_depth", "halvings")

# The chance of a long wait falls exponentially. A first truncation allows for six mean waits, which leaves
# out about e^-6. Each refinement then adds a third, which cuts the error some tenfold or more, so that the
# answer's last move is greater than all that is still missing.
_MEAN_WAITS = 6
_AGE_GROWTH = 1.35
WAITS_TO_ROUNDING = 40  # e^-40 is less than the rounding of a float

_KNOT_SPACING = 0.25  # the first knots lie a quarter of their age apart
_LONG_CODEWORD = 10**4  # for the first estimate, a longer codeword is taken to find all its energy


@dataclass(frozen=True)
class Truncation:
    """A finite problem whose least cost is no more than the scenario's.

    Attributes:
        scenario: Its `age_penalty` is the cost to minimise.
        max_age: Greater ages count as this one.
        max_update_age: Likewise for the update in flight. For an MDS code it is n - 1, which is exact.
        batteries: The number of battery levels. It is 1 where energy is bought instead of stored.
        halvings: How often the gaps between the first knots were halved; None for a knot at every age.
        harvest_depth: How fine the grid of beliefs about the harvest is.
        channel_depth: Likewise for the channel.
        always_restarts: Whether RESTART beats going on with any update, so that flights need no more ages.
    """

    scenario: Scenario
    max_age: int
    max_update_age: int
    batteries: int
    halvings: int | None
    harvest_depth: int = 2
    channel_depth: int = 2
    always_restarts: bool = False

    @classmethod
    def first(cls, scenario: Scenario, *, buys_energy: bool = False, min_age: float = 0) -> "Truncation":
        """The coarsest truncation worth solving. Unless a threshold ends them, ages go up to `min_age`."""
        symbols, cost = _many_symbols(scenario, deviations=4), scenario.sensing_cost
        batteries = 1 if buys_energy else (scenario.battery_capacity or math.ceil(symbols) + cost + 2) + 1
        income = 1.0 if buys_energy else scenario.harvest_source.mean
        shortfall = 0 if buys_energy else max(scenario.symbols_per_update + cost - batteries, 0)
        spells, usual = _MEAN_WAITS * _longest_bad_spell(scenario), usual_age(scenario)
        flight = symbols + (shortfall + _MEAN_WAITS / (1 - scenario.channel_source.mean)) / income + spells
        max_age = max(3 * usual + 8 + spells, flight + usual, min_age)
        # Interpolating between knots gives a lower bound only under a linear penalty. And where most
        # codewords fail, each failure would take one iteration to cross the gap between two knots.
        sparse = scenario.age_penalty == "linear" and usual < 3 * scenario.time_scale
        # An update of one symbol that is free to sample is always better sent fresh. Under a threshold it
        # may be merely as good, and then the policy needs the update's true age.
        free_to_resample = scenario.allow_restart and scenario.n is None and not cost
        always_restarts = free_to_resample and scenario.k == 1 and scenario.age_penalty != "threshold"
        halvings = 0 if sparse and not always_restarts else None
        empty = cls(scenario, 0, 0, batteries, halvings, always_restarts=always_restarts)
        return empty._with_ages(max_age, flight)

    def _with_ages(self, max_age: float, flight: float) -> "Truncation":
        scenario = self.scenario
        if scenario.age_penalty == "threshold":  # all ages past the threshold cost the same
            assert scenario.age_threshold is not None
            max_age = max(scenario.age_threshold, scenario.k + 1, self.max_age)
            flight = min(flight, max_age)
        if self.always_restarts:
            flight = 2  # the least at which going on delivers an older update than restarting does
        last = math.ceil(flight) if scenario.n is None else scenario.n - 1
        return replace(self, max_age=max(math.ceil(max_age), scenario.n or last), max_update_age=last)

    def finer(self, axis: str) -> "Truncation":
        """The next truncation along "ages" or one of `OTHER_AXES`; itself, if that axis omits nothing."""
        if axis == "ages":
            return self._with_ages(_AGE_GROWTH * self.max_age, _AGE_GROWTH * self.max_update_age)
        if axis == "batteries":
            unbounded = self.scenario.battery_capacity is None and self.batteries > 1
            return replace(self, batteries=math.ceil(1.2 * self.batteries) + 2) if unbounded else self
        if axis == "halvings":
            finer = self if self.halvings is None else replace(self, halvings=self.halvings + 1)
        else:
            finer = replace(self, **{axis: 2 * getattr(self, axis)})
        return finer if finer.states > self.states else self

    def joined(self, other: "Truncation") -> "Truncation":
        """The coarsest truncation that is as fine as both along every axis."""
        if (self.halvings is None) != (other.halvings is None):
            return self.with_every_knot.joined(other.with_every_knot)
        fields = [
            name for name in ("max_age", "max_update_age", *OTHER_AXES) if getattr(self, name) is not None
        ]
        return replace(self, **{name: max(getattr(self, name), getattr(other, name)) for name in fields})

    @property
    def with_every_knot(self) -> "Truncation":
        """The same truncation with a knot at every age."""
        return replace(self, halvings=None)

    @property
    def cuts_rare_flights(self) -> bool:
        """Whether, under a threshold, flights longer than `max_update_age` may be commoner than rounding.

        Such flights can make up all of a tiny mean, so that two short truncations agree only by omitting it.
        """
        if self.scenario.age_penalty != "threshold":
            return False
        first = Truncation.first(self.scenario, buys_energy=self.batteries == 1)
        return self.max_update_age < first.max_update_age * WAITS_TO_ROUNDING / _MEAN_WAITS

    @property
    def linear_in_lead(self) -> bool:
        """Whether a flight has no choices and a linear penalty, so that two knots give its cost exactly."""
        return self.halvings is not None and never_pauses(self.scenario)

    @cached_property
    def knots(self) -> Ints:
        """The leads at which flights are solved. An MDS code adds 0, for a codeword that was decoded."""
        if self.halvings is None:
            knots = np.arange(1, self.max_age + 1)
        elif self.linear_in_lead:
            knots = np.array([1, self.max_age])
        else:
            knots = _spaced_knots(self.scenario, self.max_age, self.halvings)
        return knots if self.scenario.n is None else np.append(0, knots)

    @property
    def knot_count(self) -> int:
        """The number of knots, found without an array of every age, which may be too large to make."""
        return self.max_age + (self.scenario.n is not None) if self.halvings is None else len(self.knots)

    @cached_property
    def symbols(self) -> int:
        """The number of counts of symbols: those received or, without feedback on each, those sent."""
        scenario = self.scenario
        if scenario.feedback == "symbol":
            return scenario.k
        # Fewer than one flight in 10^10 takes more: 6.5 deviations for a normal tail, e^-23 for a geometric.
        delta = scenario.channel_source.mean
        most = math.ceil(_many_symbols(scenario, deviations=6.5) - (23 / math.log(delta) if delta else 0))
        return min(most, scenario.n or most)

    @cached_property
    def beliefs(self) -> tuple[Beliefs, Beliefs]:
        """The grids of beliefs about the harvest and about the channel."""
        return (
            belief_grid(chain_of(self.scenario, "harvest"), "harvest", self.harvest_depth),
            belief_grid(chain_of(self.scenario, "channel"), "channel", self.channel_depth),
        )

    @cached_property
    def grid(self) -> Grid:
        """The layout of the actions. A lead takes those of the nearest knot, but 0 serves only itself."""
        knots = self.knots
        cuts = np.where(knots[:-1] == 0, 0, (knots[:-1] + knots[1:]) / 2)
        knot_of = np.searchsorted(cuts, np.arange(self.max_age + 1))
        forecasts = (beliefs.forecasts for beliefs in self.beliefs)
        return Grid(self.batteries, self.symbols, self.max_age, self.max_update_age, knot_of, *forecasts)

    @property
    def hidden(self) -> bool:
        """Whether a chain's state is hidden, so that no finite grid of beliefs is exact."""
        return any(is_hidden(chain_of(self.scenario, role), role) for role in ROLES)

    @property
    def idle_states(self) -> int:
        """The number of states of an idle sender of one age."""
        return self.batteries * math.prod(len(beliefs.forecasts) for beliefs in self.beliefs)

    @property
    def states(self) -> int:
        """The number of actions that are stored."""
        return (self.max_age + 1 + self.knot_count * self.max_update_age) * self.symbols * self.idle_states


def _spaced_knots(scenario: Scenario, max_age: int, halvings: int) -> Ints:
    """Knots from k, the least age that a delivery leaves, to `max_age`. They are sparser among rare ages.

    Each halving keeps all knots and splits every gap, so the answer's move shows what was missing.
    """
    usual = usual_age(scenario) + _longest_bad_spell(scenario)
    ages, age = [], scenario.k
    while age < max_age:
        ages.append(age)
        age += max(int(min(_KNOT_SPACING * age * max(age / usual, 1), usual)), 1)
    knots = np.array([*ages, max_age])
    for _ in range(halvings):
        knots = np.union1d(knots, (knots[:-1] + knots[1:]) // 2)
    return knots


def usual_age(scenario: Scenario) -> float:
    """A rough estimate of the least mean age. An MDS code also pays for each codeword that fails."""
    if scenario.n is None:
        return scenario.time_scale
    # A sender who sees that a codeword has failed stops spending energy on it.
    failing = min(scenario.k, (scenario.n - scenario.k + 1) / (scenario.channel_source.mean or 1))
    return max(
        scenario.time_scale, failing / scenario.harvest_source.mean / _decoding_chance(scenario, scenario.n)
    )


def usual_penalty(scenario: Scenario) -> float:
    """A rough estimate of the least mean penalty."""
    age = usual_age(scenario)
    return {"linear": age, "quadratic": age**2, "threshold": 0.5}[scenario.age_penalty]


def _decoding_chance(scenario: Scenario, n: int) -> float:
    """An optimistic chance that a codeword is decoded: it starts on a full battery, in a good spell."""
    harvest, channel = chain_of(scenario, "harvest"), chain_of(scenario, "channel")
    stored = (scenario.battery_capacity or n + scenario.sensing_cost) - scenario.sensing_cost
    sendable, at_least = np.array([n]), np.ones(1)
    if stored < n <= _LONG_CODEWORD:
        sendable = np.arange(stored, n + 1)
        at_least = bdtrc(sendable - stored - 1, n, harvest.high)

    def chance(loss: float) -> float:
        decodes = bdtrc(np.minimum(scenario.k - 1, sendable), sendable, 1 - loss)
        return float(np.diff(decodes, prepend=0) @ at_least)

    clear_spell = (1 - channel.rise) ** scenario.k / 2
    return max(chance(scenario.channel_source.mean), clear_spell * chance(channel.low), 1e-30)


def _many_symbols(scenario: Scenario, deviations: float) -> float:
    """The mean number of symbols that a decoding takes, plus so many standard deviations."""
    delta = scenario.channel_source.mean
    return scenario.symbols_per_update + deviations * math.sqrt(scenario.k * delta) / (1 - delta)


def _longest_bad_spell(scenario: Scenario) -> float:
    """The mean slots that either chain stays in its worse state, scaled down where its states are alike."""

    def spell(role: Role) -> float:
        chain = chain_of(scenario, role)
        if role == "harvest":
            return (1 - chain.low / chain.high) / chain.rise
        return (1 - (1 - chain.high) / (1 - chain.low)) / chain.fall

    return max(map(spell, ROLES))

"""Every state of a scenario up to an age, as the rows of a table."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy.special import bdtr

from eh_aoi_env import forecast
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.exporting.exportable import STATE_NAMES, Exportable
from eh_aoi_env.scenario import MAX_COUNT, Scenario
from eh_aoi_env.sources.base import Chain
from eh_aoi_env.support.arrays import Floats, Ints

DEFAULT_MAX_STATES = 2_500_000
MAX_STATES = 5 * 10**7  # past this, a matrix outgrows a .mat file

_RARE = 1e-12  # the share of updates that send more symbols than a state counts


def most_symbols(scenario: Scenario) -> int:
    """The greatest number of symbols that a listed state counts."""
    k, n = scenario.k, scenario.n
    if scenario.feedback == "symbol":
        return k - 1 if n is None else min(k, n - 1)
    if n is not None:
        return n - 1
    arrives = 1 - scenario.channel_source.mean
    return k - 1 + bisect_left(range(k, MAX_COUNT), True, key=lambda sent: bdtr(k - 1, sent, arrives) < _RARE)


def youngest_truncation(scenario: Scenario) -> int:
    """The least age at which the list may end: a whole codeword must fit below it."""
    return (scenario.n or scenario.k) + 1


def revealed_forecasts(chain: Chain) -> Floats | None:
    """The forecast after a slot without and with an arrival, if an arrival reveals the chain's state.

    Otherwise the forecast takes infinitely many values, and the result is None.
    """
    if {chain.low, chain.high} != {0, 1}:
        return None
    return np.array([forecast.chance(chain, forecast.after_seen(chain, 0.5, coin)) for coin in (False, True)])


@dataclass(frozen=True, eq=False)
class States:
    """The states with symbols <= update_age <= age <= max_age, at each battery level and forecast.

    Attributes:
        scenario: Whose states they are.
        capacity: The fullest battery that is listed.
        max_age: The greatest age that is listed.
        context: The values that each forecast takes.
    """

    scenario: Scenario
    capacity: int
    max_age: int
    context: Mapping[str, Floats] = field(default_factory=dict)

    @property
    def names(self) -> tuple[str, ...]:
        return *STATE_NAMES, *self.context

    @cached_property
    def max_update_age(self) -> int:
        return min(self.max_age, (self.scenario.n or self.max_age + 1) - 1)

    @cached_property
    def max_symbols(self) -> int:
        return min(most_symbols(self.scenario), self.max_update_age)

    @property
    def count(self) -> int:
        """The number of states, by formula, so that a list can be refused before any array is made."""

        def triples(top: int) -> int:
            """How many have 0 <= symbols <= update_age <= age <= top."""
            return math.comb(max(top + 3, 0), 3)

        def with_least_symbols(least: int) -> int:
            past_top = self.max_age - self.max_update_age  # values of update_age that no codeword reaches
            beyond = triples(past_top - 2) + (self.max_update_age + 2 - least) * math.comb(past_top + 1, 2)
            return triples(self.max_age - least) - beyond

        flights = with_least_symbols(0) - with_least_symbols(self.max_symbols + 1)
        return flights * (self.capacity + 1) * math.prod(map(len, self.context.values()))

    def oldest_within(self, max_states: int) -> int:
        """The greatest `max_age`, up to this one's, that gives at most `max_states` states."""
        ages = range(self.max_age + 1)
        return bisect_left(ages, True, key=lambda age: replace(self, max_age=age).count > max_states) - 1

    def check_size(self, max_states: int) -> None:
        """Raise `TooLargeError` if there are more than `max_states` states."""
        if self.count > max_states:
            fits = self.oldest_within(max_states)
            useful = fits >= max(youngest_truncation(self.scenario), self.scenario.time_scale)
            remedy = f"set --max-age (max_age) to {fits} or less" if useful else "take a smaller scenario"
            raise TooLargeError(
                f"ages up to {self.max_age:,} make {self.count:,} states, past the limit of {max_states:,}; "
                f"{remedy}, or raise --max-states (max_states)"
            )

    @cached_property
    def indices(self) -> Ints:
        """The states as an array [column, state], with each forecast as its position among its values."""
        flights = [
            (symbols, age, update_age)
            for age in range(self.max_age + 1)
            for update_age in range(min(age, self.max_update_age) + 1)
            for symbols in range(min(update_age, self.max_symbols) + 1)
        ]
        shape = len(flights), self.capacity + 1, *map(len, self.context.values())
        flight, battery, *context = np.indices(shape).reshape(len(shape), -1)
        return np.vstack([battery, np.array(flights).T[:, flight], *context])

    def _keys(self, indices: Ints) -> Ints:
        """A number for each state, which rises along the list so that a state can be found by bisection."""
        battery, symbols, age, update_age, *context = indices
        sizes = self.max_age + 1, self.max_update_age + 1, self.max_symbols + 1, self.capacity + 1
        shape = *sizes, *map(len, self.context.values())
        return np.asarray(np.ravel_multi_index((age, update_age, symbols, battery, *context), shape))

    @cached_property
    def _own_keys(self) -> Ints:
        return self._keys(self.indices)

    def find(self, indices: Ints) -> Ints:
        """The position of each state in the list. An age beyond `max_age` counts as `max_age`."""
        battery, symbols, age, update_age, *context = indices
        ages = np.minimum([age, update_age], self.max_age)
        cut = np.vstack([battery, np.minimum(symbols, self.max_symbols), ages, *context])
        return np.searchsorted(self._own_keys, self._keys(cut))

    @cached_property
    def rows(self) -> Floats:
        """The states as an array [state, column], with the forecasts' own values."""
        rows = self.indices.T.astype(np.float64)
        for column, values in enumerate(self.context.values(), len(STATE_NAMES)):
            rows[:, column] = values[self.indices[column]]
        return rows

    def actions_of(self, policy: Exportable) -> Ints:
        """The action of `policy` in each state. Any input that the states lack is one that it ignores."""
        entries = (*STATE_NAMES, *policy.scenario.observe)
        observations = np.zeros((self.count, len(entries)), np.float32)
        observations[:, [entries.index(name) for name in self.names]] = self.rows
        batches = np.array_split(observations, 1 + self.count // 2**14)  # to bound a perceptron's memory
        return np.concatenate([policy.predict(batch)[0] for batch in batches])

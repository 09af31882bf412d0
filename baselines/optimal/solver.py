"""`solve` and `lower_bound`: choosing the truncation, and the price of energy."""

import math

import numpy as np

from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError, find_fixed_point, vectors_kept
from eh_aoi_env.baselines.optimal.grid import OUTCOMES, Grid
from eh_aoi_env.baselines.optimal.passes import Bracket, Guess, TruncatedProblem
from eh_aoi_env.baselines.optimal.solution import OptimalPolicy, Solution
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.support.validation import real_number, whole_number

DEFAULT_TOLERANCE = 1e-6
DEFAULT_MAX_BYTES = 2 * 10**9
MAX_BYTES = 6 * 10**10  # a layer's places must fit 32 bits

_GROWTH = 1.35


def solve(
    scenario: Scenario, *, tolerance: float = DEFAULT_TOLERANCE, max_bytes: int = DEFAULT_MAX_BYTES
) -> Solution:
    """The least long-run mean age with a finite battery, and a policy that reaches it.

    `tolerance` is relative. A problem that needs more than `max_bytes` is refused. The objective is
    the mean age, whatever `age_penalty` the reward has.
    """
    _check_model(scenario)
    if scenario.battery_capacity is None:
        raise NoOptimumError(
            "an unbounded battery has no exact optimum; set battery_capacity, or use optimal.lower_bound"
        )
    if scenario.battery_capacity == scenario.sensing_cost and scenario.n == scenario.k:
        raise NoOptimumError(
            "sampling empties the battery, so no codeword can be decoded; raise n or the capacity"
        )
    search = _Search(scenario, tolerance, max_bytes)
    bracket, movement = search.converge(price=0.0)
    problem = search.problem
    return Solution(
        scenario,
        mean_age=(bracket.low + bracket.high) / 2,
        bracket=(bracket.low, bracket.high + movement),
        sweeps=search.sweeps,
        policy=OptimalPolicy(scenario, problem.grid.max_age, problem.policy),
    )


def lower_bound(
    scenario: Scenario, *, tolerance: float = DEFAULT_TOLERANCE, max_bytes: int = DEFAULT_MAX_BYTES
) -> float:
    """A bound under the mean age of every policy with any battery, the unbounded one included.

    No policy spends more than p a slot. Putting a price on energy in place of the battery gives a
    bound for each price, and this is the greatest.
    """
    from scipy.optimize import minimize_scalar

    _check_model(scenario)
    income = scenario.harvest_source.mean
    search = _Search(scenario.replace(battery_capacity=None, renewal=False), tolerance, max_bytes)
    bounds: dict[float, float] = {}

    def bound(price: float) -> float:
        if price not in bounds:
            bounds[price] = search.converge(price)[0].low - price * income
        return bounds[price]

    # The bound is concave in the price, which is about half an update's time for each unit of income.
    highest = 0.6 * scenario.time_scale / income
    while bound(0.9 * highest) < bound(highest):
        highest *= 1.5
    bound(0.0)
    # Near its peak the bound is flat: its slope is about one part in time_scale of the income.
    minimize_scalar(
        lambda price: -bound(float(price)),
        bounds=(0, highest),
        options={"xatol": tolerance * highest * scenario.time_scale},
    )
    return max(bounds.values())


def _check_model(scenario: Scenario) -> None:
    if checked_scenario(scenario).iid_rates is None:
        raise NoOptimumError(
            "the optimum is known only for independent arrivals and erasures; use p and delta"
        )
    if scenario.feedback != "symbol":
        raise NoOptimumError(
            f"no optimum is known for feedback={scenario.feedback!r}; that for feedback='symbol' bounds it"
        )


def _bytes_needed(scenario: Scenario, grid: Grid) -> int:
    table = scenario.action_count * (OUTCOMES + 1) * 4
    return grid.states + grid.layer * (table + 3 * 8) + grid.landings * 8 * vectors_kept(grid)


class _Search:
    """Solves ever longer truncations, each from the last one's answer."""

    def __init__(self, scenario: Scenario, tolerance: float, max_bytes: int) -> None:
        self._scenario = scenario
        self._tolerance = real_number("tolerance", tolerance, 1e-9, 1e-2)
        self._max_bytes = whole_number("max_bytes", max_bytes, 1, MAX_BYTES)
        self._max_age = math.ceil(3 * scenario.time_scale) + 8
        self._check_size(self._longer(self._max_age))  # every search gets at least this far
        self._guess = Guess(scenario.time_scale, np.zeros((2, Grid.of(scenario, 0).batteries)))
        self.sweeps = 0

    @staticmethod
    def _longer(max_age: int) -> int:
        return math.ceil(_GROWTH * max_age)

    def _check_size(self, max_age: int) -> None:
        grid = Grid.of(self._scenario, max_age)
        needed = _bytes_needed(self._scenario, grid)
        if needed > self._max_bytes:
            raise TooLargeError(
                f"solving needs {grid.states:,} states (ages up to {max_age:,}) and {needed / 1e9:,.2f} GB, "
                f"over the limit of {self._max_bytes / 1e9:.3g} GB; "
                "reduce k or battery_capacity, raise p, or raise max_bytes"
            )

    def converge(self, price: float) -> tuple[Bracket, float]:
        """The last truncation's bracket, and how far its answer moved from the one before."""
        max_age, previous = self._max_age, None
        guess = self._guess
        while True:
            self._check_size(max_age)
            vars(self).pop("problem", None)  # free the old tables first
            self.problem = TruncatedProblem(self._scenario, max_age, price)
            guess, bracket = find_fixed_point(self.problem, guess, self._tolerance / 2)
            self.sweeps += self.problem.sweeps
            gain = None if bracket is None else (bracket.low + bracket.high) / 2
            if bracket and gain and previous and abs(gain - previous) <= self._tolerance * gain:
                return bracket, abs(gain - previous)
            self._max_age, self._guess = max_age, guess  # the next price starts here
            max_age, previous = self._longer(max_age), gain

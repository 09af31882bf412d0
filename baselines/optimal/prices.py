"""The problem with prices: one for each symbol sent, and one for energy in place of a battery.

Both are Lagrangian relaxations. A limit that holds in every slot is asked to hold only on average, and is
then replaced by a price. Each price gives a lower bound, which is concave in the price. Its slope there is
the rate at which the best policy uses what is priced, less the limit.
"""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

from eh_aoi_env.baselines.optimal import scope
from eh_aoi_env.baselines.optimal.advantages import Advantages
from eh_aoi_env.baselines.optimal.iteration.fixed_point import allowance
from eh_aoi_env.baselines.optimal.iteration.problem import Guess, Prices
from eh_aoi_env.baselines.optimal.iteration.refinement import FEW_STATES, ROUGH_TOLERANCES, Refiner, Solved
from eh_aoi_env.baselines.optimal.lookup_policies import TablePolicy, policy_on
from eh_aoi_env.baselines.optimal.scope import DEFAULT_MAX_BYTES, Limits, StatusReporter
from eh_aoi_env.baselines.optimal.states.truncation import Truncation, usual_penalty
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.validation import real_number, whole_number

# Each energy price that is tried leaves about a quarter of the error, so ten are usual and sixty are ample.
_MAX_ENERGY_PRICES = 60
# The factors by which the best price may differ from that of a coarser truncation, and from a rough estimate.
_NEAR, _FAR = 1.05, 2.0
_DEEP_BELIEFS = 64  # a point for each of so many silent slots; after those, beliefs change only slowly
_MAX_SYMBOL_PRICE = 1e15  # beyond it, rounding would hide the cost of a slot


@dataclass(frozen=True)
class PricedSolution:
    """The best that one sensor can do when it pays for each symbol.

    Attributes:
        scenario: The one that was solved, with the forecasts that `policy` and `advantages` read.
        symbol_price: The price of a symbol.
        bound: No policy has a lower mean of the objective plus `symbol_price` times the symbols in a slot.
            It is within the tolerance of the least such mean, unless a state is hidden, energy is bought,
            or memory ran out.
        symbol_rate: The symbols in a slot at the optimum, which is the slope of `bound` in the price.
        policy: The actions that are best at this price. Where energy is bought, it ignores the battery.
        advantages: How much better each action is than saving, in every state.
        energy_price: What a unit of energy costs where it is bought instead of stored, and otherwise 0.
    """

    scenario: Scenario
    symbol_price: float
    bound: float
    symbol_rate: float
    policy: TablePolicy
    advantages: Advantages = field(repr=False)
    energy_price: float
    _guess: Guess = field(repr=False)


def solve_priced(
    scenario: Scenario | str,
    symbol_price: float,
    *,
    objective: str = "age",
    tolerance: float = 1e-5,
    max_bytes: int = DEFAULT_MAX_BYTES,
    min_age: int = 0,
    start: PricedSolution | None = None,
    on_progress: StatusReporter | None = None,
) -> PricedSolution:
    """Minimise the long-run mean of the objective plus a price for each symbol sent.

    It takes whatever `solve` takes. An unbounded battery that keeps its energy gets the relaxation of
    `lower_bound` instead. For a sensor whose cost has the weight w, pass the price over w, and multiply the
    bound and the advantages by w.

    Args:
        scenario: One sensor, or the name of one.
        symbol_price: At least 0, in the objective's unit.
        objective: "age", or "penalty" for the scenario's own penalty.
        tolerance: The relative error of `bound`.
        max_bytes: The most memory to use.
        min_age: Keep at least so many ages apart, for a sensor that others make wait longer than it would.
        start: The answer for the same scenario at a nearby price, which saves some iterations.
        on_progress: Gets a line of status after each iteration.

    Returns:
        The bound, its slope, the policy and the advantages.

    Raises:
        NoOptimumError: If no optimum is known for the scenario's sources or feedback.
        TooLargeError: If the first truncations need more than `max_bytes`.
        InputError: If an argument is out of range.
    """
    price = real_number("symbol_price", symbol_price, 0, _MAX_SYMBOL_PRICE)
    limits = Limits.checked(tolerance, max_bytes)
    buys_energy = scope.stores_without_limit(scope.one_sensor(scenario))
    scenario = scope.relaxed(scenario) if buys_energy else scope.solvable(scenario)
    minimised = scope.with_objective(scenario, objective)
    # The ages must reach well past the wait between updates, or stopping at the greatest age looks cheap.
    ages = max(whole_number("min_age", min_age, 0, 10**9), 2.5 * _wait_at(minimised, price))
    first = Truncation.first(minimised, buys_energy=buys_energy, min_age=ages)
    refiner = Refiner(first, limits, on_progress, bytes_per_state=4 * (scenario.action_count - 1))
    if buys_energy:
        bound, rate, energy_price, last = best_energy_price(refiner, first, price)
    else:
        guess = None
        if start is not None and start._guess.truncation.scenario == minimised:
            # The tangent at the old price lies above the new gain, and a gain must stay positive.
            gain = start.bound + (price - start.symbol_price) * start.symbol_rate
            guess = start._guess._replace(gain=max(gain, start._guess.gain / 2))
        refined = refiner.refine(refiner.with_every_knot_if_small(first), Prices(symbol=price), guess)
        bound, last, energy_price = refined.bracket.low, refined.last, 0.0
        rate = _rate(refiner, last, Prices(symbol=1))

    problem, gain = refiner.problem, last.guess.gain
    if _never_sends(refiner, last):
        problem.stop_sending(refiner.tolerance)
        gain = problem.ceiling
    grid = last.truncation.grid
    advantages = Advantages.on_grid(grid, last.truncation.knots, problem.advantages(gain))
    policy = policy_on(scenario, grid, problem.actions)
    return PricedSolution(scenario, price, bound, rate, policy, advantages, energy_price, last.guess)


class Relaxation(NamedTuple):
    """The bound for any battery, its slope in the symbol price, and the energy price that gives it."""

    bound: float
    symbol_rate: float
    energy_price: float
    last: Solved  # at that price; its problem is the refiner's last


class _Tangent(NamedTuple):
    """The best policy at one energy price. Its cost is a line in that price, which lies above the bound."""

    price: float
    solved: Solved
    bound: float  # the least cost with energy bought, less the worth of the harvest
    slope: float  # the energy that the policy spends in a slot, less the harvest
    symbol_rate: float

    def at(self, price: float) -> float:
        return self.bound + self.slope * (price - self.price)


def best_energy_price(refiner: Refiner, first: Truncation, symbol_price: float = 0.0) -> Relaxation:
    """The greatest bound over the prices of energy, on truncations that start with `first`."""
    income = first.scenario.harvest_source.mean
    # The least mean age is about inversely proportional to the income, and only its waiting half depends on
    # it. So a unit of income is worth about half the penalty over the income.
    usual_price = 0.54 * usual_penalty(first.scenario) / income
    price, factor = max(usual_price - symbol_price, 0.0), _FAR
    tried = [price]
    if first.finer("channel_depth") != first:
        # Which beliefs matter depends on the price, so that is first sought on the coarsest truncation. At
        # the best price two policies tie, and a refinement that affects only one does not move the answer.
        # So the truncation is refined a little way off on each side.
        prices = Prices(symbol_price, price)
        price = _cutting_planes(refiner, refiner.solve(first, prices), prices, usual_price, _FAR)[0].price
        tried, factor = [price * _NEAR, price / _NEAR], _NEAR
    answers = [_refined_while_sending(refiner, first, Prices(symbol_price, each)) for each in tried]
    solved, price = answers[-1]
    both = answers[0][0].truncation.joined(solved.truncation)
    truncation = _for_any_price(refiner, both if refiner.fits(both) else solved.truncation)
    solved = refiner.solve(truncation, Prices(symbol_price, price), solved.guess)

    while True:
        best, symbol_rate = _cutting_planes(refiner, solved, Prices(symbol_price, price), usual_price, factor)
        price, prices, factor = best.price, Prices(symbol_price, best.price), _NEAR
        at_best = refiner.solve(best.solved.truncation, prices, best.solved.guess)
        ages = refiner.walk(at_best, "ages", prices)
        solved = ages.finest
        # If longer ages matter at this price, they may also move the best price.
        if not ages.settled or solved.agrees_with(at_best, ROUGH_TOLERANCES * refiner.tolerance):
            bound = max(best.bound, solved.bracket.low - price * income, 0.0)
            return Relaxation(bound, symbol_rate, price, solved)


def _refined_while_sending(refiner: Refiner, first: Truncation, prices: Prices) -> tuple[Solved, float]:
    """The refined answer, and its energy price. That is lowered until the best policy sends something.

    A policy that sends nothing does not show how fine the truncation must be.
    """
    solved, income = refiner.refine(first, prices).last, first.scenario.harvest_source.mean
    while _never_sends(refiner, solved) and prices.energy * income > refiner.tolerance:
        prices = prices._replace(energy=prices.energy / 4)
        solved = refiner.refine(first, prices).last
    return solved, prices.energy


def _for_any_price(refiner: Refiner, truncation: Truncation) -> Truncation:
    """`truncation` with more beliefs and knots, as far as that keeps it small.

    With energy to be had at any time, each price starts its updates at just one age and one belief. So the
    points that are enough for one price may be too few for the next.
    """
    for axis, most_states in (("channel_depth", FEW_STATES // 10), ("halvings", FEW_STATES)):
        while (finer := truncation.finer(axis)) != truncation and finer.states <= most_states:
            if not refiner.fits(finer) or (axis == "channel_depth" and finer.channel_depth > _DEEP_BELIEFS):
                break
            truncation = finer
    return truncation


def _cutting_planes(
    refiner: Refiner, solved: Solved, prices: Prices, usual_price: float, factor: float
) -> tuple[_Tangent, float]:
    """The best energy price, and the symbols in a slot there. `solved` must be the refiner's last answer.

    This is Kelley's method. The peak lies between a price that is too cheap, whose policy overspends, and
    one that is too dear. It is no higher than the point where their tangents cross, which is tried next.
    Until there is a price on each side, the next lies `factor` away, and the factor grows with each miss.
    """
    scenario = solved.truncation.scenario
    income = scenario.harvest_source.mean
    cheap = dear = best = None
    for _ in range(_MAX_ENERGY_PRICES):
        energy = _rate(refiner, solved, Prices(energy=1))
        symbols = _rate(refiner, solved, Prices(symbol=1)) if scenario.sensing_cost else energy
        new = _Tangent(
            prices.energy, solved, solved.bracket.low - prices.energy * income, energy - income, symbols
        )
        cheap, dear = (new, dear) if new.slope > 0 else (cheap, new)
        best = new if best is None or new.bound > best.bound else best
        if dear is None:
            near = factor < _FAR and new.price > 0
            price = factor * new.price if near else max(_FAR * new.price, usual_price / 4)
        elif cheap is None:
            if new.price == 0:  # even free energy is not used up
                return best, best.symbol_rate
            price = new.price / factor if factor < _FAR else 0.0
        else:
            price = cheap.price + (dear.at(cheap.price) - cheap.bound) / (cheap.slope - dear.slope)
            close_enough = allowance(refiner.tolerance, best.solved.bracket.low, best.solved.rounding) / 2
            if not cheap.price < price < dear.price or cheap.at(price) - best.bound <= close_enough:
                # The optimum mixes the two policies so that it spends just the harvest.
                share = cheap.slope / (cheap.slope - dear.slope)
                return best, (1 - share) * cheap.symbol_rate + share * dear.symbol_rate
        gain = max(solved.guess.gain + (price - new.price) * energy, solved.guess.gain / 2)
        prices, factor = prices._replace(energy=price), min(factor**3, _FAR)
        solved = refiner.solve(solved.truncation, prices, solved.guess._replace(gain=gain))
    assert best is not None
    return best, best.symbol_rate


def _never_sends(refiner: Refiner, solved: Solved) -> bool:
    """Whether the refiner's last answer is to pay a threshold's whole penalty and nothing else."""
    problem = refiner.problem
    return problem.saturates and solved.bracket.low >= problem.ceiling * (1 - refiner.tolerance)


def _rate(refiner: Refiner, solved: Solved, counted: Prices) -> float:
    """The symbols or the energy that the refiner's last policy spends in a slot."""
    return 0.0 if _never_sends(refiner, solved) else refiner.mean_payment(solved, counted)


def _wait_at(scenario: Scenario, symbol_price: float) -> float:
    """About the best time between updates, if the price alone held them back. A threshold needs none."""
    update_price = symbol_price * scenario.symbols_per_update
    # A cycle of w slots costs w/2 + price/w a slot if the penalty is linear, and w^2/3 + price/w if not.
    waits = {
        "linear": math.sqrt(2 * update_price),
        "quadratic": math.cbrt(1.5 * update_price),
        "threshold": 0.0,
    }
    return waits[scenario.age_penalty]

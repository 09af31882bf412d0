"""The bound for any battery: energy is there for the taking, at a price."""

from eh_aoi_env.baselines.optimal.refinement import refine, walk
from eh_aoi_env.baselines.optimal.resolution import Resolution
from eh_aoi_env.baselines.optimal.scales import usual_age, usual_penalty
from eh_aoi_env.baselines.optimal.search import Search

_MANY_STATES = 3 * 10**6


def best_bound(first: Resolution, search: Search) -> float:
    """The greatest, over prices, of the least cost with energy bought, less the worth of the income."""
    from scipy.optimize import minimize_scalar

    scenario = first.scenario
    income = scenario.harvest_source.mean
    # The bound is concave in the price, which is about half the penalty's scale for each unit of income.
    highest = 0.6 * usual_penalty(scenario) / income
    last_price = 0.9 * highest
    stage = refine(search, first, last_price).stage
    # Each price starts its updates at one age, so knots that are enough for one may be too few for the next.
    resolution = stage.resolution
    while (
        (finer := resolution.finer("halvings")) != resolution
        and finer.states <= _MANY_STATES
        and search.fits(finer)
    ):
        resolution = finer
    bounds: dict[float, float] = {}

    def bound(price: float) -> float:
        nonlocal stage, resolution, last_price
        if price not in bounds:
            gain = max(stage.guess.gain + (price - last_price) * income, stage.guess.gain / 2)
            stage, last_price = search.solve_at(resolution, stage.guess._replace(gain=gain), price), price
            resolution, bounds[price] = stage.resolution, stage.bracket.low - price * income
        return bounds[price]

    while bound(0.9 * highest) < bound(highest):
        highest *= 1.5
    # Near its peak the bound is flat: its slope is about one part in the age of the income.
    accuracy = search.tolerance * highest * usual_age(scenario)
    found = minimize_scalar(
        lambda price: -bound(float(price)), bounds=(0, highest), options={"xatol": accuracy}
    )
    if found.x < 0.1 * highest:  # the search never tries an end
        bound(0.0)
    price = max(bounds, key=bounds.__getitem__)
    longer = walk(search, search.solve_at(resolution, stage.guess, price), "ages", price).stages[-1]
    return max(bounds[price], longer.bracket.low - price * income)

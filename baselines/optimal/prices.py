"""The bound for any battery: energy is there for the taking, at a price."""

from eh_aoi_env.baselines.optimal.resolution import Resolution, usual_age
from eh_aoi_env.baselines.optimal.search import Search


def best_bound(first: Resolution, search: Search) -> float:
    """The greatest, over prices, of the least cost with energy bought, less the worth of the income."""
    from scipy.optimize import minimize_scalar

    scenario = first.scenario
    income, age = scenario.harvest_source.mean, usual_age(scenario)
    # The bound is concave in the price, which is about half the penalty's scale for each unit of income.
    highest = 0.6 * {"linear": age, "quadratic": 2 * age**2, "threshold": 1}[scenario.age_penalty] / income
    stage = search.refine(search.solve_at(first, price=0.9 * highest), 0.9 * highest).enough
    bounds: dict[float, float] = {}

    def bound(price: float) -> float:
        nonlocal stage
        if price not in bounds:
            stage = search.solve_at(stage.resolution, stage.guess, price)
            bounds[price] = stage.bracket.low - price * income
        return bounds[price]

    while bound(0.9 * highest) < bound(highest):
        highest *= 1.5
    # Near its peak the bound is flat: its slope is about one part in the age of the income.
    accuracy = search.tolerance * highest * age
    minimize_scalar(lambda price: -bound(float(price)), bounds=(0, highest), options={"xatol": accuracy})
    bound(0.0)
    price = max(bounds, key=bounds.__getitem__)
    refined = search.refine(search.solve_at(stage.resolution, stage.guess, price), price)
    return max(bounds[price], refined.bracket.low - price * income)

"""Results from the literature, which docs/optimum.md lists."""

import math

import pytest
from scipy.optimize import brentq
from scipy.special import lambertw

from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import RatelessBestEffort, optimal
from eh_aoi_env.sources import GilbertElliott


def continuous_time_optimum(**options):
    """The limit of p (age - 1) as p goes to 0, extrapolated from two rates."""
    coarse, fine = (
        p * (optimal.solve(Scenario(1, p, **options), tolerance=1e-4).mean_age - 1) for p in (0.06, 0.03)
    )
    return 2 * fine - coarse


@pytest.mark.parametrize(("capacity", "published"), [(1, 2 * lambertw(2**-0.5).real), (2, 0.7198)])
def test_a_finite_battery_without_erasures(capacity, published):
    assert continuous_time_optimum(delta=0, battery_capacity=capacity) == pytest.approx(published, abs=4e-4)


def test_a_unit_battery_with_erasure_feedback():
    d = 0.3
    published = brentq(
        lambda x: math.exp(d / (1 - d) - x) + (2 * d - d**2) / (2 * (1 - d) ** 2) - x**2 / 2, 0, 9
    )
    assert published == pytest.approx(1.3541, abs=1e-4)
    found = continuous_time_optimum(delta=d, battery_capacity=1, allow_restart=True)
    assert found == pytest.approx(published, abs=4e-4)


@pytest.mark.parametrize(("k", "d"), [(5, 0.3), (100, 0.3), (10, 0.1)])
def test_infinite_incremental_redundancy(k, d):
    published, scenario = k / (1 - d) * (1.5 + d / (2 * k)), Scenario(k, 1, d)
    result = evaluate(RatelessBestEffort(), scenario, 10**6)
    assert abs(result.mean_age - published) < 2 * result.ci95
    # With energy in every slot, nothing is gained by waiting.
    assert optimal.lower_bound(scenario) == pytest.approx(published, rel=1e-5)
    assert optimal.solve(scenario.replace(battery_capacity=1)).mean_age == pytest.approx(published, rel=1e-5)


@pytest.mark.parametrize("r", [0.25, 0.8])
def test_a_fresh_symbol_in_every_slot_over_a_bursty_channel(r):
    scenario = Scenario(1, 1, battery_capacity=1, allow_restart=True, channel=GilbertElliott(r, r))
    assert optimal.solve(scenario).mean_age == pytest.approx(1.5 + 1 / (2 * r), rel=1e-5)

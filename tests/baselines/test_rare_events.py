"""Numbers too small to measure: their limits, and that nothing is ranked or tuned by luck."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import RatelessSaveAndTransmit, compare, tune
from eh_aoi_env.baselines.comparison import Comparison
from eh_aoi_env.baselines.tuning import configure
from eh_aoi_env.sources import TraceHarvest

STANDARD = Scenario.named("standard")


def over(threshold, scenario=STANDARD):
    return scenario.replace(age_penalty="threshold", age_threshold=threshold)


@pytest.mark.parametrize(("m", "threshold"), [(8, 64), (17, 40)])
def test_rates_of_no_event_or_a_few_cover_the_exact_ones(m, threshold, saving_chain):
    exact = saving_chain(STANDARD, m)
    truths = {
        "mean_penalty": exact.violation_probability(threshold),
        "violation_probability": exact.violation_probability(threshold),
        "outage_rate": exact.outage_rate,
        "overflow_rate": exact.overflow_rate,
    }
    results = [evaluate(RatelessSaveAndTransmit(m), over(threshold), 10**5, seed) for seed in range(20)]
    for name, truth in truths.items():
        means, spreads = np.transpose([getattr(result, name) for result in results])
        assert np.count_nonzero(abs(means - truth) <= spreads) >= 17, name
        assert (means + spreads).max() < 2 * truth + 0.01, name
    assert not all(result.mean_penalty.resolved for result in results)


@pytest.mark.parametrize(
    ("name", "value", "changes", "certain"),
    [
        ("rc-st", 20, {"battery_capacity": None}, {"overflow_rate"}),
        ("rc-be", None, {}, {"overflow_rate"}),
        ("rc-be", None, {"harvest": TraceHarvest([1, 2], rate=0.4, slots_per_sample=3)}, set()),
        ("mds-st", 9, {}, {"outage_rate"}),
        ("rc-st", 3, {"p": 1}, {"outage_rate"}),
        ("rc-st", 3, {"p": 1, "delta": 0}, {"outage_rate", "violation_probability"}),
        ("rc-st", 30, {}, set()),
    ],
)
def test_a_rate_is_exactly_zero_only_where_that_is_certain(name, value, changes, certain):
    setting = configure(name, STANDARD.replace(**changes), value)
    result = evaluate(setting.policy, setting.scenario, 10**4, age_threshold=1000)
    rates = ("violation_probability", "outage_rate", "overflow_rate")
    assert {rate for rate in rates if getattr(result, rate) == (0, 0)} == certain


def test_a_share_is_exactly_one_only_where_that_is_certain():
    policy, scenario = RatelessSaveAndTransmit(0), Scenario(k=40)
    always, nearly = (evaluate(policy, scenario, 10**4, age_threshold=age) for age in (40, 41))
    assert always.violation_probability == (1, 0)
    assert (nearly.violation_probability.mean, nearly.violation_probability.ci95 > 0) == (1, True)


def test_an_optimum_too_small_to_resolve_gives_no_gap_and_no_winner():
    rows = compare(over(60, Scenario(k=2, p=0.7, delta=0.1, battery_capacity=3)), slots=10**4)
    (optimum,) = (row for row in rows if row.is_yardstick("penalty"))
    assert 0 < optimum.penalty.upper_limit < 1e-6
    assert [row.penalty_gap for row in rows] == [None] * len(rows)
    assert all(row.gap for row in rows)
    assert "exact" not in str(rows.tables()[1].rows)
    assert "No winner" in str(rows)
    assert "too few violations to tell m=" in next(row.note for row in rows if row.policy == "rc-st-penalty")


@settings(max_examples=10)
@given(
    k=st.integers(1, 2),
    p=st.sampled_from([0.3, 0.6, 1.0]),
    delta=st.sampled_from([0.0, 0.2, 0.5]),
    capacity=st.integers(2, 4),
    penalty=st.sampled_from(["linear", "quadratic"]) | st.integers(1, 60),
    value=st.integers(0, 2),
)
@example(k=2, p=0.6, delta=0.2, capacity=4, penalty=14, value=2)  # a few violations
@example(k=2, p=0.6, delta=0.2, capacity=4, penalty=24, value=2)  # none, but a resolved optimum
@example(k=1, p=0.6, delta=0.2, capacity=2, penalty=60, value=1)  # none, and an unresolved one
def test_no_gap_is_significantly_negative(k, p, delta, capacity, penalty, value):
    scenario = Scenario(k=k, p=p, delta=delta, battery_capacity=capacity)
    scenario = over(penalty, scenario) if isinstance(penalty, int) else scenario.replace(age_penalty=penalty)
    comparison = Comparison(scenario, slots=2 * 10**4)
    settings = {"rc-st": value, "threshold": value, "mds-be": k + value}
    rows = [comparison.policy_row(name, configure(name, scenario, each)) for name, each in settings.items()]
    gaps = [gap for row in rows + comparison.yardstick_rows() for gap in (row.gap, row.penalty_gap) if gap]
    assert len(gaps) >= len(rows)
    assert min(gap.mean + 2 * gap.ci95 for gap in gaps) > -1e-4  # the solver's tolerance


@pytest.mark.parametrize("seed", range(3))
def test_settings_that_tie_at_no_violation_stay_in_the_race(seed):
    # n = 11 and 12 give 1.0e-5, and n = 7 gives 3.5e-4.
    scenario = over(40, Scenario(k=5, p=0.7, delta=0.1, battery_capacity=16))
    best = tune("mds-st", scenario, objective="penalty", slots=2 * 10**5, seed=seed)
    assert {11, 12} & {best.params["n"], *best.tied}
    assert best.params["n"] in (11, 12) or (best.params["n"] in (10, 13) and not best.settled)


@pytest.mark.parametrize("seed", range(2))
def test_tuning_that_cannot_tell_says_so_and_stays_near_the_best(seed, saving_chain):
    best = tune("rc-st", over(50), objective="penalty", slots=2 * 10**5, seed=seed)
    assert (best.settled, 20 in (best.params["m"], *best.tied)) == (False, True)
    assert "too few violations" in best.note
    chosen, least = (saving_chain(STANDARD, m).violation_probability(50) for m in (best.params["m"], 20))
    assert chosen < 2.5 * least

import math

import numpy as np
import pytest
from matplotlib.figure import Figure
from scipy import stats

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.baselines import BatteryThreshold, RatelessBestEffort, RatelessSaveAndTransmit, theory
from eh_aoi_env.baselines.tuning import configure
from eh_aoi_env.metrics import NotSettledWarning, mean_estimate

STANDARD = Scenario.named("standard")


def within(estimate, truth):
    """Four standard errors, from an interval that is itself tight."""
    return abs(estimate.mean - truth) <= 2 * estimate.ci95 + 1e-9 and estimate.ci95 < 0.03 * truth + 1e-9


@pytest.mark.parametrize(
    ("name", "value", "link", "slots"),
    [
        ("rc-st", 13, {}, 10**5),
        ("rc-be", None, {}, 200),
        ("rc-be", None, {"k": 1, "p": 0.02, "delta": 0.8}, 10**4),  # an update every 250 slots
        ("mds-be", 4, {"k": 4}, 10**4),  # one codeword in 160 is decoded
        ("mds-st", 66, {"k": 40, "p": 0.5}, 10**4),  # regular cycles, with rare failures
        ("rc-st", 400, {}, 10**4),  # cycles far longer than the scenario suggests
    ],
)
def test_intervals_cover_the_formula_95_times_in_100(name, value, link, slots):
    setting = configure(name, Scenario(renewal=True, **link), value)
    results = [evaluate(setting.policy, setting.scenario, slots, seed, threads=1) for seed in range(120)]
    errors = np.array([(result.mean_age - setting.theory()) / result.ci95 for result in results])
    assert np.mean(np.abs(errors) <= 1) >= 0.9
    assert 0.42 <= errors.std() <= 0.62  # the interval is not needlessly wide either


def test_an_unbounded_battery_is_warmed_up():
    # Saving 11 slots just outruns spending, so in the long run there is no outage, as at p = 1.
    truth = theory.rateless_save_and_transmit(5, 1, 0.3, 11)
    errors = [
        evaluate(RatelessSaveAndTransmit(11), Scenario(), 10**6, seed).mean_age - truth for seed in range(20)
    ]
    bias = mean_estimate(errors)
    assert abs(bias.mean) < 1.5 * bias.ci95 < 0.012


def test_compiled_batched_and_plain_policies_agree():
    class Foreign:
        predict = staticmethod(RatelessSaveAndTransmit(9).predict)

    assert evaluate(Foreign(), STANDARD, 10**5) == evaluate(RatelessSaveAndTransmit(9), STANDARD, 10**5)
    plain = evaluate(lambda seen: int(seen[0] >= 8 or seen[3] > 0), STANDARD, 10**5)
    # A function's replicas start where the last one ended, which all but a few forget as they warm up.
    same = np.equal(plain.replica_ages, evaluate(BatteryThreshold(8), STANDARD, 10**5).replica_ages)
    assert same.mean() > 0.8


def test_threads_do_not_change_the_result_and_seeds_share_nothing():
    one, two, five = (
        evaluate(BatteryThreshold(8), STANDARD, 3_000_001, 0, threads=count) for count in (1, 2, 5)
    )
    assert one == two == five
    assert one.slots == 3_000_001
    assert not set(one.replica_ages) & set(evaluate(BatteryThreshold(8), STANDARD, 3_000_001, 1).replica_ages)


def test_one_seed_pairs_policies():
    first, second = (evaluate(BatteryThreshold(level), STANDARD, 10**6) for level in (12, 13))
    assert mean_estimate(np.subtract(first.replica_ages, second.replica_ages)).ci95 < 0.6 * first.ci95


def test_metrics_of_a_regular_sawtooth():
    # Three slots of saving, one unit to sense and four to send: the age climbs from 4 to 11.
    scenario = Scenario(k=4, p=1, delta=0, battery_capacity=5, sensing_cost=1, age_penalty="quadratic")
    result = evaluate(RatelessSaveAndTransmit(3), scenario, 64 * 7000, age_threshold=9)
    assert (result.mean_age, result.ci95) == (7.5, 0)
    assert result.peak_age == (11, 0)
    assert result.energy_per_update == (5, 0)
    assert result.outage_rate == (0, 0)
    assert result.violation_probability.mean == pytest.approx(2 / 7)
    assert result.overflow_rate.mean == pytest.approx(2 / 7)
    assert result.mean_penalty.mean == pytest.approx((11**3 - 4**3) / 21)
    assert result.age_percentiles == pytest.approx({q: 4 + 7 * q / 100 for q in (50, 90, 95, 99)})


def test_metrics_of_best_effort():
    k, p, delta = 3, 0.5, 0.2
    q = p * (1 - delta)
    result = evaluate(RatelessBestEffort(), Scenario(k, p, delta), 4 * 10**6, age_threshold=15)
    assert within(result.peak_age, 2 * k / q)
    assert within(result.energy_per_update, k / (1 - delta))
    assert within(result.outage_rate, 1 - p)
    assert result.overflow_rate.mean == 0
    # At a slot's start the age is the last service time plus the time since it ended.
    service = stats.nbinom(k, q, loc=k)
    ages = np.convolve(service.pmf(np.arange(200)), service.sf(np.arange(200)) / service.mean())
    assert within(result.violation_probability, ages[15:].sum())
    runs = [
        evaluate(RatelessBestEffort(), Scenario(k, p, delta), 10**5, seed).to_dict() for seed in range(80)
    ]
    for percent in (50, 90, 95, 99):
        truth = np.interp(percent / 100, np.cumsum(ages), np.arange(1, 400))
        assert result.age_percentiles[percent] == pytest.approx(truth, rel=0.01)
        errors = np.array([(run[f"age_p{percent}"] - truth) / run[f"age_p{percent}_ci95"] for run in runs])
        assert np.mean(np.abs(errors) <= 1) >= 0.9
        assert errors.std() > 0.35


def test_percentiles_of_great_ages():
    result = evaluate(RatelessSaveAndTransmit(4999), Scenario(k=1, p=1, delta=0, renewal=True), 64 * 10**5)
    assert result.age_percentiles == pytest.approx({q: 1 + 50 * q for q in (50, 90, 95, 99)}, rel=0.002)


@pytest.mark.parametrize("policy", [lambda observation: 0, RatelessSaveAndTransmit(10**9)])
def test_a_policy_that_never_delivers_gets_no_interval(policy):
    with pytest.warns(NotSettledWarning, match="next to no updates"):
        result = evaluate(policy, Scenario(k=1, p=1), 1000)
    assert result.ci95 == result.age_percentiles_ci95[50] == math.inf
    assert result.to_dict()["settled"] is False
    assert result.note in str(result)
    assert math.isnan(result.peak_age.mean)


def test_mean_estimate_is_students():
    samples = [1.0, 2.5, 2.0, 4.0]
    low, high = stats.ttest_1samp(samples, 0).confidence_interval()
    assert mean_estimate(samples) == pytest.approx(((low + high) / 2, (high - low) / 2))


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"slots": 0}, "slots must"),
        ({"slots": 10**15}, "slots must"),
        ({"seed": -1}, "seed must"),
        ({"scenario": "standart"}, "standard"),
        ({"policy": 3}, "predict"),
        ({"policy": RatelessBestEffort}, "instance"),
        ({"policy": lambda observation: 2}, "allow_restart"),
        ({"policy": lambda observation: None}, "invalid action None"),
        ({"policy": lambda observation: (1, None)}, "shape"),
    ],
)
def test_bad_input_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        evaluate(**{"policy": RatelessBestEffort(), "scenario": STANDARD, "slots": 1000} | changes)


def test_a_result_shows_itself_as_a_table_a_frame_and_a_plot():
    result = evaluate(RatelessSaveAndTransmit(11), "standard", 10**5)
    assert f">{result.peak_age}<" in result._repr_html_()
    assert result.to_frame().loc[0, ["mean_age", "settled"]].tolist() == [result.mean_age, True]
    (line,) = result.plot(Figure().subplots()).containers
    assert line.lines[0].get_xydata()[-1] == pytest.approx([result.age_percentiles[99], 0.01])

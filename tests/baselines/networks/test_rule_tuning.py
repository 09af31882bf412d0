"""Tuning and comparing on networks."""

import csv
import json

import numpy as np
import pytest

from eh_aoi_env import InputError, Network, Scenario, compare, evaluate
from eh_aoi_env.baselines import BatteryThreshold, configure, tune
from eh_aoi_env.baselines.comparison import comparison_for
from eh_aoi_env.baselines.pattern_search import PatternSearch
from eh_aoi_env.baselines.search import Found, Search
from eh_aoi_env.evaluation.convergence import BUDGETS, Budgets
from eh_aoi_env.evaluation.trial import Trial
from eh_aoi_env.sources import TraceChannel, TraceHarvest

POWERED = Scenario(k=1, p=1, delta=0, battery_capacity=2, allow_restart=True)
PAIR = Network([Scenario(k=2, p=p, delta=0.2, battery_capacity=4) for p in (0.2, 0.5)])


def test_the_search_follows_a_slanting_valley():
    search = PatternSearch(lambda p: (30 * abs(p[0] - p[1]) + abs(p[0] + p[1] - 46),), [40, 40], 10**4, 1)
    search.visit([(2, 2)])
    search.descend((2, 2), (4, 1))
    assert (search.ranking()[0], search.cut_short) == ((23, 23), False)


def test_the_search_reaches_a_greatest_value_across_a_plateau():
    search = PatternSearch(lambda p: (float(p[0] < 8),), [9], 100, 1, greatest_apart=[0])
    search.visit([(2,)])
    search.descend((2,), (1,))
    assert search.ranking()[0] == (8,)


def test_aloha_is_tuned_to_one_over_the_number_of_sensors():
    setting = tune("aloha", Network([POWERED] * 8, access="random"), slots=10**5)
    assert (setting.params, setting.tuned_by, setting.settled) == ({"chance": 1 / 8}, "simulation", True)


# The ages come from a separate implementation of the rules, whose tuning may have missed a better setting.
@pytest.mark.parametrize(
    ("name", "network", "slots", "age"),
    [("max-weight", "eight", 100_000, 32.4), ("threshold-aloha", "contention", 20_000, 64.6)],
)
def test_tuned_rules_reach_their_reference_values(name, network, slots, age):
    result = evaluate(tune(name, network, slots=slots).policy, network, 10**5)
    assert 0.93 * age < result.mean_age < 1.005 * age + result.ci95


def test_sensors_that_keep_their_slots_are_tuned_to_a_frame_of_about_their_number():
    # No frame below the number of sensors has room for all, and above it the age grows with the frame.
    network = Network([POWERED.replace(p=0.1, delta=0.1)] * 40, access="random")
    setting = tune("own-slot", network, fixed={"age": 0, "level": 0})
    assert (setting.params["frame"], setting.note) == (pytest.approx(40.5, abs=0.5), "")


def test_with_scarce_energy_a_short_frame_and_a_wait_beat_a_long_frame():
    # A random search of the settings found 15.92. The best frame without a wait gives 17.0.
    network = Network([POWERED.replace(p=0.05, delta=0.1, battery_capacity=4)] * 8, access="random")
    assert evaluate(tune("own-slot", network, slots=10**5).policy, network).mean_age < 1.03 * 15.92


# The ages are the best of a scan on a separate simulator. Both lie near to congestion, with a full battery.
@pytest.mark.parametrize(("name", "size", "age"), [("burst-aloha", 20, 81.8), ("threshold-aloha", 32, 197.6)])
def test_tuning_under_contention_comes_near_to_a_scan(name, size, age):
    sensor = Scenario(k=3, p=0.2, delta=0.1, battery_capacity=8, allow_restart=True)
    network = Network([sensor] * size, access="random")
    assert evaluate(tune(name, network, slots=25_000).policy, network).mean_age == pytest.approx(
        age, rel=0.03
    )


def test_a_winner_that_congests_only_on_a_long_trial_gives_way(monkeypatch):
    def run(trial, rule, system):
        ages = np.array([10 - rule.chance + 9 * rule.chance * (rule.chance > 0.1 and trial.work > 10**6)])
        return ages, ages

    monkeypatch.setattr(Trial, "run", run)
    setting = tune("aloha", Network([POWERED] * 8, access="random"), slots=10**4)
    assert 0.09 < setting.params["chance"] <= 0.1


def test_a_narrow_valley_without_coins_is_found(monkeypatch):
    def run(trial, rule, system):
        ages = np.array(
            [(abs(np.log(4 * rule.chance)) + abs(rule.age - 10) + 9) / (1 + 9 * is_in_valley(rule))]
        )
        return ages, ages

    def is_in_valley(rule):
        return (rule.chance, rule.resume, rule.age) == (1, 1, 10)

    monkeypatch.setattr(Trial, "run", run)
    monkeypatch.setattr(Search, "_checked", lambda self, axes, winner: Found(axes.params_at(winner), ""))
    assert is_in_valley(tune("burst-aloha", Network([POWERED] * 8, access="random"), slots=1000).policy.rule)


def test_a_network_too_large_to_check_is_cut_short(monkeypatch):
    monkeypatch.setitem(BUDGETS, "rule", Budgets(0, 0))
    assert tune("aloha", Network([POWERED] * 30, access="random"), slots=100).cut_short


def test_threads_do_not_change_the_setting():
    network = PAIR.replace(access="random")
    one, two, again = (tune("aloha", network, slots=1000, threads=threads).params for threads in (1, 2, 2))
    assert one == two == again


def test_nothing_held_out_changes_the_setting():
    def network(later):
        samples = np.r_[np.tile([1, 5, 2], 100), np.full(300, later)]
        harvest = TraceHarvest(samples, rate=samples.mean() / 10, slots_per_sample=1)
        return Network([Scenario(k=2, harvest=harvest, battery_capacity=8, split=0.5)] * 3)

    assert len({str(tune("max-weight", network(later), slots=2000).params) for later in (0.1, 9)}) == 1


def test_tuning_that_was_cut_short_says_so(monkeypatch):
    for budget in ("WORK", "RUNS", "POINTS"):
        monkeypatch.setattr(f"eh_aoi_env.baselines.search._SEARCH_{budget}", 0)
    setting = tune("max-age", PAIR, slots=1000)
    assert not setting.settled
    assert setting.cut_short
    assert "raise slots" in setting.note


def test_a_penalty_too_rare_to_tune_for_says_so():
    network = PAIR.replace(age_penalty="threshold", age_threshold=500)
    assert "too few violations" in tune("max-age", network, slots=2000, objective="penalty").note


@pytest.fixture(scope="module")
def contenders():
    network = Network(
        [Scenario(k=2, p=p, delta=0.2, battery_capacity=4) for p in (0.3, 0.3, 0.6)], access="random"
    )
    own = {"scheme": BatteryThreshold(4), "given": configure("aloha", network, chance=0.3)}
    return compare(network, own, slots=4000)


def test_a_comparison_holds_every_row_to_the_bound(contenders):
    *rows, bound = contenders
    assert [row.policy for row in rows] == [
        *("aloha", "threshold-aloha", "threshold-aloha-by-kind", "burst-aloha", "tdma", "scheme", "given")
    ]
    assert (bound.policy, bound.method) == ("lower-bound", "bound")
    for row in rows:
        assert row.gap.mean == pytest.approx(row.age.mean / bound.age.mean - 1)
        assert row.gap.mean > 0


def test_fixed_turns_are_marked_and_cannot_win(contenders):
    text = contenders.report(metrics=True).text()
    assert "tdma: it needs numbered sensors and a common clock" in text
    assert "tdma" not in text.splitlines()[-1]
    assert "collided share" in text


def test_saved_files_hold_each_sensor_and_each_kind(contenders, tmp_path):
    contenders.save(tmp_path)
    stored = json.loads((tmp_path / "compare.json").read_text())
    assert Network.from_dict(stored["scenario"]) == contenders.scenario
    by_kind = stored["rows"][2]
    assert (len(by_kind["params"]["chance"]), len(by_kind["sensor_ages"])) == (2, 3)
    line = list(csv.DictReader((tmp_path / "compare.csv").read_text().splitlines()))[2]
    assert list(map(float, line["sensor_ages"].split())) == by_kind["sensor_ages"]


def test_a_policy_that_does_not_fit_is_refused_before_any_tuning():
    with pytest.raises(InputError, match="cannot schedule"):
        compare("eight", {"mine": BatteryThreshold(4)}, on_progress=pytest.fail)
    with pytest.raises(InputError, match=r"pass its \.policy"):
        compare("listening", {"mine": configure("rc-st", "standard", 3)}, on_progress=pytest.fail)


def test_without_a_bound_there_is_a_reason_and_no_gap():
    network = Network([POWERED, POWERED.replace(channel=TraceChannel([0, 1, 0]))], access="random")
    comparison = comparison_for(network, 1000)
    row = comparison.policy_row("given", configure("aloha", network, chance=0.5))
    (bound,) = comparison.yardstick_rows()
    assert (row.status, row.gap, bound.policy, bound.status) == ("ok", None, "lower-bound", "not known")
    assert bound.note.startswith("sensor 1: ")

"""The long run of a network: users' policies, intervals, and results that depend on the start."""

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import InputError, Network, Scenario, evaluate
from eh_aoi_env.baselines import BatteryThreshold, RatelessSaveAndTransmit, configure, theory
from eh_aoi_env.evaluation import convergence, default_age_threshold, evaluate_quietly
from eh_aoi_env.evaluation.convergence import BUDGETS, Budgets, Diagnosis
from eh_aoi_env.metrics import mean_estimate
from eh_aoi_env.sources import TraceHarvest

POWERED = Scenario(k=1, p=1, delta=0, battery_capacity=2, allow_restart=True)
SENSOR = Scenario(k=2, p=0.4, delta=0.2, battery_capacity=4)


@pytest.fixture
def small_budgets(monkeypatch):
    monkeypatch.setitem(BUDGETS, "rule", Budgets(2**24, 2**22))
    monkeypatch.setitem(BUDGETS, "python", Budgets(2**20, 2**14))


def assert_agree(one, other):
    assert one.mean == pytest.approx(other.mean, abs=1.5 * np.hypot(one.ci95, other.ci95))


def test_sensors_with_a_channel_each_have_the_ages_of_the_papers_formula():
    sensors = [Scenario(k=k, p=0.5, delta=0.2, renewal=True) for k in (2, 4)]
    network = Network(sensors, channels=2, weights=[3, 1], access="random")
    result = evaluate([RatelessSaveAndTransmit(m) for m in (3, 6)], network, 40_000)
    truths = [theory.rateless_save_and_transmit(k, 0.5, 0.2, m) for k, m in ((2, 3), (4, 6))]
    for estimate, truth in zip(result.sensor_ages, truths, strict=True):
        assert estimate.mean == pytest.approx(truth, abs=2 * estimate.ci95)
    assert result.mean_age == pytest.approx(
        np.average([age.mean for age in result.sensor_ages], weights=[3, 1])
    )


def oldest_with_energy(seen):
    ages = np.where(seen[..., 0] > 0, seen[..., 2] + 1, 0)
    return np.where(ages.max(axis=-1) > 0, ages.argmax(axis=-1) + 1, 0)


class InBatches:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return oldest_with_energy(observation), state


def test_a_scheduler_has_one_age_in_every_form_and_in_the_environment():
    network = Network([SENSOR] * 3, weights=[1, 1, 4])
    compiled = evaluate(configure("max-age-textbook", network).policy, network, 10**4)
    assert evaluate(InBatches(), network, 10**4).mean_age == compiled.mean_age
    assert_agree(evaluate(oldest_with_energy, network, 10**4).age, compiled.age)

    envs = gym.make_vec("CodedAoINetwork-v0", 32, network=network)
    seen, rewards = envs.reset(seed=0)[0], []
    for _ in range(1000):
        seen, reward, *_ = envs.step(oldest_with_energy(seen))
        rewards.append(reward)
    assert_agree(mean_estimate(-np.mean(rewards[200:], axis=0)), compiled.age)


class Sampling:
    """It would never send if it were asked for its likeliest action."""

    def __init__(self):
        self.rng, self.largest_batteries = np.random.default_rng(0), set()

    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        self.largest_batteries.add((observation[:, 0].min(), observation[:, 0].max()))
        return 2 * ((self.rng.random(len(observation)) < 0.3) & (not deterministic)), state


def test_a_policy_in_a_list_samples_and_sees_one_sensor_at_a_time():
    network = Network([POWERED.replace(battery_capacity=size) for size in (1, 50)], access="random")
    result = evaluate([policy := Sampling()] * 2, network, 20_000)
    assert result.mean_age == pytest.approx(1 / (0.3 * 0.7) + 0.5, abs=2 * result.ci95)
    # The first sensor's battery holds one unit, and the second's is soon nearly full.
    assert (1, 50) not in policy.largest_batteries
    assert (1, 1) in policy.largest_batteries


def test_one_policy_for_all_sensors_gets_all_their_rows_at_once():
    class Counting(Sampling):
        calls = ()

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            self.calls = {*self.calls, len(observation)}
            return super().predict(observation, state, episode_start, deterministic)

    result = evaluate(policy := Counting(), Network([POWERED] * 3, access="random"), 20_000)
    assert result.mean_age == pytest.approx(1 / (0.3 * 0.7**2) + 0.5, abs=2 * result.ci95)
    assert policy.calls == {3 * 16}  # the replicas whose sensors start late are a batch of their own


@pytest.mark.parametrize("heeds_starts", [True, False])
def test_the_memory_of_a_sensor_that_starts_late_waits_for_it(heeds_starts, small_budgets):
    class EveryThirdSlot:
        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            clock = np.zeros(len(observation), int) if state is None else state + 1
            clock[episode_start & heeds_starts] = 0
            return 2 * (clock % 3 == 0), clock

    result = evaluate_quietly(EveryThirdSlot(), Network([POWERED] * 2, access="random"), 1000)
    # Sensors that start together always collide, and those that start one slot apart do not.
    assert result.collided_share.mean == pytest.approx(1 / 6, abs=0.05)
    assert result.note == Diagnosis.START.value


def test_a_result_says_when_the_warm_up_set_its_length():
    policy = configure("aloha", "contention", chance=0.03).policy
    short, long = (evaluate(policy, "contention", slots) for slots in (1000, 2 * 10**6))
    assert "warm-up" in str(short)
    assert short.slots > 1000
    assert long.remark == ""


def test_functions_that_remember_come_in_a_list():
    def every_third_slot(phase):
        clock = iter(range(phase, 10**9))
        return lambda seen: 2 * (next(clock) % 3 == 0)

    result = evaluate_quietly(
        [every_third_slot(0), every_third_slot(1)], Network([POWERED] * 2, 2, access="random"), 1000
    )
    assert result.mean_age == pytest.approx(3 / 2 + 1, abs=0.02)


def test_intervals_cover_the_formula_95_times_in_100():
    network = Network([POWERED.replace(delta=0.3)] * 4)
    policy, truth = configure("max-age-textbook", network).policy, 5 / (2 * 0.7) + 0.5
    results = [evaluate(policy, network, 4000, seed, threads=1) for seed in range(100)]
    assert 89 <= sum(abs(result.mean_age - truth) <= result.ci95 for result in results) <= 99
    assert sum(abs(result.worst_age.mean - truth) <= result.worst_age.ci95 for result in results) >= 93


def test_threads_do_not_change_a_result():
    policy = configure("aloha", "contention", chance=0.03).policy
    assert len({evaluate(policy, "contention", 1000, threads=n).mean_age for n in (1, 2, 5)}) == 1


def test_two_regimes_have_not_settled(small_budgets):
    size = 24
    network = Network([POWERED] * size, access="random")
    policy = configure("threshold-aloha", network, age=6 * size, chance=12 / size).policy
    result = evaluate_quietly(policy, network, 1000)
    assert (result.note, result.ci95, result.worst_age.ci95) == (Diagnosis.START.value, np.inf, np.inf)


@pytest.mark.parametrize("seed", [6, 28])
def test_spells_of_congestion_are_not_lost_in_the_warm_up(seed):
    # These seeds have a calm window after a congested one, or after a congested warm-up. The truth is from
    # a very long run.
    network = Network([POWERED.replace(battery_capacity=1)] * 100, access="random")
    policy = configure("threshold-aloha", network, chance=0.044, age=220, level=1).policy
    result = evaluate(policy, network, seed=seed, threads=1)
    assert abs(result.mean_age - 162.7) < result.ci95 < 20
    assert result.mean_penalty == pytest.approx(result.age)


def two_sensors(thresholds, **options):
    sensors = [POWERED.replace(age_threshold=threshold) for threshold in thresholds]
    return configure("aloha", Network(sensors, access="random", **options), chance=0.5).policy


def share_over(threshold):
    """Each of two sensors under ALOHA delivers in a quarter of the slots."""
    return 0.75 ** (threshold - 1)


@pytest.mark.parametrize(
    ("stated", "given", "counted", "heading"),
    [
        ((3, 4), None, (3, 4), "age > own threshold (%)"),
        ((3, None), None, (3, 11), "age > own threshold (%)"),
        ((3, 4), 6, (6, 6), "age > 6 (%)"),
    ],
)
def test_each_sensor_is_counted_at_its_own_threshold(stated, given, counted, heading):
    policy = two_sensors(stated)
    result = evaluate(policy, policy.network, 10**5, age_threshold=given, threads=1)
    share, spread = result.violation_probability
    assert share == pytest.approx(np.mean([share_over(age) for age in counted]), abs=2 * spread)
    assert (result.age_threshold, result.sensor_age_thresholds) == (given, counted)
    assert heading in result.metric_columns()[0]


def test_tables_mark_the_weighted_metrics_and_no_others():
    policy = two_sensors((3, 4), weights=[1, 1000])
    result = evaluate(policy, policy.network, 10**5, threads=1)
    assert result.violation_probability.mean == pytest.approx(share_over(4), abs=0.01)
    text = result.report().text()
    assert all(f"weighted {name}" in text for name in ("mean age", "mean penalty", "violation", "50th"))
    assert not any(f"weighted {name}" in text for name in ("peak", "energy", "outage", "overflow"))
    assert [heading.startswith("weighted") for heading in result.metric_columns()[0]] == [False, True, True]


def test_a_channel_that_is_never_idle_has_a_lower_limit_on_its_use():
    network = Network([POWERED] * 3)
    result = evaluate(configure("max-age-textbook", network).policy, network, 10**4)
    record = result.to_dict()
    assert (record["channel_use"], str(result.channel_use)[:5]) == (1, "> 0.9")
    assert record["channel_use_lower_limit"] == pytest.approx(1 - record["idle_share_upper_limit"])


def test_the_default_threshold_of_a_split_trace_is_that_of_the_whole():
    harvest = TraceHarvest(np.r_[np.full(50, 0.1), np.full(50, 1.0)], rate=0.55, slots_per_sample=1)
    sensor = POWERED.replace(harvest=harvest, split=0.5)
    assert evaluate(BatteryThreshold(1), sensor, 1000).age_threshold == default_age_threshold(sensor) == 4
    assert default_age_threshold(sensor.test_part) < 4


def test_a_periodic_rule_that_keeps_its_phases_has_not_settled(small_budgets):
    class Periodic:
        """Every second slot, and in every tenth at random, so that even sensors in step deliver."""

        rng = np.random.default_rng(0)

        def predict(self, observation, state=None, episode_start=None, deterministic=True):
            clock = 0 if state is None else state + 1
            return 2 * np.where(self.rng.random(len(observation)) < 0.3, 0, clock % 2), clock

    result = evaluate_quietly(Periodic(), Network([POWERED] * 2, access="random"), 2000)
    assert result.note == Diagnosis.START.value


def test_the_warm_up_outlasts_sensors_that_are_slow_to_fall_into_order():
    sensors = [POWERED.replace(delta=0.1)] * 8
    policy = configure(
        "keep-slot", Network(sensors, access="random"), frame=8, patience=12, chance=0.1
    ).policy
    for seed in range(3):
        result = evaluate(policy, policy.network, 1000, seed)
        assert result.mean_age == pytest.approx(8 * (2 - 0.9) / (2 * 0.9) + 1, abs=2 * result.ci95)


def test_a_sensor_that_is_never_served_is_not_averaged_away(small_budgets):
    result = evaluate_quietly(lambda seen: 1, Network([POWERED] * 2), 1000)
    assert not result.settled


def test_the_held_out_part_is_measured():
    harvest = TraceHarvest(np.r_[np.full(50, 0.1), np.full(50, 1.0)], rate=0.55, slots_per_sample=1)
    network = Network([POWERED.replace(harvest=harvest, split=0.5)] * 2)
    result = evaluate(configure("round-robin-textbook", network).policy, network, 1000)
    assert result.mean_age == pytest.approx(2)


@pytest.mark.parametrize(
    ("policy", "access", "words"),
    [
        ([BatteryThreshold(2)] * 2, "scheduled", "needs access='random'"),
        ([BatteryThreshold(2)] * 3, "random", "3 policies for 2 sensors"),
        ([BatteryThreshold(2), BatteryThreshold(9)], "random", "sensor 1: "),
        ([BatteryThreshold(2), lambda seen: 2], "random", "sensor 1: "),
        (lambda seen: 3, "scheduled", "invalid action 3"),
    ],
)
def test_errors(policy, access, words):
    with pytest.raises(InputError, match=words):
        evaluate(policy, Network([SENSOR] * 2, access=access), 1000)


def test_the_last_sensors_of_a_large_network_get_time_to_find_a_slot():
    # Once each has a slot of its own, its age is that of fixed turns: 1 + frame (1 + delta) / (2 - 2 delta).
    network = Network([POWERED.replace(delta=0.1)] * 200, access="random")
    result = evaluate(configure("own-slot", network, frame=202, patience=16).policy, network)
    assert result.mean_age == pytest.approx(1 + 202 * 1.1 / 1.8, abs=2 * result.ci95)
    assert result.ci95 < 1


def test_default_budgets_hold_a_thousand_sensors_under_random_access():
    thousand, more = (Network([SENSOR.replace(k=3)] * size, access="random") for size in (1000, 4000))
    budget = convergence._LARGER_PLANS * BUDGETS["rule"].for_plan // 1000
    assert not convergence.plan_for(thousand, 10**4, budget).needed_work
    result = evaluate_quietly(configure("aloha", more, chance=1e-4).policy, more, 100)
    assert (result.settled, result.note.partition("; ")[2]) == (False, "raise slots to 1e+07")


def test_a_large_network_in_congestion_is_given_up_early(monkeypatch):
    monkeypatch.setattr(convergence, "_NETWORK_WAIT", 0)  # as if it were large
    jammed = Network([Scenario(k=1, p=1, allow_restart=True)] * 10, access="random")
    rule = configure("aloha", jammed, chance=0.5).policy
    short = evaluate_quietly(rule, jammed, 1000)
    assert "raise slots" in short.note
    assert short.slots < 10**6
    assert evaluate(rule, jammed, 5 * 10**5).mean_age == pytest.approx(2**10 / 0.7, rel=0.15)

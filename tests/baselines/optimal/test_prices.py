"""A price for each symbol: the bound, its slope and the advantages."""

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

from eh_aoi_env import InputError, Scenario, evaluate, slot
from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.optimal.advantages import Advantages
from eh_aoi_env.baselines.optimal.prices import solve_priced
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest

SMALL = Scenario(k=2, p=0.6, delta=0.2, battery_capacity=2)


def bound_on_the_mean_age(sensors, price, symbols_each):
    return np.mean([solve_priced(sensor, price).bound for sensor in sensors]) - price * symbols_each


def one_symbol(p, delta, capacity):
    return Scenario(1, p, delta, battery_capacity=capacity, allow_restart=True)


def test_the_bound_for_eight_sensors_on_one_channel():
    sensors = [Scenario(3, p, delta, battery_capacity=8) for p in (0.08, 0.3) for delta in (0.1, 0.5)]
    # Simulating the four policies gives this value too. Ages cut off near 225 give the lower 29.777.
    assert bound_on_the_mean_age(sensors, 71, 1 / 8) == pytest.approx(29.8036, rel=1e-4)


@pytest.mark.parametrize(
    ("sensors", "count", "expected"),
    [
        ([one_symbol(0.3, 0.2, 3), one_symbol(0.6, 0.5, 3)], 2, 3.4845),
        ([one_symbol(p, delta, 4) for p in (0.08, 0.3) for delta in (0.1, 0.6)], 8, 11.534),
        ([one_symbol(p, delta, 4) for p in (0.02, 0.2) for delta in (0.1, 0.4)], 20, 27.898),
    ],
)
def test_the_best_price_for_sensors_that_share_a_channel(sensors, count, expected):
    """From separate implementations. With ages cut off at 200, the second value falls to 11.529."""
    found = minimize_scalar(
        lambda price: -bound_on_the_mean_age(sensors, float(price), 1 / count),
        bounds=(0, count**2),
        options={"xatol": count**2 / 500},
    )
    assert -found.fun == pytest.approx(expected, rel=3e-4)


def value_iteration(scenario, price, max_age):
    """The gain, and Q for each action in each state, straight from the slot rule."""
    states, rows = [(0, 0, 0, 0)], []
    numbers = {states[0]: 0}
    for state in states:
        for action in range(scenario.action_count):
            for erased, arrival in np.ndindex(2, 2):
                after, events, _, _ = slot.step(scenario.rules, (*state, 0, 0), action, arrival, erased)
                seen = (*after[:2], min(after[slot.AGE], max_age), min(after[slot.UPDATE_AGE], max_age))
                if seen not in numbers:
                    numbers[seen] = len(states)
                    states.append(seen)
                rows.append(
                    (numbers[seen], slot.penalty(scenario.rules, state[2]) + price * bool(events & slot.SENT))
                )
    successors, costs = np.reshape(np.transpose(rows), (2, len(states), -1, 4))
    chances = np.outer([1 - scenario.delta, scenario.delta], [1 - scenario.p, scenario.p]).ravel()
    successors, values, change = successors.astype(int), np.zeros(len(states)), np.array([0, 1])
    while np.ptp(change) > 1e-7:
        q = (costs + values[successors]) @ chances
        change = q.min(axis=1) - values
        values += 0.8 * change  # a part of the step, so that periodic policies converge too
    return change.mean(), np.array(states), q


@pytest.mark.parametrize(
    ("changes", "price"),
    [
        ({}, 4),
        ({"allow_restart": True}, 4),
        ({"allow_restart": True, "sensing_cost": 1, "p": 0.9, "renewal": True}, 2),
        ({"coding": "mds", "n": 4, "allow_restart": True, "p": 0.9}, 3),
        ({"age_penalty": "quadratic", "p": 0.8}, 30),
        ({"age_penalty": "threshold", "age_threshold": 8, "allow_restart": True}, 1),
    ],
)
def test_the_gain_and_the_advantages_are_those_of_value_iteration(changes, price):
    scenario = SMALL.replace(**changes)
    gain, states, q = value_iteration(scenario, price, scenario.age_threshold or 40)
    found = solve_priced(scenario, price, objective="penalty", min_age=40)
    assert found.bound == pytest.approx(gain, rel=3e-5)

    battery, symbols, age, update_age = states.T
    usual = (age < 12) & (update_age < 6) & (age - update_age >= scenario.k) & (symbols < scenario.k)
    assert np.count_nonzero(usual & (update_age > 0)) > 50
    for action, advantages in enumerate(found.advantages.at(*states.T), start=1):
        known = np.isfinite(advantages)
        if action < scenario.action_count:
            assert known[battery > scenario.sensing_cost].all()
            expected = (q[:, slot.SAVE] - q[:, action])[usual & known]
            assert advantages[usual & known] == pytest.approx(expected, rel=2e-3, abs=2e-3)
        else:
            assert not known.any()
    assert not np.isfinite(found.advantages.at(0, 0, 9, 2)[0])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"channel": GilbertElliott(0.2, 0.5), "allow_restart": True},
        {"harvest": MarkovHarvest(0.2, 0.3), "feedback": "update"},
        {"coding": "mds", "n": 4, "sensing_cost": 1},
        {"battery_capacity": None, "renewal": True},
    ],
)
def test_the_policy_sends_at_the_rate_and_costs_the_bound(changes):
    scenario = SMALL.replace(**changes)
    found = solve_priced(scenario, 6, tolerance=1e-4)
    result = evaluate(found.policy, found.scenario, 10**6)
    assert abs(result.mean_age + 6 * found.symbol_rate - found.bound) < 2 * result.ci95 + 1e-3
    lower, higher = (solve_priced(scenario, price, tolerance=1e-4, start=found) for price in (5, 7))
    assert higher.bound - found.bound - 2e-3 < found.symbol_rate < found.bound - lower.bound + 2e-3

    observations = np.random.default_rng(0).integers(0, [3, 2, 1, 4], (500, 4)) + np.array([0, 0, 9, 0])
    observations[:, 1] *= observations[:, 3] > 0
    forecasts = np.full((500, len(found.scenario.observe)), 0.25)
    actions, _ = found.policy.predict(np.hstack([observations, forecasts]))
    best = np.max(found.advantages.at(*observations.T, harvest=0.25, loss=0.25), axis=0)
    clear = np.abs(best) > 0.3  # between knots the policy takes the nearest, and the advantage a mixture
    assert np.array_equal((actions != slot.SAVE)[clear], best[clear] > 0)


@pytest.mark.parametrize("age", [1, 4, 30])
def test_a_sensor_that_always_has_energy_is_indifferent_at_its_whittle_index(age):
    """The index is that of Kadota and others, "Scheduling Policies for Minimizing Age of Information"."""
    success = 0.7
    index = success * age * (age + 2 / success - 1) / 2
    found = solve_priced(one_symbol(1, 1 - success, 1), index, tolerance=1e-7)
    younger, there, older = found.advantages.at(1, 0, [age - 1, age, age + 1], 0)[1]
    assert there == pytest.approx(0, abs=1e-4 * index)
    assert older > 0
    assert age == 1 or younger < 0


@pytest.mark.parametrize("sensing_cost", [0, 1])
@pytest.mark.parametrize("price", [0, 2, 60])
def test_an_unbounded_battery_is_the_limit_of_large_ones(price, sensing_cost):
    scenario = SMALL.replace(p=0.4, sensing_cost=sensing_cost)
    unbounded, large = (solve_priced(scenario.replace(battery_capacity=size), price) for size in (None, 50))
    assert unbounded.bound <= large.bound * (1 + 2e-5) < 1.003 * unbounded.bound
    assert unbounded.symbol_rate == pytest.approx(large.symbol_rate, rel=0.01)
    assert (unbounded.energy_price == 0) == (price == 60)


@pytest.mark.parametrize("capacity", [2, None])
@pytest.mark.parametrize("threshold", [2, 6])
def test_at_a_high_price_a_threshold_is_paid_and_nothing_is_sent(threshold, capacity):
    scenario = SMALL.replace(
        age_penalty="threshold", age_threshold=threshold, allow_restart=True, battery_capacity=capacity
    )
    found = solve_priced(scenario, 50, objective="penalty")
    assert (found.bound, found.symbol_rate) == (pytest.approx(1, rel=1e-5), 0)
    assert not found.policy.lookup.any()
    assert np.max(found.advantages.at(2, 0, np.arange(20), 0)) < -40


def test_joined_advantages_keep_each_kind():
    kinds = (
        SMALL,
        SMALL.replace(k=1, channel=GilbertElliott(0.2, 0.5), allow_restart=True),
        SMALL.replace(p=0.3),
    )
    parts = [solve_priced(kind, 3, tolerance=1e-3).advantages for kind in kinds]
    whole = Advantages.joined([parts[0], Advantages.joined(parts[1:])])
    seen = np.random.default_rng(0).random((6, 500)) * np.array([[5], [3], [200], [9], [1], [1]])
    for kind, part in enumerate(parts):
        assert np.array_equal(whole.at(*seen, kind=kind), part.at(*seen))


def test_a_price_of_nothing_gives_the_optimum_and_a_negative_one_is_refused():
    assert solve_priced(SMALL, 0).bound == pytest.approx(optimal.solve(SMALL).mean_age, rel=2e-5)
    with pytest.raises(InputError, match="symbol_price"):
        solve_priced(SMALL, -1)

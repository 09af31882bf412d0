import csv
import tracemalloc
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.special import lambertw

from eh_aoi_env import InputError, Scenario, evaluate, slot
from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.optimal.plain import relative_value_iteration

# From a separate implementation of the model. A row without a capacity is a lower bound.
REFERENCE = list(csv.DictReader(Path(__file__).with_name("optimum_values.csv").read_text().splitlines()))
STANDARD = Scenario.named("standard")


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: row["name"] or row["mean_age"])
def test_matches_the_reference_and_its_policy_reaches_it(row):
    scenario = Scenario(
        int(row["k"]),
        float(row["p"]),
        float(row["delta"]),
        battery_capacity=int(row["battery_capacity"] or 0) or None,
        allow_restart=row["allow_restart"] == "true",
    )
    expected = pytest.approx(float(row["mean_age"]), rel=1e-4)
    if scenario.battery_capacity is None:
        assert optimal.lower_bound(scenario) == expected
        return
    assert not row["name"] or Scenario.named(row["name"]) == scenario
    best = optimal.solve(scenario)
    assert best.mean_age == expected
    result = evaluate(best.policy, scenario, 2 * 10**7)
    assert abs(result.mean_age - best.mean_age) < 2 * result.ci95


def linear_programme(scenario, max_age):
    """The greatest g with g + h(s) <= cost + E[h(next)] for each action in each state that play reaches."""
    states = [slot.initial_state(scenario.rules, 0)]
    numbers, entries, costs = {states[0]: 0}, [], []
    for state in states:
        for action in range(scenario.action_count):
            entries += [(numbers[state] + 1, len(costs), 1), (0, len(costs), 1)]
            for arrival, erased in np.ndindex(2, 2):
                chance = (1 - scenario.p, scenario.p)[arrival] * (1 - scenario.delta, scenario.delta)[erased]
                battery, symbols, age, update_age, _, _ = slot.step(
                    scenario.rules, state, action, arrival, erased
                )[0]
                after = (battery, symbols, min(age, max_age), min(update_age, max_age), 0, 0)
                if after not in numbers:
                    numbers[after] = len(states)
                    states.append(after)
                entries.append((numbers[after] + 1, len(costs), -chance))
            costs.append(state[slot.AGE] + 0.5)
    rows, columns, values = zip(*entries, strict=True)
    bounds = [(None, None), (0, 0)] + [(None, None)] * (len(states) - 1)
    answer = linprog([-1] + [0] * len(states), coo_array((values, (columns, rows))), costs, bounds=bounds)
    assert answer.success
    return -answer.fun


@pytest.mark.parametrize("renewal", [False, True])
@pytest.mark.parametrize("allow_restart", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"k": 2, "p": 0.7, "delta": 0.2, "battery_capacity": 2},
        {"k": 2, "p": 0.7, "delta": 0.2, "battery_capacity": 3, "coding": "mds", "n": 3},
        {"k": 1, "p": 0.8, "delta": 0.3, "battery_capacity": 3, "sensing_cost": 2},
        {"k": 1, "p": 0.99, "delta": 0.5, "battery_capacity": 2},
        {"k": 2, "p": 1, "delta": 0, "battery_capacity": 2, "sensing_cost": 1},
    ],
)
def test_agrees_with_a_linear_programme_and_with_simulation(options, allow_restart, renewal):
    scenario = Scenario(**options, allow_restart=allow_restart, renewal=renewal)
    best = optimal.solve(scenario)
    assert best.mean_age == pytest.approx(linear_programme(scenario, min(best.max_age, 50)), rel=2e-5)
    result = evaluate(best.policy, scenario, 10**6)
    assert abs(result.mean_age - best.mean_age) < 2 * result.ci95 + 1e-4


def test_agrees_with_plain_value_iteration():
    scenario = Scenario(k=3, battery_capacity=8, allow_restart=True)
    best = optimal.solve(scenario)
    (low, high), _ = relative_value_iteration(scenario, best.max_age, 1e-8)
    assert best.bracket[0] <= low <= high <= best.bracket[1]


@pytest.mark.parametrize(("capacity", "continuous"), [(1, 2 * lambertw(2**-0.5).real), (2, 0.7198)])
def test_approaches_the_continuous_time_optimum(capacity, continuous):
    coarse, fine = (
        p * (optimal.solve(Scenario(1, p, 0, battery_capacity=capacity)).mean_age - 1) for p in (0.02, 0.01)
    )
    assert 2 * fine - coarse == pytest.approx(continuous, abs=2e-4)


@pytest.mark.parametrize("scenario", [STANDARD, Scenario(k=3, battery_capacity=4, coding="mds", n=3)])
def test_a_loose_bracket_holds_the_tight_answer(scenario):
    low, high = optimal.solve(scenario, tolerance=1e-3).bracket
    assert low <= optimal.solve(scenario, tolerance=1e-8).mean_age <= high < low * 1.002


def test_large_batteries_approach_the_bound_from_above():
    bound = optimal.lower_bound(Scenario(k=2))
    small, large = (optimal.solve(Scenario(k=2, battery_capacity=capacity)).mean_age for capacity in (8, 64))
    assert bound < large < min(small, 1.001 * bound)
    assert optimal.lower_bound(Scenario(p=1)) == pytest.approx(10.929, rel=1e-4)


@pytest.mark.parametrize(("k", "p", "capacity"), [(5, 0.99, 20), (1, 0.9, 100), (5, 0.999, 16)])
def test_converges_where_the_battery_barely_drifts(k, p, capacity):
    # With no erasures and an ample battery, an update takes k slots and a share 1 - p of the slots is
    # spent waiting, one at a time: cycles of k or k + 1 slots, with a mean of k / p.
    longer = k / p - k
    expected = k + ((1 - longer) * k**2 + longer * (k + 1) ** 2) / (2 * k / p)
    assert optimal.solve(Scenario(k, p, 0, battery_capacity=capacity)).mean_age == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.parametrize("name", ["standard", "restart"])
def test_the_policy_sends_beyond_the_truncation(name):
    policy = optimal.solve(Scenario.named(name)).policy
    actions, _ = policy.predict([[16, 0, 10**6, 0], [16, 4, 10**6, 5], [10**4, 2, 10**7, 10**6]])
    assert (actions != slot.SAVE).all()


def test_a_solution_is_saved_and_loaded(tmp_path):
    best = optimal.solve(Scenario.named("restart"))
    best.save(tmp_path / "best.json")
    loaded = optimal.Solution.load(tmp_path / "best.json")
    assert loaded.summary() == best.summary()
    assert np.array_equal(loaded.policy.lookup, best.policy.lookup)
    with pytest.raises(InputError, match="exists"):
        best.save(tmp_path / "best.json")
    with pytest.raises(InputError, match="allow_restart=True"):
        evaluate(loaded.policy, STANDARD)


def test_a_problem_too_large_is_refused_before_allocating():
    tracemalloc.start()
    with pytest.raises(InputError, match=r"[\d,]+ states .* GB.*reduce k or battery_capacity"):
        optimal.solve(Scenario(k=200, battery_capacity=10**6))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10**6


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery_capacity": None}, "lower_bound"),
        ({"feedback": "none", "coding": "mds", "n": 9}, "feedback"),
        ({"sensing_cost": 16, "coding": "mds", "n": 5}, "no codeword"),
    ],
)
def test_says_where_it_does_not_apply(changes, message):
    with pytest.raises(optimal.NoOptimumError, match=message):
        optimal.solve(STANDARD.replace(**changes))

"""The solver against a linear programme that has every state, and formulas of its own for the forecasts."""

from itertools import product

import pytest
from scipy.optimize import linprog
from scipy.sparse import coo_array
from scipy.special import bdtr

from eh_aoi_env import Scenario, evaluate, slot
from eh_aoi_env.baselines import optimal
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest

MAX_AGE, MAX_FLIGHT, MAX_SILENCE = 20, 11, 4


def chance(scenario, role, last, slots):
    """Of an arrival or an erasure, so many slots after a chain's state was `last`."""
    source = scenario.source(role)
    fading = (1 - source.chain.rise - source.chain.fall) ** slots
    return source.mean + (last - source.mean) * fading


def undecoded(scenario, sent):
    return bdtr(min(scenario.k - 1, sent), sent, 1 - scenario.delta)


def successors(scenario, state, action):
    """With update feedback `symbols` counts those sent, and an "erasure" is a symbol that does not decode."""
    battery, symbols, age, update_age, arrived, erased_last, silence = state
    bought = scenario.battery_capacity is None
    p, loss = chance(scenario, "harvest", arrived, 1), chance(scenario, "channel", erased_last, silence)
    received = symbols
    if scenario.feedback == "update":
        sent = 0 if action == slot.RESTART else symbols
        received, loss = scenario.k - 1, undecoded(scenario, sent + 1) / undecoded(scenario, sent)
    for arrival, erased in product((0, 1), repeat=2):
        before = 99 if bought else battery, received, age, update_age, symbols, 0
        after, events, _, _ = slot.step(scenario.rules, before, action, arrival, erased)
        heard = (erased, 1) if events & slot.SENT else (erased_last, min(silence + 1, MAX_SILENCE))
        seen = (
            0 if bought else after[slot.BATTERY],
            min(after[scenario.rules.seen_symbols], MAX_FLIGHT),
            min(after[slot.AGE], scenario.age_threshold or MAX_AGE),
            min(after[slot.UPDATE_AGE], scenario.age_threshold or MAX_FLIGHT),
            arrival if scenario.harvest else 0,
            *(heard if scenario.channel else (0, 1)),
        )
        yield (1 - p, p)[arrival] * (1 - loss, loss)[erased], seen, slot.energy_spent(scenario.rules, events)


def least_mean_penalty(scenario):
    """The greatest g with g + h(s) <= cost + E[h(next)] for each action in each state that play reaches.

    Without a battery the cost includes a price for energy, the last unknown, and the harvest's worth is
    taken off g. By duality, that is the least penalty of any policy that spends no more than arrives.
    """
    states = [(0, 0, 0, 0, 0, 0, 1)]
    numbers, entries, costs, spending = {states[0]: 0}, [], [], []
    for state, action in ((state, action) for state in states for action in range(scenario.action_count)):
        entries += [(numbers[state] + 1, len(costs), 1), (0, len(costs), 1)]
        spending.append(0)
        for weight, after, energy in successors(scenario, state, action):
            spending[-1] += weight * energy
            if weight > 0:
                if after not in numbers:
                    numbers[after] = len(states)
                    states.append(after)
                entries.append((numbers[after] + 1, len(costs), -weight))
        costs.append(slot.penalty(scenario.rules, state[2]))
    entries += [(len(states) + 1, row, -energy) for row, energy in enumerate(spending)]
    rows, columns, values = zip(*entries, strict=True)
    bounds = [(None, None), (0, 0)] + [(None, None)] * (len(states) - 1)
    bounds.append((0, 0 if scenario.battery_capacity else None))
    aim = [-1] + [0] * len(states) + [scenario.harvest_source.mean]
    answer = linprog(aim, coo_array((values, (columns, rows))), costs, bounds=bounds)
    assert answer.success
    return -answer.fun


def assert_agrees(options, allow_restart):
    # Restart makes the programme slow. Under a threshold few ages suffice, and nothing is left out.
    scenario = Scenario(**{"battery_capacity": 2} | options, allow_restart=allow_restart)
    if allow_restart and scenario.n is None:
        scenario = scenario.replace(age_penalty="threshold", age_threshold=2 * scenario.k + 2)
    best = optimal.solve(scenario, objective="penalty")
    assert best.mean_penalty == pytest.approx(least_mean_penalty(scenario), rel=2e-4, abs=1e-8)
    result = evaluate(best.policy, scenario, 10**6).mean_penalty
    assert abs(result.mean - best.mean_penalty) < 2 * result.ci95 + 1e-4


@pytest.mark.parametrize("renewal", [False, True])
@pytest.mark.parametrize("allow_restart", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"k": 2, "p": 0.8, "delta": 0.15, "battery_capacity": 2},
        {"k": 2, "p": 0.8, "delta": 0.1, "battery_capacity": 3, "coding": "mds", "n": 3},
        {"k": 1, "p": 0.9, "delta": 0.15, "battery_capacity": 3, "sensing_cost": 2},
        {"k": 1, "p": 0.99, "delta": 0.4, "battery_capacity": 2},
        {"k": 2, "p": 1, "delta": 0, "battery_capacity": 2, "sensing_cost": 1},
    ],
)
def test_on_coin_flips(options, allow_restart, renewal):
    assert_agrees(options | {"renewal": renewal}, allow_restart)


@pytest.mark.parametrize("allow_restart", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"k": 2, "delta": 0.1, "harvest": MarkovHarvest(0.15, 0.7)},
        {"k": 1, "p": 0.8, "channel": GilbertElliott(0.1, 0.7)},
        {"k": 1, "p": 0.9, "channel": GilbertElliott(0.1, 0.7), "coding": "mds", "n": 2, "renewal": True},
        {
            "k": 1,
            "harvest": MarkovHarvest(0.2, 0.7),
            "channel": GilbertElliott(0.1, 0.7),
            "battery_capacity": 1,
        },
        {"k": 2, "p": 0.9, "delta": 0.2, "feedback": "update"},
        {"k": 2, "p": 0.9, "delta": 0.15, "age_penalty": "quadratic"},
        {"k": 2, "p": 0.5, "age_penalty": "threshold", "age_threshold": 6, "sensing_cost": 1},
    ],
)
def test_in_the_rest_of_the_model(options, allow_restart):
    assert_agrees(options, allow_restart)


def test_with_restart_under_a_linear_penalty():
    scenario = Scenario(k=2, p=0.8, delta=0.15, battery_capacity=2, allow_restart=True)
    assert optimal.solve(scenario).mean_age == pytest.approx(least_mean_penalty(scenario), rel=2e-4)


@pytest.mark.parametrize("allow_restart", [False, True])
@pytest.mark.parametrize(
    "options",
    [
        {"k": 2, "p": 0.3, "age_threshold": 6},
        {"k": 3, "p": 0.1, "delta": 0.5, "age_threshold": 4},
        {"k": 1, "p": 0.9, "delta": 0.1, "age_threshold": 5},
        {"k": 2, "p": 0.4, "age_threshold": 8, "sensing_cost": 1, "feedback": "update"},
        {"k": 2, "p": 0.5, "age_threshold": 7, "coding": "mds", "n": 3},
        {"k": 1, "p": 0.3, "age_threshold": 4, "channel": GilbertElliott(0.1, 0.8)},
    ],
)
def test_the_bound_under_a_threshold(options, allow_restart):
    scenario, steps = Scenario(**options, allow_restart=allow_restart, age_penalty="threshold"), []
    bound = optimal.lower_bound(scenario, objective="penalty", on_progress=steps.append)
    assert bound == pytest.approx(least_mean_penalty(scenario), rel=2e-4)
    assert len(steps) < 1000

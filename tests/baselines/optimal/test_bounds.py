"""No policy does better than a bound."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.optimal.states.truncation import Truncation
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceHarvest

SWITCHES = st.sampled_from([0.3, 0.5, 0.9])


@st.composite
def scenarios(draw):
    k = draw(st.integers(1, 2))
    harvest = st.builds(
        MarkovHarvest, SWITCHES, SWITCHES, st.sampled_from([1, 0.8]), st.sampled_from([0, 0.2])
    )
    channel = st.builds(GilbertElliott, st.just(0.15), SWITCHES, st.just(0), st.sampled_from([1, 0.7]))
    options = {
        "k": k,
        "battery_capacity": draw(st.integers(2, 4)),
        "sensing_cost": draw(st.integers(0, 1)),
        "renewal": draw(st.booleans()),
        "allow_restart": draw(st.booleans()),
        "age_penalty": draw(st.sampled_from(["linear", "quadratic", "threshold"])),
        "age_threshold": draw(st.integers(2, 9)),
    }
    options |= draw(st.sampled_from([{}, {"coding": "mds", "n": k + 1}]))
    options |= draw(
        st.fixed_dictionaries({"p": st.sampled_from([0.5, 1])}) | st.fixed_dictionaries({"harvest": harvest})
    )
    options |= draw(
        st.just({}) | st.just({"feedback": "update"}) | st.fixed_dictionaries({"channel": channel})
    )
    assume(not ("harvest" in options and "channel" in options))
    return Scenario(**options)


@settings(max_examples=20)
@given(scenarios(), st.sampled_from([0, 0.01, 0.3]), st.integers(0, 2**16))
def test_no_policy_is_under_a_bound(scenario, share, seed):
    """The rivals are the best policy with a share of its actions changed to sending."""
    best = optimal.solve(scenario, objective="penalty", tolerance=3e-3)
    any_battery = optimal.lower_bound(scenario, objective="penalty", tolerance=3e-3)
    random, actions = np.random.default_rng(seed), best.policy.lookup.copy()
    changed = random.random(len(actions)) < share
    actions[changed] = random.integers(1, scenario.action_count, changed.sum())
    rival = type(best.policy).on_grid(best.scenario, best.policy.grid, actions)
    result = evaluate(rival, scenario, 200_000, seed).mean_penalty
    assert any_battery <= best.bracket[1] + 1e-9
    assert max(any_battery, best.bracket[0]) <= result.mean + 2 * result.ci95 + 1e-5


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"channel": GilbertElliott(0.1, 0.4)},
        {"age_penalty": "quadratic"},
        {"feedback": "update", "allow_restart": True},
        {"coding": "mds", "n": 4, "sensing_cost": 1},
    ],
)
def test_large_batteries_approach_the_bound_from_above(changes):
    scenario = Scenario(k=2, p=0.6, **changes)
    bound = optimal.lower_bound(scenario, objective="penalty", tolerance=1e-4)
    small, large = (
        optimal.solve(
            scenario.replace(battery_capacity=capacity), objective="penalty", tolerance=1e-4
        ).bracket
        for capacity in (4, 40)
    )
    assert bound < large[1] < min(small[0], 1.004 * bound)


def test_the_bound_needs_only_the_mean_harvest_and_may_assume_more_feedback():
    assert optimal.lower_bound("cloudy") == pytest.approx(optimal.lower_bound("standard"))
    blind = Scenario(k=2, coding="mds", n=4, feedback="none")
    assert optimal.lower_bound(blind) == optimal.lower_bound(blind.replace(feedback="update"))


def test_a_threshold_out_of_reach_has_the_bound_one():
    hopeless = Scenario(k=5, age_penalty="threshold", age_threshold=5)
    assert optimal.lower_bound(hopeless, objective="penalty") == 1


def test_a_price_at_which_sending_barely_pays():
    # Four slots of flight leave one slot under the threshold, so at most p / 4 of all slots are.
    scenario = Scenario(k=4, p=0.99, delta=0, age_penalty="threshold", age_threshold=5)
    assert optimal.lower_bound(scenario, objective="penalty") == pytest.approx(1 - 0.99 / 4, rel=1e-5)


def test_a_trace_has_no_such_bound():
    with pytest.raises(optimal.NoOptimumError, match="hindsight_bound"):
        optimal.lower_bound(Scenario(harvest=TraceHarvest(np.arange(48.0), rate=0.4, slots_per_sample=1)))


@pytest.mark.parametrize(
    "changes",
    [
        {"k": 2, "p": 0.5, "allow_restart": True, "coding": "mds", "n": 5, "age_threshold": 3},
        {"k": 1, "p": 0.2, "age_threshold": 21},
        {"k": 2, "p": 0.3, "age_threshold": 14},
    ],
)
def test_the_bound_on_a_bursty_channel_has_the_beliefs_that_its_best_price_needs(changes, monkeypatch):
    scenario = Scenario(channel=GilbertElliott(0.2, 0.3), age_penalty="threshold", **changes)
    bound, first = optimal.lower_bound(scenario, objective="penalty"), Truncation.first
    monkeypatch.setattr(Truncation, "first", lambda *a, **kw: replace(first(*a, **kw), channel_depth=256))
    assert bound == pytest.approx(optimal.lower_bound(scenario, objective="penalty"), rel=1e-5)

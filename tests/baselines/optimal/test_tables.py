import pickle

import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario, evaluate, slot
from eh_aoi_env.baselines import optimal
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest

SMALL = Scenario(k=2, p=0.5, battery_capacity=4)
BURSTS = SMALL.replace(channel=GilbertElliott(0.1, 0.3))


@pytest.fixture(scope="module")
def on_bursts():
    return optimal.solve(BURSTS, tolerance=1e-4)


@pytest.mark.parametrize("name", ["standard", "restart"])
def test_the_policy_sends_beyond_the_truncation(name):
    policy = optimal.solve(name).policy
    actions, _ = policy.predict([[16, 0, 10**6, 0], [16, 4, 10**6, 5], [10**4, 2, 10**7, 10**6]])
    assert (actions != slot.SAVE).all()


@pytest.mark.parametrize("n", [None, 1, 4])
def test_a_table_of_every_state_acts_as_it_is_laid_out(n):
    max_age = 9
    scenario = Scenario(
        k=2 - (n == 1), battery_capacity=2, allow_restart=True, coding="mds" if n else "rateless", n=n
    )
    rows, top = scenario.k + bool(n), n - 1 if n else max_age
    states = [(age, *rest) for age in range(max_age + 1) for rest in np.ndindex(min(age, top) + 1, rows, 3)]
    random = np.random.default_rng(0)
    table = dict(zip(states, random.integers(3, size=len(states)), strict=True))
    policy = optimal.OptimalPolicy(scenario, max_age, np.array(list(table.values()), np.int8))
    seen = random.integers(0, [5, 4, 25, 25], (5000, 4))
    expected = [
        table[min(age, max_age), min(update_age, age, max_age, top), min(symbols, rows - 1), min(battery, 2)]
        for battery, symbols, age, update_age in seen
    ]
    assert policy.predict(seen)[0].tolist() == expected


def test_the_forecasts_are_added_and_read(on_bursts):
    assert on_bursts.scenario == BURSTS.replace(observe="loss_forecast")
    after_success, after_loss = [2, 1, 6, 2, 0.1], [2, 1, 6, 2, 0.7]
    assert on_bursts.policy.predict([after_success, after_loss])[0].tolist() == [slot.TRANSMIT, slot.SAVE]
    with pytest.raises(InputError, match="5 numbers"):
        on_bursts.policy.predict([2, 1, 6, 2])


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"observe": "harvest_forecast"},
        {"observe": "loss_forecast", "channel_chain": GilbertElliott(0.4, 0.4)},
    ],
)
def test_the_policy_brings_its_own_observations(on_bursts, changes):
    own = evaluate(on_bursts.policy, on_bursts.scenario, 10**5)
    assert evaluate(on_bursts.policy, BURSTS.replace(**changes), 10**5) == own
    best = optimal.solve(BURSTS.replace(**changes), tolerance=1e-4)
    assert evaluate(best.policy, BURSTS, 10**5) == own


def test_the_policy_keeps_its_chain_on_other_sources(on_bursts):
    elsewhere = on_bursts.policy.acting_scenario(SMALL.replace(harvest=MarkovHarvest(0.2, 0.2)))
    assert elsewhere.forecast_chain("channel") == BURSTS.channel.chain
    assert elsewhere.channel is None
    with pytest.raises(InputError, match="feedback='symbol'"):
        evaluate(on_bursts.policy, SMALL.replace(feedback="update"))


def test_solutions_survive_pickling(on_bursts):
    for best in (on_bursts, optimal.solve(SMALL)):
        copy = pickle.loads(pickle.dumps(best))
        assert copy.summary() == best.summary()
        assert evaluate(copy.policy, BURSTS, 10**5) == evaluate(best.policy, BURSTS, 10**5)

import csv
import math
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest
from scipy import stats
from stable_baselines3.common.evaluation import evaluate_policy

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.agents import make_vec_env
from eh_aoi_env.baselines import (
    BatteryThreshold,
    MDSBestEffort,
    MDSSaveAndTransmit,
    RatelessBestEffort,
    RatelessSaveAndTransmit,
    theory,
    tune,
)
from eh_aoi_env.baselines.tuning import PAPER_SCHEMES, SCHEMES, configure
from eh_aoi_env.sources import GilbertElliott

# From a separate implementation of the model.
REFERENCE = list(csv.DictReader(Path(__file__).with_name("scheme_values.csv").read_text().splitlines()))
STANDARD = Scenario.named("standard")


@pytest.mark.parametrize("row", REFERENCE, ids=lambda row: f"{row['scheme']}-{row['k']}-{row['p']}")
def test_formulas_and_tuning_match_the_reference(row):
    best = tune(row["scheme"], Scenario(int(row["k"]), float(row["p"]), float(row["delta"]), renewal=True))
    assert best.params == {name: int(row[name]) for name in "nm" if row[name]}
    assert best.theory() == pytest.approx(float(row["mean_age"]), rel=1e-6)
    assert best.theory(as_published=True) == pytest.approx(float(row["as_published"]), rel=1e-6)


@pytest.mark.parametrize("name", PAPER_SCHEMES)
@pytest.mark.parametrize(
    "link", [(5, 0.4, 0.3), (1, 0.2, 0.5), (1, 1, 0), (3, 1, 0.3), (4, 0.6, 0), (30, 0.7, 0.1)]
)
@pytest.mark.parametrize("detuning", [0, 3])
def test_simulation_agrees_with_the_formula(name, link, detuning):
    setting = tune(name, Scenario(*link, renewal=True))
    for value in setting.params.values():
        setting = configure(name, setting.scenario, value + detuning)
    result = evaluate(setting.policy, setting.scenario, 4 * 10**5, seed=1)
    assert abs(result.mean_age - setting.theory()) <= 2 * result.ci95 + 1e-9
    assert result.ci95 < 0.015 * result.mean_age


def test_formulas_at_k_10000():
    k, q = 10_000, 0.28
    best = {name: tune(name, Scenario(k=k, renewal=True)) for name in PAPER_SCHEMES}
    result = evaluate(best["rc-st"].policy, best["rc-st"].scenario, 10**7)
    assert abs(result.mean_age - best["rc-st"].theory()) <= 2 * result.ci95 < 0.01 * result.mean_age
    assert theory.rateless_save_and_transmit(k, 0.4, 0.3, 0) == pytest.approx(
        best["rc-be"].theory(), rel=1e-9
    )
    assert theory.mds_best_effort(k, 0.4, 0.3, 10**5) == pytest.approx(k / q + 10**5 / 2, rel=1e-12)
    assert theory.mds_best_effort(k, 0.4, 0.3, k) == math.inf


def test_formulas_without_chance():
    assert theory.rateless_best_effort(10_000, 1, 0) == 15_000
    assert theory.mds_best_effort(4, 1, 0, 6) == 4 + 6 / 2
    assert theory.mds_save_and_transmit(4, 1, 0, 6) == 4 + 12 / 2
    assert theory.rateless_save_and_transmit(4, 1, 0, 6) == 4 + 10 / 2
    assert theory.rateless_save_and_transmit(4, 1, 0.3, 6, as_published=True) == math.inf


@pytest.mark.parametrize(("k", "p", "delta", "m"), [(3, 0.5, 0.2, 1), (6, 0.8, 0, 4), (2, 0.1, 0.6, 40)])
def test_published_save_and_transmit_is_the_papers_double_sum(k, p, delta, m):
    q = p * (1 - delta)
    y, w = np.ogrid[:400, :400]
    chance = stats.nbinom.pmf(y, m, 1 - p) * stats.binom.pmf(w, y, 1 - delta)
    g = np.maximum(k - w, 0)
    first = (chance * (y + g / q)).sum()
    second = (chance * (y**2 + 2 * y * g / q + g * (g + 1 - q) / q**2)).sum()
    printed = (m**2 + 2 * m * first + second + 2 * (m + first) * first) / (2 * (m + first))
    assert theory.rateless_save_and_transmit(k, p, delta, m, as_published=True) == pytest.approx(printed)


@pytest.mark.parametrize("name", SCHEMES)
def test_schemes_work_with_evaluate_policy(name):
    best = tune(name, STANDARD, slots=10**5)
    env = make_vec_env(best.scenario, n_envs=32, seed=0)
    reward, _ = evaluate_policy(best.policy, env, n_eval_episodes=64, warn=False)
    assert -reward / 2000 == pytest.approx(evaluate(best.policy, best.scenario, 10**6).mean_age, rel=0.03)


def actions_of(policy, count, **options):
    env = gym.make("CodedAoI-v0", p=1, delta=0, **options)
    (observation, _), state, actions = env.reset(seed=0), None, ""
    for _ in range(count):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        actions += str(action)
    return actions


def test_the_schemes_rhythms():
    assert actions_of(MDSSaveAndTransmit(3), 12, k=2, coding="mds", n=3, renewal=True) == "000111000111"
    assert actions_of(MDSSaveAndTransmit(3, 1), 10, k=2, coding="mds", n=3, sensing_cost=1) == "0000001110"
    assert actions_of(RatelessSaveAndTransmit(2), 9, k=1) == "001001001"
    assert actions_of(BatteryThreshold(3), 8, k=2, renewal=True) == "00110011"
    # Sampling fails twice before the battery can pay, and no new saving starts meanwhile.
    assert actions_of(RatelessSaveAndTransmit(1), 6, k=1, sensing_cost=4) == "011110"


def test_episode_start_clears_one_lanes_memory():
    policy, observations = RatelessSaveAndTransmit(1), np.array([[1, 0, 5, 0]] * 2)
    _, state = policy.predict(observations)
    assert policy.predict(observations, state, np.array([True, False]))[0].tolist() == [0, 1]
    assert policy.predict(observations, state)[0].tolist() == [1, 1]


@pytest.mark.parametrize(
    ("policy", "scenario", "message"),
    [
        (MDSBestEffort(), STANDARD, "coding='mds'"),
        (RatelessBestEffort(), Scenario(coding="mds", n=9), "coding='rateless'"),
        (MDSSaveAndTransmit(8), Scenario(coding="mds", n=9), "n=8"),
        (MDSSaveAndTransmit(9), Scenario(coding="mds", n=9, battery_capacity=8), "below n=9"),
        (BatteryThreshold(17), STANDARD, "below level=17"),
    ],
)
def test_a_scheme_refuses_a_scenario_that_it_cannot_run_in(policy, scenario, message):
    with pytest.raises(InputError, match=message):
        evaluate(policy, scenario, 1000)


@pytest.mark.parametrize(
    ("name", "value", "options", "applies"),
    [
        ("rc-st", 2, {"battery_capacity": 3, "renewal": True, "p": 0.7}, True),
        ("rc-st", 2, {"battery_capacity": 2, "renewal": True, "p": 0.7}, False),
        ("mds-st", 9, {"battery_capacity": 9, "renewal": True}, True),
        ("mds-be", 20, {"battery_capacity": 1}, True),
        ("mds-st", 9, {}, False),
        ("rc-be", None, {"sensing_cost": 1}, False),
        ("rc-be", None, {"channel": GilbertElliott(0.03, 0.07)}, False),
    ],
)
def test_a_formula_is_shown_only_where_it_holds(name, value, options, applies):
    setting = configure(name, Scenario(**options), value)
    ideal = Scenario(p=options.get("p", 0.4), renewal=True)
    result = evaluate(setting.policy, setting.scenario, 10**7)
    assert (setting.theory() is not None) == applies
    assert (abs(result.mean_age - configure(name, ideal, value).theory()) < 2 * result.ci95) == applies

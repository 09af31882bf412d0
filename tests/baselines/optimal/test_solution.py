import json
import pickle
from dataclasses import replace

import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.baselines import optimal
from eh_aoi_env.baselines.optimal.solution import map_of
from eh_aoi_env.sources import GilbertElliott
from eh_aoi_env.support.documents import fingerprint

SMALL = Scenario(k=2, p=0.5, battery_capacity=4, allow_restart=True)


@pytest.mark.parametrize(
    "changes",
    [{}, {"channel": GilbertElliott(0.2, 0.5, 0.1, 0.8), "age_penalty": "threshold", "age_threshold": 8}],
)
def test_a_solution_is_saved_and_loaded(changes, tmp_path):
    best = optimal.solve(SMALL.replace(**changes), objective="penalty", tolerance=1e-3)
    best.save(tmp_path / "best.json")
    loaded = optimal.Solution.load(tmp_path / "best.json")
    assert loaded.summary() == best.summary()
    assert np.array_equal(loaded.policy.lookup, best.policy.lookup)
    assert evaluate(loaded.policy, best.scenario, 10**5) == evaluate(best.policy, best.scenario, 10**5)
    with pytest.raises(InputError, match="exists"):
        best.save(tmp_path / "best.json")
    with pytest.raises(InputError, match="allow_restart=True"):
        evaluate(loaded.policy, SMALL.replace(allow_restart=False))


@pytest.mark.parametrize(
    "damage",
    [
        lambda grid: {"knot_of": grid["knot_of"][:-1]},
        lambda grid: {"knot_of": [10**6, *grid["knot_of"][1:]]},
        lambda grid: {"knot_of": [10**30, *grid["knot_of"][1:]]},
        lambda grid: {"batteries": -grid["batteries"], "symbols": -grid["symbols"]},
        lambda grid: {"loss_forecasts": []},
    ],
)
def test_a_grid_that_does_not_fit_its_table_is_refused(damage, tmp_path):
    path = tmp_path / "best.json"
    optimal.solve(SMALL).save(path)
    document = json.loads(path.read_text())
    document["content"]["grid"] |= damage(document["content"]["grid"])
    path.write_text(json.dumps(document | {"sha256": fingerprint(document["content"])}))
    with pytest.raises(InputError, match="damaged"):
        optimal.Solution.load(path)


def over(threshold, scenario):
    return scenario.replace(age_penalty="threshold", age_threshold=threshold)


@pytest.mark.parametrize(("threshold", "least", "most"), [(80, 1.68e-10, 1.7e-10), (100, 6.5e-13, 1e-12)])
def test_an_optimum_lost_in_rounding_is_an_upper_limit_everywhere(threshold, least, most, tmp_path):
    best = optimal.solve(over(threshold, Scenario.named("standard")), objective="penalty")
    best.save(tmp_path / "best.json")
    for each in (best, optimal.Solution.load(tmp_path / "best.json"), pickle.loads(pickle.dumps(best))):
        assert (each.exact, each.resolved) == (False, False)
        assert least < each.summary()["mean_penalty_upper_limit"] == each.bracket[1] < most
        assert "least mean penalty < " in str(each)
        assert "mean penalty < " in map_of(each).title


def test_a_rare_penalty_that_was_not_minimised_is_an_upper_limit_too():
    best = optimal.solve(over(90, SMALL))
    assert (best.exact, best.resolved, best.penalty_resolved) == (True, True, False)
    assert 0 < best.mean_penalty < 1e-9
    assert "(an upper limit)" in " ".join(str(best).split())


def test_a_rare_optimum_that_is_resolved_is_right():
    # With energy in every slot the age passes the threshold only after 19 erasures in a row.
    always_able = Scenario(k=1, p=1, delta=0.5, battery_capacity=1, allow_restart=True)
    best = optimal.solve(over(20, always_able), objective="penalty")
    assert (best.exact, best.mean_penalty) == (True, pytest.approx(0.5**19, rel=1e-5))


def test_a_hidden_state_shows_its_policy_as_it_was_simulated():
    hidden = SMALL.replace(allow_restart=False, channel=GilbertElliott(0.2, 0.5, 0.1, 0.8))
    best = optimal.solve(hidden, tolerance=1e-3)
    simulated = evaluate(best.policy, best.scenario, 10**6).age
    assert (best.exact, best.mean_age, best.age_ci95) == (False, *simulated)
    unlucky = replace(best, mean_age=best.bracket[0] - simulated.ci95 / 2)
    shown = str(simulated._replace(mean=unlucky.mean_age))
    assert f"{shown}, which is under the bound" in " ".join(str(unlucky).split())
    assert map_of(unlucky).title == f"planner, mean age {shown}"


def test_a_policy_for_a_threshold_is_shown_up_to_the_threshold():
    best = optimal.solve(over(25, Scenario.named("standard")), objective="penalty")
    ages = map_of(best).starting_ages()
    assert ages[0] is None
    assert 12 < ages[16] < ages[6] < 25
    actions, _ = best.policy.predict([[6, 0, ages[6] - 1, 0], [6, 0, ages[6], 0], [6, 0, 99, 0]])
    assert actions.tolist() == [0, 1, 1]
    assert map_of(best).starts().shape == (17, 26)


def test_a_last_try_before_the_threshold_is_not_shown_as_never():
    shown = map_of(optimal.solve(over(8, SMALL), objective="penalty"))
    actions = np.zeros(shown.policy.grid.shape, np.int8)
    actions[6:8, 0, 3] = actions[5:9, 0, 4] = 1  # the idle layers come first, one for each age
    policy = optimal.OptimalPolicy.on_grid(shown.policy.scenario, shown.policy.grid, actions)
    rows = shown._replace(policy=policy).table().rows
    assert list(rows) == [("0-2", "never"), ("3", "6, but not past 7"), ("4", "5")]

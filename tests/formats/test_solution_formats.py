"""Solutions as each format wrote them. They are never regenerated: every release must open them."""

import json
import pickle
from pathlib import Path

import numpy as np
import pytest

from eh_aoi_env import evaluate
from eh_aoi_env.baselines import optimal
from eh_aoi_env.support.documents import unpack_array

HERE = Path(__file__).parent


def test_format_1_acts_as_its_table_says_and_saves_as_the_newest(tmp_path):
    content = json.loads((HERE / "1/solution.json").read_text())["content"]
    states = [(battery, 0, age, flown) for age in range(45) for flown in range(age + 1) for battery in (0, 1)]
    solution = optimal.Solution.load(HERE / "1/solution.json")
    solution.save(tmp_path / "again.json")
    for each in (solution, optimal.Solution.load(tmp_path / "again.json")):
        assert np.array_equal(each.policy.predict(states)[0], unpack_array(content["actions"], "|i1"))
        assert (each.objective, each.exact, each.max_age) == ("age", True, 44)
        assert each.mean_penalty == each.mean_age == content["mean_age"]


def test_a_pickle_of_format_1_has_every_field():
    solution = pickle.loads((HERE.parent / "compatibility/0.1.0/objects.pickle").read_bytes())["solution"]
    summary = solution.summary()
    assert (summary["objective"], summary["exact"], summary["mean_penalty"]) == (
        "age",
        True,
        solution.mean_age,
    )


@pytest.mark.parametrize("name", ["solution.json", "solution-with-forecasts.json"])
def test_format_2_reaches_its_values(name):
    solution = optimal.Solution.load(HERE / "2" / name)
    result = evaluate(solution.policy, solution.scenario, 10**6)
    assert abs(result.mean_age - solution.mean_age) < 2 * result.ci95
    assert abs(result.mean_penalty.mean - solution.mean_penalty) < 2 * result.mean_penalty.ci95

import json

import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.baselines import optimal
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

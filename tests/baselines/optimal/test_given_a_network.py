"""What the solver's entry points and its command make of a network."""

import pytest

from eh_aoi_env import InputError, Network, Scenario
from eh_aoi_env.baselines import optimal

SENSORS = [
    Scenario(1, p, delta, battery_capacity=3, allow_restart=True) for p, delta in ((0.3, 0.2), (0.6, 0.5))
]


def test_the_bound_of_two_sensors():
    assert optimal.lower_bound(Network(SENSORS)) == pytest.approx(3.4845, rel=3e-4)


def test_the_bound_of_a_network_of_one_is_its_optimum_for_either_objective():
    sensor = SENSORS[0].replace(age_penalty="quadratic")
    for objective in ("age", "penalty"):
        least = optimal.solve(sensor, objective=objective).bracket[0]
        assert optimal.lower_bound(Network([sensor]), objective=objective) == pytest.approx(least, rel=1e-4)


@pytest.mark.parametrize("network", ["eight", Network(SENSORS)])
def test_solve_names_the_bound_as_the_remedy(network):
    with pytest.raises(optimal.NoOptimumError, match=r"optimal\.lower_bound\(network\)"):
        optimal.solve(network)


def test_limits_that_would_be_ignored_are_refused():
    with pytest.raises(InputError, match="leave them out"):
        optimal.lower_bound("eight", tolerance=1e-3)


def test_the_command_gives_the_bound_and_its_price(cli):
    report = cli("solve", "--network", "contention", "--json").json
    assert (report["method"], report["lower_bound"]) == ("bound", pytest.approx(27.898, rel=3e-4))
    assert f"charges {report['symbol_price']:.3g} a symbol" in cli("solve", "--network", "contention").out
    assert "compare --out" in cli("solve", "--network", "contention", "--out", "folder").err

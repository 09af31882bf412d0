"""Files as released formats wrote them. They are never regenerated: every release must open them."""

from pathlib import Path

import pytest

from eh_aoi_env import Network, Scenario, evaluate
from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import optimal
from eh_aoi_env.scripts.sweeps.store import load_cells

FORMAT_1 = Path(__file__).with_name("1")
NETWORKS = Path(__file__).with_name("networks")  # network agent 1, and sweep cell 2
SCENARIO = Scenario(k=1, p=0.5, battery_capacity=1, allow_restart=True)
OPTIMUM = 3.3572


def test_agent():
    agent = Agent.load(FORMAT_1 / "agent.json")
    assert (agent.scenario, agent.training.algo) == (SCENARIO, "ppo")
    assert evaluate(agent, SCENARIO, 10**5).mean_age == pytest.approx(OPTIMUM, rel=0.03)


def test_solution():
    solution = optimal.Solution.load(FORMAT_1 / "solution.json")
    assert (solution.scenario, solution.mean_age) == (SCENARIO, pytest.approx(OPTIMUM, rel=1e-4))
    assert evaluate(solution.policy, SCENARIO, 10**6).mean_age == pytest.approx(OPTIMUM, rel=0.01)


def test_sweep_cell():
    (cell,) = load_cells(FORMAT_1).values()
    assert Scenario.from_dict(cell["inputs"]["scenario"]) == SCENARIO
    assert cell["result"]["mean_age"] == pytest.approx(OPTIMUM, rel=1e-4)


def test_network_agent():
    agent = Agent.load(NETWORKS / "agent.json")
    assert agent.network == Network.named("listening")
    assert evaluate(agent, "listening", 10**5).mean_age == pytest.approx(42.5, rel=0.03)


def test_sweep_cell_of_a_network():
    (cell,) = load_cells(NETWORKS).values()
    assert Network.from_dict(cell["inputs"]["network"]) == Network.named("eight")
    assert cell["result"]["mean_age"] == pytest.approx(30.58, rel=0.005)
    assert len(cell["result"]["sensor_ages"]) == 8

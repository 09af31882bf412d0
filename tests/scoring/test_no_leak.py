"""A learner meets neither the held-out part of a trace nor the weather that it is measured on."""

import json
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import Network, Scenario, Wrapped, compare, evaluate, trajectory
from eh_aoi_env.baselines import BatteryThreshold, optimal, tune
from eh_aoi_env.baselines.comparison import Comparison
from eh_aoi_env.sources import TraceHarvest
from eh_aoi_env.support.seeding import Purpose, derive, learning
from eh_aoi_env.sweeps.sweep_cell import run_cell
from eh_aoi_env.sweeps.sweep_file import expand

SLOTS = 20_000
SMALL = Scenario(k=2, p=0.5, battery_capacity=3)
RULE = BatteryThreshold(2)


def split_trace(later, **fields):
    """Its first half and its scale are the same, whatever comes `later`."""
    power = np.concatenate([np.tile([0, 0, 3, 5], 6), np.resize(later, 24)])
    panel = {"panel_area": 0.25, "efficiency": 1, "symbol_energy": 1, "sample_seconds": 2}
    harvest = TraceHarvest(power, slots_per_sample=2, **panel)
    return Scenario(k=2, battery_capacity=3, harvest=harvest, split=0.5, **fields)


def cell_of(policy, scenario, seed=1):
    grid = {"scenarios": scenario, "policies": {"mine": policy}, "seeds": [seed], "slots": SLOTS}
    ((cell,),) = expand(grid, Path()).values()
    return cell


def measured(policy, scenario):
    outcome = run_cell(cell_of(policy, scenario))
    assert outcome.error is None
    return outcome.result


def seen_by_a_learner(look, scenario, folder):
    """What `look(scenario, seed)` gives within a learner. A learner is copied, so it reports in a file."""

    def learner(given, seed):
        (folder / "seen.json").write_text(json.dumps(look(given, seed)))
        return RULE

    result = measured(learner, scenario)
    assert result["mean_age"] == evaluate(RULE, scenario, SLOTS, 1).mean_age
    return json.loads((folder / "seen.json").read_text())


def test_nothing_that_a_learner_sees_depends_on_the_held_out_part(tmp_path):
    def look(scenario, seed):
        rows = compare(scenario, {"mine": RULE}, slots=1000, seed=seed, with_optimum=False)
        return [
            evaluate(RULE, scenario, SLOTS, seed).mean_age,
            [row.to_dict()["mean_age"] for row in rows],
            tune("threshold", scenario, slots=1000, seed=seed).params,
            trajectory(RULE, scenario, 60, seed).to_frame().to_json(),
            scenario.harvest_source.mean,
        ]

    first, second = (seen_by_a_learner(look, split_trace(later), tmp_path) for later in ([1], [4, 2]))
    assert first == second


def test_no_seed_gives_a_learner_or_its_threads_the_weather_of_a_scored_seed(tmp_path):
    def look(scenario, seed):
        def age(seed):
            return evaluate(RULE, scenario, SLOTS, seed).mean_age

        with ThreadPoolExecutor(2) as pool:
            return [age(each) for each in range(4)], list(pool.map(age, range(4)))

    own, in_threads = seen_by_a_learner(look, SMALL, tmp_path)
    scored = [evaluate(RULE, SMALL, SLOTS, seed).mean_age for seed in range(4)]
    assert own == in_threads
    assert len({*own, *scored}) == 8
    assert own == pytest.approx(scored, rel=0.05)


def test_a_learners_processes_and_sweeps_get_validation_weather_too(python):
    program = "from eh_aoi_env.support.seeding import *\nprint(derive(0, Purpose.EVALUATION).spawn_key)"
    reported = cell_of(RULE, SMALL)
    with learning():
        assert python(program) == str(derive(0, Purpose.EVALUATION).spawn_key)
        own, expected = cell_of(RULE, SMALL), evaluate(RULE, SMALL, SLOTS, 1).mean_age
    assert own.key != reported.key
    assert run_cell(own).result["mean_age"] == expected != run_cell(reported).result["mean_age"]


def test_a_cell_beside_a_learner_keeps_the_reported_weather():
    (cell,) = expand({"scenarios": SMALL, "policies": "threshold:level=2", "slots": SLOTS}, Path()).popitem()[
        1
    ]
    outcomes = []
    beside = threading.Thread(target=lambda: outcomes.append(run_cell(cell)))
    with learning():
        beside.start()
        beside.join()
    assert outcomes[0].result["mean_age"] == evaluate(RULE, SMALL, SLOTS).mean_age


class Scaled:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        return (observation.sum(axis=1) > -0.5).astype(int), state


@pytest.mark.parametrize(
    "learner",
    [
        lambda scenario, seed: optimal.plan(scenario),
        lambda scenario, seed: tune("rc-st", scenario, slots=2000, seed=seed),
        lambda scenario, seed: Wrapped(Scaled(), gym.make_vec("CodedAoIScaled-v0", 1, scenario=scenario)),
    ],
    ids=["planner", "setting", "scaled"],
)
def test_what_a_learner_returns_is_measured_as_if_it_had_been_given_the_whole_scenario(learner):
    scenario = split_trace([4, 2], observe=("recent_harvest", "harvest_forecast"))
    expected = Comparison(scenario, SLOTS, 1).policy_row("mine", learner(scenario, 1)).to_dict()
    result = measured(learner, scenario)
    for key in ("mean_age", "gap", "note", "tuned_by"):
        assert result[key] == expected[key]


def test_a_learner_for_a_network_sees_neither_the_held_out_part_nor_the_scored_weather(tmp_path):
    def look(network, seed):
        rule = tune("aloha", network, slots=1000, seed=seed)
        with ThreadPoolExecutor(1) as pool:
            in_a_thread = pool.submit(evaluate, RULE, network, SLOTS, seed).result().mean_age
        assert in_a_thread == evaluate(RULE, network, SLOTS, seed).mean_age
        return [in_a_thread, rule.params, network.split]

    networks = [Network([split_trace(later), SMALL], access="random") for later in ([1], [4, 2])]
    first, second = (seen_by_a_learner(look, network, tmp_path) for network in networks)
    assert first == second
    assert first[0] != evaluate(RULE, networks[0].train_part, SLOTS, 1).mean_age


@pytest.mark.parametrize("name", ["max-weight-textbook", "index"])
def test_a_scheduler_that_was_fitted_to_the_first_part_is_measured_on_the_second(name):
    network = Network([split_trace([4, 2])] * 2)
    result = measured(lambda given, seed: tune(name, given).policy, network)
    assert result["mean_age"] == evaluate(tune(name, network).policy, network, SLOTS, 1).mean_age
    assert "made for" not in result["note"]


def test_a_function_on_the_command_line_cannot_pick_on_the_reported_weather(cli):
    Path("mine.py").write_text("""
from eh_aoi_env import Network, Scenario, evaluate
from eh_aoi_env.baselines import BatteryThreshold

look = lambda scenario: print("saw", evaluate(BatteryThreshold(2), scenario, 20_000).mean_age)
look(Scenario(k=2, p=0.5, battery_capacity=3))

def make(scenario, seed):
    look(scenario)
    return BatteryThreshold(2)
""")
    flags = ("--k", 2, "--p", 0.5, "--battery-capacity", 3, "--slots", SLOTS, "--json")
    done = cli("solve", *flags, "--policy", "mine.py:make")
    seen = [float(line.split()[1]) for line in done.err.splitlines() if line.startswith("saw")]
    assert (len(seen), len(set(seen))) == (3, 1)
    assert done.json["rows"][0]["mean_age"] == evaluate(RULE, SMALL, SLOTS).mean_age != seen[0]

"""Sweeps over networks: their grids, their cells and their reports."""

import csv
import json
from collections import Counter
from pathlib import Path

import pytest
from matplotlib.figure import Figure

from eh_aoi_env import InputError, Network, Scenario, evaluate
from eh_aoi_env.agents import Agent
from eh_aoi_env.baselines import BatteryThreshold, configure, optimal
from eh_aoi_env.sweeps import SweepResult, running
from eh_aoi_env.sweeps.store import load_cells
from eh_aoi_env.sweeps.sweep_cell import run_cell
from eh_aoi_env.sweeps.sweep_charts import charts
from eh_aoi_env.sweeps.sweep_file import expand, read_sweep

# Such sensors always have energy and a fresh sample, so their mean ages are known in closed form.
ALWAYS_READY = {"k": 1, "p": 1, "delta": 0, "battery_capacity": 1, "allow_restart": True}
SMALL = Scenario(k=2, p=0.5, battery_capacity=3)


def grid(networks, policies="optimal", **keys):
    return expand({"networks": networks, "policies": policies, **keys}, Path())


def rows_of(network, policies):
    (cells,) = grid(network, policies, slots=5000).values()
    return [outcome.result or outcome.error for outcome in map(run_cell, cells)]


def test_lists_are_axes_of_a_network_and_of_its_sensors():
    sweep = grid({"name": "eight", "sensors": [8, 128], "channels": [1, 16], "battery_capacity": [8, "none"]})
    networks = {label: cell.scenario for label, (cell,) in sweep.items()}
    assert len(set(networks.values())) == 8
    large, crowd = networks["eight sensors=128, channels=16, battery_capacity=8"], Network.named("crowd")
    assert (Counter(large.sensors), large.channels) == (Counter(crowd.sensors), 16)
    unbounded = networks["eight sensors=8, channels=1, battery_capacity=None"]
    assert unbounded == Network.named("eight").replace(battery_capacity=None)


def test_every_way_to_write_one_network_gives_one_cell(tmp_path):
    sensors = "count = 3\nk = 2\np = 0.5\nbattery_capacity = 3\n"
    (tmp_path / "three.toml").write_text(f"[[sensors]]\n{sensors}")
    texts = (
        'networks = "three.toml"',
        f"[[networks]]\n[[networks.sensors]]\n{sensors}",
        f"[[networks]]\n{sensors.replace('count', 'sensors')}",
        '[[networks]]\nname = "standard"\nsensors = 3\nk = 2\np = 0.5\nbattery_capacity = 3\nlabel = "mine"',
    )
    sweeps = [grid(Network([SMALL] * 3))]
    for text in texts:
        (tmp_path / "grid.toml").write_text(f'policies = "optimal"\n{text}')
        sweeps.append(read_sweep(tmp_path / "grid.toml"))
    assert len({cell.key for sweep in sweeps for (cell,) in sweep.values()}) == 1
    changes = [{}, {"channels": 2}, {"weights": [1, 1, 2]}, {"access": "random"}, {"listening": True}]
    others = [grid({"name": Network([SMALL] * 3), **change}) for change in changes]
    assert len({cell.key for sweep in others for (cell,) in sweep.values()}) == len(changes)


@pytest.mark.parametrize(
    ("keys", "slots"),
    [({}, [5_000_000, 100_000]), ({"sensor_slots": 1e5}, [50_000, 1000]), ({"slots": 1e4}, [10_000] * 2)],
)
def test_only_sensor_slots_are_divided_among_the_sensors(keys, slots):
    assert [cell.slots for (cell,) in grid({"sensors": [2, 100]}, **keys).values()] == slots


def test_all_baselines_are_those_that_suit_each_system():
    sweep = grid(["eight", "contention"], ["all-baselines", "csma"], scenarios="standard")
    named = {label: {cell.policy for cell in cells} for label, cells in sweep.items()}
    assert named["standard"] == {"mds-be", "mds-st", "rc-be", "rc-st", "threshold", "csma"}
    assert {"index", "max-weight"} <= named["eight"] - named["contention"]
    assert "csma" in named["eight"]  # it was asked for by name, so it gets a row that says why it cannot run
    assert {"aloha", "keep-slot"} <= named["contention"] - named["eight"]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"networks": "eihgt"}, "did you mean 'eight'"),
        ({"networks": {"k": 2}}, "how many sensors"),
        ({"networks": {"name": "eight", "chanels": 2}}, "did you mean 'channels'"),
        ({"networks": {"name": "eight", "sensors": [4, 0]}}, "eight sensors=0.*number of sensors"),
        ({"networks": {"name": "eight", "sensors": 10**9}}, "20,?000"),
        ({"networks": {"sensors": [{"k": 1}, {"p": 2}]}}, "sensor 1.*p must"),
        ({"networks": {"name": "eight", "seeds": 2}}, "move it above"),
        ({"scenarios": {"sensors": 4}}, r"write \[\[networks\]\]"),
        ({"scenarios": "standard", "policies": "index"}, "baseline of networks"),
        ({"networks": "eight", "policies": "whitle"}, "did you mean 'whittle'"),
        ({"networks": "eight", "policies": "index:price=3"}, "has no setting"),
        ({"networks": "eight", "policies": "aloha:0.1"}, "write aloha:chance=NUMBER"),
        ({"networks": "eight", "policies": "max-age:levle=2"}, "did you mean 'level'"),
        ({"networks": "listening", "policies": "aloha:chance=2"}, "chance must"),
        ({"networks": "eight", "policies": "dqn"}, "ppo"),
        ({"networks": "eight", "slots": 1e4, "sensor_slots": 1e4}, "keep one"),
    ],
)
def test_mistakes_are_named(keys, message):
    with pytest.raises(InputError, match=message):
        expand({"policies": "optimal", **keys}, Path())


def test_a_sweep_along_the_sensors_meets_the_formulas_and_resumes(cli, cells_in_this_process):
    fields = "\n".join(f"{key} = {json.dumps(value)}" for key, value in ALWAYS_READY.items())
    Path("grid.toml").write_text(f"""
policies = ["max-age-textbook", "aloha:chance=0.25", "optimal"]
slots = 4e4
scenarios = {{k = 1, battery_capacity = 1}}
[[networks]]
label = "ready"
sensors = [2, 4]
access = ["scheduled", "random"]
{fields}
""")
    report = cli("sweep", "grid.toml", "--json").json
    ages = {(row["policy"], row.get("sensors"), row.get("access")): row for row in report["rows"]}
    for size in (2, 4):
        assert ages["max-age-textbook", size, "scheduled"]["mean_age"] == pytest.approx(
            size / 2 + 1, rel=1e-3
        )
        aloha = ages["aloha:chance=0.25", size, "random"]
        assert aloha["mean_age"] == pytest.approx(1 / (0.25 * 0.75 ** (size - 1)) + 0.5, rel=0.03)
        assert aloha["gap"] == pytest.approx(aloha["mean_age"] / (size / 2 + 1) - 1, rel=0.01)
        assert ages["aloha:chance=0.25", size, "scheduled"]["row_status"] == "cannot run"
    assert ages["max-age-textbook", None, None]["row_status"] == "cannot run"

    out = Path("results/grid")
    table = list(csv.DictReader((out / "grid-results.csv").read_text().splitlines()))
    assert {(row["allow_restart"], row["k"]) for row in table if row["sensors"]} == {("True", "1")}
    assert (out / "grid-age-vs-sensors.png").exists()
    # Release 0.2.0 reads format 1 alone, and so takes no network's cell for that of a sensor.
    for key, cell in load_cells(out).items():
        stored = json.loads((out / "cells" / f"{key}.json").read_text())
        assert stored["format"] == (2 if "network" in cell["inputs"] else 1)
    again = running.run_cells(read_sweep(Path("grid.toml")), out, None, None)
    assert (again.counts["ran"], again.counts["reused"]) == (0, 15)


def test_pictures_and_summaries_of_networks():
    sweep = grid({"name": "listening", "sensors": [4, 8], "channels": [1, 2]}, "csma-by-kind", seeds=2)
    (row,) = rows_of(Network([SMALL], access="random"), "aloha:chance=0.5")
    results = {
        cell.key: row
        | {"gap": cell.scenario.size / 10, "params": {"age": [1, cell.seed], "resume": cell.seed}}
        for cells in sweep.values()
        for cell in cells
    }
    result = SweepResult(sweep, results, 0)
    assert "age=by kind, resume=0 or 1" in str(result)
    pictures = dict(charts(result.summary, result._places))
    assert set(pictures) == {"policies", "age-vs-sensors", "age-vs-channels"}
    ratios = pictures["age-vs-sensors"].axes[1].containers[0].lines[0].get_xydata()
    assert ratios.tolist() == [[4, 1.4], [8, 1.8]]
    assert result.plot(Figure().subplots(), along="channels").get_xlabel() == "channels"


class Alternating:
    """Sends in every other call. Sensors that shared one of these would take turns, and never collide."""

    calls = 0

    def __call__(self, observation):
        self.calls += 1
        return 2 * (self.calls % 2)


def test_users_policies_in_every_form_give_the_number_of_evaluate():
    network, rule = Network([SMALL] * 2, access="random"), BatteryThreshold(2)
    setting = configure("aloha", network, chance=0.5)
    forms = {"one": rule, "list": [rule, rule], "learner": lambda network, seed: [rule] * network.size}
    *same, tuned, named = rows_of(network, [forms, "threshold:level=2", {"s": setting}, "aloha:chance=.5"])
    assert [row["mean_age"] for row in same] == [evaluate(rule, network, 5000).mean_age] * 4
    assert tuned["mean_age"] == named["mean_age"] == evaluate(setting.policy, network, 5000).mean_age
    assert named["gap"] == pytest.approx(named["mean_age"] / optimal.lower_bound(network) - 1)


def test_an_agent_that_a_sweep_trained_is_kept_and_acts_at_another_size(tmp_path, cells_in_this_process):
    pair, triple = Network([SMALL] * 2), Network([SMALL] * 3)
    sweep = grid(pair, "ppo", slots=5000, train={"ppo": {"steps": 2000}})
    (record,) = running.run_cells(sweep, tmp_path, None, None).records
    path = tmp_path / "agents" / f"{record['cell']}.json"
    assert record["mean_age"] == evaluate(Agent.load(path), pair, 5000).mean_age
    (row,) = rows_of(triple, str(path))
    assert (row["mean_age"], len(row["sensor_ages"])) == (
        evaluate(Agent.load(path), triple, 5000).mean_age,
        3,
    )
    assert rows_of(pair.replace(access="random"), str(path))[0]["status"] == "cannot run"


def test_each_sensor_gets_its_own_instance_of_a_class():
    network = Network([Scenario(**ALWAYS_READY)] * 2, access="random")
    ((cell,),) = grid(network, Alternating).values()
    first, second = cell.entry.policy(network, 0)
    assert (first(None), second(None)) == (2, 2)


def test_what_does_not_suit_a_network_gets_a_row_that_says_why():
    network = Network([SMALL] * 2, access="random")
    rows = rows_of(network, ["index", "planner", "rc-st", "mds-st:n=3", "rc-be+renewal"])
    assert {row["status"] for row in rows} == {"cannot run"}
    remedies = ("access='scheduled'", "single sensor", "rc-st:m=VALUE", "coding='mds'", "renewal=True")
    assert all(remedy in row["note"] for row, remedy in zip(rows, remedies, strict=True))

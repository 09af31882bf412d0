"""`--network` on the command line."""

import csv
from pathlib import Path

import pytest

from eh_aoi_env import Network, evaluate
from eh_aoi_env.baselines import configure
from eh_aoi_env.scripts.scenario_flags import SystemFlags, parse_with_system, slots_asked

PAIR = """
[[sensors]]
k = 1
p = 0.3
delta = 0.2
battery_capacity = 3
allow_restart = true

[[sensors]]
k = 1
p = 0.6
delta = 0.5
battery_capacity = 3
allow_restart = true
"""


def system_of(line):
    return parse_with_system(SystemFlags, "compare", line.split())[1]


def test_only_the_flags_that_are_given_change_a_network():
    eight = Network.named("eight")
    assert system_of("--network eight") == eight
    assert system_of("--network=eight --k 5") == eight.replace(k=5)  # 5 is also the flag's default
    assert system_of("--network eight --sensors 128 --channels 16") == eight.resized(128).replace(channels=16)
    assert system_of("--network eight --access random --listening") == Network.named("listening")
    assert system_of("--network listening --no-listening") == eight.replace(access="random")
    assert not system_of("--network contention --no-allow-restart").allow_restart
    assert [slots_asked(8000, eight, words) for words in ([], ["--slots", "8000"])] == [1000, 8000]


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("--network eigth", "did you mean 'eight'"),
        ("--network absent.toml", "absent.toml"),
        ("--network eight --scenario standard", "exclude each other"),
        ("--scenario eight", "--network eight"),
        ("--sensors 4", "add --network"),
        ("--policy index", "give --network"),
        ("--network eight --p 2", "sensor 0"),
        ("--network eight --policy csma", "needs access='random'"),
        ("--network eight --policy ppo:pretrained=standard", "policy of one sensor"),
    ],
)
def test_a_mistake_is_one_line(cli, line, message):
    done = cli("compare", *line.split())
    assert (done.status, done.out, len(done.err.splitlines())) == (2, "", 1)
    assert message in done.err


def test_compare_sets_a_users_scheduler_beside_the_baselines_and_the_bound(cli):
    Path("pair.toml").write_text(PAIR)
    Path("mine.py").write_text(
        "def oldest(rows):\n"
        "    ages = rows[:, 2] * (rows[:, 0] > 0)\n"
        "    return 3 + int(ages.argmax()) if ages.any() else 0"
    )
    policies = ("--policy", "mine.py:oldest", "--policy", "max-age:level=2")
    report = cli(
        "compare", "--network", "pair.toml", *policies, "--slots", "2e4", "--out", "out", "--json"
    ).json
    ages = {row["policy"]: row["mean_age"] for row in report["rows"]}
    network = Network.from_dict(report["scenario"])
    assert ages["lower-bound"] == pytest.approx(3.4845, rel=1e-3)
    assert ages["mine.py:oldest"] == pytest.approx(ages["max-age-textbook"], rel=0.02)
    assert (
        ages["max-age:level=2"]
        == evaluate(configure("max-age", network, level=2).policy, network, 20_000).mean_age
    )
    assert [
        row["policy"] for row in csv.DictReader(Path("out/compare.csv").read_text().splitlines())
    ] == list(ages)
    assert Path("out/compare.png").exists()

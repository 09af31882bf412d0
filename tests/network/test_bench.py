"""The measurements of networks in `eh-aoi bench`. No test holds them to their targets."""

from dataclasses import replace

import numpy as np
import pytest

from eh_aoi_env.benchmarks import network_speeds


def test_the_command_reports_a_networks_environment(cli):
    (row,) = cli("bench", "--only", "network-vector", "--rounds", 1, "--json").json["races"]
    assert (row["unit"], row["target"]) == ("sensor-slots/s", 0.5)
    assert row["ratio"]["mean"] == pytest.approx(row["ours"]["mean"] / row["theirs"]["mean"])


def test_memory_is_measured_for_each_unit_of_work():
    def lap(megabytes, work):
        return lambda: work * len(np.ones(megabytes * 10**6, np.int8)[:1])

    measure = replace(
        network_speeds.NETWORK_RATIOS["network-memory"], prepare=lambda: (lap(20, 10), lap(1, 1))
    )
    rates = measure.run(1)
    assert rates.ratio.mean == pytest.approx(2, rel=0.01)
    assert not measure.met(rates)

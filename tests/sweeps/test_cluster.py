"""A Dask cluster that does not match the sweep. Its processes are started here, on 127.0.0.1."""

import logging

import pytest
from distributed import LocalCluster, versions

from eh_aoi_env import InputError, __version__, run_sweep
from eh_aoi_env.sweeps import cluster

GRID = {"scenarios": [{"k": 1, "battery_capacity": 1}], "policies": "rc-be", "slots": 1000}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "silence_logs": logging.CRITICAL}


@pytest.fixture(scope="module")
def address():
    with LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **LOOPBACK
    ) as local:
        yield local.scheduler_address


def test_another_python_is_named(address, tmp_path, monkeypatch):
    system = versions.get_system_info() | {"python": "3.9.18.final.0"}
    monkeypatch.setattr(versions, "get_system_info", lambda: system)
    with pytest.raises(InputError, match=r"scheduler has Python 3\.9, and this process has Python 3\.1\d"):
        run_sweep(GRID, tmp_path, scheduler=address)


def test_another_release_is_named(address, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "__version__", "9.9")
    with pytest.raises(
        InputError, match=f"has eh-aoi-env {__version__}, and this process has eh-aoi-env 9.9"
    ):
        run_sweep(GRID, tmp_path, scheduler=address)

"""Sweeps as real processes, with real Dask workers on 127.0.0.1."""

import csv
import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import psutil
import pytest
from scipy import stats

from eh_aoi_env.agents import Agent
from eh_aoi_env.sweeps.store import load_cells

# A source that lets a test catch a worker in mid-cell: while the file `trap` exists, the first
# worker to draw from it takes the file, leaves its process id, and hangs.
SOURCE = """
import os, time
from pathlib import Path

class Tripwire:
    mean = 0.5

    def __init__(self, broken=False):
        self.broken = broken

    def describe(self):
        return {"broken": self.broken}

    def draw(self, rng, slots, state):
        if self.broken:
            raise RuntimeError("the panel fell off")
        here = Path(__file__).parent
        try:
            (here / "trap").rename(here / f"caught-{os.getpid()}")
            time.sleep(1200)
        except FileNotFoundError:
            pass
        return rng.random(slots) < self.mean, None
"""
GRID = """
policies = ["rc-st+renewal", "optimal", "ppo"]
seeds = 2
slots = 2e4

[[scenarios]]
k = 2
p = [0.4, 0.6]
battery_capacity = 4

[[scenarios]]
k = 1
battery_capacity = 2
harvest = "custom:tripwire.Tripwire"

[train.ppo]
steps = 8000
n_envs = 64
n_steps = 16
batch_size = 256
learning_rate = 0.01
"""
CELLS = 18
# Most tests leave the agents out, as every process that trains one must first import torch.
GRID_WITHOUT_AGENTS = GRID.replace(', "ppo"', "").partition("[train")[0]
# `python -m`, but also where the tests themselves were started with SIGINT ignored.
HEEDING_CTRL_C = """
import runpy, signal, sys
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.argv.pop(0)
runpy.run_module(sys.argv[0], run_name="__main__")
"""
PATIENCE = 600  # seconds


def wait_for(condition):
    deadline = time.monotonic() + PATIENCE
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return value


class Lab:
    def __init__(self, folder, grid):
        self.folder, self.processes = folder, []
        (folder / "tripwire.py").write_text(SOURCE)
        (folder / "grid.toml").write_text(grid)

    def start(self, *words, cwd=None, has_our_source=True, **pipes):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        path = [*[str(self.folder)] * has_our_source, *os.environ.get("PYTHONPATH", "").split(os.pathsep)]
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(filter(None, path))}
        command = [sys.executable, "-c", HEEDING_CTRL_C, *map(str, words)]
        self.processes.append(
            subprocess.Popen(command, cwd=cwd or self.folder, env=environment, **quiet | pipes)
        )
        return self.processes[-1]

    def sweep(self, *flags):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return self.start("eh_aoi_env.scripts.cli", "sweep", "grid.toml", "--json", *flags, **pipes)

    def finish(self, sweep, status=0):
        out, err = sweep.communicate(timeout=PATIENCE)
        assert sweep.returncode == status, err
        return json.loads(out)

    def cluster(self, workers):
        """Each worker has a folder of its own, and never sees the sweep's. The scheduler lacks our source."""
        local = ("--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0")
        file = self.folder / "scheduler.json"
        (home := self.folder / "scheduler").mkdir()
        options = ("--port", 0, "--scheduler-file", file)
        self.start("distributed.cli.dask_scheduler", *local, *options, cwd=home, has_our_source=False)
        address = json.loads(wait_for(lambda: file.exists() and file.read_text()))["address"]
        for number in range(workers):
            (home := self.folder / f"worker-{number}").mkdir()
            self.start(
                "distributed.cli.dask_worker", address, *local, "--no-nanny", "--nthreads", 2, cwd=home
            )
        return address

    def set_trap(self):
        (self.folder / "trap").touch()

    def caught(self):
        return psutil.Process(int(wait_for(lambda: list(self.folder.glob("caught-*")))[0].name.split("-")[1]))

    def stored(self):
        return list(self.folder.glob("results/grid/cells/*.json"))

    def table(self):
        return (self.folder / "results/grid/grid-results.csv").read_text()

    def table_without_agents(self):
        return [row for row in csv.DictReader(self.table().splitlines()) if row["policy"] != "ppo"]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.processes:
            process.kill()
            process.communicate()


@pytest.fixture
def lab(tmp_path):
    with Lab(tmp_path, GRID_WITHOUT_AGENTS) as lab:
        yield lab


@pytest.fixture(scope="module")
def undisturbed(tmp_path_factory):
    with Lab(tmp_path_factory.mktemp("undisturbed"), GRID) as lab:
        assert lab.finish(lab.sweep("--workers", 1))["ran"] == CELLS
    return lab


def test_outputs(undisturbed):
    out = undisturbed.folder / "results/grid"
    rows = list(csv.DictReader(undisturbed.table().splitlines()))
    assert {row["cell"] for row in rows} == set(load_cells(out))
    assert Agent.load(out / "agents" / f"{rows[5]['cell']}.json").training.seed == 1
    ages = [float(row["mean_age"]) for row in rows[:2]]
    low, high = stats.ttest_1samp(ages, 0).confidence_interval()
    mean, half_width = (out / "grid-summary.md").read_text().splitlines()[2].split("|")[6].split("±")
    assert (float(mean), float(half_width)) == pytest.approx(((low + high) / 2, (high - low) / 2), rel=0.06)
    assert f"{mean}$\\pm${half_width}" in (out / "grid-summary.tex").read_text()
    for kind in ("png", "pdf"):
        assert {path.stem for path in out.glob(f"*.{kind}")} == {"grid-policies", "grid-age-vs-p"}


def test_on_dask_the_sweep_is_killed_and_then_a_worker_in_mid_cell(lab, undisturbed):
    address = lab.cluster(workers=2)
    (lab.folder / "grid.toml").write_text(GRID)
    sweep = lab.sweep("--scheduler", address)
    wait_for(lab.stored)
    sweep.kill()
    sweep.wait()
    kept = len(lab.stored())

    lab.set_trap()
    sweep = lab.sweep("--scheduler", address)
    lab.caught().kill()
    assert 0 < kept == lab.finish(sweep)["reused"] < CELLS
    assert lab.table() == undisturbed.table()
    assert not list(lab.folder.glob("worker-*/results"))


def test_a_local_worker_killed_in_mid_cell(lab, undisturbed):
    lab.set_trap()
    sweep = lab.sweep("--workers", 2)
    lab.caught().kill()
    assert lab.finish(sweep)["ran"] == 12
    assert lab.table_without_agents() == undisturbed.table_without_agents()


@pytest.mark.parametrize(("how", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130)])
def test_a_stopped_sweep_leaves_no_worker_and_loses_nothing(lab, how, status):
    lab.set_trap()
    sweep = lab.sweep("--workers", 1)
    worker = lab.caught()
    sweep.send_signal(how)
    assert (
        "Traceback" not in sweep.communicate(timeout=PATIENCE)[1]
    )  # the worker holds this pipe while it lives
    assert sweep.returncode == status
    wait_for(lambda: not worker.is_running() or worker.status() == psutil.STATUS_ZOMBIE)
    report = lab.finish(lab.sweep("--workers", 1))
    assert (report["reused"], report["ran"]) == (8, 4)


def test_two_sweeps_share_a_folder_and_a_damaged_cell_is_redone(lab, undisturbed):
    for sweep in [lab.sweep("--workers", 1), lab.sweep("--workers", 1)]:
        lab.finish(sweep)
    assert lab.table_without_agents() == undisturbed.table_without_agents()
    victim = next(iter(load_cells(lab.folder / "results/grid")))
    Path(lab.folder, "results/grid/cells", f"{victim}.json").write_text('{"kind"')
    assert lab.finish(lab.sweep())["ran"] == 1
    assert lab.table_without_agents() == undisturbed.table_without_agents()


def test_a_failed_cell_does_not_stop_the_rest(lab):
    sources = '["custom:tripwire.Tripwire,broken=true", "custom:tripwire.Tripwire"]'
    (lab.folder / "grid.toml").write_text(
        f'policies = "rc-be"\nslots = 1e4\n[scenarios]\nharvest = {sources}'
    )
    failed, done = lab.finish(lab.sweep("--workers", 1), status=1)["rows"]
    assert (failed["status"], failed["note"]) == ("failed", "RuntimeError: the panel fell off")
    assert (failed["row_status"], done["status"], done["row_status"]) == ("failed", "done", "ok")
    assert len(lab.stored()) == 1


def test_a_learners_torch_keeps_to_its_workers_one_core(python):
    """Workers whose threads outnumber the cores wait on each other, and take over ten times as long."""
    program = """
from eh_aoi_env import run_sweep

def learn(scenario, seed):
    import torch
    raise RuntimeError(f"{torch.get_num_threads()} threads")

print(run_sweep({"scenarios": "standard", "policies": [learn]}, "out", workers=1).records[0]["note"])
"""
    assert python(program, OMP_NUM_THREADS="2", MKL_NUM_THREADS="2") == "RuntimeError: 1 threads"

import signal
import subprocess
import sys

import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario
from eh_aoi_env.agents import Agent, train
from eh_aoi_env.agents.run_folder import LOCK_FILE
from eh_aoi_env.agents.training import resume_run
from eh_aoi_env.sources import TraceHarvest
from eh_aoi_env.support.files import claimed

SMALL = Scenario(k=2, battery_capacity=6)


def first_weights(agent):
    return agent.layers[0].weights.ravel()


@pytest.fixture
def interrupt_at():
    """Ctrl-C as in a terminal, also where the tests were started with it ignored."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield lambda steps: lambda progress: progress.steps >= steps and signal.raise_signal(signal.SIGINT)
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("algo", ["ppo", "dqn"])
def test_ctrl_c_keeps_what_was_learned_and_resume_goes_on(algo, tmp_path, interrupt_at):
    with pytest.warns(UserWarning, match="interrupted"):
        stopped = train(SMALL, algo, 40_000, out=tmp_path, on_progress=interrupt_at(30_000))
    assert 30_000 <= stopped.training.steps_done < 40_000
    assert np.array_equal(first_weights(Agent.load(tmp_path)), first_weights(stopped))
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler

    with pytest.raises(InputError, match=r"p=0\.4, not 0\.5"):
        train(SMALL.replace(p=0.5), algo, out=tmp_path, resume=True)
    resumed = resume_run(tmp_path)
    assert 40_000 <= resumed.training.steps_done < 42_000
    assert resumed.training.history[: len(stopped.training.history)] == stopped.training.history
    assert 0.98 < np.corrcoef(first_weights(resumed), first_weights(stopped))[0, 1] < 1


def test_a_run_is_not_overwritten_unasked(tmp_path):
    train(SMALL, steps=100, out=tmp_path)
    with pytest.raises(InputError, match="--resume or --overwrite"):
        train(SMALL, steps=100, out=tmp_path)
    (tmp_path / "sb3_model.zip").write_bytes(b"cut")
    with pytest.raises(InputError, match=r"sb3_model\.zip is damaged"):
        train(SMALL, steps=5000, out=tmp_path, resume=True)


def test_resuming_takes_from_the_folder_what_is_not_given(tmp_path):
    first = train(SMALL, "a2c", 500, seed=3, settings={"net_arch": [8]}, out=tmp_path)
    resumed = train(steps=2000, out=tmp_path, resume=True)
    assert resumed.training.steps_done >= 2000
    assert (resumed.scenario, resumed.training.algo, resumed.training.seed) == (SMALL, "a2c", 3)
    assert resumed.training.settings == first.training.settings
    for given in ({"algo": "ppo"}, {"seed": 0}, {"settings": {"net_arch": [9]}}):
        with pytest.raises(InputError, match="resume it unchanged"):
            train(out=tmp_path, resume=True, **given)
    with pytest.raises(InputError, match="nothing to resume"):
        resume_run(tmp_path / "other")
    assert not (tmp_path / "other").exists()


def test_a_run_on_a_trace_resumes_on_that_trace_alone(tmp_path):
    ours, other = (
        SMALL.replace(harvest=TraceHarvest(values, rate=0.4, slots_per_sample=3))
        for values in ([0, 1, 2, 1], [0, 2, 1, 1])
    )
    train(ours, steps=200, out=tmp_path)
    refused = {
        None: "give its scenario again",
        other: "sha256",
        ours.replace(split=0.5): "split=None, not 0.5",
    }
    for scenario, message in refused.items():
        with pytest.raises(InputError, match=message):
            resume_run(tmp_path, 900, scenario=scenario)
    assert resume_run(tmp_path, 900, scenario=ours).training.steps_done >= 900


def test_a_run_on_a_named_trace_finds_it_again(tmp_path):
    scenario = Scenario.named("solar").replace(k=2, observe="harvest_forecast")
    train(scenario, steps=200, out=tmp_path)
    resumed = resume_run(tmp_path, 900)
    assert (resumed.scenario, resumed.training.steps) == (scenario, 900)


def test_a_second_writer_is_refused_while_the_first_one_lives(tmp_path):
    agent = train(SMALL, steps=100, out=tmp_path)
    program = "import sys, filelock; lock = filelock.FileLock(sys.argv[1]); lock.acquire(); print(); input()"
    command = [sys.executable, "-uc", program, tmp_path / LOCK_FILE]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as holder:
        holder.stdout.readline()
        for options in ({"overwrite": True}, {"resume": True}):
            with pytest.raises(InputError, match="another run is writing"):
                train(SMALL, steps=900, out=tmp_path, **options)
        holder.kill()
    assert np.array_equal(
        first_weights(Agent.load(max(tmp_path.glob("checkpoints/*")))), first_weights(agent)
    )
    assert resume_run(tmp_path, 900).training.steps_done >= 900


def test_a_run_holds_its_claimed_folder_from_the_start(tmp_path):
    def start_another(folder):
        with pytest.raises(InputError, match="another run is writing"):
            train(SMALL, steps=100, out=folder)
        (folder / "flags").touch()

    with pytest.raises(InputError), claimed([tmp_path / "run"], folder=True) as out:
        train(SMALL, steps=0, out=out)
    assert not out.exists()
    with claimed([out], folder=True):
        train(SMALL, steps=100, out=out, on_start=start_another)
    assert (out / "flags").exists()

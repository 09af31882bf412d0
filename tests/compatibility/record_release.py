"""Records what the importable release promises, for the tests of every later one.

    PYTHONPATH=ITS_CHECKOUT python tests/compatibility/record_release.py tests/compatibility/VERSION

It is run once for each release, after it has been taught what that release added. What it wrote is never
made again.
"""

import contextlib
import hashlib
import inspect
import io
import json
import os
import pickle
import re
import sys
import tempfile
from importlib import import_module
from pathlib import Path

import gymnasium as gym
import numpy as np
from stable_baselines3 import PPO

import eh_aoi_env
from eh_aoi_env import Scenario, Wrapped, evaluate, trajectory
from eh_aoi_env.agents import Agent, train
from eh_aoi_env.baselines import RatelessSaveAndTransmit, compare, optimal, tune
from eh_aoi_env.scripts.cli import COMMANDS, main
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest

PACKAGES = (
    *("", ".sources", ".traces", ".baselines", ".baselines.optimal", ".agents"),
    *(".scenario", ".evaluation", ".reporting", ".wrappers", ".baselines.optimal.on_traces"),
    *(".scripts.entries", ".scripts.exporting", ".scripts.scoring", ".scripts.sweeps"),
)
# What the manual names beside the packages' `__all__`, and what those names return or store.
ELSEWHERE = {
    "env": ("CodedAoIEnv",),
    "vector": ("CodedAoIVectorEnv",),
    "errors": ("TooLargeError", "MissingExtraError"),
    "policy": ("Policy", "RulePolicy", "BatchPolicy"),
    "metrics": ("NotSettledWarning",),
    "wrappers.vector": ("ScaledObservation", "CentredReward"),
    "baselines.theory": (
        "mds_best_effort",
        "mds_save_and_transmit",
        "rateless_best_effort",
        "rateless_save_and_transmit",
    ),
    "baselines.tuning": ("configure", "Setting", "CannotRunError"),
    "baselines.comparison": ("Row",),
    "agents.agent": ("TrainingRecord", "Progress"),
    "agents.models": ("RampFeatures", "FallingRate"),
    "agents.vec_env": ("CodedAoIVecEnv",),
    "scripts.cli": ("main",),
    "scripts.sweeps.store": ("load_cells",),
}
SMALL = ("--k", "1", "--p", "0.5", "--battery-capacity", "1")
REPORTS = {
    "compare": ("compare", *SMALL, "--slots", "1e4"),
    "solve": ("solve", *SMALL),
    "solve, unbounded": ("solve", "--k", "1"),
    "train": ("train", *SMALL, "--steps", "64", "--slots", "1e4"),
    "sweep": ("sweep", "grid.toml", "--workers", "1"),
    "inspect, energy": ("inspect", "sun.csv"),
    "inspect, loss": ("inspect", "link.csv"),
    "compare, penalty": ("compare", *SMALL, "--age-penalty", "quadratic", "--slots", "1e4"),
    "score": ("score", "rc-be", "--scenarios", "plenty", "--seeds", "0", "--slots", "1e4", "--workers", "1"),
    "export": ("export", "optimal", *SMALL, "--out", "policy.h"),
}
INPUTS = {
    "grid.toml": 'policies = ["rc-be"]\nslots = 1e4\n[[scenarios]]\nk = 1\nbattery_capacity = 1\n',
    "sun.csv": "time,ghi\n" + "".join(f"2020-06-01 {hour:02}:00,{hour % 7}\n" for hour in range(24)),
    "link.csv": "lost\n0\n1\n1\n0\n0\n",
}
SUN = TraceHarvest(
    np.arange(48) % 24, rate=0.4, slots_per_sample=3, sample_seconds=3600, hours=np.arange(48) % 24
)
GRID = {
    "scenarios": [{"k": 2, "p": 0.5, "battery_capacity": 3}],
    "policies": ["rc-st", "optimal"],
    "seeds": [0, 1],
    "slots": 10**4,
}
SYSTEMS = {
    "default": {},
    **{name: {"scenario": name} for name in ("plenty", "standard", "scarce", "restart", "long", "lossy")},
    "mds": {"coding": "mds", "n": 9, "feedback": "none", "renewal": True, "sensing_cost": 1},
    "chains": {"harvest": MarkovHarvest(0.1, 0.2, 0.9, 0.1), "channel": GilbertElliott(0.06, 0.14)},
    "traces": {
        "harvest": SUN,
        "channel": TraceChannel([0, 0, 1]),
        "observe": ("recent_harvest", "time_of_day"),
    },
    **{name: {"scenario": name} for name in ("bursty", "cloudy")},
    **{f"scaled {name}": {"id": "CodedAoIScaled-v0", "scenario": name} for name in ("lossy", "bursty")},
}


def parameters(function):
    """[name, kind, default], where only a plain default is spelt out."""

    def default(value):
        plain = value is None or isinstance(value, bool | int | float | str | tuple)
        return "required" if value is inspect.Parameter.empty else repr(value) if plain else "optional"

    return [
        [p.name, p.kind.name, default(p.default)] for p in inspect.signature(function).parameters.values()
    ]


def is_ours(thing):
    return str(getattr(thing, "__module__", "")).startswith("eh_aoi_env")


def describe(thing):
    if inspect.isfunction(thing):
        return {"home": thing.__module__, "parameters": parameters(thing)}
    if not inspect.isclass(thing):
        return {}
    ours = [base for base in thing.__mro__ if is_ours(base)]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    members = {}
    for name in sorted(names):
        if not name.startswith("_") or name == "__init__":
            member = getattr(thing, name, None)
            members[name] = parameters(member) if inspect.isroutine(member) and is_ours(member) else None
    return {"home": thing.__module__, "members": members}


def names():
    modules = {f"eh_aoi_env{suffix}": import_module(f"eh_aoi_env{suffix}").__all__ for suffix in PACKAGES}
    modules |= {f"eh_aoi_env.{module}": listed for module, listed in ELSEWHERE.items()}
    return {
        f"{module}:{name}": describe(getattr(import_module(module), name))
        for module, listed in modules.items()
        for name in listed
    }


def run(*words):
    printed = io.StringIO()
    with contextlib.redirect_stdout(printed), contextlib.suppress(SystemExit):
        main(words)
    return printed.getvalue()


def flags(command):
    return sorted(set(re.findall(r"(?<![\w-])--[a-z][a-z-]*", run(command, "--help"))))


def key_paths(value, path=""):
    if isinstance(value, dict):
        return {found for key, item in value.items() for found in key_paths(item, f"{path}/{key}")} | {path}
    return (
        {found for item in value for found in key_paths(item, path)} | {path}
        if isinstance(value, list)
        else {path}
    )


def json_keys(report):
    """It writes into the current folder."""
    for name, text in INPUTS.items():
        Path(name).write_text(text)
    return sorted(key_paths(json.loads(run(*REPORTS[report], "--json"))))


def play(env, slots):
    digest = hashlib.sha256()
    for action in np.random.default_rng(0).integers(env.action_space.n, size=slots):
        observation, reward, _, _, info = env.step(action)
        digest.update(repr((observation.tolist(), reward, info["delivered"], info["energy_lost"])).encode())
    return digest.hexdigest()


def behaviour(system):
    env = gym.make(**{"id": "CodedAoI-v0"} | SYSTEMS[system])
    env.reset(seed=1)
    space = env.observation_space
    return {
        "space": [space.low.tolist(), space.high.tolist(), str(space.dtype), int(env.action_space.n)],
        "trajectory": play(env, 700),
    }


def play_lanes(envs, slots):
    digest = hashlib.sha256()
    for actions in np.random.default_rng(0).integers(2, size=(slots, envs.num_envs)):
        observations, rewards, *_ = envs.step(actions)
        digest.update(repr((observations.tolist(), rewards.tolist())).encode())
    return digest.hexdigest()


def decisions(policy, scenario):
    """What a policy does in 300 slots, as text."""
    env, state, actions = gym.make("CodedAoI-v0", scenario=scenario), None, []
    observation, _ = env.reset(seed=2)
    for _ in range(300):
        action, state = policy.predict(observation, state)
        observation = env.step(action)[0]
        actions.append(int(action))
    return "".join(map(str, actions))


def stock_model(folder):
    """Stable-Baselines3's own PPO, trained on the scaled environment, and what it does there."""
    env = gym.make("CodedAoIScaled-v0", scenario="bursty")
    model = PPO("MlpPolicy", env, n_steps=512, seed=0, policy_kwargs={"net_arch": [16]}).learn(8192)
    model.save(folder / "stock_ppo.zip")
    return {
        "stock decisions": decisions(Wrapped(model, env), "bursty"),
        "stock evaluation": evaluate(model, "bursty", 10**5),
    }


def objects(folder):
    from eh_aoi_env.scripts.scoring import score
    from eh_aoi_env.scripts.sweeps import run_sweep

    scenario = Scenario(k=2, p=0.5, battery_capacity=3)
    sunlit = Scenario(k=2, battery_capacity=4, harvest=SUN, observe=("recent_harvest", "time_of_day"))
    bursts = optimal.solve(Scenario(k=2, battery_capacity=3, channel=GilbertElliott(0.2, 0.3)))
    bursts.save(folder / "solution.json")
    planner = optimal.plan(sunlit)
    envs = gym.make_vec("CodedAoIScaled-v0", 3, scenario="bursty")
    envs.reset(seed=0)
    play_lanes(envs, 10)
    with tempfile.TemporaryDirectory() as scratch:
        card = score("rc-be", scratch, scenarios=["plenty"], seeds=[0, 1], slots=10**4, workers=1)
    sweep = run_sweep(GRID, folder / "sweep", workers=1)
    for report in sweep.files:
        report.unlink()
    sweep.files, card.result.files = [], []
    env = gym.make("CodedAoI-v0", **SYSTEMS["traces"])
    env.reset(seed=0)
    play(env, 10)
    return {
        "scenarios": [scenario, Scenario(**SYSTEMS["chains"]), Scenario(**SYSTEMS["traces"])],
        "evaluation": evaluate(RatelessSaveAndTransmit(3), scenario, 10**4),
        "setting": tune("rc-st", scenario.replace(renewal=True)),
        "rows": compare(scenario, slots=10**4)[-3:],
        "solution": optimal.solve(scenario),
        "agent": Agent.pretrained("standard"),
        "env": env,
        "env goes on": play(pickle.loads(pickle.dumps(env)), 700),
        "envs": envs,
        "envs go on": play_lanes(pickle.loads(pickle.dumps(envs)), 100),
        "policies": [
            (policy, where, decisions(policy, where))
            for policy, where in ((planner, sunlit), (bursts.policy, bursts.scenario))
        ],
        "shown": [
            compare(scenario.replace(age_penalty="quadratic"), slots=10**4),
            trajectory(RatelessSaveAndTransmit(3), scenario),
            bursts,
            sweep,
            card,
        ],
        **stock_model(folder),
    }


def record(folder):
    folder.mkdir()
    root = Path(eh_aoi_env.__file__).parent
    files = [Path(base, name) for base, _, found in os.walk(root, followlinks=True) for name in found]
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        surface = {
            "modules": sorted(
                ".".join(path.relative_to(root.parent).with_suffix("").parts).removesuffix(".__init__")
                for path in files
                if path.suffix == ".py"
            ),
            "names": names(),
            "flags": {command: flags(command) for command in COMMANDS},
            "json": {report: json_keys(report) for report in REPORTS},
            "systems": {system: behaviour(system) for system in SYSTEMS},
        }
    lines = (
        f"{json.dumps(part)}: "
        + (
            "{\n"
            + ",\n".join(f" {json.dumps(key)}: {json.dumps(item)}" for key, item in content.items())
            + "\n}"
            if isinstance(content, dict)
            else json.dumps(content)
        )
        for part, content in surface.items()
    )
    (folder / "surface.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
    (folder / "objects.pickle").write_bytes(pickle.dumps(objects(folder)))
    for algo in ("ppo", "dqn"):
        agent = train(Scenario(k=2, p=0.5, battery_capacity=3), algo, 4096, 7, settings={"net_arch": [8]})
        agent.save(folder / algo)


if __name__ == "__main__":
    record(Path(sys.argv[1]).absolute())

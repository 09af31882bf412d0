"""Policies in files: our agents and solutions, which hold no code, and Stable-Baselines3's, which do."""

import hashlib
import json
import zipfile
from contextlib import suppress
from dataclasses import dataclass, field
from importlib import import_module
from pathlib import Path
from typing import Any

from eh_aoi_env.agents.agent import AGENT_FILE, Agent
from eh_aoi_env.baselines.optimal import Solution
from eh_aoi_env.entries.entry import Entry, check_suits
from eh_aoi_env.errors import InputError, require_extra
from eh_aoi_env.support.documents import OtherKindError, fingerprint
from eh_aoi_env.system import System

SOLUTION_FILE = "solution.json"

# A native file does not name its algorithm. Its policy's module or one of its settings gives that away.
_ALGORITHMS = (
    ("sb3_contrib.common.maskable.policies", "sb3_contrib.MaskablePPO"),
    ("sb3_contrib.common.recurrent.policies", "sb3_contrib.RecurrentPPO"),
    ("sb3_contrib.qrdqn.policies", "sb3_contrib.QRDQN"),
    ("sb3_contrib.ars.policies", "sb3_contrib.ARS"),
    ("cg_max_steps", "sb3_contrib.TRPO"),
    ("exploration_fraction", "stable_baselines3.DQN"),
    ("clip_range", "stable_baselines3.PPO"),
    ("gae_lambda", "stable_baselines3.A2C"),
)


@dataclass(frozen=True)
class SavedEntry(Entry):
    """A policy that was loaded from a file, with the hash of that file."""

    loaded: Any = field(compare=False)
    sha256: str = ""

    @property
    def content_hash(self) -> str:
        return self.sha256

    def policy(self, scenario: System, seed: int) -> Any:
        return self.loaded

    def check(self, scenario: System) -> None:
        check_suits(self.loaded, scenario)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def pretrained_entry(name: str, trained_on: str) -> SavedEntry:
    """The entry for the agent that we ship for the named scenario or network `trained_on`."""
    agent = Agent.pretrained(trained_on)
    return SavedEntry(name, agent, fingerprint(agent.to_dict()))


def saved_entry(name: str, path: Path) -> SavedEntry:
    """The entry for a saved agent or solution. `path` is its JSON file, or the folder that holds it."""
    if path.is_dir():
        files = [path / file for file in (AGENT_FILE, SOLUTION_FILE) if (path / file).is_file()]
        if not files:
            raise InputError(f"{path} holds neither {AGENT_FILE} nor {SOLUTION_FILE}; check the path")
        path = files[0]
    if zipfile.is_zipfile(path):
        raise InputError(
            f"{path} is a zip file, and loading a Stable-Baselines3 model runs code in it; if you trust it, "
            "pass it with --sb3-zip, or load it in a Python file and name that"
        )
    with suppress(OtherKindError):
        return SavedEntry(name, Agent.load(path), _sha256(path))
    with suppress(OtherKindError):
        return SavedEntry(name, Solution.load(path).policy, _sha256(path))
    raise InputError(f"{path} is neither a saved agent nor a solution; check the path")


def native_entry(path: Path) -> SavedEntry:
    """The entry for a Stable-Baselines3 zip. Loading unpickles the file, and so runs any code in it."""
    require_extra("train")
    try:
        with zipfile.ZipFile(path) as archive:
            settings = json.loads(archive.read("data"))
        marks = {*settings, settings["policy_class"].get("__module__")}
        package, _, name = next(kind for mark, kind in _ALGORITHMS if mark in marks).rpartition(".")
        model = getattr(import_module(package), name).load(path, device="cpu")
    except Exception as error:  # the file's own code can raise anything
        raise InputError(
            f"cannot load {path} as a Stable-Baselines3 model ({type(error).__name__}: {error}); "
            "check the path, or load it in a Python file and name that with --policy"
        ) from None
    return SavedEntry(f"{name.lower()} ({path})", model, _sha256(path))

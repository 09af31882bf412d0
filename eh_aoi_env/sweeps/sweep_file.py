"""Reading a sweep file into its cells. Everything is checked here, before any work starts."""

from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from eh_aoi_env.agents.plan import TrainingPlan
from eh_aoi_env.agents.settings import ALGORITHMS
from eh_aoi_env.baselines.tuning import SCHEMES
from eh_aoi_env.entries import Entry, ObjectEntry, named_entry
from eh_aoi_env.entries.built_in import LearnerEntry
from eh_aoi_env.entries.user_code import is_policy
from eh_aoi_env.errors import CannotRunError, InputError, TooLargeError, require_extra
from eh_aoi_env.evaluation.effort import (
    DEFAULT_SLOTS,
    MAX_SLOTS,
    MIN_SLOTS,
    SensorSlots,
    checked_slots,
    slots_for,
)
from eh_aoi_env.scenario import NAMED_SCENARIOS, Scenario
from eh_aoi_env.support.seeding import checked_seed, on_validation_weather
from eh_aoi_env.support.toml_files import read_toml
from eh_aoi_env.support.validation import known_keys, one_of, whole_number
from eh_aoi_env.sweeps.blocks import SWEEP_KEYS, SweepBlock, listed, scenario_block, within
from eh_aoi_env.sweeps.sweep_cell import Cell, deciding_versions
from eh_aoi_env.system import System, checked_system

MAX_CELLS = 100_000
ALL_BASELINES = "all-baselines"

Sweep = dict[str, list[Cell]]  # the cells under the label of each scenario or network


def read_sweep(path: Path) -> Sweep:
    """The cells of the sweep file at `path`."""
    content = read_toml(path)
    with within(str(path)):
        return expand(content, path.parent)


def expand(table: Mapping[str, Any], folder: Path) -> Sweep:
    """The cells for the keys and values of a sweep file. Other files are looked for in `folder`."""
    known_keys("key", table, SWEEP_KEYS)
    for key in ("networks" if "networks" in table else "scenarios", "policies"):
        if key not in table:
            raise InputError(
                f'{key} is missing; write, say, scenarios = ["standard"] and policies = ["rc-st"]'
            )
    tables = [
        (key, item) for key in ("scenarios", "networks") if key in table for item in listed(key, table[key])
    ]
    blocks = [_block(key, item) for key, item in tables]
    has_networks = any(block.kind == "network" for block in blocks)
    entries, optional = _policies(listed("policies", table["policies"]), folder, blocks)
    seeds = _seeds(table.get("seeds", [0]))
    effort = _effort(table)
    training = _training(
        table.get("train", {}), [each.name for each in entries if isinstance(each, LearnerEntry)]
    )

    size = sum(block.size for block in blocks) * len(entries) * len(seeds)
    if size > MAX_CELLS:
        raise TooLargeError(
            f"the grid has {size:,} cells and the limit is {MAX_CELLS:,}; split it into several files"
        )

    points = [point for block in blocks for point in block.points(folder)]
    _distinct("networks" if has_networks else "scenarios", [point.label for point in points])
    if training:
        require_extra("train")
    versions = {entry.name: deciding_versions(entry.name in training) for entry in entries}
    sweep: Sweep = {}
    for label, system, place in points:
        slots = slots_for(system, effort)
        left_out = optional and optional.difference(_baselines_of(system))
        for entry in (entry for entry in entries if entry.name not in left_out):
            name = entry.name
            if place is not None:  # a rule's settings can be checked only against a network
                with within(f"{name} in {label!r}"), suppress(CannotRunError):
                    entry.check(system)
            plan = _plan(system, name, training[name]) if name in training else None
            cell = Cell(system, name, 0, slots, plan, versions[name], entry, on_validation_weather(), place)
            sweep.setdefault(label, []).extend(
                replace(cell, seed=seed, training=plan and replace(plan, seed=seed)) for seed in seeds
            )
    return sweep


def _block(key: str, item: Any) -> SweepBlock:
    """The block for one item of `scenarios` or `networks`. A network's name or object may stand in either."""
    if key == "scenarios":
        if isinstance(item, Mapping):
            if misplaced := [name for name in ("sensors", "channels", "access") if name in item]:
                raise InputError(f"{misplaced[0]} belongs to a network; write [[networks]] above that table")
            return scenario_block(item)
        if isinstance(item, Scenario) or (isinstance(item, str) and item in NAMED_SCENARIOS):
            return scenario_block({"name": item})
        with within("scenarios must hold names or tables"):
            checked_system(item)

    from eh_aoi_env.sweeps.network_block import network_block

    return network_block(item)


def _policies(items: list[Any], folder: Path, blocks: list[SweepBlock]) -> tuple[list[Entry], set[str]]:
    """The entries for `policies`, and the names of those that only "all-baselines" asks for."""
    kinds = {block.kind for block in blocks}
    optional = list(SCHEMES) if "scenario" in kinds else []
    if "network" in kinds:
        from eh_aoi_env.baselines.networks.roster import ROSTER

        optional += ROSTER
    texts = [item for item in items if isinstance(item, str)]
    optional = [name for name in optional if name not in texts] if ALL_BASELINES in texts else []
    entries = []
    for item in items:
        for each in optional if isinstance(item, str) and item == ALL_BASELINES else [item]:
            entries += _entries(each, folder, "network" in kinds)
    _distinct("policies", [entry.name for entry in entries])
    return entries, set(optional)


def _baselines_of(system: System) -> list[str]:
    """What "all-baselines" stands for in `system`."""
    if isinstance(system, Scenario):
        return list(SCHEMES)

    from eh_aoi_env.baselines.networks.roster import baselines_of

    return baselines_of(system)


def _entries(item: Any, folder: Path, for_networks: bool) -> list[Entry]:
    """The entries for one item of `policies`: a name or, in Python, an object or a dictionary of objects."""
    if isinstance(item, Mapping) and item and all(map(is_policy, item.values())):
        return [ObjectEntry.of(str(name), thing) for name, thing in item.items()]
    if is_policy(item):
        return [ObjectEntry.of(getattr(item, "__name__", type(item).__name__), item)]
    return [named_entry(item, folder, for_networks=for_networks)]


def _distinct(key: str, values: list[Any]) -> list[Any]:
    """`values`, unless one of them is repeated."""
    value, times = Counter(values).most_common(1)[0]
    if times > 1:
        raise InputError(f"{key} holds {value!r} {times} times; drop the repeats or tell them apart")
    return values


def _seeds(value: Any) -> list[int] | range:
    """A list gives the seeds themselves, and a number how many there are, counting from 0."""
    if isinstance(value, list | tuple | range):
        return _distinct("seeds", [checked_seed(seed) for seed in listed("seeds", value)])
    return range(whole_number("seeds, unless it is a list,", value, 1, 10**18))


def _effort(table: Mapping[str, Any]) -> int:
    """The slots of every cell; or the `SensorSlots`, which each network divides among its sensors."""
    if "sensor_slots" not in table:
        return checked_slots(table.get("slots", DEFAULT_SLOTS))
    if "slots" in table:
        raise InputError("both slots and sensor_slots are given; keep one of them")
    return SensorSlots(whole_number("sensor_slots", table["sensor_slots"], MIN_SLOTS, MAX_SLOTS))


def _training(tables: Any, policies: list[str]) -> dict[str, dict[str, Any]]:
    """For each algorithm among `policies`, what its `[train.ALGO]` table sets."""
    if not isinstance(tables, dict):
        raise InputError(f"train must hold tables such as [train.ppo], not {tables!r}")
    for algo, settings in tables.items():
        one_of("table under [train]", algo, ALGORITHMS)
        if not isinstance(settings, dict):
            raise InputError(f"train.{algo} must be a table of settings, not {settings!r}")
        if algo not in policies:
            raise InputError(f"[train.{algo}] has no effect; add {algo!r} to policies, or drop the table")
    return {algo: tables.get(algo, {}) for algo in ALGORITHMS if algo in policies}


def _plan(system: System, algo: str, settings: dict[str, Any]) -> TrainingPlan:
    """How `algo` trains on `system`, with seed 0."""
    with within(f"[train.{algo}]"):
        known_keys("key", settings, ("steps", *TrainingPlan.checked(system, algo, None, 0, {}).settings))
        changes = {name: value for name, value in settings.items() if name != "steps"}
        return TrainingPlan.checked(system, algo, settings.get("steps"), 0, changes)

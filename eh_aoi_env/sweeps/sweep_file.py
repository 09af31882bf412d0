"""Reading and checking a sweep file, all before any work starts."""

import math
from collections import Counter
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, replace
from itertools import product
from pathlib import Path
from typing import Any

from eh_aoi_env.agents.plan import TrainingPlan
from eh_aoi_env.agents.settings import ALGORITHMS
from eh_aoi_env.entries import Entry, ObjectEntry, named_entry
from eh_aoi_env.entries.built_in import LearnerEntry
from eh_aoi_env.errors import InputError, TooLargeError, require_extra
from eh_aoi_env.evaluation import DEFAULT_SLOTS, checked_slots
from eh_aoi_env.scenario import FIELDS, Scenario, scenario_from
from eh_aoi_env.scenario.toml_values import field_value
from eh_aoi_env.support.seeding import checked_seed, on_validation_weather
from eh_aoi_env.support.tables import settings_text
from eh_aoi_env.support.toml_files import read_toml
from eh_aoi_env.support.validation import known_keys, one_of, whole_number
from eh_aoi_env.sweeps.sweep_cell import Cell, deciding_versions

MAX_CELLS = 100_000

_KEYS = ("scenarios", "policies", "seeds", "slots", "train")
_SCENARIO_KEYS = ("name", "label", *FIELDS)

Axes = dict[str, list[Any]]
Sweep = dict[str, list[Cell]]  # the cells under each scenario's label


@dataclass(frozen=True)
class _Block:
    """One `[[scenarios]]` table. Every list in it is an axis of the grid."""

    label: str
    axes: Axes

    @property
    def size(self) -> int:
        return math.prod(map(len, self.axes.values()))


@contextmanager
def _within(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise type(error)(f"{place}: {error}") from None


def read_sweep(path: Path) -> Sweep:
    content = read_toml(path)
    with _within(str(path)):
        return expand(content, path.parent)


def expand(table: Mapping[str, Any], folder: Path) -> Sweep:
    """The cells of a sweep file's content. Files are looked for in `folder`."""
    known_keys("key", table, _KEYS)
    for key in ("scenarios", "policies"):
        if key not in table:
            raise InputError(
                f'{key} is missing; write, say, scenarios = ["standard"] and policies = ["rc-st"]'
            )
    blocks = [_block(entry) for entry in _listed("scenarios", table["scenarios"])]
    entries = [entry for item in _listed("policies", table["policies"]) for entry in _entries(item, folder)]
    policies = _distinct("policies", [entry.name for entry in entries])
    seeds = _seeds(table.get("seeds", [0]))
    slots = checked_slots(table.get("slots", DEFAULT_SLOTS))
    training = _training(
        table.get("train", {}), [each.name for each in entries if isinstance(each, LearnerEntry)]
    )

    size = sum(block.size for block in blocks) * len(policies) * len(seeds)
    if size > MAX_CELLS:
        raise TooLargeError(
            f"the grid has {size:,} cells and the limit is {MAX_CELLS:,}; split it into several files"
        )

    scenarios = [pair for block in blocks for pair in _scenarios(block, folder)]
    _distinct("scenarios", [label for label, _ in scenarios])
    if training:
        require_extra("train")
    versions = {policy: deciding_versions(policy in training) for policy in policies}
    sweep: Sweep = {}
    for (label, scenario), entry in product(scenarios, entries):
        policy = entry.name
        plan = _plan(scenario, policy, training[policy]) if policy in training else None
        sweep.setdefault(label, []).extend(
            Cell(
                scenario,
                policy,
                seed,
                slots,
                plan and replace(plan, seed=seed),
                versions[policy],
                entry,
                on_validation_weather(),
            )
            for seed in seeds
        )
    return sweep


def _entries(item: Any, folder: Path) -> list[Entry]:
    """In Python, an item may also be a policy, a function, or a dictionary of them by name."""
    if isinstance(item, Mapping) and item and all(map(_is_object, item.values())):
        return [ObjectEntry.of(str(name), thing) for name, thing in item.items()]
    if _is_object(item):
        return [ObjectEntry.of(getattr(item, "__name__", type(item).__name__), item)]
    return [named_entry(item, folder)]


def _is_object(item: Any) -> bool:
    return callable(item) or hasattr(item, "predict")


def _listed(key: str, value: Any) -> list[Any]:
    if isinstance(value, tuple | range):
        value = list(value)
    if isinstance(value, list) and not value:
        raise InputError(f"{key} is an empty list; give at least one value")
    return value if isinstance(value, list) else [value]


def _distinct(key: str, values: list[Any]) -> list[Any]:
    value, times = Counter(values).most_common(1)[0]
    if times > 1:
        raise InputError(f"{key} holds {value!r} {times} times; drop the repeats or tell them apart")
    return values


def _seeds(value: Any) -> list[int] | range:
    if isinstance(value, list | tuple | range):
        return _distinct("seeds", [checked_seed(seed) for seed in _listed("seeds", value)])
    return range(whole_number("seeds, unless it is a list,", value, 1, 10**18))


def _training(tables: Any, policies: list[str]) -> dict[str, dict[str, Any]]:
    if not isinstance(tables, dict):
        raise InputError(f"train must hold tables such as [train.ppo], not {tables!r}")
    for algo, table in tables.items():
        one_of("table under [train]", algo, ALGORITHMS)
        if not isinstance(table, dict):
            raise InputError(f"train.{algo} must be a table of settings, not {table!r}")
        if algo not in policies:
            raise InputError(f"[train.{algo}] has no effect; add {algo!r} to policies, or drop the table")
    return {algo: tables.get(algo, {}) for algo in ALGORITHMS if algo in policies}


def _plan(scenario: Scenario, algo: str, table: dict[str, Any]) -> TrainingPlan:
    with _within(f"[train.{algo}]"):
        known_keys("key", table, ("steps", *TrainingPlan.checked(scenario, algo, None, 0, {}).settings))
        changes = {name: value for name, value in table.items() if name != "steps"}
        return TrainingPlan.checked(scenario, algo, table.get("steps"), 0, changes)


def _block(entry: Any) -> _Block:
    if isinstance(entry, str | Scenario):
        entry = {"name": entry}
    if not isinstance(entry, dict):
        raise InputError(f"scenarios must hold names or tables, not {entry!r}")
    for key in entry:
        if key in _KEYS:
            raise InputError(f"{key} stands in a scenario's table; move it above the first [[scenarios]]")
    known_keys("key of a scenario", entry, _SCENARIO_KEYS)
    label = entry.get("label", "")
    if not isinstance(label, str):
        raise InputError(f"label must be text, not {label!r}")
    axes = {}
    for key, value in entry.items():
        one_value = (
            key == "observe"
            and isinstance(value, list | tuple)
            and all(isinstance(item, str) for item in value)
        )
        axes[key] = [value] if one_value else _listed(key, value)
    axes.pop("label", None)
    return _Block(label, axes)


def _scenarios(block: _Block, folder: Path) -> Iterator[tuple[str, Scenario]]:
    axes = {key: [field_value(key, value, folder) for value in values] for key, values in block.axes.items()}
    for values in product(*axes.values()):
        changes = dict(zip(axes, values, strict=True))
        name = changes.pop("name", None)
        # A label stands for what the table holds fixed; what varies is still spelt out.
        shown = {key: value for key, value in changes.items() if not block.label or len(axes[key]) > 1}
        named = name is not None and (not block.label or len(axes["name"]) > 1)
        label = (
            " ".join(filter(None, (block.label, str(name) if named else "", settings_text(shown))))
            or "default"
        )
        with _within(f"scenario {label!r}"):
            scenario = scenario_from(name, changes)
        yield label, scenario

"""Default hyperparameters. They derive from a scenario's scales, never from its name."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.lanes import MAX_LANES
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.validation import known_keys, one_of, positive_number, real_number, whole_number

ALGORITHMS = ("ppo", "a2c", "dqn")
MAX_STEPS = 10**11
MAX_STORED_STEPS = 10**7  # in a rollout or replay buffer
MAX_LAYERS, MAX_WIDTH = 8, 4096

_DEFAULT_STEPS = {"ppo": 12_000_000, "a2c": 16_000_000, "dqn": 6_000_000}
_FEWEST_UPDATES = 8


def _layers(name: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple) or not 0 < len(value) <= MAX_LAYERS:
        raise InputError(f"{name} must list 1 to {MAX_LAYERS} layer widths, such as [64, 64], not {value!r}")
    return [whole_number(f"a width in {name}", width, 1, MAX_WIDTH) for width in value]


_count = partial(whole_number, low=1, high=MAX_STORED_STEPS)
_fraction = partial(real_number, low=0, high=1)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "n_envs": partial(whole_number, low=1, high=MAX_LANES),
    "net_arch": _layers,
    "learning_rate": positive_number,
    "gamma": partial(real_number, low=0, high=1, open_low=True, open_high=True),
    "gae_lambda": _fraction,
    "clip_range": positive_number,
    "ent_coef": partial(real_number, low=0, high=math.inf),
    "exploration_fraction": partial(_fraction, open_low=True),
    "exploration_final_eps": _fraction,
    "batch_size": partial(_count, low=2),
    **dict.fromkeys(("n_steps", "n_epochs", "buffer_size", "train_freq", "gradient_steps"), _count),
    **dict.fromkeys(("learning_starts", "target_update_interval"), _count),
}


def horizon(scenario: Scenario) -> float:
    """Slots over which an action's effects count: several updates, since energy links one to the next."""
    updates_stored = (scenario.battery_capacity or math.inf) / (
        scenario.symbols_per_update + scenario.sensing_cost
    )
    return max(min(max(4 * updates_stored, 8), 24) * scenario.time_scale, scenario.memory_slots)


def checked_steps(algo: str, steps: Any) -> int:
    default = _DEFAULT_STEPS[one_of("algo", algo, ALGORITHMS)]
    return default if steps is None else whole_number("steps", steps, 1, MAX_STEPS)


def _defaults(algo: str, scenario: Scenario, steps: int) -> dict[str, Any]:
    n_steps = {"ppo": 128, "a2c": 16, "dqn": 8}[algo]
    # A short run takes fewer lanes, so that it still makes several updates.
    n_envs = 2 ** min(int(math.log2(max(steps // (_FEWEST_UPDATES * n_steps), 1))), 9 if algo == "ppo" else 8)
    shared = {"n_envs": n_envs, "net_arch": [64, 64], "gamma": 1 - 1 / horizon(scenario), "n_steps": n_steps}
    if algo == "dqn":
        return shared | {
            "learning_rate": 2e-3,
            "batch_size": 512,
            "buffer_size": min(max(steps, n_envs * n_steps), 500_000),
            "learning_starts": max(steps // 100, 2 * n_envs * n_steps),
            "train_freq": 2,
            "gradient_steps": 1,
            "target_update_interval": 100 * n_envs,
            "exploration_fraction": 0.2,
            "exploration_final_eps": 0.01,
        }
    shared |= {"learning_rate": 3e-3, "gae_lambda": 0.9, "ent_coef": 0.0}
    if algo == "a2c":
        return shared
    return shared | {"batch_size": min(2048, n_envs * n_steps), "n_epochs": 3, "clip_range": 0.2}


def resolve_settings(algo: str, scenario: Scenario, steps: int, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults with the user's `changes`, checked. The learning rate falls linearly to 0."""
    settings = _defaults(algo, scenario, steps)
    known_keys(f"setting of {algo}", changes, settings)
    settings |= {name: _CHECKS[name](name, value) for name, value in changes.items()}
    rollout = settings["n_envs"] * settings["n_steps"]
    if not (2 if algo == "ppo" else 1) <= rollout <= MAX_STORED_STEPS:
        raise InputError(f"n_envs x n_steps is {rollout:,}; keep it from 2 to {MAX_STORED_STEPS:,}")
    return settings

"""Default hyperparameters. They derive from a scenario's scales, never from its name."""

import math
from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from eh_aoi_env.engine.lanes import MAX_LANES
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.validation import known_keys, one_of, positive_number, real_number, whole_number

ALGORITHMS = ("ppo", "a2c", "dqn")
MAX_STEPS = 10**11
MAX_STORED_STEPS = 10**7  # in a rollout or replay buffer
MAX_LAYERS, MAX_WIDTH = 8, 4096

_DEFAULT_STEPS = {"ppo": 12_000_000, "a2c": 8_000_000, "dqn": 3_000_000}
_UPDATES_A_ROLLOUT = {"ppo": 3.5, "a2c": 2, "dqn": 0.3}  # n_steps, in time scales
_ROLLOUT_STEPS = {"ppo": 2**15, "a2c": 2**13}
_FEWEST_ROLLOUTS = 32


def _layers(name: str, value: Any) -> list[int]:
    if not isinstance(value, list | tuple) or not 0 < len(value) <= MAX_LAYERS:
        raise InputError(f"{name} must list 1 to {MAX_LAYERS} layer widths, such as [64, 64], not {value!r}")
    return [whole_number(f"a width in {name}", width, 1, MAX_WIDTH) for width in value]


_count = partial(whole_number, low=1, high=MAX_STORED_STEPS)
_fraction = partial(real_number, low=0, high=1)
_CHECKS: dict[str, Callable[[str, Any], Any]] = {
    "n_envs": partial(whole_number, low=1, high=MAX_LANES),
    "net_arch": _layers,
    "activation": partial(one_of, choices=("tanh", "relu")),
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


def _patience(scenario: Scenario) -> float:
    """From 1 to 4: the more updates a battery can store, the later saved energy pays off."""
    capacity = 0 if scenario.renewal else scenario.battery_capacity or math.inf
    return min(max(capacity / (scenario.symbols_per_update + scenario.sensing_cost) / 2.5, 1), 4)


def horizon(scenario: Scenario) -> float:
    """1 / (1 - gamma). A horizon of only a few updates makes an agent spend its energy too soon."""
    return max(60 * _patience(scenario) * scenario.time_scale, 4 * scenario.memory_slots)


def checked_steps(algo: str, steps: Any) -> int:
    default = _DEFAULT_STEPS[one_of("algo", algo, ALGORITHMS)]
    return default if steps is None else whole_number("steps", steps, 1, MAX_STEPS)


def _power_of_two(value: float, low: int, high: int) -> int:
    return min(max(2 ** round(math.log2(value)), low), high)


def _defaults(algo: str, scenario: Scenario, steps: int) -> dict[str, Any]:
    period, patience = scenario.time_scale, _patience(scenario)
    n_steps = _power_of_two(
        _UPDATES_A_ROLLOUT[algo] * period * math.sqrt(patience), 1 if algo == "dqn" else 16, 1024
    )
    lanes = 256 if algo == "dqn" else _ROLLOUT_STEPS[algo] / n_steps
    # A short run takes fewer lanes, so that it still learns several times.
    n_envs = _power_of_two(min(lanes, steps / (_FEWEST_ROLLOUTS * n_steps)), 1, MAX_LANES)
    shared: dict[str, Any] = {"n_envs": n_envs, "n_steps": n_steps, "gamma": 1 - 1 / horizon(scenario)}
    if algo == "dqn":
        return shared | {
            "net_arch": [64, 64],
            "activation": "relu",
            "learning_rate": 3e-3,
            "batch_size": 512,
            "buffer_size": min(max(steps, 4 * n_envs * n_steps), 500_000),
            "learning_starts": max(steps // 100, 2 * n_envs * n_steps),
            "train_freq": 2,
            "gradient_steps": 1,
            "target_update_interval": 40 * n_envs,
            "exploration_fraction": 0.2,
            "exploration_final_eps": 0.01,
        }
    shared |= {"net_arch": [32, 32], "activation": "tanh", "learning_rate": 3e-3, "ent_coef": 0.02}
    shared["gae_lambda"] = 1 - 1 / (1 + 1.3 * period * patience)
    if algo == "a2c":
        return shared
    return shared | {"batch_size": n_envs * n_steps // 8, "n_epochs": 3, "clip_range": 0.2}


def resolve_settings(algo: str, scenario: Scenario, steps: int, changes: Mapping[str, Any]) -> dict[str, Any]:
    """The defaults with the user's `changes`, checked. The learning rate falls linearly to 0."""
    settings = _defaults(algo, scenario, steps)
    known_keys(f"setting of {algo}", changes, settings)
    settings |= {name: _CHECKS[name](name, value) for name, value in changes.items()}
    rollout = settings["n_envs"] * settings["n_steps"]
    if not (2 if algo == "ppo" else 1) <= rollout <= MAX_STORED_STEPS:
        raise InputError(f"n_envs x n_steps is {rollout:,}; keep it from 2 to {MAX_STORED_STEPS:,}")
    return settings

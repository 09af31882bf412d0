"""Default hyperparameters for a network. They derive from its sizes and scales, never from its name."""

from typing import Any

from eh_aoi_env.agents.settings import BATCH_SIZE, GROUP_SIZE, fewer_lanes, horizon
from eh_aoi_env.network import Network

_SENSOR_STEPS = 60_000_000
_LANES = 960
_ROLLOUT_SLOTS = 64


def default_network_steps(network: Network) -> int:
    """The slots of the whole network that a run takes. Its time follows from the sensors' slots in all."""
    return _SENSOR_STEPS // network.size


def network_defaults(network: Network, steps: int) -> dict[str, Any]:
    """PPO's settings for a run of `steps` slots. `n_envs` counts copies of the network."""
    period = network.time_scale
    grouped = any(kind.harvest_source.chain is None for kind in network.kinds)  # see groups.py
    n_envs = fewer_lanes(max(_LANES // network.size, 1), _ROLLOUT_SLOTS, steps)
    own = {"frame_ratio": 1.0} if network.access == "random" else {}
    return own | {
        "n_envs": n_envs,
        "n_steps": _ROLLOUT_SLOTS,
        "group_size": GROUP_SIZE if grouped else 1,
        "gamma": 1 - 1 / max(20 * period, *map(horizon, network.kinds if grouped else ()), 1),
        "gae_lambda": 0.9,
        "net_arch": [32, 32],
        "activation": "relu",
        "learning_rate": 3e-3,
        "batch_size": max(min(n_envs * network.size * _ROLLOUT_SLOTS // 8, 2 * BATCH_SIZE), 2),
        "ent_coef": 0.01,
        "n_epochs": 1,
        "clip_range": 0.2,
    }

"""The speed of networks beside CartPole, beside a single sensor, and beside a smaller network."""

import tracemalloc
from dataclasses import replace

import numpy as np

from eh_aoi_env import ENV_ID, EPISODE_SLOTS, NETWORK_ENV_ID
from eh_aoi_env.baselines.networks.index_policies import index_policy
from eh_aoi_env.benchmarks.speed_ratios import (
    EVALUATED_SLOTS,
    RIVAL_ID,
    VECTOR_LANES,
    Lap,
    SpeedRatio,
    evaluation_lap,
    single_lap,
    vector_lap,
)
from eh_aoi_env.evaluation import evaluate
from eh_aoi_env.network import Network, parallel_env

_SIZES = 10_000, 1000
_SLOTS_AT_EACH_SIZE = 20_000  # the same for both, so that the warm-up is the same share of each run


def _parallel_lap() -> Lap:
    env = parallel_env("listening")
    draws = np.random.default_rng(0).integers(2, size=(EPISODE_SLOTS, env.network.size)).tolist()
    episode, episodes = [dict(zip(env.possible_agents, row, strict=True)) for row in draws], 10
    env.reset(seed=0)
    env.step(episode[0])

    def lap() -> int:
        for _ in range(episodes):
            env.reset()
            for actions in episode:
                env.step(actions)
        return episodes * len(episode)

    return lap


def _vector_laps() -> tuple[Lap, Lap]:
    sensors = Network.named("eight").size
    ours = vector_lap(NETWORK_ENV_ID, 10, VECTOR_LANES // sensors, network="eight")
    return lambda: sensors * ours(), vector_lap(ENV_ID, 10)


def _index_lap(network: Network, slots: int) -> Lap:
    """`evaluate` of the index policy on one core. The work is in the sensor-slots that it counts."""
    policy, small = index_policy("index", network), Network.named("eight")
    evaluate(policy.for_network(small), small, 10**4)  # to compile
    return lambda: network.size * evaluate(policy, network, slots, threads=1).slots


def _crowd_laps() -> tuple[Lap, Lap]:
    crowd = Network.named("crowd")
    return _index_lap(crowd, EVALUATED_SLOTS // crowd.size), evaluation_lap(1)


def _size_laps() -> tuple[Lap, Lap]:
    """Copies of `eight` with a channel for each, so that a sensor's life is the same at both sizes."""
    eight = Network.named("eight")
    large, small = (eight.resized(size).replace(channels=size // eight.size) for size in _SIZES)
    return _index_lap(large, _SLOTS_AT_EACH_SIZE), _index_lap(small, _SLOTS_AT_EACH_SIZE)


def _work_a_megabyte(lap: Lap) -> float:
    """Kernels allocate nothing, so tracing Python's and NumPy's allocations finds all that a run takes."""
    tracemalloc.start()
    try:
        return lap() / (tracemalloc.get_traced_memory()[1] / 1e6)
    finally:
        tracemalloc.stop()


_SIZE_RATIO = SpeedRatio(
    f"time of {_SIZES[0]:,} sensors", f"{_SIZES[1]:,} sensors", "sensor-slots", 1.5, _size_laps, at_most=True
)

NETWORK_RATIOS = {
    "network-single": SpeedRatio(
        "gym.make on eight",
        RIVAL_ID,
        "steps",
        0.5,
        lambda: (single_lap(NETWORK_ENV_ID, network="eight"), single_lap(RIVAL_ID)),
    ),
    "network-parallel": SpeedRatio(
        "parallel_env on listening", RIVAL_ID, "steps", 0.15, lambda: (_parallel_lap(), single_lap(RIVAL_ID))
    ),
    "network-vector": SpeedRatio("gym.make_vec on eight", "one sensor", "sensor-slots", 0.5, _vector_laps),
    "network-evaluate": SpeedRatio(
        "evaluate of index on crowd", "evaluate of rc-st", "sensor-slots", 0.25, _crowd_laps
    ),
    "network-time": _SIZE_RATIO,
    "network-memory": replace(
        _SIZE_RATIO, what=f"memory of {_SIZES[0]:,} sensors", per="MB", rate=_work_a_megabyte
    ),
}

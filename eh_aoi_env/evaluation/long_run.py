"""The long-run mean age of any policy, with an interval that covers it."""

import math
import warnings
from typing import Any

import numpy as np

from eh_aoi_env.engine.rollout import DELIVERIES
from eh_aoi_env.engine.weather import episode_seeds
from eh_aoi_env.evaluation.actors import checked_stage
from eh_aoi_env.evaluation.replicas import Replicas, available_cores
from eh_aoi_env.metrics import Evaluation, NotSettledWarning
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.scenario import MAX_COUNT, Scenario, checked_scenario
from eh_aoi_env.slot import UNBOUNDED
from eh_aoi_env.support.seeding import Purpose, derive
from eh_aoi_env.support.validation import whole_number

DEFAULT_SLOTS = 10**7
MIN_SLOTS, MAX_SLOTS = 100, 10**12
MAX_THREADS = 1024

_MIN_REPLICAS, _MAX_REPLICAS = 64, 1024
_WARM_UP_SCALES = 30  # times the longest time scale of the scenario
_WARM_UP_DELIVERIES = 8  # for each replica, on average
_MAX_WARM_UP = 2**24
_LONG_WANDER = 50_000
_COMPILED_PATIENCE = 2**20  # slots of warm-up that are cheap enough to wait for deliveries


def checked_slots(slots: Any) -> int:
    return whole_number("slots", slots, MIN_SLOTS, MAX_SLOTS)


def evaluate(
    policy: PolicyLike,
    scenario: Scenario | str,
    slots: int = DEFAULT_SLOTS,
    seed: int = 0,
    *,
    age_threshold: int | None = None,
    threads: int | None = None,
) -> Evaluation:
    """Simulate `policy` for `slots` slots in all, over independent replicas and after a warm-up.

    `policy` has Stable-Baselines3's `predict`, or is a function from one observation to one action.
    Where `slots` would hold only a few updates, more are simulated; the result says how many.
    One seed gives every policy the same weather. `age_threshold` defaults to the scenario's, or else
    to twice its time scale. `threads` defaults to all cores and never changes the result.
    """
    scenario, slots = checked_stage(policy, checked_scenario(scenario).test_part), checked_slots(slots)
    if age_threshold is None:
        age_threshold = default_age_threshold(scenario)
    age_threshold = whole_number("age_threshold", age_threshold, 1, MAX_COUNT)
    threads = available_cores() if threads is None else whole_number("threads", threads, 1, MAX_THREADS)

    count, cycles, battery = _plan(scenario, slots)
    seeds = episode_seeds([np.random.PCG64(derive(seed, Purpose.EVALUATION))] * count)
    replicas = Replicas(policy, scenario, seeds, threads)
    settled = _warm_up(replicas, cycles, slots // count)
    cycles, warm_up = replicas.now, max(replicas.now, battery)
    if not settled:
        warnings.warn(
            f"the policy delivered next to no updates in {warm_up:,} slots, so its mean age is unbounded "
            "or needs more slots; its intervals are infinite",
            NotSettledWarning,
            stacklevel=2,
        )

    # Replicas start together, and regular cycles keep them in step for long. Staggered starts spread
    # the windows over the sawtooth's phases; otherwise all would share one error, which no interval shows.
    starts = warm_up + np.random.default_rng(derive(seed, Purpose.STAGGERING)).integers(
        2 * cycles, size=count
    )
    # The mean of a window with only a few updates is too skewed for Student's interval.
    lengths = np.maximum((slots + np.arange(count)) // count, cycles if settled else 0)
    window = np.stack([starts, starts + lengths])
    replicas.count_afresh(window, age_threshold)
    replicas.play_until(int(window.max()))
    return Evaluation.from_totals(
        replicas.totals,
        replicas.histogram,
        lengths,
        age_threshold=age_threshold,
        warm_up=warm_up,
        settled=settled,
    )


def default_age_threshold(scenario: Scenario) -> int:
    return scenario.age_threshold or min(math.ceil(2 * scenario.time_scale), MAX_COUNT)


def _plan(scenario: Scenario, slots: int) -> tuple[int, int, int]:
    """The number of replicas, and the slots that cycles and the battery take to forget the start.

    None depends on the policy.
    """
    cycles = min(max(_WARM_UP_SCALES * scenario.time_scale, 3 * scenario.memory_slots), _MAX_WARM_UP)
    # A battery that is spent as fast as it fills wanders, and forgets its start only after about
    # capacity^2 / rate slots. An unbounded one may never, so the wait grows with the run.
    capacity = 0 if scenario.renewal else scenario.battery_capacity or math.inf
    window = slots / _MIN_REPLICAS
    battery = min(
        capacity**2 / min(scenario.harvest_source.mean, 1), max(min(window, _LONG_WANDER), window / 8)
    )
    # More replicas make batches cheaper, as long as warming them up stays a small part of the run.
    affordable = max(slots / (30 * max(cycles, battery)), 1)
    count = min(max(2 ** int(math.log2(affordable)), _MIN_REPLICAS), _MAX_REPLICAS)
    return count, math.ceil(cycles), math.ceil(battery)


def _warm_up(replicas: Replicas, least: int, window: int) -> bool:
    """Play on until updates have come often enough to forget the start. False if they never do."""
    patience = max(8 * least, window, _COMPILED_PATIENCE if replicas.compiled else 0)
    replicas.count_afresh(np.repeat([[0], [UNBOUNDED]], replicas.count, axis=1), 0)
    replicas.play_until(least)
    while replicas.totals[DELIVERIES].mean() < _WARM_UP_DELIVERIES:
        if replicas.now >= patience:
            return False
        replicas.play_until(2 * replicas.now)
    return True

"""Long runs of a policy in many lanes, with running totals in place of trajectories."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.engine.lanes import (
    EVENT_BITS,
    LAST_AGE,
    OVERFLOW,
    Ints,
    Observations,
    advance,
    foresee_losses,
    observe,
    sender_view,
    unpack_rules,
)
from eh_aoi_env.engine.weather import Block
from eh_aoi_env.sources.base import Chain, Draws
from eh_aoi_env.support.jit import compilable, kernel

# Rows of the totals, which have a column for each lane.
AGE_SUM, PENALTY_SUM, SLOTS_EXCEEDED, DELIVERIES, PEAK_SUM, ENERGY_SPENT, OUTAGES, OVERFLOWED = range(8)
_TOTALS = 8

# The last bin takes all greater ages. Untouched pages of the histogram take no memory.
AGE_BINS = 2**20

Settings = tuple[int, int, int, int]
Lookup = NDArray[np.int8]
# (settings, lookup, memory, battery, symbols, age, update_age) -> (action, memory)
Rule = Callable[[Settings, Lookup, int, int, int, int, int], tuple[int, int]]
# (parameters, observations, memory, actions): fills `actions` and updates `memory`, a row for each lane
Decider = Callable[[Any, Observations, NDArray[np.float64], Ints], None]


class Tally(NamedTuple):
    """Lane i is counted from slot `window[0, i]` up to `window[1, i]`."""

    window: Ints
    age_threshold: int
    totals: NDArray[np.float64]
    histogram: Ints

    @classmethod
    def empty(cls, window: Ints, age_threshold: int) -> "Tally":
        totals = np.zeros((_TOTALS, window.shape[1]))
        return cls(np.ascontiguousarray(window), age_threshold, totals, np.zeros(AGE_BINS, np.int64))


@compilable
def _count(rules: slot.Rules, table: Ints, now: int, tally: Tally) -> None:
    window, totals = tally.window, tally.totals
    for i in range(table.shape[1]):
        counted = (window[0, i] <= now) & (now < window[1, i])
        age = table[LAST_AGE, i]
        charge = slot.penalty(rules, age)
        totals[AGE_SUM, i] += age + 0.5 if counted else 0.0
        totals[PENALTY_SUM, i] += charge if counted else 0.0
        totals[SLOTS_EXCEEDED, i] += counted & (age >= tally.age_threshold)
    for i in range(table.shape[1]):
        counted = (window[0, i] <= now) & (now < window[1, i])
        events = table[EVENT_BITS, i] * counted
        delivered = (events & slot.DELIVERED) != 0
        totals[DELIVERIES, i] += delivered
        totals[PEAK_SUM, i] += (table[LAST_AGE, i] + 1) * delivered
        totals[ENERGY_SPENT, i] += slot.energy_spent(rules, events)
        totals[OUTAGES, i] += (events & slot.OUTAGE) != 0
        totals[OVERFLOWED, i] += table[OVERFLOW, i] * counted
    for i in range(table.shape[1]):
        counted = (window[0, i] <= now) & (now < window[1, i])
        tally.histogram[np.uint64(min(table[LAST_AGE, i], AGE_BINS - 1))] += counted


@kernel
def count_slot(packed: Ints, table: Ints, now: int, tally: Tally) -> None:
    """Add the slot that was just played."""
    _count(unpack_rules(packed), table, now, tally)


class CompiledRule(NamedTuple):
    decide: Callable[..., None]  # one decision for each of a batch of observations
    play: Callable[..., None]  # a block of slots, counted


@cache
def compile_rule(rule: Rule) -> CompiledRule:
    """Kernels with `rule`, a `compilable` function, built in."""

    def decide(settings: Settings, lookup: Lookup, seen: Ints, memory: Ints, actions: Ints) -> None:
        for i in range(len(actions)):
            actions[i], memory[i] = rule(
                settings, lookup, memory[i], seen[i, 0], seen[i, 1], seen[i, 2], seen[i, 3]
            )

    def play(
        settings: Settings,
        lookup: Lookup,
        memory: Ints,
        actions: Ints,
        packed: Ints,
        table: Ints,
        arrivals: Draws,
        erasures: Draws,
        now: int,
        tally: Tally,
    ) -> None:
        rules = unpack_rules(packed)
        battery, symbols, age, update_age = sender_view(rules, table)
        for row in range(len(arrivals)):
            for i in range(len(actions)):
                actions[i], memory[i] = rule(
                    settings, lookup, memory[i], battery[i], symbols[i], age[i], update_age[i]
                )
            advance(rules, table, actions, arrivals[row], erasures[row])
            _count(rules, table, now + row, tally)

    return CompiledRule(kernel(decide), kernel(play))


@cache
def compile_decider(decider: Decider) -> CompiledRule:
    """Kernels with `decider`, a `compilable` function of whole observations, built in."""

    def decide(
        parameters: Any, observations: Observations, memory: NDArray[np.float64], actions: Ints
    ) -> None:
        decider(parameters, observations, memory, actions)

    def play(
        parameters: Any,
        observations: Observations,
        memory: NDArray[np.float64],
        actions: Ints,
        packed: Ints,
        table: Ints,
        channel: Chain,
        beliefs: NDArray[np.float64],
        block: Block,
        now: int,
        tally: Tally,
    ) -> None:
        rules = unpack_rules(packed)
        for row in range(len(block.arrivals)):
            decider(parameters, observations, memory, actions)
            advance(rules, table, actions, block.arrivals[row], block.erasures[row])
            observe(rules, table, block.context[row], observations)
            foresee_losses(channel, beliefs, table, observations)
            _count(rules, table, now + row, tally)

    return CompiledRule(kernel(decide), kernel(play))

"""Long runs of a policy in many lanes, compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import (
    Ints,
    Observations,
    advance,
    foresee_losses,
    observe,
    unpack_rules,
)
from eh_aoi_env.engine.tally import Tally, count
from eh_aoi_env.engine.weather import Block
from eh_aoi_env.sources.base import Chain, Draws
from eh_aoi_env.support.jit import kernel, subroutine

Settings = tuple[int, int, int, int]
Lookup = NDArray[np.int8]
# (settings, lookup, memory, battery, symbols, age, update_age) -> (action, memory)
Rule = Callable[[Settings, Lookup, int, int, int, int, int], tuple[int, int]]
# (parameters, observations, memory, actions): fills `actions` and updates `memory`, a row for each lane
Decider = Callable[[Any, Observations, NDArray[np.float64], Ints], None]
SlotPlayer = Callable[[Ints, Ints, Ints, Draws, Draws, int, Tally], None]


@kernel
def count_slot(packed: Ints, table: Ints, now: int, tally: Tally) -> None:
    """Add the slot that was just played."""
    count(unpack_rules(packed), table, now, tally)


def _play_slot(
    packed: Ints, table: Ints, actions: Ints, arrivals: Draws, erasures: Draws, now: int, tally: Tally
) -> None:
    rules = unpack_rules(packed)
    advance(rules, table, actions, arrivals, erasures)
    count(rules, table, now, tally)


@cache
def slot_player() -> SlotPlayer:
    """Most of a rollout's code. Each policy's kernel calls this one copy, and so compiles quickly."""
    row, table, draws = np.empty(1, np.int64), np.zeros((2, 1), np.int64), np.empty(1, np.int16)
    return subroutine(_play_slot, row, table, row, draws, draws, 0, Tally.empty(table, 0, 0))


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
        play_slot: SlotPlayer,
        settings: Settings,
        lookup: Lookup,
        view: tuple[Ints, Ints, Ints, Ints],
        memory: Ints,
        actions: Ints,
        packed: Ints,
        table: Ints,
        arrivals: Draws,
        erasures: Draws,
        now: int,
        tally: Tally,
    ) -> None:
        battery, symbols, age, update_age = view
        for row in range(len(arrivals)):
            for i in range(len(actions)):
                actions[i], memory[i] = rule(
                    settings, lookup, memory[i], battery[i], symbols[i], age[i], update_age[i]
                )
            play_slot(packed, table, actions, arrivals[row], erasures[row], now + row, tally)

    return CompiledRule(kernel(decide), kernel(play))


@cache
def compile_decider(decider: Decider) -> CompiledRule:
    """Kernels with `decider`, a `compilable` function of whole observations, built in."""

    def decide(
        parameters: Any, observations: Observations, memory: NDArray[np.float64], actions: Ints
    ) -> None:
        decider(parameters, observations, memory, actions)

    def play(
        play_slot: SlotPlayer,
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
            play_slot(packed, table, actions, block.arrivals[row], block.erasures[row], now + row, tally)
            observe(rules, table, block.context[row], observations)
            foresee_losses(channel, beliefs, table, observations)

    return CompiledRule(kernel(decide), kernel(play))

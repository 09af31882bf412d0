"""Long runs of a policy in many lanes, compiled."""

from collections.abc import Callable
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.lanes import Observations, advance, foresee_losses, observe, unpack_rules
from eh_aoi_env.engine.tally import Tally, count
from eh_aoi_env.engine.weather import Block
from eh_aoi_env.sources.base import Chain, Draws
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.jit import kernel

Settings = tuple[int, int, int, int]
Lookup = NDArray[np.int8]
# (settings, lookup, memory, battery, symbols, age, update_age) -> (action, memory)
Rule = Callable[[Settings, Lookup, int, int, int, int, int], tuple[int, int]]
# (parameters, observations, memory, actions): fills `actions` and updates `memory`, a row for each lane
Decider = Callable[[Any, Observations, NDArray[np.float64], Ints], None]


@kernel
def count_slot(packed: Ints, states: Ints, now: int, tally: Tally) -> None:
    """Add the slot that was just played."""
    count(unpack_rules(packed), states, now, tally)


class CompiledRule(NamedTuple):
    """The two kernels of one policy."""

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
        view: tuple[Ints, Ints, Ints, Ints],
        memory: Ints,
        actions: Ints,
        packed: Ints,
        states: Ints,
        arrivals: Draws,
        erasures: Draws,
        now: int,
        tally: Tally,
    ) -> None:
        rules, (battery, symbols, age, update_age) = unpack_rules(packed), view
        for row in range(len(arrivals)):
            for i in range(len(actions)):
                actions[i], memory[i] = rule(
                    settings, lookup, memory[i], battery[i], symbols[i], age[i], update_age[i]
                )
            advance(rules, states, actions, arrivals[row], erasures[row])
            count(rules, states, now + row, tally)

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
        states: Ints,
        channel: Chain,
        beliefs: NDArray[np.float64],
        block: Block,
        now: int,
        tally: Tally,
    ) -> None:
        rules = unpack_rules(packed)
        for row in range(len(block.arrivals)):
            decider(parameters, observations, memory, actions)
            advance(rules, states, actions, block.arrivals[row], block.erasures[row])
            count(rules, states, now + row, tally)
            observe(rules, states, block.context[row], observations)
            foresee_losses(channel, beliefs, states, observations)

    return CompiledRule(kernel(decide), kernel(play))

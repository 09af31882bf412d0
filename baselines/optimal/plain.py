"""Plain relative value iteration over every state: the yardstick for the solver's speed.

It is for coin flips, a finite battery and feedback on each symbol.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.knots import Floats
from eh_aoi_env.baselines.optimal.layers import Layers, layer_size, place
from eh_aoi_env.baselines.optimal.problem import Bracket
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import compilable, kernel

_OUTCOMES = 4  # 2 * erased + arrival


class _Transitions(NamedTuple):
    """The same for every layer, because age affects nothing but the cost."""

    # [place, action, outcome]: a place in the next layer or, on delivery, the layer's size plus a landing
    successors: NDArray[np.uint32]
    landing_places: NDArray[np.int64]  # [age, battery]: where in layer `age` that landing is
    chances: Floats  # [outcome]


@kernel
def _tabulate(rules: slot.Rules, layers: Layers, out: _Transitions) -> None:
    for here in range(len(out.successors)):
        level, battery = divmod(here, layers.batteries)
        update_age, symbols = divmod(level, layers.symbols)
        state = (battery, symbols, layers.max_age, update_age, 0, 0)
        for action in range(out.successors.shape[1]):
            for outcome in range(_OUTCOMES):
                after, events, _, _ = slot.step(rules, state, action, outcome % 2, outcome // 2)
                left = after[slot.BATTERY]
                there = place(layers, left, after[slot.RECEIVED], after[slot.UPDATE_AGE])
                if events & slot.DELIVERED:
                    age = min(after[slot.AGE], layers.max_age)
                    out.landing_places[age, left] = there
                    there = len(out.successors) + age * layers.batteries + left
                out.successors[here, action, outcome] = there


def _transitions(scenario: Scenario, layers: Layers) -> _Transitions:
    assert scenario.iid_rates is not None
    p, delta = scenario.iid_rates
    table = _Transitions(
        np.empty((layer_size(layers, layers.max_age), scenario.action_count, _OUTCOMES), np.uint32),
        np.tile(np.arange(layers.batteries), (layers.max_age + 1, 1)),  # idle, for landings that never happen
        np.outer([1 - delta, delta], [1 - p, p]).ravel(),
    )
    _tabulate(scenario.rules, layers, table)
    return table


@compilable
def _least_value(table: _Transitions, values: Floats, here: int) -> float:
    """The expected value after one slot, under the best action."""
    successors, chances = table.successors, table.chances
    # Saving sends nothing, so erasures cannot matter.
    best = (chances[0] + chances[2]) * values[successors[here, 0, 0]]
    best += (chances[1] + chances[3]) * values[successors[here, 0, 1]]
    for action in range(1, successors.shape[1]):
        value = 0.0
        for outcome in range(_OUTCOMES):
            value += chances[outcome] * values[successors[here, action, outcome]]
        best = min(best, value)
    return float(best)


@kernel
def _iterate(layers: Layers, table: _Transitions, old: Floats, new: Floats) -> tuple[float, float]:
    """`old` and `new` have a row for each layer, with the landings' values after it."""
    layer = layer_size(layers, layers.max_age)
    reference = old[0, 0]
    low, high = np.inf, -np.inf
    for age in range(layers.max_age + 1):
        for battery in range(layers.batteries):
            old[0, layer + age * layers.batteries + battery] = old[age, table.landing_places[age, battery]]
    for age in range(layers.max_age + 1):
        older = old[min(age + 1, layers.max_age)]
        for landing in range(layer, layer + min(age + 2, layers.max_age + 1) * layers.batteries):
            older[landing] = old[0, landing]
        for here in range(layer_size(layers, age)):
            value = age + 0.5 + _least_value(table, older, here)
            low, high = min(low, value - old[age, here]), max(high, value - old[age, here])
            new[age, here] = value - reference
    return low, high


def relative_value_iteration(scenario: Scenario, max_age: int, width: float) -> tuple[Bracket, int]:
    """A bracket no wider than `width`, and the iterations that it took. The chain must be aperiodic."""
    layers = Layers.of(scenario, max_age)
    table = _transitions(scenario, layers)
    old, new = np.zeros((2, max_age + 1, layer_size(layers, max_age) + (max_age + 1) * layers.batteries))
    iterations = 0
    while True:
        bracket = Bracket(*_iterate(layers, table, old, new))
        old, new, iterations = new, old, iterations + 1
        if bracket.high - bracket.low <= width:
            return bracket, iterations

"""Every state up to an age, with no knots: the layout of format 1, and of plain value iteration.

A layer holds the states of one age, and lists (update_age, symbols, battery) in that order. Since
update_age <= age, a younger layer is a prefix of an older one.
"""

from typing import NamedTuple

from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.jit import compilable


class Layers(NamedTuple):
    batteries: int
    symbols: int
    max_age: int
    max_update_age: int

    @classmethod
    def of(cls, scenario: Scenario, max_age: int) -> "Layers":
        batteries = (scenario.battery_capacity or 0) + 1
        if scenario.n is not None:
            return cls(batteries, scenario.k + 1, max_age, scenario.n - 1)
        return cls(batteries, scenario.k, max_age, max_age)


@compilable
def place(layers: Layers, battery: int, symbols: int, update_age: int) -> int:
    """A state's position in its layer."""
    return (min(update_age, layers.max_update_age) * layers.symbols + symbols) * layers.batteries + battery


@compilable
def layer_size(layers: Layers, age: int) -> int:
    return (min(age, layers.max_update_age) + 1) * layers.symbols * layers.batteries


def layer_start(layers: Layers, age: int) -> int:
    """States in all younger layers."""
    growing = min(age, layers.max_update_age + 1)
    levels = growing * (growing + 1) // 2 + (age - growing) * (layers.max_update_age + 1)
    return levels * layers.symbols * layers.batteries

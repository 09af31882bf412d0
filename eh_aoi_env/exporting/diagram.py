"""A table of actions as a decision diagram of thresholds, with no loss.

Each layer tests one axis. A node is a list of thresholds, each of which leads to a node of the next layer
or, in the last, to an action. Equal nodes are stored once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]

_SEARCHED_ENTRIES = 5 * 10**7  # in a larger table the last axis stays last, to spare time and memory


class Layer(NamedTuple):
    """From a node's first entry, go on to the first with `value <= last`, and then to its `next`."""

    axis: str
    last: Integers  # a greater value than the greatest of these counts as that one
    next: Integers


class Diagram(NamedTuple):
    layers: tuple[Layer, ...]
    nodes: Integers  # for each value of the axes that no layer tests: a node of the first layer, or an action

    @property
    def bytes(self) -> int:
        return sum(layer.last.nbytes + layer.next.nbytes for layer in self.layers)


def smallest(numbers: Integers) -> Integers:
    return numbers.astype(np.min_scalar_type(int(numbers.max())))


def _differs(table: Integers) -> NDArray[np.bool_]:
    """Whether each slice along the first axis differs from the one before."""
    return np.append(True, (table[1:] != table[:-1]).any(axis=tuple(range(1, table.ndim))))


def _distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """Those rows, and which of them each row is. Sorting rows as bytes is the quickest way."""
    fresh = _differs(rows)
    rows = np.ascontiguousarray(rows[fresh])
    _, firsts, which = np.unique(
        rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True
    )
    return rows[firsts], which[np.cumsum(fresh) - 1]


def _with_layer(below: Diagram, axis: int, name: str, starts: Integers) -> Diagram:
    table = np.moveaxis(below.nodes, axis, -1)
    rows, which = _distinct_rows(table.reshape(-1, len(starts)))
    ends = np.ones(rows.shape, np.bool_)
    ends[:, :-1] = rows[:, 1:] != rows[:, :-1]
    last = np.append(starts[1:] - 1, starts[-1])[np.nonzero(ends)[1]]
    lengths = ends.sum(axis=1)
    nodes = smallest(np.cumsum(lengths) - lengths)[which].reshape(table.shape[:-1])
    layer = Layer(name, smallest(last), smallest(rows[ends]))
    return Diagram((layer, *below.layers), np.expand_dims(nodes, axis))


def compressed(table: Integers, axes: Mapping[str, Integers]) -> Diagram:
    """`axes` gives the least value of each slice along each axis. The layers take the smallest order."""
    names, starts = list(axes), list(axes.values())
    for axis in range(table.ndim):
        kept = _differs(np.moveaxis(table, axis, 0))
        table, starts[axis] = table.compress(kept, axis), starts[axis][kept]
    tested = [axis for axis, length in enumerate(table.shape) if length > 1]

    # A layer's size depends on which axes lie below it, but not on their order.
    best = {frozenset[int](): Diagram((), table)}
    for _ in tested:
        taller: dict[frozenset[int], Diagram] = {}
        for done, below in best.items():
            left = [axis for axis in tested if axis not in done]
            for axis in left if below.nodes.size <= _SEARCHED_ENTRIES else left[-1:]:
                diagram = _with_layer(below, axis, names[axis], starts[axis])
                if diagram.bytes < taller.setdefault(done | {axis}, diagram).bytes:
                    taller[done | {axis}] = diagram
        best = taller
    return best[frozenset(tested)]

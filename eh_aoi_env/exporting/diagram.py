"""An array of actions as a decision diagram of thresholds, with no loss.

Each layer tests one axis. A node is a list of thresholds, each of which leads to a node of the next layer
or, in the last, to an action. Equal nodes are stored once.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Integers = NDArray[np.integer[Any]]

# The best order of the axes is searched for up to this size. Beyond it, that would take too much memory.
_SEARCHED_ENTRIES = 5 * 10**7


class NodeLayer(NamedTuple):
    """The nodes that test one axis, one after another in two arrays.

    To follow a node, start at its first entry, go on to the first entry with `value <= last`, and take its
    `next`.

    Attributes:
        axis: The name of the value that is tested.
        last: The greatest value that each entry covers. A value beyond them all counts as the greatest.
        next: Where each entry leads: to the first entry of a node in the next layer, or to an action.
    """

    axis: str
    last: Integers
    next: Integers


class Diagram(NamedTuple):
    """A decision diagram, finished or partly built.

    Attributes:
        layers: Its layers, from the one that is tested first.
        nodes: For each value of the axes that no layer tests yet, where to enter the first layer. Without
            layers, these are the actions themselves.
    """

    layers: tuple[NodeLayer, ...]
    nodes: Integers

    @property
    def bytes(self) -> int:
        return sum(layer.last.nbytes + layer.next.nbytes for layer in self.layers)


def smallest(numbers: Integers) -> Integers:
    """`numbers` in the narrowest integer type that holds them."""
    return numbers.astype(np.min_scalar_type(int(numbers.max())))


def _differs(lookup: Integers) -> NDArray[np.bool_]:
    """Whether each slice along the first axis differs from the one before."""
    return np.append(True, (lookup[1:] != lookup[:-1]).any(axis=tuple(range(1, lookup.ndim))))


def _distinct_rows(rows: Integers) -> tuple[Integers, Integers]:
    """The distinct rows, and for each row its position among them. Rows are sorted as bytes, for speed."""
    fresh = _differs(rows)
    rows = np.ascontiguousarray(rows[fresh])
    _, firsts, which = np.unique(
        rows.view(f"V{rows[0].nbytes}")[:, 0], return_index=True, return_inverse=True
    )
    return rows[firsts], which[np.cumsum(fresh) - 1]


def _with_layer(below: Diagram, axis: int, name: str, starts: Integers) -> Diagram:
    """`below` with a new first layer, which tests `axis`. `starts` is the least value of each slice."""
    lookup = np.moveaxis(below.nodes, axis, -1)
    rows, which = _distinct_rows(lookup.reshape(-1, len(starts)))
    ends = np.ones(rows.shape, np.bool_)
    ends[:, :-1] = rows[:, 1:] != rows[:, :-1]
    last = np.append(starts[1:] - 1, starts[-1])[np.nonzero(ends)[1]]
    lengths = ends.sum(axis=1)
    nodes = smallest(np.cumsum(lengths) - lengths)[which].reshape(lookup.shape[:-1])
    layer = NodeLayer(name, smallest(last), smallest(rows[ends]))
    return Diagram((layer, *below.layers), np.expand_dims(nodes, axis))


def compressed(lookup: Integers, axes: Mapping[str, Integers]) -> Diagram:
    """The smallest diagram of `lookup` over the orders of its axes.

    `axes` names them, and gives the least value that each slice along an axis stands for.
    """
    names, starts = list(axes), list(axes.values())
    for axis in range(lookup.ndim):
        kept = _differs(np.moveaxis(lookup, axis, 0))
        lookup, starts[axis] = lookup.compress(kept, axis), starts[axis][kept]
    tested = [axis for axis, length in enumerate(lookup.shape) if length > 1]

    # A layer's size depends on which axes are tested below it, but not on their order. So it is enough to
    # keep the smallest diagram for each set of axes, and to grow these sets by one axis at a time.
    best = {frozenset[int](): Diagram((), lookup)}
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

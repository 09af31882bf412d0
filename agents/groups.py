"""Groups of neighbouring lanes that share one harvest, so that the learner can compare like with like.

On a trace, a full battery also tells of good weather that the observation does not show. A critic takes
that for the worth of energy, and the agent hoards it. Within a group the weather cancels.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.sources.base import Chain, LaneSource, Seeds, Stream


class SharedSource(LaneSource):
    """`source`, with the same draws in all lanes of a group."""

    def __init__(self, source: LaneSource, group_size: int) -> None:
        self._source, self._group_size = source, group_size

    @property
    def mean(self) -> float:
        return self._source.mean

    @property
    def has_clock(self) -> bool:
        return self._source.has_clock

    @property
    def chain(self) -> Chain | None:
        return self._source.chain

    def describe(self) -> dict[str, Any]:
        return {"kind": "shared", "source": self._source.describe(), "group_size": self._group_size}

    def open(self, seeds: Seeds) -> Stream:
        return self._source.open(seeds[:: self._group_size].repeat(self._group_size, axis=0))


def less_group_means(values: NDArray[np.float32], group_size: int) -> NDArray[np.float32]:
    """`values`, whose last axis is the lanes, less each group's mean. Groups of one keep their values."""
    if group_size == 1:
        return values
    groups = values.reshape(-1, group_size)
    return (groups - groups.mean(axis=1, keepdims=True)).reshape(values.shape)

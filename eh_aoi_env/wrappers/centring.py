"""The centred reward. Users' replay buffers and data sets depend on it, so another needs a new id."""

from typing import NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.scenario import Scenario, checked_scenario

Rewards = TypeVar("Rewards", float, NDArray[np.float64])


class Centring(NamedTuple):
    """`(usual - penalty) / unit`. It keeps the order of policies, and can be undone."""

    usual: float
    unit: float

    @classmethod
    def of(cls, scenario: Scenario | str) -> Self:
        """`usual` is the mean penalty of an age that climbs from T/2 to 3T/2, for the time scale T.

        `unit` is about the penalty of one such climb, so that values are near 1 at every T.
        """
        scenario = checked_scenario(scenario).train_part
        return cls(*usual_and_unit(scenario, scenario.time_scale))

    def centre(self, rewards: Rewards) -> Rewards:
        """Raw rewards as centred ones."""
        return (rewards + self.usual) / self.unit

    def penalty(self, centred: Rewards) -> Rewards:
        """The penalty, by default the age, that a centred reward or a mean of them stands for."""
        return self.usual - centred * self.unit


def usual_and_unit(scenario: Scenario, period: float) -> tuple[float, float]:
    """The two constants of `Centring`, for a sensor that delivers an update every `period` slots."""
    if scenario.age_penalty == "linear":
        return period, period**2
    if scenario.age_penalty == "quadratic":
        return 13 / 12 * period**2, period**3
    assert scenario.age_threshold is not None
    return min(max(1.5 - scenario.age_threshold / period, 0.0), 1.0), period

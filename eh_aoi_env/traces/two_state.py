"""The two-state (Gilbert) model of a loss trace: the good state delivers, and the bad state loses."""

import math
from dataclasses import dataclass

import numpy as np

from eh_aoi_env.support.arrays import Floats


@dataclass(frozen=True)
class Proportion:
    """An estimated chance, with Wilson's 95% interval.

    Attributes:
        value: `count / trials`, or NaN if there were no trials.
        low: The lower end of the interval, which is 0 without trials.
        high: The upper end of the interval, which is 1 without trials.
        count: How often the event happened.
        trials: How often it could have happened.
    """

    value: float
    low: float
    high: float
    count: int
    trials: int

    @classmethod
    def of(cls, count: int, trials: int) -> "Proportion":
        """Estimate a chance from counts.

        Args:
            count: How often the event happened.
            trials: How often it could have happened.

        Returns:
            The estimate with its interval.

        Raises:
            ValueError: `count` is negative or exceeds `trials`.
        """
        from scipy.stats import binomtest

        if not trials:
            return cls(math.nan, 0.0, 1.0, 0, 0)
        low, high = binomtest(count, trials).proportion_ci(0.95, method="wilson")
        return cls(count / trials, float(low), float(high), count, trials)


@dataclass(frozen=True)
class TwoStateFit:
    """The transition chances of a chain whose good state delivers and whose bad state loses.

    Attributes:
        good_to_bad: The chance that a packet is lost if the one before was received.
        bad_to_good: The chance that a packet is received if the one before was lost.
        loss_after_loss: The chance that a packet is lost if the one before was lost too.
    """

    good_to_bad: Proportion
    bad_to_good: Proportion
    loss_after_loss: Proportion

    @property
    def loss_after_success(self) -> Proportion:
        """Another name for `good_to_bad`."""
        return self.good_to_bad


def fit_two_states(outcomes: Floats) -> TwoStateFit:
    """The maximum-likelihood fit to 1 (lost), 0 (received) and NaN, from neighbours that are both known."""

    def pairs(first: int, second: int) -> int:
        return int(np.count_nonzero((outcomes[:-1] == first) & (outcomes[1:] == second)))

    after_success, after_loss = pairs(0, 0) + pairs(0, 1), pairs(1, 0) + pairs(1, 1)
    return TwoStateFit(
        good_to_bad=Proportion.of(pairs(0, 1), after_success),
        bad_to_good=Proportion.of(pairs(1, 0), after_loss),
        loss_after_loss=Proportion.of(pairs(1, 1), after_loss),
    )

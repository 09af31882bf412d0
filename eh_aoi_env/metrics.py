"""Estimates and their 95% intervals, from the totals of independent replicas."""

import math
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.engine import tally
from eh_aoi_env.support.pictures import given_or_new_axes, legend_below, line_style, literal
from eh_aoi_env.support.tables import Displayed, Report, Table, data_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

PERCENTILES = (50, 90, 95, 99)
METRICS = (
    "peak_age",
    "violation_probability",
    "energy_per_update",
    "outage_rate",
    "overflow_rate",
    "mean_penalty",
)
TOO_SELDOM = "next to no updates were delivered; change the policy, or raise slots"


class NotSettledWarning(UserWarning):
    """A run ended before it could vouch for the long-run mean."""


class Estimate(NamedTuple):
    mean: float
    ci95: float  # half-width

    def excess_over(self, reference: float) -> "Estimate":
        """Relative to an exact `reference`: 0.01 is 1% more."""
        return Estimate(self.mean / reference - 1, self.ci95 / reference)

    def __str__(self) -> str:
        """To the interval's second digit."""
        if not math.isfinite(self.mean):
            return "-"
        if not 0 < self.ci95 < math.inf:
            return f"{self.mean:.5g}" + ("" if self.ci95 == 0 else " ± inf")
        digits = min(max(1 - math.floor(math.log10(self.ci95)), 0), 6)
        return f"{self.mean:.{digits}f} ± {self.ci95:.{digits}f}"


def students_quantile(samples: int, share: float) -> float:
    from scipy.special import stdtrit  # slow to import

    return float(stdtrit(samples - 1, share))


def ratio_estimate(numerators: ArrayLike, denominators: ArrayLike) -> Estimate:
    """The ratio of two sums over independent replicas, with Student's t on the delta method's variance."""
    top, bottom = np.asarray(numerators, np.float64), np.asarray(denominators, np.float64)
    if not bottom.any():
        return Estimate(math.nan, math.inf)
    ratio = top.sum() / bottom.sum()
    if np.count_nonzero(bottom) < 2:
        return Estimate(float(ratio), math.inf)
    standard_error = np.std(top - ratio * bottom, ddof=1) / (bottom.mean() * math.sqrt(len(top)))
    return Estimate(float(ratio), float(students_quantile(len(top), 0.975) * standard_error))


def mean_estimate(samples: ArrayLike) -> Estimate:
    return ratio_estimate(samples, np.ones_like(samples))


def _percentile(histogram: NDArray[np.int64], share: float) -> Estimate:
    """From a column for each batch. The interval is that of the share of time below it, turned into ages."""
    cumulative = np.append(0, np.cumsum(histogram.sum(axis=1)))
    edges = tally.bin_edges(len(histogram))

    def place(share: float) -> tuple[int, float, float]:
        """Age climbs evenly through a slot, so each bin is spread evenly over its ages."""
        wanted = cumulative[-1] * share
        index = max(int(np.searchsorted(cumulative, wanted)) - 1, 0)
        part = (wanted - cumulative[index]) / max(cumulative[index + 1] - cumulative[index], 1)
        return index, part, float(edges[index] + part * (edges[index + 1] - edges[index]))

    index, part, age = place(share)
    error = ratio_estimate(
        histogram[:index].sum(axis=0) + part * histogram[index], histogram.sum(axis=0)
    ).ci95
    if share + error >= 1:
        return Estimate(age, math.inf)
    return Estimate(age, max(place(share + error)[2] - age, age - place(max(share - error, 0))[2]))


@dataclass(frozen=True)
class Evaluation(Displayed):
    """What `evaluate` measured. Age is the continuous sawtooth, in slots."""

    # What `to_dict` gives beside mean_age and ci95.
    EXTRA_KEYS: ClassVar[tuple[str, ...]] = (
        *(f"{name}{suffix}" for name in METRICS for suffix in ("", "_ci95")),
        *(f"age_p{percent}" for percent in PERCENTILES),
        *("age_threshold", "slots", "deliveries"),
        *(f"age_p{percent}_ci95" for percent in PERCENTILES),
        "settled",
    )

    mean_age: float
    ci95: float
    """Half-width of the 95% interval of `mean_age`; infinite, like all others, if the run has not settled."""
    peak_age: Estimate
    """Mean age just before a delivery."""
    age_threshold: int
    violation_probability: Estimate
    """Share of time in which the age exceeds `age_threshold`."""
    age_percentiles: dict[int, float]
    energy_per_update: Estimate
    """Units spent on sensing and sending, for each delivery."""
    outage_rate: Estimate
    """Share of slots in which the battery could not pay for the action."""
    overflow_rate: Estimate
    """Units a slot that a full battery turned away."""
    mean_penalty: Estimate
    """Minus the mean reward."""
    slots: int
    deliveries: int
    warm_up: int
    """Slots that each replica played, at least, before it was counted."""
    replica_ages: tuple[float, ...] = field(repr=False)
    """Each replica's mean age. With one seed and `slots`, replica i has the same weather under any policy."""
    age_percentiles_ci95: dict[int, float] = field(default_factory=dict)
    """Half-widths of the intervals of `age_percentiles`."""
    note: str = ""
    """Empty if the run has settled. Otherwise the reason and the remedy."""

    def __setstate__(self, state: dict[str, Any]) -> None:
        """Pickles of release 0.1.0 lack the last two fields."""
        note = "" if math.isfinite(state["ci95"]) else TOO_SELDOM
        vars(self).update({"age_percentiles_ci95": {}, "note": note} | state)

    @classmethod
    def from_totals(
        cls,
        totals: NDArray[np.float64],
        histogram: NDArray[np.int64],
        slots: NDArray[np.int64] | NDArray[np.float64],
        *,
        age_threshold: int,
        warm_up: int,
        settled: bool,
        note: str = TOO_SELDOM,
    ) -> "Evaluation":
        def vouched(estimate: Estimate) -> Estimate:
            return estimate if settled else estimate._replace(ci95=math.inf)

        def ratio(row: int, per: ArrayLike) -> Estimate:
            return vouched(ratio_estimate(totals[row], per))

        batches = histogram.reshape(len(histogram), -1)
        percentiles = {percent: vouched(_percentile(batches, percent / 100)) for percent in PERCENTILES}
        deliveries = totals[tally.DELIVERIES]
        return cls(
            *ratio(tally.AGE_SUM, slots),
            peak_age=ratio(tally.PEAK_SUM, deliveries),
            age_threshold=age_threshold,
            violation_probability=ratio(tally.SLOTS_EXCEEDED, slots),
            age_percentiles={percent: age.mean for percent, age in percentiles.items()},
            energy_per_update=ratio(tally.ENERGY_SPENT, deliveries),
            outage_rate=ratio(tally.OUTAGES, slots),
            overflow_rate=ratio(tally.OVERFLOWED, slots),
            mean_penalty=ratio(tally.PENALTY_SUM, slots),
            slots=int(slots.sum()),
            deliveries=int(deliveries.sum()),
            warm_up=warm_up,
            replica_ages=tuple((totals[tally.AGE_SUM] / slots).tolist()),
            age_percentiles_ci95={percent: age.ci95 for percent, age in percentiles.items()},
            note="" if settled else note,
        )

    @property
    def age(self) -> Estimate:
        return Estimate(self.mean_age, self.ci95)

    @property
    def settled(self) -> bool:
        return math.isfinite(self.ci95)

    def gap_to(self, optimum: float) -> Estimate:
        """The relative excess over `optimum`: 0.01 is 1% worse."""
        return self.age.excess_over(optimum)

    def to_dict(self) -> dict[str, Any]:
        """Flat data, with each interval under the name of its mean plus `_ci95`."""
        values = (
            *(number for name in METRICS for number in getattr(self, name)),
            *self.age_percentiles.values(),
            *(self.age_threshold, self.slots, self.deliveries),
            *(self.age_percentiles_ci95.get(percent, math.inf) for percent in PERCENTILES),
            self.settled,
        )
        return {"mean_age": self.mean_age, "ci95": self.ci95} | dict(
            zip(self.EXTRA_KEYS, values, strict=True)
        )

    def _percentiles(self) -> dict[int, Estimate]:
        spreads = self.age_percentiles_ci95
        return {
            share: Estimate(age, spreads.get(share, math.inf)) for share, age in self.age_percentiles.items()
        }

    def report(self) -> Report:
        estimates = {"mean age": self.age} | {name.replace("_", " "): getattr(self, name) for name in METRICS}
        estimates |= {f"{share}th percentile of the age": age for share, age in self._percentiles().items()}
        return Report(
            Table(("metric", "with 95% interval"), [(name, str(value)) for name, value in estimates.items()]),
            [f"{self.slots:,} slots; a violation is an age over {self.age_threshold}"],
            [self.note and f"not settled: {self.note}"],
        )

    def to_frame(self) -> Any:
        """A pandas DataFrame of one line, so that several can be concatenated."""
        return data_frame([self.to_dict() | {"note": self.note}])

    def plot(self, ax: "Axes | None" = None, *, label: str | None = None) -> "Axes":
        """The age's tail, from its percentiles. Several results can share the axes."""
        axes = given_or_new_axes(ax)
        ages, spreads = np.transpose(list(self._percentiles().values()))
        line = axes.errorbar(
            ages,
            1 - np.array(PERCENTILES) / 100,
            xerr=spreads if self.settled else None,
            **line_style(len(axes.containers)),
        )
        line.set_label(
            ", ".join(
                filter(
                    None, (label and literal(label), f"mean {self.age}" if self.settled else "not settled")
                )
            )
        )
        axes.set(xlabel="age (slots), 95% interval", ylabel="share of time above it", yscale="log")
        legend_below(axes, 1, list(axes.containers))
        return axes

    def __str__(self) -> str:
        text = f"mean age {self.age} (95%, {self.slots:,} slots)"
        return text if self.settled else f"{text}\nnot settled: {self.note}"

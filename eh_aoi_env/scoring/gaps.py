"""Gaps over seeds and scenarios: a policy's own, and those of the recorded baselines."""

import csv
import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from pathlib import Path

import numpy as np

from eh_aoi_env.baselines.tuning import SCHEMES
from eh_aoi_env.metrics import Estimate, mean_estimate

RECORDED_RESULTS = Path(__file__).with_name("benchmark-results.csv")
BEST_SCHEME = "best scheme"
BASELINES = (BEST_SCHEME, "ppo", "a2c", "dqn")

Gaps = Mapping[str, Sequence[Estimate]]  # for each scenario, the gap of each seed


def overall(gaps: Gaps) -> Estimate:
    """The geometric mean over the scenarios of the mean age over its yardstick, less 1.

    Each seed gives one such figure, and the interval is Student's over them. A single seed has only the
    error of its measurements; they share their weather, so those are added as if they all went one way.
    """
    means, spreads = np.array(list(gaps.values())).T
    by_seed = np.expm1(np.log1p(means).mean(axis=1))
    if len(by_seed) > 1:
        estimate = mean_estimate(by_seed)
        return estimate if np.isfinite(spreads).all() else estimate._replace(ci95=math.inf)
    return Estimate(float(by_seed[0]), float((1 + by_seed[0]) * (spreads / (1 + means)).mean()))


def recorded_gaps() -> dict[str, dict[str, list[Estimate]]]:
    """For each of `BASELINES`, its gaps to each scenario's own yardstick."""
    with RECORDED_RESULTS.open(encoding="utf-8", newline="") as file:
        records = [record for record in csv.DictReader(file) if record["mean_age"]]
    marks = {each["scenario"]: float(each["mean_age"]) for each in records if each["method"] != "simulation"}
    gaps: dict[str, dict[str, list[Estimate]]] = defaultdict(lambda: defaultdict(list))
    for record in records:
        if record["renewal"] == "False":
            mark, age, spread = marks[record["scenario"]], float(record["mean_age"]), record["ci95"]
            gaps[record["policy"]][record["scenario"]].append(
                Estimate(age, float(spread or "inf")).excess_over(mark)
            )
    gaps[BEST_SCHEME] = {
        scenario: min(
            (gaps[name][scenario] for name in SCHEMES), key=lambda seeds: sum(gap.mean for gap in seeds)
        )
        for scenario in marks
    }
    return {name: dict(gaps[name]) for name in BASELINES}

"""Short runs of many compiled policies on common weather, to rank them. Each costs the same."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine import tally
from eh_aoi_env.engine.weather import episode_seeds, trace_starts
from eh_aoi_env.evaluation.doubts import surplus_sign
from eh_aoi_env.evaluation.one_sensor import full_battery
from eh_aoi_env.evaluation.replicas import replicas_of
from eh_aoi_env.evaluation.run import Count
from eh_aoi_env.evaluation.run_plan import battery_memory, longest_pass
from eh_aoi_env.policy import RulePolicy
from eh_aoi_env.scenario import Scenario

_WARM_UP_GAPS, _WINDOW_GAPS = 4, 8
_LONGEST_MEMORY, _LONGEST_PASS = 2**17, 2**26  # that a trial sits through
_ROUGHLY = 1 / 8  # of a battery's memory: enough for a ranking, which needs no interval
_LANES, _FEW_LANES, _MANY_LANES = 64, 4, 256


class TrialMeans(NamedTuple):
    """Means for each lane, the slots between deliveries, and each lane's greatest age before a delivery."""

    ages: NDArray[np.float64]
    penalties: NDArray[np.float64]
    gap: float
    peaks: NDArray[np.float64]


class Trial:
    """About `slots` slots for each policy, or more if the sources or a `gap` between updates need it."""

    def __init__(self, scenario: Scenario, slots: int, gap: float, weather: np.random.SeedSequence) -> None:
        pass_slots, carrying = longest_pass(scenario), _ROUGHLY * battery_memory(scenario)
        carried = min(carrying, pass_slots) if pass_slots <= _LONGEST_PASS / 8 else 0
        least = max(_WARM_UP_GAPS * gap, min(scenario.memory_slots, _LONGEST_MEMORY), carried)
        self._warm_up = math.ceil(max(least, min(carrying / _ROUGHLY, slots / _LANES / 2)))
        self._forgets = carrying <= self._warm_up
        lanes = _MANY_LANES if 8 * _MANY_LANES * self._warm_up <= slots else _LANES
        if self._warm_up >= pass_slots > slots / _FEW_LANES and scenario.harvest_source.pass_slots:
            lanes = _FEW_LANES  # each needs a whole pass to warm up

        stagger = math.ceil(2 * gap / lanes)
        self.length = math.ceil(max(slots / lanes, _WINDOW_GAPS * gap))
        self._seeds = episode_seeds([np.random.PCG64(weather)] * lanes)
        if pass_slots:
            # The lanes' windows follow one another along the trace, and together cover whole passes of it.
            # The step between their starts shares no factor with the length of a pass, so the starts also
            # fall evenly on the phases of any period in the trace, such as the hours of the day.
            whole = math.ceil(lanes * self.length / pass_slots) * pass_slots
            if pass_slots <= _LONGEST_PASS:
                self.length = math.ceil(whole / lanes)
            step = math.ceil(whole / lanes) - stagger
            while math.gcd(step, pass_slots) > 1:
                step, self.length = step + 1, self.length + 1
            starts = trace_starts(scenario, self._seeds)
            starts[:] = (int(starts[0]) % pass_slots + step * np.arange(lanes)) % pass_slots
        first = self._warm_up + stagger * np.arange(lanes)
        self._window = np.stack([first, first + self.length])

        self.work = lanes * int(self._window.max())
        # A short window biases the mean by up to this share, and by more if the battery is so large that
        # its first level still matters.
        self.bias = (0.5 if self._forgets else 2) * gap / self.length

    def run(self, policy: RulePolicy, scenario: Scenario, battery: int | None = None) -> TrialMeans:
        """`scenario` may differ from the trial's in its code. `battery` is a usual level, if one is known."""
        if self._forgets or battery is not None:
            count = self._counted(policy, scenario, battery)
        else:
            # In the long run a large battery is full if the policy spends less than it harvests, and nearly
            # empty otherwise. So try it full, and start again from empty if it drains.
            count = self._counted(policy, scenario, full_battery(scenario))
            if (
                count.rate(tally.ENERGY_SPENT).mean() > scenario.harvest_source.mean
                or surplus_sign(count, scenario) < 0
            ):
                count = self._counted(policy, scenario, None)
        gap = count.lengths.sum() / max(count.totals[tally.DELIVERIES].sum(), 1)
        # A lane without a delivery counts as having waited for the whole trial.
        peaks = np.where(count.totals[tally.DELIVERIES], count.totals[tally.HIGHEST_PEAK], self._window.max())
        return TrialMeans(count.rate(tally.AGE_SUM), count.rate(tally.PENALTY_SUM), float(gap), peaks)

    def _counted(self, policy: RulePolicy, scenario: Scenario, battery: int | None) -> Count:
        replicas = replicas_of(policy, scenario, self._seeds, 1, battery)
        replicas.count_afresh(self._window, self.length // 2, 0)
        replicas.play_until(int(self._window.max()))
        lengths, no_ages = np.full(len(self._seeds), self.length), np.empty(0, np.int64)
        return Count(
            replicas.totals, no_ages, lengths, self.length // 2, len(self._seeds), self._warm_up, no_ages
        )

"""Short runs of many compiled policies on common random numbers, to rank them.

A trial gives no interval and is not checked for convergence. Whatever wins is measured by a full run.
"""

import math
from dataclasses import dataclass
from functools import cache
from typing import NamedTuple

import numpy as np

from eh_aoi_env.engine import tally
from eh_aoi_env.engine.simulation import USUAL_BATTERY
from eh_aoi_env.evaluation.actors import CompiledActor
from eh_aoi_env.evaluation.convergence import (
    battery_memory,
    chances_for,
    fair_sample,
    full_battery,
    longest_pass,
    surplus_sign,
)
from eh_aoi_env.evaluation.replicas import Chances, Replicas
from eh_aoi_env.evaluation.windows import Count, Plan
from eh_aoi_env.model.sensor import Sensor
from eh_aoi_env.policy import Compiled
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.system import System, network_of

_WARM_UP_GAPS, _WINDOW_GAPS = 4, 8
_LONGEST_MEMORY, _LONGEST_PASS = 2**17, 2**26  # that a trial sits through
_ROUGHLY = 1 / 8  # of a battery's memory: enough for a ranking, which needs no interval
_LANES, _FEW_LANES, _MANY_LANES = 64, 4, 256
# A copy of a network is added only when each can still count this many times its warm-up.
_WINDOW_WARM_UPS = 4
# However few its slots, a copy counts for as long as it warms up, or for this many time scales.
_WINDOW_SCALES = 16
# The sensor-slots that a network's trial grows to, so as to see a whole trace or a slow source.
_LARGEST_SAMPLE = 2**22


class TrialMeans(NamedTuple):
    """Means for each copy, the slots between deliveries, and each copy's greatest age before a delivery."""

    ages: Floats
    penalties: Floats
    gap: float
    peaks: Floats


@dataclass(frozen=True)
class Trial:
    """The weather and the windows that all policies of one ranking share.

    Attributes:
        window: The first slot that each copy counts, and the one after its last.
        battery_forgets: Whether the warm-up is long enough for a battery to forget its first level.
        bias: The share by which the shortness of the windows can move a mean, if that is known.
    """

    chances: Chances
    window: Ints
    battery_forgets: bool = True
    bias: float = 0.0

    @classmethod
    def of_gaps(cls, sensor: Sensor, slots: int, gap: float, weather: np.random.SeedSequence) -> "Trial":
        """About `slots` slots of one sensor, or more if its sources or a `gap` between updates need it."""
        pass_slots, carrying = longest_pass(sensor), _ROUGHLY * battery_memory(sensor)
        carried = min(carrying, pass_slots) if pass_slots <= _LONGEST_PASS / 8 else 0
        least = max(_WARM_UP_GAPS * gap, min(sensor.memory_slots, _LONGEST_MEMORY), carried)
        warm_up = math.ceil(max(least, min(carrying / _ROUGHLY, slots / _LANES / 2)))
        lanes = _MANY_LANES if 8 * _MANY_LANES * warm_up <= slots else _LANES
        if warm_up >= pass_slots > slots / _FEW_LANES and sensor.harvest_source.pass_slots:
            lanes = _FEW_LANES  # each needs a whole pass to warm up

        stagger, length = math.ceil(2 * gap / lanes), math.ceil(max(slots / lanes, _WINDOW_GAPS * gap))
        chances = Chances.drawn(np.random.PCG64(weather), lanes, 1)
        if pass_slots:
            # The lanes' windows follow one another along the trace, and together cover whole passes of it.
            # The step between their starts shares no factor with the length of a pass, so the starts also
            # fall evenly on the phases of any period in the trace, such as the hours of the day.
            whole = math.ceil(lanes * length / pass_slots) * pass_slots
            if pass_slots <= _LONGEST_PASS:
                length = math.ceil(whole / lanes)
            step = math.ceil(whole / lanes) - stagger
            while math.gcd(step, pass_slots) > 1:
                step, length = step + 1, length + 1
            starts = next(chances.trace_starts(network_of(sensor), pass_slots))
            starts[:] = (int(starts[0]) % pass_slots + step * np.arange(lanes)) % pass_slots
        first, forgets = warm_up + stagger * np.arange(lanes), carrying <= warm_up
        return cls(
            chances, np.stack([first, first + length]), forgets, (0.5 if forgets else 2) * gap / length
        )

    @classmethod
    def of_scales(cls, system: System, slots: int, scales: float, weather: np.random.SeedSequence) -> "Trial":
        """About `slots` slots of any system, after a warm-up of that many of its time scales.

        Under random access, half of the copies start all sensors at once and half do not. So a setting that
        is congested from either start ranks badly.
        """
        network, pass_slots = network_of(system), longest_pass(system)
        sample = max(fair_sample(network, slots), 2 * pass_slots)
        slots = max(slots, min(sample, _LARGEST_SAMPLE // network.size))
        warm_up = math.ceil(scales * network.time_scale)
        pairs = max(min(slots // (_WINDOW_WARM_UPS * warm_up), _MANY_LANES // network.size) // 2, 1)
        length = math.ceil(max(slots / (2 * pairs), min(scales, _WINDOW_SCALES) * network.time_scale))
        chances = chances_for(network, Plan(2 * pairs, 2, slots, warm_up, warm_up, pass_slots), weather)
        return cls(chances, np.repeat([[warm_up], [warm_up + length]], 2 * pairs, axis=1))

    @classmethod
    def shortest(cls, system: System) -> "Trial":
        """Two slots of two copies, which is enough to compile a policy and to meet its first mistakes."""
        return cls(Chances.drawn(np.random.PCG64(0), 2, network_of(system).size), np.array([[0, 0], [2, 2]]))

    @property
    def length(self) -> int:
        """The slots that each copy counts."""
        return int(self.window[1, 0] - self.window[0, 0])

    @property
    def work(self) -> int:
        """The sensor-slots that one policy costs."""
        return self.chances.pauses.size * int(self.window.max())

    def run(self, policy: Compiled, system: System, battery: int | None = None) -> TrialMeans:
        """`system` may differ from the trial's in all but its sources. `battery` is a usual level."""
        actor, network = CompiledActor(policy, system), network_of(system)

        @cache
        def counted(battery: int) -> Count:
            replicas = Replicas(actor, self.chances, 1, battery)
            replicas.count_afresh(self.window, self.length // 2, 0)
            replicas.play_until(int(self.window.max()))
            lengths, unread = self.window[1] - self.window[0], np.empty(0, np.int64)
            return Count(replicas.totals, unread, lengths, self.length // 2, len(lengths), 0, unread).whole(
                network
            )

        if battery is None and not self.battery_forgets:
            # In the long run a large battery is full if the policy spends less than it harvests, and nearly
            # empty otherwise. So try it full, and start again from empty if it drains.
            (sensor,) = network.sensors
            full = counted(full_battery(sensor))
            drains = (
                full.rate(tally.ENERGY_SPENT).mean() > sensor.harvest_source.mean
                or surplus_sign(full, sensor) < 0
            )
            battery = None if drains else full_battery(sensor)
        count = counted(USUAL_BATTERY if battery is None else battery)
        gap = network.size * count.lengths.sum() / max(count.totals[tally.DELIVERIES].sum(), 1)
        # A copy without a delivery counts as having waited for the whole trial.
        peaks = np.where(count.totals[tally.DELIVERIES], count.totals[tally.HIGHEST_PEAK], self.window.max())
        return TrialMeans(count.rate(tally.AGE_SUM), count.rate(tally.PENALTY_SUM), float(gap), peaks)

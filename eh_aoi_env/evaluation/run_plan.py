"""How many copies of a system a long run needs, and for how long each is warmed up and counted.

The plan depends on the system alone. So one seed gives every policy the same weather, and results pair up.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.engine.tally import BATCHES
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import LaneSource
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.system import System, kinds_of, sensors_of

# One sensor's mean over a short window is skewed, so Student's interval needs many copies. A network's mean
# is already a mean over its sensors, so it needs fewer: the more sensors, the fewer, down to `BATCHES`.
_FEWEST_COPIES = ((1, 64), (32, 32), (math.inf, BATCHES))  # up to this many sensors, this many copies
_MOST_LANES = 1024  # more would not make a batch cheaper
_WARM_UP_SCALES = 30  # a policy is given this many times the system's time scale to forget its start
_WARM_UP_MEMORIES = 3  # and a random source this many times its memory
_LONGEST_MIXING = 2**24
_LONG_WANDER = 50_000  # slots that an unbounded battery is given to wander, unless the run is much longer
_CHEAP_PASSES = 2**20  # slots in all; beyond them a few long replicas take the place of many
_WANDERING_WINDOW = 4  # mixing times that a window must hold before a wandering battery shows in it
# The cycles of a random source that a run must hold. An outage adds the square of its length to the sum of
# the ages, which is very skewed, so a source with outages needs more.
_CYCLES_WITH_OUTAGES, _CYCLES_WITHOUT = 500, 100


@dataclass(frozen=True)
class Plan:
    """Copy i of the system belongs to replica i % replicas.

    Mostly each copy is a replica. On a long trace several copies share out a replica's whole passes, each
    counting its own stretch.

    Attributes:
        copies: How many copies of the system are simulated.
        replicas: How many independent means the interval is taken over.
        slots: The least number of slots to count, in all.
        mixing: The slots in which the policy's cycle of updates, and any random source, forget the start.
        warm_up: The slots that each copy plays, at least, before it is counted.
        pass_slots: The length of the longest trace, or 0.
        needed_work: 0 if the plan is sound. Otherwise the slots that a sound plan would take.
    """

    copies: int
    replicas: int
    slots: int
    mixing: int
    warm_up: int
    pass_slots: int = 0
    needed_work: int = 0

    @property
    def work(self) -> int:
        """The slots that all copies play: the warm-up, the wait for a staggered start, and the window."""
        return self.copies * (self.warm_up + 2 * self.mixing) + max(self.slots, self.copies * self.mixing)

    @property
    def _offsets(self) -> Ints:
        """How far along the trace each copy is ahead of its replica's first."""
        return self._stretches(np.arange(self.copies) // self.replicas)

    def share_out_passes(self, starts: NDArray[np.uint64]) -> None:
        """Change each copy's start in a longest trace, so that a replica's copies cover it between them."""
        if self.replicas < self.copies:
            firsts = np.resize(starts[: self.replicas], self.copies) % np.uint64(self.pass_slots)
            starts[:] = firsts + self._offsets.astype(np.uint64)

    def _stretches(self, count: Ints) -> Ints:
        """The slots in that many stretches, where a pass has one stretch for each copy of a replica."""
        return count * self.pass_slots // (self.copies // self.replicas)

    def windows(self, least: int, multiple: int) -> tuple[Ints, int]:
        """The slots that each copy counts, and how many at each end of them are compared for drift.

        A window has at least `least` slots, and is then made `multiple` times as long.
        """
        copy = np.arange(self.copies)
        if not self.pass_slots:
            lengths = multiple * np.maximum((self.slots + copy) // self.copies, least)
            return lengths, int(lengths.min()) // 2
        wanted = max(self.slots, least * self.copies)
        passes = multiple * math.ceil(wanted / (self.replicas * self.pass_slots))
        lengths = self._stretches(copy // self.replicas + passes) - self._offsets
        half = self._stretches(np.array(passes // 2)) if passes > 1 else lengths.min() // 2
        return lengths, int(half)


def battery_memory(system: System) -> float:
    """A battery that is spent as fast as it fills wanders, and forgets its start after about this long."""
    return max(_wander(sensor, swing=sensor.symbols_per_update) for sensor in kinds_of(system))


def _wander(sensor: Scenario, swing: float = 0) -> float:
    """The slots in which a random walk crosses the battery, less the `swing` that each update causes."""
    capacity = 0 if sensor.renewal else sensor.battery_capacity or math.inf
    return max(capacity - swing, 0) ** 2 / min(sensor.harvest_source.mean, 1)


def _sources(system: System) -> list[LaneSource]:
    return [source for kind in kinds_of(system) for source in (kind.harvest_source, kind.channel_source)]


def longest_pass(system: System) -> int:
    """The slots in one pass of the system's longest trace, or 0 if it has none."""
    return max(source.pass_slots for source in _sources(system))


def fair_sample(system: System, slots: int) -> int:
    """The slots, at least `slots`, in which the random sources change often enough."""
    needs = (_fair_sample(sensor, erases, slots) for sensor in kinds_of(system) for erases in (False, True))
    return math.ceil(max(slots, *needs))


def _fair_sample(sensor: Scenario, erases: bool, slots: int) -> float:
    source = sensor.channel_source if erases else sensor.harvest_source
    chain = source.chain
    if source.pass_slots or not source.memory_slots:
        return 0
    if chain is None:
        return _CYCLES_WITH_OUTAGES * source.memory_slots
    states = ((chain.low, 1 / chain.rise), (chain.high, 1 / chain.fall))
    (bad, bad_spell), (good, good_spell) = sorted(
        (1 - chance if erases else chance, spell) for chance, spell in states
    )
    cycle = bad_spell + good_spell
    # The bad state may go unseen if its share of the mean age is well below the run's own relative error.
    harmless = 0.03 * math.sqrt(sensor.time_scale / slots)
    if bad_spell / cycle * (1 + bad_spell / sensor.time_scale) < harmless:
        return 0
    return cycle * (_CYCLES_WITH_OUTAGES if bad < good / 10 else _CYCLES_WITHOUT)


def plan_for(system: System, slots: int, most_work: int) -> Plan:
    """A sound plan if it takes at most `most_work` more slots than a plain one, and otherwise the plain one.

    A plain plan waits for the policy's cycle of updates alone, and not for slow sources or whole passes.
    """
    fewest = _fewest_copies(system)
    mixing = min(_WARM_UP_SCALES * system.time_scale, _LONGEST_MIXING)
    battery = battery_memory(system)
    counted = slots
    if battery > mixing:
        counted = max(slots, math.ceil(fewest * min(battery, _WANDERING_WINDOW * mixing)))
    plain = _plan(system, counted, mixing, 0)
    if not isinstance(system, Scenario) and plain.work > slots + most_work:
        # Thousands of sensors on a few channels take turns too slowly even for a plain plan.
        return replace(_plan(system, slots, max(slots / fewest, 2), 0), needed_work=plain.work)

    memory = max(0 if source.pass_slots else source.memory_slots for source in _sources(system))
    smoothing = (
        5 * max(kind.harvest_window for kind in kinds_of(system)) * ("recent_harvest" in system.observe)
    )
    pass_slots = longest_pass(system)
    # A large battery can carry energy through a whole pass of a trace, so the warm-up must span that too.
    least = max(system.memory_slots, smoothing, min(battery, pass_slots))
    sound = _plan(system, fair_sample(system, counted), max(mixing, _WARM_UP_MEMORIES * memory), least)
    if pass_slots:
        sound = _over_passes(sound, pass_slots, battery <= sound.warm_up)
    return sound if sound.work <= plain.work + most_work else replace(plain, needed_work=sound.work)


def _fewest_copies(system: System) -> int:
    return next(copies for sensors, copies in _FEWEST_COPIES if len(sensors_of(system)) <= sensors)


def _plan(system: System, slots: int, mixing: float, least_warm_up: float) -> Plan:
    fewest = _fewest_copies(system)
    # An unbounded battery may never forget its start, so the wait for it grows with the run.
    window = slots / fewest
    battery = min(max(map(_wander, kinds_of(system))), max(min(window, _LONG_WANDER), window / 8))
    warm_up = max(mixing, battery, least_warm_up)
    # More copies make batches cheaper, as long as warming them up stays a small part of the run.
    affordable = min(max(slots / (30 * warm_up), 1), _MOST_LANES / len(sensors_of(system)))
    copies = max(2 ** math.floor(math.log2(affordable)), fewest)
    return Plan(copies, copies, slots, math.ceil(mixing), math.ceil(warm_up))


def _over_passes(plan: Plan, pass_slots: int, battery_forgets: bool) -> Plan:
    """The plan in which each replica counts whole passes of the trace."""

    def with_replicas(copies: int, replicas: int, passes: int) -> Plan:
        slots = max(plan.slots, replicas * passes * pass_slots)
        return replace(plan, copies=copies, replicas=replicas, slots=slots, pass_slots=pass_slots)

    if not battery_forgets:  # each copy counts two passes, so that drift shows as a difference between them
        few = plan.copies * pass_slots > max(plan.slots, _CHEAP_PASSES)
        copies = BATCHES if few else plan.copies
        return with_replicas(copies, copies, 2)
    passes = max(plan.slots, plan.copies * plan.mixing) / pass_slots
    replicas = min(max(2 ** math.ceil(math.log2(max(passes, 1))), BATCHES), plan.copies)
    return with_replicas(plan.copies, replicas, 1)

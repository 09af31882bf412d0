"""How many lanes a scenario needs, and for how long. One plan serves every policy, so a seed pairs them."""

import math
from dataclasses import dataclass, replace

import numpy as np

from eh_aoi_env.engine.lanes import Ints
from eh_aoi_env.engine.tally import BATCHES
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import LaneSource

_MIN_LANES, _MAX_LANES = 64, 1024
_WARM_UP_SCALES = 30  # times the longest time scale of the scenario
_WARM_UP_MEMORIES = 3
_MAX_CYCLES = 2**24
_LONG_WANDER = 50_000
_CHEAP_PASSES = 2**20  # slots; beyond them a few long replicas take the place of many
_WANDERING_CYCLES = 4  # warm-ups in a window, before a battery that wanders shows it
# Cycles of a random source that a run must hold. Outages weigh with their squared lengths, which are skewed.
_CYCLES_WITH_OUTAGES, _CYCLES_WITHOUT = 500, 100


@dataclass(frozen=True)
class Plan:
    """Lane i belongs to replica i % replicas. A replica's lanes share out whole passes of a trace."""

    lanes: int
    replicas: int
    slots: int  # counted, in all
    cycles: int  # slots in which the policy's rhythm, and a random source, forget the start
    warm_up: int
    pass_slots: int = 0
    missing_slots: int = 0  # the work that a sound plan takes, where this one falls short of it

    @property
    def work(self) -> int:
        return self.lanes * (self.warm_up + 2 * self.cycles) + max(self.slots, self.lanes * self.cycles)

    @property
    def offsets(self) -> Ints:
        """How far along the trace each lane is ahead of its replica's first."""
        return self._shares(np.arange(self.lanes) // self.replicas)

    def _shares(self, count: Ints) -> Ints:
        return count * self.pass_slots // (self.lanes // self.replicas)

    def windows(self, least: int, multiple: int) -> tuple[Ints, int]:
        """The slots that each lane counts, and how many at each end are compared for drift."""
        lane = np.arange(self.lanes)
        if not self.pass_slots:
            lengths = multiple * np.maximum((self.slots + lane) // self.lanes, least)
            return lengths, int(lengths.min()) // 2
        wanted = max(self.slots, least * self.lanes)
        passes = multiple * math.ceil(wanted / (self.replicas * self.pass_slots))
        lengths = self._shares(lane // self.replicas + passes) - self.offsets
        half = self._shares(np.array(passes // 2)) if passes > 1 else lengths.min() // 2
        return lengths, int(half)


def battery_memory(scenario: Scenario) -> float:
    """A battery that is spent as fast as it fills wanders, and forgets its start after about this long."""
    return _wander(scenario, taken=scenario.symbols_per_update)


def _wander(scenario: Scenario, taken: float = 0) -> float:
    """Slots in which chance crosses the battery, but for the part that is `taken` by each update's swing."""
    capacity = 0 if scenario.renewal else scenario.battery_capacity or math.inf
    return max(capacity - taken, 0) ** 2 / min(scenario.harvest_source.mean, 1)


def longest_pass(scenario: Scenario) -> int:
    return max(scenario.harvest_source.pass_slots, scenario.channel_source.pass_slots)


def fair_sample(scenario: Scenario, slots: int) -> int:
    """The slots, at least `slots`, in which the random sources change often enough."""
    harvest, channel = scenario.harvest_source, scenario.channel_source
    unseen = 0.03 * math.sqrt(scenario.time_scale / slots)  # a relative error well below the interval
    needs = (_fair_sample(source, source is channel, scenario, unseen) for source in (harvest, channel))
    return math.ceil(max(slots, *needs))


def _fair_sample(source: LaneSource, erases: bool, scenario: Scenario, unseen: float) -> float:
    chain = source.chain
    if source.pass_slots or not source.memory_slots:
        return 0
    if chain is None:
        return _CYCLES_WITH_OUTAGES * source.memory_slots
    states = ((chain.low, 1 / chain.rise), (chain.high, 1 / chain.fall))
    (bad, spell), (good, other_spell) = sorted(
        (1 - chance if erases else chance, spell) for chance, spell in states
    )
    cycle = spell + other_spell
    if spell / cycle * (1 + spell / scenario.time_scale) < unseen:
        return 0
    return cycle * (_CYCLES_WITH_OUTAGES if bad < good / 10 else _CYCLES_WITHOUT)


def plan_for(scenario: Scenario, slots: int, most_work: int) -> Plan:
    """A sound plan if its sources and battery add at most `most_work` slots, and otherwise a plain one."""
    rhythm = min(_WARM_UP_SCALES * scenario.time_scale, _MAX_CYCLES)
    carrying = battery_memory(scenario)
    if carrying > rhythm:
        slots = max(slots, math.ceil(_MIN_LANES * min(carrying, _WANDERING_CYCLES * rhythm)))
    plain = _plan(scenario, slots, rhythm, 0)

    sources = scenario.harvest_source, scenario.channel_source
    memory = max(0 if source.pass_slots else source.memory_slots for source in sources)
    smoothing = 5 * scenario.harvest_window if "recent_harvest" in scenario.observe else 0
    pass_slots = longest_pass(scenario)
    # A battery can carry energy from any part of a trace to any other.
    least = max(scenario.memory_slots, smoothing, min(carrying, pass_slots))
    sound = _plan(scenario, fair_sample(scenario, slots), max(rhythm, _WARM_UP_MEMORIES * memory), least)
    if pass_slots:
        sound = _over_passes(sound, pass_slots, carrying <= sound.warm_up)
    return sound if sound.work <= plain.work + most_work else replace(plain, missing_slots=sound.work)


def _plan(scenario: Scenario, slots: int, cycles: float, least: float) -> Plan:
    # An unbounded battery may never forget its start, so the wait grows with the run.
    window = slots / _MIN_LANES
    battery = min(_wander(scenario), max(min(window, _LONG_WANDER), window / 8))
    warm_up = max(cycles, battery, least)
    # More lanes make batches cheaper, as long as warming them up stays a small part of the run.
    affordable = max(slots / (30 * warm_up), 1)
    lanes = min(max(2 ** int(math.log2(affordable)), _MIN_LANES), _MAX_LANES)
    return Plan(lanes, lanes, slots, math.ceil(cycles), math.ceil(warm_up))


def _over_passes(plan: Plan, pass_slots: int, battery_forgets: bool) -> Plan:
    """Each replica counts whole passes."""

    def with_replicas(lanes: int, replicas: int, passes: int) -> Plan:
        slots = max(plan.slots, replicas * passes * pass_slots)
        return replace(plan, lanes=lanes, replicas=replicas, slots=slots, pass_slots=pass_slots)

    if not battery_forgets:  # each lane compares one pass with the next
        few = plan.lanes * pass_slots > max(plan.slots, _CHEAP_PASSES)
        lanes = BATCHES if few else plan.lanes
        return with_replicas(lanes, lanes, 2)
    passes = max(plan.slots, plan.lanes * plan.cycles) / pass_slots
    replicas = min(max(2 ** math.ceil(math.log2(max(passes, 1))), BATCHES), plan.lanes)
    return with_replicas(plan.lanes, replicas, 1)

"""How long a run is warmed up and counted, and whether it has settled. All such rules are in this file.

The method is independent replications with the start deleted. `measure` takes these steps:

1. Plan. The system alone fixes the number of copies and the least warm-up, so that one seed gives all
   policies common random numbers.
2. Warm up. The warm-up is doubled until every sensor has delivered updates. Under random access it is doubled
   further, until the rates of the network stop moving.
3. Count. Each copy counts one window, from a start of its own.
4. Check. `diagnose` tests that window for drift, for a battery that still fills, for a dependence on the
   start, and for a mean that rests on a few events.
5. Extend. While a check fails, a longer window is counted, until the budget is spent. An earlier window is
   deleted only if it still showed the start. A run that ends on a failed check has infinite intervals.

A check that fails by chance costs time, and no more. `rare_events` widens the intervals of a run with bursts.
"""

import math
from dataclasses import replace
from enum import Enum
from functools import reduce
from statistics import NormalDist
from typing import NamedTuple

import numpy as np

from eh_aoi_env.engine import tally
from eh_aoi_env.engine.tally import AGE_SUM, BATCHES, BATTERY_SUM, DELIVERIES, PENALTY_SUM
from eh_aoi_env.evaluation import rare_events
from eh_aoi_env.evaluation.actors import Actor
from eh_aoi_env.evaluation.replicas import AnyReplicas, Chances, replicas_of
from eh_aoi_env.evaluation.windows import Count, Plan
from eh_aoi_env.metrics import CLUSTERS_TO_RESOLVE, TOO_SELDOM, students_quantile
from eh_aoi_env.model.sensor import Sensor
from eh_aoi_env.policy import BatchPolicy
from eh_aoi_env.sources.base import LaneSource
from eh_aoi_env.sources.custom import CustomSource
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.seeding import Purpose, derive
from eh_aoi_env.system import System, network_of
from eh_aoi_env.system.network import Network


class Budgets(NamedTuple):
    """The sensor-slots that a run may add to those that were asked for."""

    for_plan: int  # for slow sources, whole passes and large batteries
    for_extending: int  # for longer windows, while a check fails


# By what a sensor-slot costs. Spending all of one takes about ten seconds.
BUDGETS = {"rule": Budgets(2**30, 2**28), "agent": Budgets(2**28, 2**26), "python": Budgets(2**25, 2**23)}
_BUDGET_RUNS = 8  # each budget is at least this many times `slots`, so that raising `slots` is a remedy
# A network's plan may take this many times a single sensor's budget, so that the largest networks can be
# measured at all: 20,000 sensors need three billion sensor-slots for the shortest sound run.
_LARGER_PLANS = 4
# Where many sensors share a channel, the work of a run grows with the square of their number. For that alone
# a plan may take this many times more, which is enough for 1,000 sensors under random access.
_CROWDED_PLANS = 8
TOO_SLOW = "too slowly for this run"

# 1. The plan.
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
# The longest pause at the start, in time scales. That spreads the sensors' ages as a well-run network does.
_LONGEST_PAUSE = 2

# 2. The warm-up.
_WARM_UP_DELIVERIES = 8  # for each sensor, on average
_FEWEST_DELIVERIES = 2  # for any sensor: until then its age depends on when it started
_COMPILED_WAIT = (
    2**20
)  # sensor-slots in each copy for which a compiled policy that seldom delivers is given time
_HOPELESS_WORK = (
    2**25
)  # sensor-slots in all, after which that wait ends if the deliveries so far give no hope
# A network's time scale and its work for a slot both grow with its size, so waiting for a large one that has
# fallen into congestion would take many minutes. The wait is cut off at this many sensor-slots in all.
_NETWORK_WAIT = 2**26
# The warm-up goes on if its stretches differ by this many standard errors, and by this share. The
# bar is low, since a false alarm costs only time.
_STILL_MOVING, _NEGLIGIBLE_MOVE = 2.5, 2e-3
_PLENTY = 10**6  # units, in place of full for an unbounded battery

# 4. The checks.
_FALSE_ALARMS = 0.001  # the chance that a sound run fails one test
_NEGLIGIBLE, _NEGLIGIBLE_START = 1e-5, 1e-3  # shares of the mean: for a drift, and for an effect of the start
# A battery's change from the early to the late half of a window, as a share of its range in that window, is
# about 0.37 for a free random walk. Below this share, something holds the battery in place.
_CONFINED = 0.17
_FEWEST_BURSTS = 1.5  # with fewer, a single burst carries two thirds of the variance


class Diagnosis(Enum):
    """A check that has failed. Each value is the note of a result that ends so."""

    SELDOM = TOO_SELDOM
    STALLED = "some replicas stopped delivering; change the policy, or raise slots"
    BALANCED = "spending about equals income; bound the battery, or raise slots"
    BATTERY = "the battery's level still drifts; lower its capacity, or raise slots"
    DRIFT = "the age still drifts; raise slots"
    COST_DRIFT = "the cost still drifts; change the policy, or raise slots"
    START = (
        "it depends on how the sensors started: there are two regimes, or a periodic rule keeps its phases"
    )
    CARRIED_OVER = "the policy or its battery remembers from one replica to the next; raise slots"
    RARE = "one or two long gaps carry the result; raise slots"
    FEW = "a few long gaps carry the result"  # worth a longer run, but a widened interval stands


_DRIFT_IN = {AGE_SUM: Diagnosis.DRIFT, PENALTY_SUM: Diagnosis.COST_DRIFT}


def measure(actor: Actor, slots: int, seed: int, thresholds: Ints, threads: int) -> tuple["Run", str]:
    """A run of at least `slots` slots, and its note, which is empty if it has settled."""
    network = network_of(actor.system)
    for_plan, budget = (max(each // network.size, _BUDGET_RUNS * slots) for each in _budgets(actor))
    plan = plan_for(network, slots, for_plan)
    replicas = replicas_of(actor, chances_for(network, plan, derive(seed, Purpose.EVALUATION)), threads)
    if plan.needed_work:
        enough = 10 ** math.ceil(math.log10(plan.needed_work / _BUDGET_RUNS))
        slow = (
            "the sources change" if network.size == 1 else "the sensors take turns, or their sources change,"
        )
        return Run(replicas, plan, seed, thresholds, 0), f"{slow} {TOO_SLOW}; raise slots to {enough:.0e}"

    if network.contended:  # the more sensors there are, the longer they take to fall into order
        budget = max(budget, 4 * plan.copies * plan.mixing)
    run = Run(replicas, plan, seed, thresholds, budget)
    diagnosis = diagnose(run)
    if network.size == 1 and diagnosis is Diagnosis.BATTERY and run.latest.change(BATTERY_SUM).mean() > 0:
        # A large battery can take very long to fill. If income covers spending, it ends up full.
        full = Run(replicas.with_battery(full_battery(network.sensors[0])), plan, seed, thresholds, budget)
        while _stands_in(full, run):
            if (found := diagnose(full, started_full=True)) is None or not full.extend(found):
                return full, _note(found)
    # An unbroken run cannot return to the environment's start, so a longer one would hide that it matters.
    if not (actor.unbroken and diagnosis is Diagnosis.START):
        while diagnosis and run.all_deliver and run.extend(diagnosis):
            diagnosis = diagnose(run)
    return run, _note(diagnosis)


def _note(diagnosis: Diagnosis | None) -> str:
    return "" if diagnosis is None or diagnosis is Diagnosis.FEW else diagnosis.value


def _budgets(actor: Actor) -> Budgets:
    in_python = any(isinstance(source, CustomSource) for source in _sources(actor.system))
    is_slow = in_python or isinstance(actor.policy, BatchPolicy)
    budgets = BUDGETS["python" if not actor.compiled else "agent" if is_slow else "rule"]
    larger = 1 if network_of(actor.system).size == 1 else _LARGER_PLANS
    return budgets._replace(for_plan=larger * budgets.for_plan)


# 1. The plan.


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
    if network_of(system).size > 1 and plain.work > slots + _CROWDED_PLANS * most_work:
        # Thousands of sensors on a few channels take turns too slowly even for a plain plan.
        return replace(_plan(system, slots, max(slots / fewest, 2), 0), needed_work=plain.work)

    memory = max(0 if source.pass_slots else source.memory_slots for source in _sources(system))
    smoothing = 5 * max(kind.context_window for kind in network_of(system).kinds)
    pass_slots = longest_pass(system)
    # A large battery can carry energy through a whole pass of a trace, so the warm-up must span that too.
    least = max(system.memory_slots, smoothing, min(battery, pass_slots))
    sound = _plan(system, fair_sample(system, counted), max(mixing, _WARM_UP_MEMORIES * memory), least)
    if pass_slots:
        sound = _over_passes(sound, pass_slots, battery <= sound.warm_up)
    return sound if sound.work <= plain.work + most_work else replace(plain, needed_work=sound.work)


def _fewest_copies(system: System) -> int:
    return next(copies for sensors, copies in _FEWEST_COPIES if network_of(system).size <= sensors)


def _plan(system: System, slots: int, mixing: float, least_warm_up: float) -> Plan:
    fewest = _fewest_copies(system)
    # An unbounded battery may never forget its start, so the wait for it grows with the run.
    window = slots / fewest
    battery = min(max(map(_wander, network_of(system).kinds)), max(min(window, _LONG_WANDER), window / 8))
    warm_up = max(mixing, battery, least_warm_up)
    # More copies make batches cheaper, as long as warming them up stays a small part of the run.
    affordable = min(max(slots / (30 * warm_up), 1), _MOST_LANES / network_of(system).size)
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


def battery_memory(system: System) -> float:
    """A battery that is spent as fast as it fills wanders, and forgets its start after about this long."""
    return max(_wander(sensor, swing=sensor.scales.symbols) for sensor in network_of(system).kinds)


def _wander(sensor: Sensor, swing: float = 0) -> float:
    """The slots in which a random walk crosses the battery, less the `swing` that each update causes."""
    return max(sensor.scales.carried - swing, 0) ** 2 / min(sensor.harvest_source.mean, 1)


def _sources(system: System) -> list[LaneSource]:
    return [
        source for kind in network_of(system).kinds for source in (kind.harvest_source, kind.channel_source)
    ]


def longest_pass(system: System) -> int:
    """The slots in one pass of the system's longest trace, or 0 if it has none."""
    return max(source.pass_slots for source in _sources(system))


def fair_sample(system: System, slots: int) -> int:
    """The slots, at least `slots`, in which the random sources change often enough."""
    needs = (
        _fair_sample(sensor, erases, slots) for sensor in network_of(system).kinds for erases in (False, True)
    )
    return math.ceil(max(slots, *needs))


def _fair_sample(sensor: Sensor, erases: bool, slots: int) -> float:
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


def chances_for(network: Network, plan: Plan, stream: np.random.SeedSequence) -> Chances:
    """The weather, the policy's coins and the first pauses of each copy, all drawn from `stream`.

    Random access can have a free and a congested regime, each of which lasts, and a periodic rule keeps the
    phases that its sensors began with. So there the first half of the replicas start as the environment does,
    all sensors at once, and in the second half each sensor first pauses for a time of its own.
    """
    generator = np.random.PCG64(stream)
    chances = Chances.drawn(generator, plan.copies, network.size)
    for starts in chances.trace_starts(network, plan.pass_slots):
        plan.share_out_passes(starts)
    pauses = np.zeros((plan.replicas, network.size), np.int64)
    if network.access == "random" and network.size > 1:
        longest = max(min(math.ceil(_LONGEST_PAUSE * network.time_scale), plan.mixing // 2) - 1, 1)
        late = pauses[plan.replicas // 2 :]
        late[:] = np.random.Generator(generator).integers(longest, size=late.shape)
        # Two sensors one slot apart are out of phase whatever the period is, which chance cannot promise.
        late[:, 1] = late[:, 0] + 1
    return chances._replace(pauses=pauses[np.arange(plan.copies) % plan.replicas])


def full_battery(sensor: Sensor) -> int:
    """The level of a full battery. For an unbounded one, more than a run can spend."""
    return _PLENTY if math.isinf(sensor.scales.capacity) else int(sensor.scales.capacity)


# 2, 3 and 5. Warming up, counting and extending.


class Run:
    """Making one warms `replicas` up and counts a first window. `budget` is that for extending, in slots.

    Attributes:
        rows: The rows of the totals that must settle: the age, a model's own cost, or both.
        awaits_updates: Whether only deliveries keep the age from growing without limit.
        windows: What each window held that the result rests on, in order of time.
        delivers: Whether the sensors delivered often enough, on average, to forget their start.
        all_deliver: Whether every single one did.
        start_lingers: Whether a network's rates were still moving when the warm-up had to end.
        extended: Whether a longer window than the first has been counted.
    """

    def __init__(
        self, replicas: AnyReplicas, plan: Plan, seed: int, thresholds: int | Ints, budget: int
    ) -> None:
        self.plan, self.actor, self.network = plan, replicas.actor, network_of(replicas.actor.system)
        self._replicas, self._seed, self._thresholds = replicas, seed, thresholds
        sensor = self.network.sensors[0]
        has_age = "age" in sensor.dynamics.State._fields
        self.rows = [PENALTY_SUM] * (sensor.objective == "penalty") + [AGE_SUM] * has_age
        self.awaits_updates = has_age and "age" in sensor.dynamics.unbounded
        self._mixing, self._multiple, self.extended = plan.mixing, 1, False
        self.start_lingers, self._early_burst = False, 0.0

        self._wait_for_updates(budget)
        # An unbroken run's warm-up spans all its copies, and is long enough as it is.
        if self.network.contended and self.all_deliver and not self.actor.unbroken:
            self._wait_for_order(budget)
        self.windows = [self._counted(max(replicas.now, plan.warm_up))]
        self._work_limit = self._work + budget

    @property
    def latest(self) -> Count:
        """What the latest window held, for whole copies."""
        return self.windows[-1].whole(self.network)

    @property
    def pooled(self) -> Count:
        """What all of `windows` held, for each sensor."""
        return reduce(Count.joined, self.windows)

    @property
    def _work(self) -> int:
        return self._replicas.now * self.plan.copies

    def _wait_for_updates(self, budget: int) -> None:
        """Double the warm-up until enough updates have come to forget the start, or the wait must end."""
        replicas, plan, sensors = self._replicas, self.plan, self.network.size
        memory = 0 if plan.needed_work else math.ceil(self.network.memory_slots)
        # Three limits on the wait, in slots of one copy: for a large network, for Python, and for compiled
        # code.
        short_wait = max(plan.slots // plan.copies, 16 * memory, plan.pass_slots)
        usual_wait = max(8 * plan.mixing, short_wait)
        long_wait = max(usual_wait, _COMPILED_WAIT // sensors if self.actor.compiled else 0)
        replicas.count_afresh(np.repeat([[0], [8 * long_wait]], plan.copies, axis=1), 0, 0)
        replicas.play_until(max(plan.mixing, memory))
        self.delivers = self.all_deliver = True
        while self.awaits_updates:
            deliveries, now, work = replicas.totals[DELIVERIES], replicas.now, self._work * sensors
            self.delivers = bool(deliveries.mean() >= _WARM_UP_DELIVERIES)
            self.all_deliver = self.delivers and bool(deliveries.min() >= _FEWEST_DELIVERIES)
            if self.all_deliver:
                # A policy that updates less often than the system's time scale suggests mixes more slowly
                # too.
                while self._mixing * deliveries.mean() < _WARM_UP_DELIVERIES * now:
                    self._mixing *= 2
                return
            if self.delivers:  # some sensors may have started in a long outage
                limit = max(4 * usual_wait, long_wait)
            else:
                hopeless = work >= _HOPELESS_WORK and deliveries.mean() * long_wait < 2 * now
                limit = usual_wait if hopeless else long_wait
            # Where most sensors deliver, the last few may still be looking for a free slot.
            worth_waiting = self.delivers and 2 * self._work <= budget
            if sensors > 1 and work >= _NETWORK_WAIT and not worth_waiting:
                limit = min(limit, max(2 * plan.mixing, short_wait))
            if now >= limit:
                return
            replicas.play_until(2 * now)

    def _wait_for_order(self, budget: int) -> None:
        """Double the warm-up until it stops changing the network, or would pass `budget` slots.

        Sensors that learn to avoid each other can take thousands of updates to fall into order. The age then
        falls so slowly that one window shows no drift, so the latest stretch must agree with the two before
        it.
        """
        replicas, copies, shares, row = self._replicas, self.plan.copies, self.network.shares, self.rows[0]
        stretches: list[Floats] = []
        bursts, means = [0.0], replicas.totals[row].reshape(copies, -1) @ shares / replicas.now
        while 2 * (start := replicas.now) * copies <= budget:
            replicas.count_afresh(np.repeat([[start], [2 * start]], copies, axis=1), 0, 0)
            replicas.play_until(2 * start)
            rates = replicas.totals[[row, DELIVERIES, tally.COLLIDED_SLOTS]].reshape(3, copies, -1) / start
            before, means = means, rates[0] @ shares
            bursts.append(rare_events.burst_in(means, start, before))
            stretches.append(rates.mean(axis=2))
            if len(stretches) > 2 and not any(
                _differ(earlier, stretches[-1]) for earlier in stretches[-3:-1]
            ):
                break
        else:
            self.start_lingers = len(stretches) >= 2 and _differ(*stretches[-2:])
        self._early_burst = max(bursts[-3:])

    def _counted(self, warm_up: int) -> Count:
        replicas, plan = self._replicas, self.plan
        # Replicas start together, and regular cycles keep them in step for long. Staggered starts
        # spread the windows over the phases; otherwise all would share one error, which no interval shows.
        staggering = np.random.default_rng(derive(self._seed, Purpose.STAGGERING))
        starts = warm_up + np.resize(staggering.integers(2 * self._mixing, size=plan.replicas), plan.copies)
        # The mean of a window with only a few updates is too skewed for Student's interval.
        lengths, edge = plan.windows(self._mixing if self.delivers else 0, self._multiple)
        replicas.count_afresh(np.stack([starts, starts + lengths]), edge, self._thresholds)
        replicas.play_until(int((starts + lengths).max()))
        return Count(
            replicas.totals, replicas.histogram, lengths, edge, plan.replicas, warm_up, replicas.ages
        )

    def extend(self, diagnosis: Diagnosis) -> bool:
        """Count a window four times as long as the last, or else twice. False if neither is affordable."""
        earlier, spare = self.latest, self._work_limit - self._work - 2 * self._mixing * self.plan.copies
        growth = next((growth for growth in (4, 2) if growth * int(earlier.lengths.sum()) <= spare), None)
        if growth is None:
            return False
        self._multiple, self.extended = growth * self._multiple, True
        self.windows.append(self._counted(self._replicas.now))
        # Earlier windows belong to the warm-up only if the replicas moved together. A few bad replicas cannot
        # pass these tests of the mean, however bad they are.
        before, after = earlier.rate(self.rows[0]), self.latest.rate(self.rows[0])
        drifted = diagnosis in (*_DRIFT_IN.values(), Diagnosis.BATTERY, Diagnosis.BALANCED)
        if drifted or _sign(after - before, _NEGLIGIBLE * abs(after.mean())):
            del self.windows[:-1]
        return True

    def largest_burst(self, row: int) -> float:
        """Every window but the latest failed a check, so its farthest replica is taken for a burst."""
        *failed, latest = (count.whole(self.network) for count in self.windows)
        return max(
            self._early_burst * (row == self.rows[0]),
            rare_events.burst_in(latest.rate(row), latest.slots),
            *(float(abs(rare_events.residuals(count, row)).max()) for count in failed),
        )


def _differ(earlier: Floats, later: Floats) -> bool:
    """Whether any of the rates has moved. Each has a row, with a column for each copy."""
    moves = later - earlier
    by_chance = _STILL_MOVING * moves.std(axis=1, ddof=1) / math.sqrt(moves.shape[1])
    return bool(
        (abs(moves.mean(axis=1)) > np.maximum(by_chance, _NEGLIGIBLE_MOVE * abs(later.mean(axis=1)))).any()
    )


def _stands_in(full: Run, empty: Run) -> bool:
    """Whether the run that started with a full battery shows where the other one is heading.

    It does not if the policy does worse with more energy: it may be in a state that it would never
    reach by itself.
    """
    ours, theirs = (run.latest.mean(run.rows[0]) for run in (full, empty))
    return (
        full.all_deliver
        and surplus_sign(full.latest, full.network.sensors[0]) >= 0
        and ours.mean <= theirs.mean + 2 * math.hypot(ours.ci95, theirs.ci95)
    )


# 4. The checks.


def diagnose(run: Run, *, started_full: bool = False) -> Diagnosis | None:
    """The first check that the run fails, or None. All but the last look at its latest window alone."""
    network, count, whole = run.network, run.windows[-1], run.latest
    if run.delivers and network.size > 1 and _depends_on_start(whole, run.rows[0], bool(run.plan.pass_slots)):
        return Diagnosis.START
    if not run.delivers:
        return Diagnosis.SELDOM
    # Some sensor may have waited far longer for an update than any did before.
    overdue = run.awaits_updates and count.last_ages.max() > 2 * count.totals[tally.HIGHEST_PEAK].max()
    if overdue or not run.all_deliver:
        return Diagnosis.STALLED
    if run.start_lingers and not run.extended:
        return _DRIFT_IN[run.rows[0]]
    for sensor, members in zip(network.kinds, network.members, strict=True):
        own = count.of_sensors(network, members)
        if started_full and math.isinf(sensor.scales.capacity):
            if surplus_sign(own, sensor) <= 0 or not _clear_of_empty(own, sensor):
                return Diagnosis.BALANCED
        elif not _battery_settled(own, sensor, run.extended, started_full, len(network.kinds)):
            return Diagnosis.BATTERY

    found = [_check_mean(whole, row, run.actor.unbroken) for row in run.rows]
    pooled = run.pooled.whole(network)
    bursts = min(rare_events.bursts_seen(pooled, row, run.largest_burst(row)) for row in run.rows)
    found += [Diagnosis.RARE] * (bursts < _FEWEST_BURSTS) + [Diagnosis.FEW] * (bursts < CLUSTERS_TO_RESOLVE)
    return min(filter(None, found), key=lambda diagnosis: diagnosis is Diagnosis.FEW, default=None)


def _depends_on_start(count: Count, row: int, has_traces: bool) -> bool:
    """Whether the halves of the replicas differ, or each replica keeps to a mean of its own."""
    from scipy.special import fdtri  # slow to import

    means = count.rate(row)
    negligible = _NEGLIGIBLE_START * abs(means.mean())
    together, apart = np.split(means, 2)
    error = math.sqrt((together.var(ddof=1) + apart.var(ddof=1)) / len(apart))
    quantile = students_quantile(len(apart), 1 - _FALSE_ALARMS / 2)
    if abs(together.mean() - apart.mean()) > max(quantile * error, negligible):
        return True
    # On traces, replicas differ by their places in them, and a window's two halves by their seasons.
    if has_traces or means.std() <= negligible:
        return False
    # If a window's halves are independent, their mean has a quarter of the variance of their difference.
    by_chance, freedom = count.change(row).var() / 4, len(means) - 1
    return bool(means.var() > fdtri(freedom, freedom, 1 - _FALSE_ALARMS) * by_chance)


def _check_mean(count: Count, row: int, unbroken: bool) -> Diagnosis | None:
    """Whether the mean of a row still moves, or rests on too few events for its interval."""
    changes, negligible = count.change(row), _NEGLIGIBLE * abs(count.mean(row).mean)
    if _sign(changes, negligible):
        return _DRIFT_IN[row]
    if unbroken and _serially_correlated(count.rate(row), negligible):
        return Diagnosis.CARRIED_OVER
    # A rare long gap falls in one half of a window, and so shows as a large change. If the changes are
    # normal, about a third of the replicas carry their sum of squares. Far fewer means a skewed result.
    squares = (changes - np.median(changes)) ** 2
    if math.sqrt(squares.sum()) > negligible * count.replicas:
        carriers = squares.sum() ** 2 / (squares**2).sum()
        if carriers < min(count.replicas / 10, 10):
            return Diagnosis.RARE if carriers < 2 else Diagnosis.FEW
    return None


def surplus_sign(count: Count, sensor: Sensor) -> int:
    """1 if less energy is spent than arrives, -1 if more, and 0 if the run cannot tell."""
    harvest = sensor.harvest_source
    if harvest.chain is None and not harvest.pass_slots:  # a user's source states its mean only roughly
        return _sign(count.change(BATTERY_SUM), 1)
    return _sign(harvest.mean - count.rate(tally.ENERGY_SPENT), 1e-9)


def _sign(samples: Floats, negligible: float, tests: int = 1) -> int:
    """The sign of the mean, or 0 where chance could explain it in one of that many `tests`."""
    error = samples.std(ddof=1) / math.sqrt(len(samples))
    limit = max(students_quantile(len(samples), 1 - _FALSE_ALARMS / 2 / tests) * error, negligible)
    return int(np.sign(samples.mean())) if abs(samples.mean()) > limit else 0


def _serially_correlated(samples: Floats, negligible: float) -> bool:
    """Whether each sample is more like the one before it than chance explains, by von Neumann's ratio.

    Replicas that are stretches of one run must pass this, since the interval takes them as independent.
    """
    count, squares = len(samples), float(((samples - samples.mean()) ** 2).sum())
    if squares <= count * negligible**2:
        return False
    correlation = 1 - (np.diff(samples) ** 2).sum() / (2 * squares)
    error = math.sqrt((count - 2) / (count**2 - 1))
    return bool(correlation > NormalDist().inv_cdf(1 - _FALSE_ALARMS) * error)


def _battery_settled(count: Count, sensor: Sensor, extended: bool, started_full: bool, tests: int) -> bool:
    """Whether the batteries have forgotten their first level. That many `tests` share one false alarm."""
    if not sensor.scales.carried:
        return True
    changes = count.change(BATTERY_SUM)
    lowest, highest = count.totals[tally.LOWEST_BATTERY], count.totals[tally.HIGHEST_BATTERY]
    capacity = sensor.scales.capacity
    if started_full and lowest.min() > 0.9 * capacity and surplus_sign(count, sensor) > 0:
        return True  # it stays near full, so it does not matter whether its dips still deepen
    if _sign(changes, 1, tests):
        # An unbounded battery may rise for ever, once it is past the risk of running out.
        rises = math.isinf(capacity) and changes.mean() > 2 * changes.std()
        return bool(rises and _clear_of_empty(count, sensor))
    # The warm-up may simply have been long enough. `battery_memory` assumes coin flips, and a steadier
    # harvest moves a battery more slowly, so a run that failed a check before must have waited much longer.
    if battery_memory(sensor) * (8 if started_full or extended else 1) <= count.warm_up:
        return True
    # A battery forgets its past whenever it is full, or down at a lowest level that all copies share.
    margin = _margin(sensor)
    if np.ptp(lowest) <= margin / 3 or (highest == capacity).all():
        return True
    # What remains is a policy that holds it in between. The test for that fails on a trace, whose seasons
    # widen the range; there, some copies running empty while others do not is a sign of wandering.
    if longest_pass(sensor) and lowest.min() <= margin < np.ptp(lowest):
        return False
    return bool(math.sqrt(np.mean(changes**2)) <= _CONFINED * np.mean(highest - lowest))


def _margin(sensor: Sensor) -> float:
    """What chance moves the battery by within a few updates."""
    return 6 * math.sqrt(sensor.scales.energy)


def _clear_of_empty(count: Count, sensor: Sensor) -> bool:
    """Whether next to no copy came near an empty battery.

    One or two may: the error that they bring widens the interval by more than it moves the mean.
    """
    near = np.count_nonzero(count.totals[tally.LOWEST_BATTERY] <= _margin(sensor))
    return bool(near <= min(count.replicas // 32, 2))

import pickle
from itertools import product

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from eh_aoi_env import Scenario, evaluate
from eh_aoi_env.baselines import MDSBestEffort, RatelessSaveAndTransmit, optimal
from eh_aoi_env.baselines.optimal import NoOptimumError, hindsight_bound, plan
from eh_aoi_env.baselines.optimal.on_traces.hindsight import priced_hindsight_bound
from eh_aoi_env.baselines.optimal.on_traces.phases import Phases
from eh_aoi_env.baselines.optimal.on_traces.planned_advantages import planned_advantage
from eh_aoi_env.baselines.optimal.on_traces.planner import plan_advantages
from eh_aoi_env.benchmarks.trace_growth import growth
from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.sources.markov import GilbertElliott
from eh_aoi_env.sources.replay import TraceChannel, TraceHarvest
from eh_aoi_env.support.jit import kernel

SLOTS = 2 * 10**5
BURSTS = GilbertElliott(0.15, 0.35)


def trace(rates, each=1, **clock):
    return TraceHarvest(rates, slots_per_sample=each, rate=np.mean(rates), **clock)


def days(brightness, each=2):
    """Eight samples a day, of which three are lit."""
    rates = np.outer(brightness, [0, 0, 0, 0.6, 1.3, 0.6, 0, 0]).ravel()
    return trace(rates, each, hours=np.arange(len(rates)) * 3 % 24, sample_seconds=3 * 3600)


def arrivals_from(harvest, offset, slots):
    return harvest.open(np.array([[offset, 0, 0]], np.uint64)).draw(slots)[:, 0]


def clairvoyant_age(*arguments, **options):
    return plain_programme(*arguments, **options)[0]


def plain_programme(scenario, arrivals, max_age=30, silence=8, price=0):
    """Value iteration on every state, for periodic arrivals, with a slot rule and a filter of its own.

    It gives the least mean cost, and the costs as [slot, action, belief, battery, received, age, update_age].
    """
    k, capacity, cost = scenario.k, scenario.battery_capacity, scenario.sensing_cost
    losses = np.array([scenario.delta])
    after_silence, after_clear, after_erasure = np.zeros(1, int), 0, 0
    if channel := scenario.channel:  # what the last symbol met, and the slots since
        decay = (1 - channel.good_to_bad - channel.bad_to_good) ** np.arange(1, silence + 1)
        losses = channel.mean + np.outer([-channel.mean, 1 - channel.mean], decay).ravel()
        since = np.minimum(np.arange(silence) + 1, silence - 1)
        after_silence, after_erasure = np.append(since, since + silence), silence
    shape = (len(losses), capacity + 1, k, max_age + 1, max_age + 1)
    belief, battery, received, age, flight = np.indices(shape).reshape(5, -1)

    def successors(action, erased):
        got, since = (0, 0) if action == 2 else (received, flight)
        sampled = (action > 0) & (since == 0) & (battery >= cost)
        flying = sampled | (since > 0)
        sent = (action > 0) & flying & (battery - cost * sampled > 0)
        got, since = got + sent * (1 - erased), np.minimum(since + flying, max_age)
        done = got == k
        left = (battery - cost * sampled - sent) * ~(done & scenario.renewal)
        known = np.where(sent, after_erasure if erased else after_clear, after_silence[belief])
        rest = got * ~done, np.where(done, since, np.minimum(age + 1, max_age)), since * ~done
        return price * sent, {
            units: np.ravel_multi_index((known, np.minimum(left + units, capacity), *rest), shape)
            for units in set(arrivals)
        }

    moves = [(*successors(action, 0), successors(action, 1)[1]) for action in range(scenario.action_count)]
    values, loss = np.zeros(len(age)), losses[belief]
    for _ in range(2000):
        new, costs = values, []
        for units in arrivals[::-1]:
            costs.append(
                [
                    paid + (1 - loss) * new[clear[units]] + loss * new[erased[units]]
                    for paid, clear, erased in moves
                ]
            )
            new = age + 0.5 + np.min(costs[-1], axis=0)
        added = (new - values) / len(arrivals)
        if np.ptp(added) < 1e-4:
            return added.mean(), np.reshape(costs[::-1], (len(arrivals), len(moves), *shape))
        values = 0.2 * values + 0.8 * new  # damped, since the best cycle may span several laps
    raise AssertionError("value iteration did not settle")


@pytest.mark.parametrize(
    ("options", "price", "slack"),
    [
        ({}, 0, 0.002),
        ({}, 30, 0.002),  # the plain programme may pause in flight, and gains nothing by it
        ({"k": 1, "delta": 0.0}, 0, 0.002),
        ({"allow_restart": True}, 0, 0.01),
        ({"allow_restart": True}, 30, 0.01),
        ({"allow_restart": True, "k": 1}, 10, 0.002),
        ({"allow_restart": True, "k": 1, "renewal": True, "channel": BURSTS}, 0, 0.02),
        ({"sensing_cost": 1}, 0, 0.005),
        ({"sensing_cost": 1, "renewal": True}, 10, 0.005),
        ({"sensing_cost": 3, "k": 1, "allow_restart": True}, 0, 0.01),
        ({"renewal": True}, 0, 0.002),
        ({"channel": BURSTS}, 5, 0.02),
    ],
    ids=str,
)
def test_on_whole_units_the_bound_is_the_clairvoyant_optimum(options, price, slack):
    units = [2, 1, 0, 0, 0, 0, 1, 0, 0, 0, 0, 3]  # the last arrival serves the next lap
    scenario = Scenario(k=2, battery_capacity=3, harvest=trace(units)).replace(**options)
    best = clairvoyant_age(scenario, units, max_age=36 if scenario.channel else 48, silence=6, price=price)
    assert best * (1 - slack) <= priced_hindsight_bound(scenario, price) <= best * (1 + 2e-4)


@pytest.mark.parametrize(
    "options",
    [{}, {"allow_restart": True, "sensing_cost": 1}, {"channel": BURSTS, "k": 1}],
    ids=str,
)
def test_the_advantages_are_those_of_a_plain_programme(options):
    # Each slot is a time of day and brings whole units, so the fitted chain is the trace itself.
    units, price = [2, 1, 0, 0, 1, 0], 8
    harvest = trace(units, hours=np.arange(6) * 4, sample_seconds=4 * 3600)
    scenario = Scenario(k=2, battery_capacity=3, harvest=harvest).replace(**options)
    acting, advantages = plan_advantages(scenario, price)
    _, costs = plain_programme(scenario, np.roll(units, -1), max_age=36, silence=6, price=price)
    beliefs = {0: 0.15, 6: 0.65} if scenario.channel else {0: 0}  # after a symbol was received, or erased
    ours, plain = [], []
    for time, action, belief, battery, received, age, update_age in product(
        range(6), range(1, scenario.action_count), beliefs, range(4), range(scenario.k), (4, 9, 17), (0, 1, 2)
    ):
        if received <= update_age:
            seen = np.float32([battery, received, age, update_age, 0.5, 4 * time, beliefs[belief]])
            ours.append(planned_advantage(advantages, seen[: 4 + len(acting.observe)], action))
            cost = costs[time, :, belief, battery, received, age, update_age]
            on_air = battery > scenario.sensing_cost * (action == 2 or update_age == 0)
            plain.append(cost[0] - cost[action] if on_air else -np.inf)
    assert list(np.isneginf(ours)) == list(np.isneginf(plain))
    ours, plain = (np.array(values)[np.isfinite(values)] for values in (ours, plain))
    assert plain.min() < -1 < 1 < plain.max()
    assert np.abs(ours - plain).mean() < 0.03 * np.abs(plain).mean()
    assert ours == pytest.approx(plain, rel=0.15, abs=1.5 if options else 0.1)


def test_a_compiled_scheduler_reads_the_advantages_of_any_sensor():
    @kernel
    def read(advantages, observation, action):
        return planned_advantage(advantages, observation, action)

    seen = np.float32([9, 1, 10**6, 2, 0.3, 12, 0.2])  # past the battery and the ages that were planned
    for options in ({}, {"channel": BURSTS, "harvest": trace([1, 0, 0.5]), "allow_restart": True}):
        scenario = Scenario(k=2, battery_capacity=2, harvest=days([1, 0.5])).replace(**options)
        _, advantages = plan_advantages(scenario, 5)
        assert read(advantages, seen, 1) == pytest.approx(planned_advantage(advantages, seen, 1), rel=1e-5)
        assert read(advantages, seen, 1) > 0
        assert np.isfinite(read(advantages, seen, 2)) == scenario.allow_restart
    assert len(read.signatures) == 1


@pytest.mark.parametrize(("fraction", "slack"), [(1 / 2, 0.005), (33 / 64, 0.005)])
@pytest.mark.parametrize("cost", [0, 1])
def test_the_bound_holds_at_the_best_phase_of_the_accumulator(fraction, slack, cost):
    harvest = trace([2 - fraction, 0, 0, 0, 0, fraction, 0, 0])
    scenario = Scenario(k=1, delta=0.2, battery_capacity=1, harvest=harvest, sensing_cost=cost)
    first, other = (clairvoyant_age(scenario, arrivals_from(harvest, start, 8), 80) for start in (0, 1))
    assert first < 0.8 * other
    turned = scenario.replace(harvest=trace(np.roll(harvest.rates, -1)))  # it starts at the worse phase
    assert (1 - slack) * first <= hindsight_bound(turned) <= first


@given(
    st.lists(st.floats(0, 3) | st.sampled_from([0, 0.25, 0.4]), min_size=1, max_size=6).filter(
        lambda rates: sum(rates) > 0.1
    ),
    st.integers(1, 3),
    st.integers(0, 100),
    st.integers(1, 5),
)
def test_the_phases_cover_the_arrivals_of_any_episode(rates, each, start, ranges):
    harvest = trace(rates, each)
    lap, start = 3 * harvest.slots, start % harvest.slots
    real = arrivals_from(harvest, start, 2 * lap - start)[-lap:]

    def slots(phases, case):
        for _, chunk in reversed(list(phases.backwards(case, lap, 4))):
            for spans in chunk.spans:
                yield [list(zip(chunk.units[a:b], chunk.next_classes[a:b], strict=True)) for a, b in spans]

    def can_copy(phases, case):
        classes = set(range(phases.classes))
        for arrival, outcomes in zip(real, slots(phases, case), strict=True):
            classes = {after for own in classes for units, after in outcomes[own] if units == arrival}
        return bool(classes)

    for phases in filter(None, [Phases.in_ranges(harvest, ranges), Phases.exact(harvest, 8)]):
        assert any(can_copy(phases, case) for case in range(phases.cases))
    early = [outcomes[0][0][0] for outcomes in slots(Phases.with_a_spare_unit(harvest), 0)]
    ahead = np.cumsum(early - real)
    assert ahead.min() >= 0
    assert np.ptp(ahead) <= 1  # so the spare unit of capacity holds all that came early


@settings(max_examples=8)
@given(
    st.lists(st.sampled_from([0, 0, 0.5, 1, 2.5]), min_size=1, max_size=4).filter(
        lambda rates: sum(rates) >= 1
    ),
    st.sampled_from([0, 3 / 64]),
    st.integers(0, 9),
    st.fixed_dictionaries(
        {
            "k": st.integers(1, 2),
            "battery_capacity": st.integers(1, 3),
            "delta": st.sampled_from([0.0, 0.3]),
            "sensing_cost": st.integers(0, 1),
            "renewal": st.booleans(),
            "allow_restart": st.booleans(),
        }
    ),
)
def test_no_policy_is_under_the_bound(rates, fraction, start, options):
    rates = [1 - fraction, *rates, fraction]  # the arrivals still repeat every two laps
    scenario = Scenario(harvest=trace(rates), **options)
    bound, arrivals = hindsight_bound(scenario), arrivals_from(scenario.harvest, start, 2 * len(rates))
    assert bound <= clairvoyant_age(scenario, arrivals, max_age=60) * (1 + 2e-4)
    coded = scenario.replace(coding="mds", n=scenario.k + 2)
    for policy, stage, least in (
        (plan(scenario), scenario, bound),
        (RatelessSaveAndTransmit(m=3), scenario, bound),
        (MDSBestEffort(), coded, hindsight_bound(coded)),
    ):
        result = evaluate(policy, stage, SLOTS, threads=1)
        assert result.mean_age + 2 * result.ci95 >= least


@pytest.mark.parametrize(("capacity", "renewal", "best"), [(2, False, 23.42), (8, True, 27.96)])
def test_a_small_battery_has_a_tight_bound_on_a_year_of_sun(capacity, renewal, best):
    # The optima in hindsight are from a separate dynamic programme on the year's own arrivals.
    year = Scenario.named("solar").harvest
    scenario = Scenario(k=1, allow_restart=True, battery_capacity=capacity, renewal=renewal, harvest=year)
    assert 0.95 * best < hindsight_bound(scenario) < best


@pytest.mark.parametrize(
    "options",
    [
        {"k": 1, "allow_restart": True, "battery_capacity": 1},
        {"k": 2, "delta": 0.0, "battery_capacity": 3},
        {"k": 2, "allow_restart": True, "renewal": True, "battery_capacity": 3},
    ],
    ids=str,
)
def test_no_phase_stretches_a_small_battery_over_the_night(options):
    harvest = trace([37 / 64, 91 / 64, 2, 2, 1, 1] + [0] * 10)
    scenario = Scenario(harvest=harvest, **options)
    best = min(clairvoyant_age(scenario, arrivals_from(harvest, start, 32)[16:], 40) for start in (0, 1))
    assert 0.95 * best < hindsight_bound(scenario) <= best * (1 + 2e-4)


def test_solar_has_a_planner_near_its_bound():
    lines = []
    bound, policy = (
        hindsight_bound("solar", on_progress=lines.append),
        plan("solar", on_progress=lines.append),
    )
    result = evaluate(policy, "solar", 2 * 10**6)
    assert bound == pytest.approx(19.375, abs=0.001)
    assert bound < result.mean_age < min(21.7, 1.13 * bound)
    assert policy.scenario == Scenario.named("solar")
    assert {line.split(":")[0] for line in lines} == {"hindsight bound", "planning"}


@pytest.mark.parametrize("channel", [BURSTS, GilbertElliott(0.2, 0.1, 0.8, 0.1)], ids=str)
def test_where_hindsight_tells_nothing_the_planner_meets_the_bound(channel):
    scenario = Scenario(k=2, battery_capacity=2, harvest=trace([1]), channel=channel, allow_restart=True)
    bound, result = hindsight_bound(scenario), evaluate(plan(scenario), scenario, 5 * SLOTS)
    assert bound - 2 * result.ci95 <= result.mean_age <= 1.02 * bound


def test_the_bound_reads_only_the_held_out_part():
    def bound(first, second):
        return hindsight_bound(Scenario(k=1, battery_capacity=2, harvest=trace([*first, *second]), split=0.5))

    dim, bright = [1, 0, 0, 0], [3, 1, 0, 1]
    assert bound(dim, dim) == bound(bright, dim) > bound(dim, bright)


def test_nothing_that_is_planned_depends_on_the_held_out_part():
    def planned(first, second):
        (first_days, first_losses), (second_days, second_losses) = first, second
        scenario = Scenario(
            k=1,
            battery_capacity=3,
            harvest=days(first_days + second_days),
            channel=TraceChannel(first_losses + second_losses),
            split=0.5,
        )
        policy, (acting, advantages) = plan(scenario), plan_advantages(scenario, 5)
        actions, edges = policy.parameters(1)
        seen = [(own.observe, own.harvest_window, own.channel_chain) for own in (policy.scenario, acting)]
        return seen, [np.asarray(array).tobytes() for array in (*actions, *edges, *advantages)]

    mixed = [1, 0.5, 1.5, 1], [0] * 14 + [1] * 6
    dim_and_clear, bright_and_lossy = ([0.1] * 4, [0] * 20), ([5] * 4, [1, 1, 0, 1] * 5)
    assert (
        planned(mixed, dim_and_clear) == planned(mixed, bright_and_lossy) != planned(bright_and_lossy, mixed)
    )


@pytest.mark.parametrize(
    "options",
    [
        {
            "harvest": days([1, 0.5, 1.5, 1] * 4),
            "channel": TraceChannel(np.random.default_rng(0).random(101) < 0.3, slots_per_sample=3),
        },
        {"harvest": trace([0, 0, 0, 7.3, 4.1, 0], 3), "sensing_cost": 2, "observe": "harvest_forecast"},
    ],
    ids=["clock and loss trace", "several units and no clock"],
)
def test_a_pickled_planner_acts_in_the_environment_as_it_is_evaluated(options):
    scenario = Scenario(k=2, battery_capacity=8, **options)
    policy = pickle.loads(pickle.dumps(plan(scenario)))
    env = gym.make("CodedAoI-v0", scenario=policy.scenario, max_episode_steps=10**4)
    observation, rewards = env.reset(seed=0)[0], []
    for _ in range(5000):
        observation, reward, *_ = env.step(policy.predict(observation)[0])
        rewards.append(reward)
    age = evaluate(policy, scenario, SLOTS).mean_age
    assert -np.mean(rewards) == pytest.approx(age, rel=0.05)
    assert age < min(evaluate(RatelessSaveAndTransmit(m), scenario, SLOTS).mean_age for m in (0, 2, 4, 6, 8))


def test_a_long_day_is_planned_by_its_clock():
    scenario = Scenario(k=1, battery_capacity=4, harvest=days([1] * 64, each=600))
    policy = plan(scenario)
    assert policy.scenario.harvest_window == 1600
    bound = hindsight_bound(scenario.replace(harvest=days([1], each=600)))
    assert bound < evaluate(policy, scenario, 5 * SLOTS).mean_age < 1.4 * bound  # it fills up before dusk


def test_a_planner_says_what_it_cannot_act_on():
    scenario = Scenario(k=2, battery_capacity=4, harvest=days([1, 1]))
    policy = plan(scenario)
    with pytest.raises(InputError, match="time of day"):
        evaluate(policy, scenario.replace(harvest=trace([0.5])))
    with pytest.raises(InputError, match="k=2"):
        evaluate(policy, scenario.replace(k=3))


def test_less_feedback_and_mds_codes_get_the_bound_of_a_freer_sender():
    scenario = Scenario(k=2, battery_capacity=3, harvest=trace([2, 0, 0, 0]))
    restarting = hindsight_bound(scenario.replace(allow_restart=True))
    assert hindsight_bound(scenario.replace(coding="mds", n=3, feedback="none", renewal=True)) == restarting
    assert hindsight_bound(scenario.replace(feedback="update")) == hindsight_bound(scenario) > restarting


@pytest.mark.parametrize("capacity", [None, 10**6, 10**9])
def test_an_ample_battery_gets_the_bound_of_the_mean_rate(capacity):
    scenario = Scenario(k=1, battery_capacity=capacity, harvest=trace([1.2, 0, 0]))
    assert hindsight_bound(scenario) == pytest.approx(optimal.lower_bound(Scenario(k=1, p=0.4)), rel=1e-4)


def test_the_bound_of_the_mean_rate_pays_the_price():
    # Without erasures, a symbol in every tenth slot is best at this price, and the harvest pays for it.
    # The age then runs from 1 to 11, with a mean of 6.
    scenario = Scenario(k=1, delta=0.0, harvest=trace([1.2, 0, 0]))
    assert priced_hindsight_bound(scenario, 50) == pytest.approx(6 + 50 / 10, rel=1e-4)


def test_under_renewal_an_unbounded_battery_is_bounded_by_the_trace():
    units = [3, 3, 0, 0, 0, 0, 0, 0]
    scenario = Scenario(k=1, renewal=True, harvest=trace(units))
    best = clairvoyant_age(scenario.replace(battery_capacity=24), units)
    assert 0.995 * best <= hindsight_bound(scenario) <= best * (1 + 2e-4)


def test_memory_does_not_grow_with_the_trace():
    report = growth(1, Scenario(k=1, battery_capacity=1, harvest=trace([1, 0] * 5000)))
    assert report["long"]["slots"] == 10 * report["short"]["slots"]
    assert report["long"]["peak_megabytes"] < 1.2 * report["short"]["peak_megabytes"]


@pytest.mark.parametrize(
    ("method", "options", "error", "words"),
    [
        (hindsight_bound, {"harvest": None}, NoOptimumError, "energy trace"),
        (plan, {"harvest": None}, NoOptimumError, "energy trace"),
        (hindsight_bound, {"channel": TraceChannel([0, 1, 0])}, NoOptimumError, "Gilbert-Elliott"),
        (plan, {"feedback": "update"}, NoOptimumError, "feedback='symbol'"),
        (plan, {"coding": "mds", "n": 9}, NoOptimumError, "rateless"),
        (hindsight_bound, {"k": 10**6}, TooLargeError, "max_bytes"),
        (plan, {"k": 10**6}, TooLargeError, "max_bytes"),
        (hindsight_bound, {"harvest": days([1, 1], each=10**9)}, TooLargeError, "slots_per_sample"),
        (plan, {"harvest": days([1, 1], each=10**9)}, TooLargeError, "slots_per_sample"),
    ],
)
def test_refusals(method, options, error, words):
    with pytest.raises(error, match=words):
        method(Scenario(battery_capacity=8, harvest=days([1, 1])).replace(**options))


@pytest.mark.parametrize("method", [priced_hindsight_bound, plan_advantages])
@pytest.mark.parametrize("price", [-1, np.nan, np.inf, "high"])
def test_a_price_is_a_finite_number_and_not_negative(method, price):
    with pytest.raises(InputError, match="symbol_price"):
        method(Scenario(battery_capacity=8, harvest=days([1, 1])), price)


@pytest.mark.parametrize("method", [hindsight_bound, plan])
def test_a_small_limit_and_a_trace_without_its_data_are_refused(method):
    scenario = Scenario(battery_capacity=8, harvest=days([1, 1]))
    with pytest.raises(TooLargeError, match="max_bytes"):
        method(scenario, max_bytes=1000)
    with pytest.raises(NoOptimumError, match="the trace itself"):
        method(Scenario.from_dict(scenario.to_dict()))

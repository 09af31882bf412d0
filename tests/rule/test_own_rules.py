"""Users' rules: against formulas and plain Python, their mistakes, and their tuning."""

import pickle
import random
import sys
from typing import NamedTuple

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import ByKind, InputError, Model, Network, Rule, Scenario, Wrapped, evaluate, trajectory, tune
from eh_aoi_env.baselines import BatteryThreshold, RatelessSaveAndTransmit, configure
from eh_aoi_env.baselines.networks.roster import baselines_of, settings_of
from eh_aoi_env.baselines.search_space import range_grid
from eh_aoi_env.errors import CannotRunError
from eh_aoi_env.models import named
from eh_aoi_env.rule import digest_of
from eh_aoi_env.support.jit import borrowed, kernel

POWERED = Scenario(k=1, p=1, delta=0, battery_capacity=2, allow_restart=True)
FOUR = Network([POWERED] * 4, access="random")


class Count(NamedTuple):
    slots: int = 5
    mean_age: float = 0.5


class Aloha(Rule):
    """With a `p`, which a model has too, and a memory that changes nothing but holds a float."""

    p: float = 0.5
    age: int = 0
    silent: bool = False
    Memory, search = Count, {"p": (0.01, 1), "age": (0, 3), "silent": (False, True)}

    def __post_init__(self):
        if self.age > 2:
            raise ValueError("too long a wait")

    def act(self, seen, memory, rng):
        after = Count(memory.slots + 1, (memory.mean_age + seen.age) / 2)
        if rng.flip(self.p) and seen.age >= self.age and not self.silent:
            return 2, after
        return 0, after


def test_aloha_meets_its_formula_and_our_own_to_the_last_digit():
    result = evaluate(Aloha(p=0.2), FOUR, 10**5)
    assert result.mean_age == pytest.approx(1 / (0.2 * 0.8**3) + 0.5, abs=2 * result.ci95)
    assert result.age == evaluate(configure("aloha", FOUR, chance=0.2).policy, FOUR, 10**5).age


def test_each_kind_can_have_its_own_value():
    network = Network([POWERED, POWERED.replace(battery_capacity=3)], access="random")
    result = evaluate(Aloha(p=ByKind([0.2, 0.6])), network, 10**5)
    for estimate, success in zip(result.sensor_ages, (0.2 * 0.4, 0.6 * 0.8), strict=True):
        assert estimate.mean == pytest.approx(1 / success + 0.5, abs=2 * estimate.ci95)
    with pytest.raises(InputError, match="2 values of p, and the network 1 kinds"):
        evaluate(Aloha(p=ByKind([0.2, 0.6])), FOUR)


def test_rules_in_a_list_follow_the_seed():
    network, rules = FOUR.resized(2), [Aloha(p=0.2), Aloha(p=0.6)]
    one, again, other = (trajectory(rules, network, 200, seed).to_frame()["action"] for seed in (1, 1, 2))
    assert one.equals(again)
    assert not one.equals(other)


def test_predict_keeps_the_memory_that_python_would():
    rule, state, memory = Aloha(p=1, age=2), None, Count()
    for age in (1, 7, 0, 4):
        actions, state = rule.predict([[1, 0, age, 0], [1, 0, 9, 0]], state, [False, True])
        memory = Count(memory.slots + 1, (memory.mean_age + age) / 2)
        assert actions.tolist() == [2 * (age >= 2), 2]
    slots, bits = state[0].T
    assert (slots.tolist(), bits.copy().view(float).tolist()) == ([9, 6], [memory.mean_age, 4.75])


def test_a_rule_pickles_and_has_a_digest_of_its_code_and_values():
    rule = Aloha(p=0.3).bind(FOUR)
    copy = pickle.loads(pickle.dumps(rule))
    assert (copy, digest_of(copy)) == (rule, digest_of(Aloha(p=0.3)))
    assert copy.predict(np.ones((4, 4)))[0].shape == (4,)

    class Wider(Aloha):
        search = Aloha.search | {"age": (0, 9)}

    class Other(Aloha):
        def act(self, seen, memory, rng):
            return 0, memory

    assert len(set(map(digest_of, (rule, Aloha, Wider, Other)))) == 4


class LongestWeightedWait(Rule):
    """A scheduler on a model, by the slots since each sensor was served."""

    weight: float = 1.0

    class Memory(NamedTuple):
        waited: int = 1

    def for_sensor(self, sensor, weight, network):
        return self.replace(weight=weight)

    def waited(self, seen, memory):
        return 1 if seen.served else memory.waited + 1

    def act(self, seen, memory, rng):
        return seen.behind > 0, self.Memory(self.waited(seen, memory))

    def bid(self, seen, memory, rng):
        return self.weight * self.waited(seen, memory)


def test_the_highest_bids_get_the_channels():
    network = Network([named("versions:rate=0.8")] * 5, channels=2, weights=[1, 1.3, 1.7, 2.9, 4.3])
    env, rule = gym.make("CodedAoINetwork-v0", network=network), LongestWeightedWait().bind(network)
    (seen, _), state, waited = env.reset(seed=0), None, np.full(5, 2)
    for _ in range(300):
        schedule, state = rule.predict(seen, state)
        bids = network.shares * waited * (seen[:, 1] > 0)
        served = [sensor for sensor in np.argsort(-bids, kind="stable")[:2] if bids[sensor] > 0]
        assert sorted(schedule[schedule > 0] - 1) == sorted(served)
        waited += 1
        waited[served] = 1
        seen = env.step(schedule)[0]


def test_compiled_code_keeps_no_hold_on_the_coins_that_it_borrows():
    coins = np.ones((4, 3), np.uint64)
    first = kernel(lambda array: borrowed(array)[0, 0], cached=False)
    assert first(coins) == first(coins[:, ::2]) == 1
    before = sys.getrefcount(coins)
    first(coins)
    assert sys.getrefcount(coins) == before


def rule_with(act, **parts):
    return type("Mine", (Rule,), {"act": act, **parts})


@pytest.mark.parametrize(
    ("act", "parts", "words"),
    [
        (lambda self, seen, memory, rng: 1, {}, "return the action and the memory"),
        (lambda self, seen, memory, rng: (0.5, memory), {}, "invalid action 0.5"),
        (lambda self, seen, memory, rng: (2, memory), {}, "needs allow_restart=True"),
        (lambda self, seen, memory, rng: (seen.agee > 1, memory), {}, "did you mean 'age'"),
        (lambda self, seen, memory, rng: (rng.flip(2), memory), {}, "chance from 0 to 1, not 2"),
        (lambda self, seen, memory, rng: (random.random() < 0.5, memory), {}, "no seed would fix"),
        (lambda self, seen, memory, rng: (1, Count()), {}, "give the class a Memory"),
        (lambda self, seen, memory, rng: (1, Count(0.5)), {"Memory": Count}, "slots is 0.5, not a whole"),
        (lambda self, seen: 1, {}, "takes the arguments of Rule"),
    ],
)
def test_a_mistake_is_named_with_its_line(act, parts, words):
    with pytest.raises(InputError, match=rf"line \d+ of test_own_rules.py: .*{words}"):
        evaluate(rule_with(act, **parts)(), "standard")


@pytest.mark.parametrize(
    ("act", "words"),
    [
        (lambda self, seen, memory, rng: (7 * (seen.age > 9999), memory), "invalid action 7"),
        (lambda self, seen, memory, rng: (0 // (seen.age - 10**4), memory), "ZeroDivisionError"),
        (lambda self, seen, memory, rng: (rng.flip(seen.age / 5000), memory), "chance from 0 to 1, not 2"),
        (lambda self, seen, memory, rng: (rng.integer(2 - 2 * (seen.age > 9999)), memory), "not 0"),
        (lambda self, seen, memory, rng: (seen._asdict()["age"] > 3, memory), "cannot be compiled"),
    ],
)
def test_a_mistake_that_only_compiled_code_meets(act, words):
    with pytest.raises(InputError, match=rf"line \d+ of test_own_rules.py: .*{words}"):
        rule_with(act)().predict([1, 0, 10**4, 0])


@pytest.mark.parametrize(
    ("make", "error", "words"),
    [
        (lambda: Aloha(q=1), TypeError, "unexpected keyword argument 'q'"),
        (lambda: Aloha(age=1.5), InputError, "age must be a whole number"),
        (lambda: type("Mine", (Rule,), {})(), InputError, "needs the method act"),
        (lambda: rule_with(Aloha.act, memory=Count)(), InputError, "did you mean 'Memory'"),
        (lambda: rule_with(Aloha.act, predict=1)(), InputError, "rename it"),
        (lambda: evaluate(Aloha(), "eight"), CannotRunError, "give it a bid"),
        (lambda: evaluate(LongestWeightedWait(), "eight"), CannotRunError, "there is no 'behind'"),
        (
            lambda: evaluate(Wrapped(Aloha(), gym.make("CodedAoI-v0")), "standard"),
            InputError,
            "without Wrapped",
        ),
        (lambda: evaluate(Aloha, FOUR), InputError, "pass an instance"),
        (lambda: tune(Aloha, FOUR, fixed={"chance": 1}), InputError, "'chance'"),
        (lambda: tune(Aloha, FOUR, fixed={"age": 9}), ValueError, "too long a wait"),
        (lambda: tune(type("Mine", (Aloha,), {"search": {"q": (0, 1)}}), FOUR), InputError, "in its search"),
        (lambda: tune(type("Mine", (Aloha,), {"search": {"p": (1, 0)}}), FOUR), InputError, "the least and"),
        (lambda: tune(Model, FOUR), InputError, "subclass of Rule"),
        (lambda: tune("age-threshold", "versions"), CannotRunError, "reads the field 'age'"),
        (lambda: tune("aloha", "versions"), InputError, "unknown baseline of a model"),
    ],
)
def test_refusals(make, error, words):
    with pytest.raises(error, match=words):
        make()


def test_tuning_finds_the_best_chance_with_one_parameter_fixed():
    best = tune(Aloha, FOUR, slots=10**5, fixed={"age": 0})
    assert best.params == {"p": pytest.approx(1 / 4, rel=0.1), "age": 0, "silent": False}
    assert (best.policy, best.tuned_by, best.note, best.cut_short) == (
        Aloha(**best.params),
        "simulation",
        "",
        False,
    )
    assert best.moved_to(FOUR.resized(3)).tuned_by is None


def test_tuning_skips_refused_values_and_names_an_edge():
    class Shy(Aloha):
        @staticmethod
        def search(network):
            return {"p": (0.01, 0.2 / network.size), "age": (2, 9)}

    best = tune(Shy, FOUR, slots=10**4)
    assert (best.params, best.settled) == ({"p": 0.05, "age": 2}, True)
    assert "p=0.05 and age=2 is on the edge" in best.note


def test_tuning_by_kind_meets_the_formula():
    # At weights w, the weighted mean of 1 / (p1 (1 - p2)) and its mirror is least at p1 / p2 = (w1 /
    # w2)^(1/3).
    network = Network([POWERED, POWERED.replace(battery_capacity=3)], weights=[8, 1], access="random")
    best = tune(Aloha, network, slots=10**5, fixed={"age": 0, "silent": False}, by_kind=True)
    assert best.params["p"] == pytest.approx((2 / 3, 1 / 3), rel=0.1)


def test_with_nothing_to_search_a_rule_is_taken_as_it_is():
    best = tune(Aloha, FOUR, fixed={"p": 0.3, "age": 1, "silent": False})
    assert (best.policy, best.tuned_by) == (Aloha(p=0.3, age=1), None)
    assert tune(BatteryThreshold, "standard", fixed={"level": 4}).policy == BatteryThreshold(4)


@pytest.mark.parametrize(
    ("low", "high"), [(1, 500), (0, 3), (1000, 1100), (-5, 5), (0.0, 1.0), (0.97, 0.98), (-1.0, 2.0)]
)
def test_a_search_grid_spans_its_range_finely(low, high):
    grid = range_grid(low, high, type(low))
    assert (grid[0], grid[-1], {type(value) for value in grid}) == (low, high, {type(low)})
    assert max(np.diff(grid)) <= max(0.06 * (high - low), type(low) is int)


def test_a_models_baseline_is_tuned_for_its_own_cost():
    model = named("versions")
    assert baselines_of(model) == ["always", "battery-threshold", "field-threshold"]
    best = tune("field-threshold", model, slots=10**5)
    scan = {
        least: evaluate(
            configure("field-threshold", model, field="behind", threshold=least).policy, model, 10**6
        )
        for least in range(5)
    }
    assert best.params["threshold"] == min(scan, key=lambda least: scan[least].mean_penalty.mean)


def test_a_network_of_models_gets_the_rules_whose_fields_it_has():
    versions, power = (Network([named(name)] * 2) for name in ("versions", "power"))
    assert {"round-robin", "randomised", "tdma"} < set(baselines_of(versions))
    assert "max-age" not in baselines_of(versions)
    assert settings_of("round-robin", versions) == ("level",)
    assert settings_of("max-age", power) == ("level", "age", "hold", "action")


def test_a_scheme_still_has_its_function():
    scheme = RatelessSaveAndTransmit(2)
    decisions = [scheme.rule(scheme.settings, scheme.lookup, saved, 3, 0, 9, 0) for saved in range(3)]
    assert decisions == [(0, 1), (0, 2), (1, 3)]

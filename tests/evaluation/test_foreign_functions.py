"""Each replica of a function has its own memory, wherever the function keeps it."""

import itertools
import threading
from collections import defaultdict, deque
from functools import partial, wraps
from types import ModuleType, SimpleNamespace

import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario, evaluate
from eh_aoi_env.evaluation.actors import batch_actor, checked_stage

STANDARD = Scenario.named("standard")
SLOTS = 10**4
ON = False


def switched(on, seen):
    """On from battery 8, off at 0."""
    return (seen[..., 0] >= 8) | (on & (seen[..., 0] > 0))


class WithState:
    def predict(self, observation, state=None, episode_start=None, deterministic=True):
        on = switched(False if state is None else state, observation)
        return on, on


class Switch:
    on = False

    def __init__(self):
        self.table, self.lock = np.ones(10**5, int), threading.Lock()

    def __call__(self, seen):
        self.on = switched(self.on, seen)
        return self.table[0] * self.on

    def act(self, seen):
        return self(seen)


def closure():
    on = False

    def update(seen):
        nonlocal on
        on = switched(on, seen)

    def policy(seen):
        update(seen)
        return on

    return policy


def with_a_global(seen):
    global ON
    ON = switched(ON, seen)
    return ON


def with_a_default(seen, last=deque([False], maxlen=1)):  # noqa: B006
    last.append(switched(last[0], seen))
    return last[0]


def with_a_history():
    history = [False]

    def note(seen):
        history.append(switched(last(), seen))

    def last():
        return history[-1]

    return lambda seen: note(seen) or last()


def in_a_holder(holder, seen):
    holder.on = switched(holder.on, seen)
    return holder.on


def decorated(function):
    return wraps(function)(lambda seen: function(seen))


def test_a_function_with_memory_has_the_age_of_its_rule():
    result = evaluate(closure(), STANDARD, SLOTS)
    assert result == evaluate(WithState(), STANDARD, SLOTS)
    assert result.mean_age == pytest.approx(25.8, abs=2 * result.ci95)


@pytest.mark.parametrize(
    "policy",
    [
        *(Switch(), Switch().act, closure(), decorated(closure()), with_a_global, with_a_default),
        *(with_a_history(), partial(in_a_holder, SimpleNamespace(on=False))),
    ],
    ids=range(8),
)
def test_each_replica_has_its_own_memory_and_the_function_is_left_as_it_was(policy):
    act = batch_actor(policy, checked_stage(policy, STANDARD), 2)
    batteries = [(8, 7), (7, 7), (0, 8), (7, 7)]
    actions = [act(np.float32([[battery, 0, 0, 0] for battery in pair])) for pair in batteries]
    assert actions == [[1, 0], [1, 0], [0, 1], [0, 1]]
    assert not policy(np.float32([7, 0, 0, 0]))


def in_a_class():
    class Shared:
        on = False

        def __call__(self, seen):
            return in_a_holder(Shared, seen)

    return Shared()


def in_a_module():
    module = ModuleType("users_settings")
    module.on = False
    return partial(in_a_holder, module)


def in_a_large_table():
    visits = np.zeros(10**5)

    def policy(seen):
        visits[int(seen[0])] += 1
        return visits[0] % 2

    return policy


def in_a_generator():
    actions = (slot % 2 for slot in itertools.count())
    return lambda seen: next(actions)


@pytest.mark.parametrize("make", [in_a_class, in_a_module, in_a_large_table, in_a_generator])
def test_memory_that_cannot_be_copied_is_refused(make):
    with pytest.raises(InputError, match="keep its memory in"):
        evaluate(make(), STANDARD, SLOTS)


def first_actions(policy, lanes=2):
    return batch_actor(policy, checked_stage(policy, STANDARD), lanes)(np.zeros((lanes, 4), np.float32))


def test_replicas_do_not_share_their_chance():
    rng = np.random.default_rng(0)
    actions = first_actions(lambda seen: rng.integers(2), 64)
    assert actions == np.random.default_rng(0).integers(2, size=64).tolist()


def test_a_log_is_kept_and_a_large_table_may_grow_as_it_is_read():
    log, table = [], defaultdict(lambda: 1, {(-key,): 0 for key in range(20_000)})

    def policy(seen):
        log.append(seen[0])
        return table[tuple(seen)]

    assert first_actions(policy) == [1, 1]
    assert log == [0, 0]


def test_a_large_code_base_and_a_table_that_is_loaded_late_are_no_obstacle():
    framework = ModuleType("users_framework")
    steps = [f"def step{i}(seen): return 1 if TABLE else step{i + 1}(seen)" for i in range(2000)]
    exec("\n".join(["TABLE = None", *steps]), vars(framework))

    def policy(seen):
        framework.TABLE = framework.TABLE or [1]
        return framework.step0(seen)

    act = batch_actor(policy, checked_stage(policy, STANDARD), 2)
    assert [act(np.zeros((2, 4), np.float32)) for _ in range(20)] == [[1, 1]] * 20


def test_a_function_that_cannot_be_copied_is_shared_with_a_warning():
    class Fragile:
        def __init__(self):
            self.action = 1

        def __setstate__(self, state):
            raise RuntimeError("no")

        def __call__(self, seen):
            return self.action

    with pytest.warns(UserWarning, match="all replicas share"):
        assert first_actions(Fragile()) == [1, 1]


def test_a_predict_of_another_form_is_named_and_works_as_a_function():
    class Tree:
        def predict(self, seen):
            return 1

    with pytest.raises(InputError, match="episode_start"):
        evaluate(Tree(), STANDARD, 100)
    assert first_actions(Tree().predict) == [1, 1]


def test_the_entry_points_load_no_torch(python):
    program = """
import sys
from eh_aoi_env import Scenario
from eh_aoi_env.evaluation.actors import batch_actor, checked_stage
batch_actor(lambda seen: 1, checked_stage(lambda seen: 1, Scenario()), 2)
print([name for name in ("torch", "stable_baselines3", "matplotlib") if name in sys.modules])
"""
    assert python(program) == "[]"

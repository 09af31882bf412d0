"""A rule as the engine's compiled loop calls it. The layout of its arrays is written here alone."""

import hashlib
import inspect
from collections import namedtuple
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from eh_aoi_env.engine.loop import Decide
from eh_aoi_env.engine.ranking import serve_highest
from eh_aoi_env.model.chance import Coins
from eh_aoi_env.model.code import Code, kinds_of
from eh_aoi_env.model.sensor import Sensor
from eh_aoi_env.policy import observed_names
from eh_aoi_env.sources.uniforms import Generators
from eh_aoi_env.support import named_tuples
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import Namespace, borrowed, compilable, generated
from eh_aoi_env.support.named_tuples import whole
from eh_aoi_env.system import is_alone
from eh_aoi_env.system.network import Network

_SERVED = -1  # the row of the memory that tells whether a sensor had a channel
# Fewer sensors that are alike, or any under a scheduler, gain too little to be worth a loop of their own.
_MANY_SENSORS = 50


class View(NamedTuple):
    """What a rule sees of a system.

    Attributes:
        names: The entries of a row of the observations. `heard` is always read from the row's end.
        whole: For each, whether it is a whole number.
        scheduled: Whether the rule has to bid.
        listening: Whether the last name is that of what the sensor heard.
        alike: Whether all lanes are known to share their parameters. These are then read only once, and a
            loop that reads few rows is more likely to be vectorised.
        zeros: Further names, which always read as 0.
    """

    names: tuple[str, ...]
    whole: tuple[bool, ...]
    scheduled: bool = False
    listening: bool = False
    alike: bool = False
    zeros: tuple[str, ...] = ()

    @classmethod
    def of(cls, network: Network, *, with_context: bool = True) -> "View":
        """That of each sensor of `network`."""
        names, context = observed_names(network.sensors[0]), tuple(network.observe) * with_context
        whole = set.intersection(*map(_whole_entries, network.kinds))
        is_uniform = len(network.kinds) == 1 and not network.weighted
        return cls(
            (*names, *context, *["heard"] * network.listening),
            (*(entry in whole for entry in range(len(names) + len(context))), *[True] * network.listening),
            network.access == "scheduled",
            network.listening,
            is_alone(network) or (is_uniform and network.contended and network.size >= _MANY_SENSORS),
        )

    @property
    def seen_class(self) -> Any:
        """The class of `seen`."""
        return _seen_class((*self.names, *["served"] * self.scheduled, *self.zeros))


@cache
def _seen_class(names: tuple[str, ...]) -> Any:
    return namedtuple("Seen", names, rename=True)  # a model's own `heard` or `served` keeps its name


def _whole_entries(sensor: Sensor) -> set[int]:
    """A pilot run may have seen only whole numbers in an entry that can hold others, so it is not asked."""
    model = sensor.dynamics
    kind = type(model.observe(model.State()))
    return {entry for entry, name in enumerate(kinds_of(kind)) if name == "int" or kind is model.State}


def first_memory(kind: Any) -> Any:
    """The defaults of a rule's `Memory`, each as the int or the float that compiled code holds."""
    casts = (float if name == "float" else int for name in kinds_of(kind))
    return kind(*(cast(value) for cast, value in zip(casts, kind(), strict=True)))


class Arguments(NamedTuple):
    """The parameters of a rule's `Decide`."""

    member: int  # which of the rules that are compiled together is to act
    columns: Ints  # the rule's numbers, with a column for each lane
    action_count: int
    channels: int
    bids: Floats  # scratch, for each lane
    scratch: Floats  # for each sensor
    mistakes: Ints  # not 0 in a lane that has given its `rng` a wrong argument


class RuleProgram(Namespace):
    """The functions of one class of rules for one `View`. Their arrays have a column for each lane.

    Attributes:
        rule_at: From the rule's numbers and a lane to what stands for `self` in its methods.
        seen_at: From the transposed observations, the memory and a lane to its `seen`.
        memory_at: From the memory and a lane to its `Memory`.
        put_memory: Writes a `Memory` into a lane's column.
        memory_rows: The rows that the memory needs.
        after_serving: For a scheduler of ours, what it does once the channels are given out.
        draws: Whether the rule may use its `rng`.
        watched: Whether its actions and bids are checked in each slot.
        tried: Whether it has passed a pilot run.
        choose: Fills in the action of each lane, and under a scheduler its bid.
        scheduled: Whether it bids.
        code: The rule's code.
    """

    def __init__(self, name: str, rule: Any, code: Code, layout: str, view: View) -> None:
        super().__init__(name)
        self.code, self.watched = code, not code.is_ours
        self.draws = not code.names.isdisjoint(("flip", "integer"))
        self.tried, memory = False, first_memory(rule.Memory)
        self.rule_at = named_tuples.reader(code.holder(), layout)
        self.memory_at = named_tuples.reader(rule.Memory, named_tuples.layout_of(memory))
        self.put_memory = named_tuples.column_writer(tuple(map(type, memory)))
        # With one row, Numba would take the array's layout for another, and loops would not vectorise.
        self.memory_rows = max(len(memory) + view.scheduled, 2)
        self.seen_at, self.after_serving, self.scheduled = (
            _seen_reader(view),
            rule._after_serving,
            view.scheduled,
        )
        self.choose = _choices_of(self, view.scheduled, view.alike)


@cache
def _seen_reader(view: View) -> Any:
    rows = [*map(str, range(len(view.names) - view.listening)), *["len(seen) - 1"] * view.listening]
    casts = ["np.int64" if is_whole else "np.float64" for is_whole in view.whole]
    entries = [f"{cast}(seen[{row}, lane])" for row, cast in zip(rows, casts, strict=True)]
    entries += [f"memory[{_SERVED}, lane]"] * view.scheduled
    entries += ["np.int64(0)" if any(view.whole) else "0.0"] * len(view.zeros)
    return generated(f"lambda seen, memory, lane: kind({', '.join(entries)})", kind=view.seen_class, np=np)


def _choices_of(program: RuleProgram, scheduled: bool, alike: bool) -> Decide:
    """Numba leaves out what `scheduled` rules out, so a rule without a `bid` compiles."""

    def choose(
        arguments: Arguments, seen_columns: Any, memories: Ints, coins: Generators, actions: Ints
    ) -> None:
        bids, shared, sound = arguments.bids, program.rule_at(arguments.columns, 0), True
        generators, mistakes = borrowed(coins), borrowed(arguments.mistakes)
        for lane in range(len(actions)):
            rule = shared if alike else program.rule_at(arguments.columns, lane)
            rng = Coins(generators, lane, mistakes)
            seen, before = program.seen_at(seen_columns, memories, lane), program.memory_at(memories, lane)
            choice, after = rule.act(seen, before, rng)
            action = whole(choice)
            valid = (action >= 0) & (action < arguments.action_count)
            if scheduled:
                bid = 1.0 * rule.bid(seen, before, rng)
                bids[lane] = bid if action != 0 else 0.0
                valid &= bid == bid
            valid |= not program.watched
            if program.draws:
                valid &= mistakes[lane] == 0
            # A lane with a mistake keeps its memory, so that the mistake can be found again in Python.
            program.put_memory(memories, lane, after if valid else before)
            actions[lane] = action
            sound &= valid
        if not sound:
            raise ValueError("an action, a bid or an argument of rng is out of range")

    return compilable(choose)


@cache
def decide_by(*programs: RuleProgram) -> Decide:
    """The `Decide` of a rule. Several of ours share one, so that the engine's loop is compiled only once."""
    choose = _of_the_member([program.choose for program in programs])
    after_serving = _of_the_member([program.after_serving for program in programs])
    scheduled = programs[0].scheduled

    def decide(
        arguments: Arguments, observations: Any, memory: Ints, coins: Generators, actions: Ints
    ) -> None:
        memories = memory.T
        choose(arguments, observations.T, memories, coins, actions)
        if scheduled:
            serve_highest(arguments.bids, arguments.channels, arguments.scratch, actions)
            for lane in range(len(actions)):
                memories[_SERVED, lane] = actions[lane] != 0
            after_serving(arguments, memories, actions)

    # The engine tells compiled policies apart by their names, and keeps only ours in its cache on disk.
    decide.__module__ = __name__ if programs[0].code.is_ours else "__main__"
    decide.__qualname__ = _short(" ".join(program.__name__ for program in programs))
    return compilable(decide)


def _of_the_member(functions: Sequence[Any]) -> Any:
    """The function that calls the one of `functions` which its `Arguments` select."""
    if len(set(functions)) == 1:
        return functions[0]
    call = ", ".join(inspect.signature(functions[0]).parameters)
    scope = {f"case_{place}": function for place, function in enumerate(functions)}
    cases = (f"{name}({call}) if arguments.member == {place} else " for place, name in enumerate(scope))
    return generated(f"lambda {call}: {''.join(cases)}None", **scope)


def _short(text: str) -> str:
    return f"rule_{hashlib.sha256(text.encode()).hexdigest()[:12]}"


_PROGRAMS: dict[Any, RuleProgram] = {}


def program_of(rules: Sequence[Any], view: View) -> tuple[RuleProgram, Ints]:
    """The program of some rules of one class, and their numbers, with a column for each rule.

    Parameters are data, so rules that differ only in their values share what has been compiled.
    """
    rule = rules[0]
    code = rule._code(view.scheduled)
    layout, columns = code.columns(rules)
    # Compiled code takes a `Memory` by its class, and a notebook makes a new class each time that a cell
    # runs.
    key = code.digest, layout, view, rule.Memory, rule._after_serving
    if key not in _PROGRAMS:
        _PROGRAMS[key] = RuleProgram(_short(repr(key[:4])), rule, code, layout, view)
    return _PROGRAMS[key], columns

"""`Rule`: a policy in a few lines of plain Python, which is compiled as a model is.

`program` lays a rule out for the engine's loop, and `checks` finds its mistakes.
"""

import dataclasses
import hashlib
from abc import ABCMeta
from collections.abc import Sequence
from contextlib import nullcontext
from copy import copy
from functools import cache, cached_property
from typing import Any, ClassVar, NamedTuple, Self, dataclass_transform

import numpy as np
from numba.core.errors import NumbaError
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env import policy
from eh_aoi_env.engine.loop import Controller
from eh_aoi_env.engine.spaces import row_entries
from eh_aoi_env.errors import CannotRunError, InputError
from eh_aoi_env.model import contract
from eh_aoi_env.model.code import Code, failure
from eh_aoi_env.model.sensor import Sensor, check_keywords
from eh_aoi_env.rule import checks
from eh_aoi_env.rule.program import Arguments, RuleProgram, View, decide_by, first_memory, program_of
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.uniforms import Generators
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.jit import compilable
from eh_aoi_env.support.named_tuples import column_of
from eh_aoi_env.system import System, checked_system, is_alone, network_of
from eh_aoi_env.system.network import Network
from eh_aoi_env.system.sensor_groups import about_sensor

__all__ = ["ByKind", "Rule"]


class ByKind(tuple[Any, ...]):
    """The values of a rule's parameter for each of `network.kinds`, as in `Backoff(age=ByKind([20, 45]))`.

    Args:
        iterable: One value for each kind of sensor.
    """

    __slots__ = ()

    def __repr__(self) -> str:
        return f"ByKind({list(self)})"


class NoMemory(NamedTuple):
    """The memory of a rule that has none."""


class Binding(NamedTuple):
    """A rule made ready for a system. Sensors that are alike and weigh the same form a group."""

    view: View
    program: RuleProgram
    rules: Sequence["Rule"]  # for each group, what `for_sensor` gave
    sensors: Sequence[Sensor]  # for each group
    columns: Ints  # the numbers of `rules`, with a column for each
    group_of: Ints  # for each sensor
    of_one_sensor: bool  # whether `predict` takes one sensor's rows, and not a network's observation


class _Checked(ABCMeta):
    """Checks a new rule here, so that a user's own `__post_init__` cannot leave the checks out."""

    def __call__(cls, *arguments: Any, **fields: Any) -> Any:
        checks.check_class(cls, Rule)
        check_keywords(cls, fields)
        by_kind = {
            name: ByKind(contract.checked_parameter(cls, name, each) for each in values)
            for name, values in fields.items()
            if isinstance(values, ByKind) and values
        }
        # A `__post_init__` sees plain values: the first kind's here, and the others' when the rule is bound.
        fields |= {name: values[0] for name, values in by_kind.items()}
        contract.check_given(cls, fields)
        rule = super().__call__(*arguments, **fields)
        vars(rule).update(contract.checked_parameters(rule) | by_kind)
        return rule


@dataclass_transform(frozen_default=True)
@dataclasses.dataclass(frozen=True, repr=False)
class Rule(policy.Compiled, metaclass=_Checked):
    """A policy of your own that runs as fast as ours. Subclass it, and give `act`.

    Annotated fields are parameters, as those of a `Model` are. Methods are plain Python, may call each other
    and your own functions, and are compiled for you. One rule serves a sensor by itself, and each sensor
    under random access. With a `bid` it is also a scheduler.

    Attributes:
        Memory: Optional: a `NamedTuple` of whole numbers, flags and floats, whose defaults start an episode.
        search: For `tune`, the least and the greatest value of each parameter that it is to choose, as in
            `{"age": (1, 500), "chance": (0.001, 1), "hold": (False, True)}`. For ranges that depend on the
            system, make it a static method that takes the system and returns such a mapping.
        has_common_clock: Whether its memory counts slots on a clock that all sensors share. Evaluations then
            keep that clock running in sensors that they start late.
        settles_slowly: Whether its sensors take hundreds of updates to fall into order, as those do that keep
            a slot of a frame. `tune` then makes longer trials.

    Raises:
        InputError: If the class lacks `act`, or a parameter is unknown or of the wrong kind. A mistake in a
            method is reported when the rule is first used, with the method's name and line.
    """

    Memory: ClassVar[Any] = NoMemory
    search: ClassVar[Any] = {}
    settles_slowly: ClassVar[bool] = False
    _keywords_only: ClassVar[bool] = True
    _system = None  # what `bind` was given

    def __init_subclass__(cls) -> None:
        contract.declare_parameters(cls, (*checks.PARTS, *checks.TRAITS), kw_only=cls._keywords_only)

    def act(self, seen: Any, memory: Any, rng: Any) -> tuple[int, Any]:
        """Choose one sensor's action in one slot.

        Args:
            seen: The sensor's observation, by name. For a `Scenario` it has `battery`, `symbols_received`,
                `age`, `update_age` and the entries of `observe`. A sensor that listens has `heard` too. Under
                a scheduler, `served` says whether the sensor had a channel in the last slot.
            memory: What the last call returned.
            rng: `rng.flip(p)` is True with chance p, and `rng.integer(n)` is one of 0 to n - 1.

        Returns:
            The action, and the `Memory` for the next slot. A rule without one hands `memory` back.
        """
        raise NotImplementedError

    def bid(self, seen: Any, memory: Any, rng: Any) -> float:
        """Bid for a channel. Only a scheduled network asks.

        Args:
            seen: As for `act`.
            memory: The same that `act` is given in this slot.
            rng: As for `act`.

        Returns:
            The bid. Of the sensors whose action is not 0, those with the highest positive bids get the
            channels, and the others stay silent. Of equal bids, that of the lower sensor number wins.
        """
        raise NotImplementedError

    def for_sensor(self, sensor: Any, weight: float, network: Network) -> Self:
        """Fit the parameters to one sensor. It runs as plain Python, before the first slot.

        Args:
            sensor: The `Scenario` or the `Model`. Of a split trace it has the training part.
            weight: Its share of the network's weights.
            network: The network, which for a sensor by itself has the size 1.

        Returns:
            The rule that this sensor follows, as in `self.replace(success=1 - sensor.delta)`. By default it
            is the rule as it is.
        """
        return self

    def replace(self, **changes: Any) -> Self:
        """Copy the rule with some parameters changed.

        Args:
            **changes: New values, by name.

        Returns:
            The changed copy. It is bound to the same system as this rule, if to any.

        Raises:
            InputError: If a name is unknown, or a value is of the wrong kind.
        """
        changed = type(self)(**contract.parameters_of(self) | changes)
        return changed if self._system is None else changed.bind(self._system)

    def bind(self, system: "System | str") -> Self:
        """Tell the rule which environment's observations `predict` will get. `evaluate` does so itself.

        Args:
            system: A `Scenario`, a `Model` or a `Network`, or the name of one.

        Returns:
            An equal rule, whose `predict` maps that system's observation to its action.

        Raises:
            InputError: If the rule cannot act there, or has a mistake.
        """
        bound = copy(self)
        vars(bound)["_system"] = checked_system(system)
        _ = bound._binding
        return bound

    def predict(
        self,
        observation: ArrayLike,
        state: policy.Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], policy.Memory]:
        """Choose actions, in the manner of Stable-Baselines3.

        Args:
            observation: A raw observation of the system that `bind` was given, or a batch of them. A rule
                that is not bound takes it to start [battery, symbols_received, age, update_age], as that of a
                `Scenario` does. So always bind a rule to a model.
            state: What the last call returned, or None at the start. It holds the memory and the coins.
            episode_start: For each observation, whether its episode has just begun, which clears its memory.
            deterministic: Ignored, as a rule always flips its coins.

        Returns:
            The action or the batch of actions, and the `state` to pass to the next call.

        Raises:
            InputError: If `observation` or `state` has the wrong shape, or the rule has a mistake.
        """
        view, program, rules, *_ = self._binding
        if state is None and program.code.digest != rules[0]._code(view.scheduled).digest:
            del vars(self)["_binding"]
        view, program, _, sensors, *_, of_one_sensor = self._binding
        seeds = self._seeds if program.draws else None
        if not of_one_sensor:
            return policy.predict_network(self, self._network, observation, state, episode_start, True, seeds)
        entries = row_entries(self._network) if view.listening else len(view.names)
        rows, single = policy.observation_batch(observation, entries, policy.observed_names(sensors[0]))
        actions, state = policy.predict_rows(self, rows, state, episode_start, True, seeds)
        return (actions.reshape(()) if single else actions), state

    def __repr__(self) -> str:
        values = {name: repr(value) for name, value in contract.parameters_of(self).items()}
        return contract.described(type(self).__name__, values)

    def __getstate__(self) -> dict[str, Any]:
        return {
            name: value
            for name, value in vars(self).items()
            if name not in ("_binding", "_network", "_seeds")
        }

    def _code(self, scheduled: bool) -> Code:
        """A user's is read afresh each time, since a notebook can change a function that the rule calls."""
        if (code := _OUR_CODE.get((type(self), scheduled))) is None:
            code = Code(
                self, ("act", "Memory", *["bid"] * scheduled), contract.own_names(self, Rule, checks.PARTS)
            )
            if code.is_ours:
                _OUR_CODE[type(self), scheduled] = code
        return code

    def _view(self, network: Network) -> View:
        return View.of(network)

    @staticmethod
    def _compiled_together() -> Sequence[type["Rule"]]:
        """Those of our own rules that share one kernel with this one, since each kernel takes seconds."""
        return ()

    @cached_property
    def _network(self) -> Network:
        return _papers_sensor() if self._system is None else network_of(self._system)

    @cached_property
    def _binding(self) -> Binding:
        network = self._network
        if is_alone(network):
            return self._bound_to([0], np.zeros(1, np.int64), True)
        _, firsts, group_of = np.unique(network.kind_of + 1j * network.shares, True, True)
        return self._bound_to(firsts.tolist(), group_of, False)

    def _bound_to(self, firsts: list[int], group_of: Ints, of_one_sensor: bool) -> Binding:
        """`firsts` has the number of one sensor of each group."""
        network, name = self._network, type(self).__name__
        view = self._view(network)
        if view.scheduled and type(self).bid is Rule.bid:
            raise CannotRunError(
                f"{name} decides for one sensor and cannot schedule; give it a bid, or use access='random'"
            )
        shares, fitted_on = network.shares, network.train_part
        sensors, rules = [fitted_on.sensors[number] for number in firsts], []
        for number, sensor in zip(firsts, sensors, strict=True):
            rule = self._of_kind(network.kind_of[number], len(network.kinds))
            if self._system is not None:
                with about_sensor(number) if not is_alone(network) else nullcontext():
                    rule = rule.for_sensor(sensor, float(shares[number]), fitted_on)
            if type(rule) is not type(self):
                raise InputError(f"{name}.for_sensor returns {rule!r:.80}; return self.replace(...)")
            rules.append(rule)
        program, columns = program_of(rules, view)
        if program.watched and not program.tried:
            checks.run_pilot(rules[0], sensors[0], view)
            program.tried = True
        return Binding(view, program, rules, sensors, columns, group_of, of_one_sensor)

    def _of_kind(self, kind: int, kinds: int) -> Self:
        """The rule of one kind of sensor, bound to nothing."""
        values = contract.parameters_of(self)
        if self._system is None and not any(isinstance(value, ByKind) for value in values.values()):
            return self
        for name, value in values.items():
            if isinstance(value, ByKind):
                if len(value) != kinds:
                    raise InputError(
                        f"{type(self).__name__} has {len(value)} values of {name}, and the network {kinds} "
                        "kinds of sensor; give one value, or one for each kind"
                    )
                values[name] = value[kind]
        return type(self)(**values)

    def _for_rows_of(self, network: Network, number: int) -> Self:
        """The rule whose `predict` takes the rows of one sensor of `network`."""
        bound = copy(self)
        vars(bound)["_system"] = network
        vars(bound)["_binding"] = bound._bound_to([number], np.zeros(1, np.int64), True)
        return bound

    @property
    def _reads_whole_numbers(self) -> bool:  # type: ignore[override]
        return all(self._binding.view.whole)

    def _runs_compiled(self, system: System) -> bool:
        return True

    def _acting_in(self, system: System) -> tuple[Self, System]:
        return self.bind(system), system

    def _first_memories(self) -> Ints:
        """The memory that each sensor starts with, in a column."""
        return column_of(first_memory(self.Memory))[:, None]

    @staticmethod
    @compilable
    def _after_serving(arguments: Arguments, memories: Ints, actions: Ints) -> None:
        """A hook for a scheduler whose memory depends on who else was served."""

    def _controller(self, lanes: int, coins: Generators, deterministic: bool) -> Controller:
        view, program, _, sensors, columns, group_of, _ = self._binding
        kinds = self._compiled_together()
        programs = _programs_of(kinds, view) if type(self) in kinds else (program,)
        copies, first = lanes // len(group_of), self._first_memories()
        memory = np.zeros((program.memory_rows, copies, len(group_of)), np.int64)
        memory[: len(first)] = first[:, None]
        arguments = Arguments(
            programs.index(program),
            np.ascontiguousarray(np.tile(columns[:, group_of], copies)),
            sensors[0].action_count,
            self._network.channels,
            np.empty(lanes),
            np.empty(len(group_of)),
            np.zeros(lanes, np.int64),
        )
        return Controller(decide_by(*programs), arguments, memory.reshape(len(memory), lanes).T, coins)

    def _explain(self, error: Exception, controller: Controller, observations: Any) -> None:
        view, program, rules, sensors, _, group_of, _ = self._binding
        if not program.watched:
            return
        checked = [checks.CheckedRule(*pair, view, fair=True) for pair in zip(rules, sensors, strict=True)]
        memories = controller.memory.T
        try:
            # The lanes before the one that failed have moved on to their next memory, so those come last.
            checks.diagnose(
                (
                    checked[group_of[lane % len(group_of)]],
                    _in_python(program.seen_at(observations.T, memories, lane)),
                    _in_python(program.memory_at(memories, lane)),
                )
                for lane in reversed(range(len(observations)))
            )
        except InputError as mistake:
            raise mistake from None
        # The engine has put an error of its own in place of Numba's, if the model is a user's too.
        original = error.__context__ if isinstance(error, InputError) else error
        if isinstance(original, NumbaError) and (located := program.code.compile_error(original)):
            raise located from None
        if not isinstance(error, InputError):
            raise failure(self, error, compiling=isinstance(error, NumbaError)) from None


_OUR_CODE: dict[tuple[type, bool], Code] = {}


@cache
def _papers_sensor() -> Network:
    """What a rule that is not bound takes its observations to come from."""
    return network_of(Scenario(allow_restart=True))


@cache
def _programs_of(kinds: Sequence[type[Rule]], view: View) -> tuple[RuleProgram, ...]:
    return tuple(dict.fromkeys(program_of([_blank(kind)], view)[0] for kind in kinds))


def _blank(kind: type[Rule]) -> Rule:
    """A rule of that class whose code can be read. A parameter without a default is 1."""
    rule = object.__new__(kind)
    vars(rule).update({field.name: getattr(kind, field.name, 1) for field in dataclasses.fields(kind)})
    return rule


def _in_python(values: Any) -> Any:
    return type(values)(*(value.item() for value in values))


def digest_of(rule: Rule | type[Rule]) -> str:
    """A hash of a rule's code, of all that this calls, of its `search` and of its parameters.

    For a class it has the defaults of the parameters. It is the same in every process.
    """
    if isinstance(rule, type):
        checks.check_class(rule, Rule)
        rule = _blank(rule)
    parts = (*checks.PARTS, *checks.TRAITS, "__post_init__")
    code = Code(rule, parts, contract.own_names(rule, Rule, parts), compiled=False)
    return hashlib.sha256(f"{code.digest} {contract.parameters_of(rule)}".encode()).hexdigest()

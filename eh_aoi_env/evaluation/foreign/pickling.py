"""A pickler for copies within one process. Unlike `deepcopy`, it copies what a function remembers."""

import dis
import io
import pickle
from collections import defaultdict
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from types import CellType, CodeType, FunctionType, ModuleType
from typing import Any

from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation.foreign import kinds

_PLAIN = frozenset({type(None), bool, int, float, str, bytes, tuple, list, dict, set, frozenset})
# Copies of a generator would give all replicas the same chance. The rest remember nothing of a replica.
_ALWAYS_SHARED = (
    *("random.Random", "numpy.random.Generator", "numpy.random.RandomState", "numpy.random.BitGenerator"),
    *("torch.Generator", "torch.nn.Parameter", "jax.Array", "numba.core.dispatcher.Dispatcher"),
    *("gymnasium.Space", "gymnasium.vector.VectorEnv", "eh_aoi_env.env.CodedAoIEnv"),
    *("eh_aoi_env.scenario.Scenario", "eh_aoi_env.policy.Policy", "logging.Logger"),
    *(kinds.MODEL, kinds.MODEL_POLICY, kinds.vec()),
)
_MOST_FUNCTIONS = 200  # past these it is a framework's checkout that is being followed, not a policy
_VARIABLE_OPERATIONS = ("GLOBAL", "DEREF", "CLOSURE", "NAME")


def _codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _codes(inner)


@lru_cache(maxsize=4 * _MOST_FUNCTIONS)
def _variables(code: CodeType) -> dict[str, bool]:
    """The outer variables that `code` uses, and whether all that it does with each is to append."""
    only_appended: dict[str, bool] = defaultdict(lambda: True)
    for part in _codes(code):
        steps = [step for step in dis.get_instructions(part) if step.opname != "EXTENDED_ARG"]
        for step, following in pairwise(steps):
            if step.opname.endswith(_VARIABLE_OPERATIONS):
                only_appended[step.argval] &= following.argval == "append"
    return dict(only_appended)


def _fill_function(function: FunctionType, state: tuple[Any, ...]) -> None:
    named, function.__defaults__, function.__kwdefaults__, attributes = state
    function.__globals__.update(named)
    vars(function).update(attributes)


def _fill_cell(cell: CellType, state: tuple[Any]) -> None:
    (cell.cell_contents,) = state


def _contents(cell: CellType) -> tuple[Any] | None:
    try:
        return (cell.cell_contents,)
    except ValueError:  # not assigned yet
        return None


def _same(thing: Any) -> Any:
    return thing


class _Globals:
    """Stands for a module's variables, of which the functions in one copy share one copy."""

    def __init__(self, variables: dict[str, Any]) -> None:
        self.variables = variables


class Pickler(pickle.Pickler):
    """What it does not copy is in `shared`, by id. So is a log: a list that is only appended to."""

    def __init__(
        self, share: Callable[[Any], bool], skip: Callable[[Any], bool], package: str | None, read: set[int]
    ) -> None:
        """`skip` tells the wrappers to leave out. `package` is the user's even if it is installed."""
        self.file = io.BytesIO()
        super().__init__(self.file, protocol=4)
        self.shared: dict[int, Any] = {}
        self.read = read  # the lists that something does more than append to
        self.names: set[str] = set()  # that the user's code mentions
        self._share, self._skip, self._package = share, skip, package
        self._followed: set[int] = set()
        self._globals: dict[int, _Globals] = {}

    def is_users(self, module: Any) -> bool:
        return str(module).partition(".")[0] == self._package or not kinds.is_library(str(module))

    def _follows(self, function: FunctionType) -> bool:
        """Whether the global variables that it names are copied too."""
        if len(self._followed) < _MOST_FUNCTIONS and self.is_users(function.__globals__.get("__name__")):
            self._followed.add(id(function))
        return id(function) in self._followed

    def persistent_id(self, thing: Any) -> int | None:
        if id(thing) in self.shared or self._share(thing) or not self._is_copied(thing):
            self.shared[id(thing)] = thing
            return id(thing)
        if type(thing) is list:
            self.read.add(id(thing))
        return None

    def _is_copied(self, thing: Any) -> bool:
        if type(thing) in _PLAIN or isinstance(thing, CellType | _Globals):
            return True
        if isinstance(thing, FunctionType):
            return bool(thing.__closure__) or self._follows(thing)
        if isinstance(thing, type | ModuleType | CodeType) or kinds.is_a(thing, *_ALWAYS_SHARED):
            return False
        try:
            return not isinstance(thing.__reduce_ex__(4), str)
        except Exception:  # a file, a lock, a compiled model: each refuses in its own way
            if isinstance(thing, Iterator) and not isinstance(thing, io.IOBase):
                raise InputError(
                    f"the policy draws on a {type(thing).__name__}, which cannot be copied for each replica; "
                    "keep its memory in plain variables"
                ) from None
            return False

    def reducer_override(self, thing: Any) -> Any:
        if isinstance(thing, FunctionType):
            return self._function(thing)
        if isinstance(thing, CellType):
            return CellType, (), _contents(thing), None, None, _fill_cell
        if isinstance(thing, _Globals):
            return dict, (thing.variables,)
        return (_same, (thing.env,)) if self._skip(thing) else NotImplemented

    def _function(self, function: FunctionType) -> tuple[Any, ...]:
        code, variables = function.__code__, function.__globals__
        self.shared[id(variables)] = variables
        users = self._follows(function)
        used = _variables(code) if users else {}

        def is_log(name: str, value: Any) -> bool:
            return used.get(name, False) and type(value) is list and id(value) not in self.read

        for name, cell in zip(code.co_freevars, function.__closure__ or (), strict=True):
            if (held := _contents(cell)) and is_log(name, held[0]):
                self.shared[id(held[0])] = held[0]
        names = {name for part in _codes(code) for name in part.co_names} if users else set()
        self.names |= names
        named = {
            name: variables[name]
            for name in used
            if name in names and name in variables and not is_log(name, variables[name])
        }
        home = self._globals.setdefault(id(variables), _Globals(variables)) if users else variables
        state = (named, function.__defaults__, function.__kwdefaults__, vars(function))
        arguments = (code, home, function.__name__, None, function.__closure__)
        return FunctionType, arguments, state, None, None, _fill_function

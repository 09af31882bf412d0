"""Solving finer and finer truncations, each from the last one's answer, until the answer stands still."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple

from eh_aoi_env.baselines.optimal.iteration.fixed_point import (
    VECTORS_KEPT,
    Ending,
    FixedPointFinder,
    allowance,
)
from eh_aoi_env.baselines.optimal.iteration.problem import Bracket, Guess, Prices, TruncatedProblem
from eh_aoi_env.baselines.optimal.scope import Limits, StatusReporter
from eh_aoi_env.baselines.optimal.states.grid import Actions, Grid
from eh_aoi_env.baselines.optimal.states.transitions import dynamics_of
from eh_aoi_env.baselines.optimal.states.truncation import OTHER_AXES, Truncation
from eh_aoi_env.errors import TooLargeError

# The policy for a hidden state is simulated, and its interval is wider than this in any case.
_HIDDEN_TOLERANCE = 2e-4

# What another axis adds to the answer hardly depends on the ages, so it is measured on ages that are right
# only to so many tolerances. That problem is several times smaller than the last one.
ROUGH_TOLERANCES = 100

# Up to so many states an iteration takes milliseconds, and a search for fewer knots would not repay itself.
FEW_STATES = 3 * 10**6

# Where flights are abandoned again and again, an error crosses the gap between two knots only slowly. After
# more iterations than a healthy solve takes, a knot at every age is quicker, provided that it has few enough
# states, and memory for three longer truncations, each of which is 1.35^2 times as large.
_SLOW_ITERATIONS = 70
_AFFORDABLE_STATES = 10**7
_ROOM_TO_REFINE = 6

_FREE = Prices()


class Solved(NamedTuple):
    """The answer for one truncation. Its bracket is proven, but wide if it has not `converged`."""

    guess: Guess
    bracket: Bracket
    rounding: float
    converged: bool

    @property
    def truncation(self) -> Truncation:
        return self.guess.truncation

    def distance_to(self, other: "Solved") -> float:
        return abs(self.bracket.middle - other.bracket.middle)

    def agrees_with(self, coarser: "Solved", tolerance: float) -> bool:
        return self.distance_to(coarser) <= allowance(tolerance, self.bracket.low, self.rounding)


class Walk(NamedTuple):
    """The answers along one axis.

    Attributes:
        steps: From the coarsest up to the first that was found to be fine enough.
        finest: The last one that was solved.
        settled: False if memory ran out, or an iteration did not converge, while the answer still moved.
    """

    steps: list[Solved]
    finest: Solved
    settled: bool


class Refined(NamedTuple):
    """The answer for the scenario itself.

    Attributes:
        last: The last truncation that was solved, whose policy is in `Refiner.problem`.
        bracket: Its low end is proven. Its high end is that of `last`, plus an estimate of what is missing.
        settled: Whether every axis has settled.
    """

    last: Solved
    bracket: Bracket
    settled: bool


class Refiner:
    """Solves the truncations of one scenario within the limits on error and memory.

    Args:
        first: The coarsest truncation. It is refused unless the next one fits as well.
        limits: The tolerance and the memory.
        on_progress: Gets a line of status after each iteration.
        actions_on: Gives a fixed policy's actions on any grid. The gain is then that policy's mean cost.
        bytes_per_state: Memory to set aside for the caller's own arrays.

    Attributes:
        problem: The problem that was solved last.
        iterations: The backward inductions so far.
    """

    problem: TruncatedProblem

    def __init__(
        self,
        first: Truncation,
        limits: Limits,
        on_progress: StatusReporter | None,
        actions_on: Callable[[Grid], Actions] | None = None,
        bytes_per_state: int = 0,
    ) -> None:
        self.tolerance = max(limits.tolerance, _HIDDEN_TOLERANCE) if first.hidden else limits.tolerance
        self.iterations = 0
        self._max_bytes, self._bytes_per_state = limits.max_bytes, bytes_per_state
        self._on_progress, self._actions_on = on_progress, actions_on
        self._check_size(first.finer("ages"))
        # With half the tolerance for each answer, the errors of two cannot add up to a move.
        self._finder = FixedPointFinder(self.tolerance / 2, self._count_iteration)
        self._dynamics_of = lru_cache(maxsize=1)(dynamics_of)

    def refine(self, first: Truncation, prices: Prices = _FREE, guess: Guess | None = None) -> Refined:
        """Refine the ages, then each other axis by itself, and only then solve with all of them fine."""
        ages = self.walk(self.solve(first, prices, guess), "ages", prices)
        last = ages.finest
        rough_tolerance = ROUGH_TOLERANCES * self.tolerance
        rough = next((step for step in ages.steps if last.agrees_with(step, rough_tolerance)), last)
        axes = [axis for axis in OTHER_AXES if rough.truncation.finer(axis) != rough.truncation]
        walks = {"ages": ages} | {axis: self.walk(rough, axis, prices) for axis in axes}
        settled = all(walk.settled for walk in walks.values())
        # Each step along an axis adds less than half of what the step before it added. So the steps after
        # the finest add less than the last move did. Where that move is left out too, twice it is missing.
        missing = sum(walk.finest.distance_to(walk.steps[-1]) for walk in walks.values())
        if axes:
            chosen = {axis: list(walk.steps) for axis, walk in walks.items()}
            while not self.fits(truncation := _combined(chosen)):  # give up the step that adds the least
                settled = False
                refined = [steps for steps in chosen.values() if len(steps) > 1]
                min(refined, key=lambda steps: steps[-1].distance_to(steps[-2])).pop()
            corrections = [(rough.guess, chosen[axis][-1].guess) for axis in axes]
            last, missing = self.solve(truncation, prices, chosen["ages"][-1].guess, corrections), 2 * missing
        low = max(last.bracket.low, *(walk.finest.bracket.low for walk in walks.values()))
        return Refined(last, Bracket(low, max(last.bracket.high + missing, low)), settled and last.converged)

    def walk(self, start: Solved, axis: str, prices: Prices) -> Walk:
        """Refine one axis until a step moves the answer by less than the tolerance."""
        steps = [start]
        while (finer := steps[-1].truncation.finer(axis)) != steps[-1].truncation:
            if not (steps[-1].converged and self.fits(finer)):
                return Walk(steps, steps[-1], settled=False)
            solved = self.solve(finer, prices, steps[-1].guess)
            is_tiny = solved.bracket.width > self.tolerance * solved.bracket.low
            too_soon = axis == "ages" and is_tiny and solved.truncation.cuts_rare_flights
            if solved.converged and solved.agrees_with(steps[-1], self.tolerance) and not too_soon:
                return Walk(steps, solved, settled=True)
            steps.append(solved)
        return Walk(steps, steps[-1], steps[-1].converged)

    def solve(
        self,
        truncation: Truncation,
        prices: Prices = _FREE,
        guess: Guess | None = None,
        corrections: Sequence[tuple[Guess, Guess]] = (),
    ) -> Solved:
        """Solve one truncation, or one with longer ages or more knots if it takes those to get an answer."""
        self._check_size(truncation)
        guess = guess or self._first_guess(truncation, prices)
        vars(self).pop("problem", None)  # frees its memory for the next one
        actions = self._actions_on(truncation.grid) if self._actions_on else None
        dynamics = self._dynamics_of(truncation.scenario, truncation.batteries, truncation.symbols)
        problem = self.problem = TruncatedProblem(truncation, dynamics, prices, actions)
        dense = truncation.with_every_knot
        may_switch = (
            problem.guesses_starts
            and dense.states <= _AFFORDABLE_STATES
            and _ROOM_TO_REFINE * self._bytes_needed(dense) <= self._max_bytes
        )
        gain, bracket, ending = self._finder.run(
            problem,
            problem.first_unknowns(guess, corrections),
            self._max_bytes - self._bytes_needed(truncation),
            _SLOW_ITERATIONS if may_switch else None,
        )
        if ending is Ending.AGES_TOO_FEW:
            retry = truncation.finer("ages")
        elif ending is Ending.OUT_OF_ITERATIONS and may_switch:
            retry = dense
        else:
            return Solved(problem.guess(gain), bracket, problem.rounding, ending is Ending.CONVERGED)
        guess = guess._replace(gain=min(gain, problem.ceiling / 2))
        del problem, actions
        return self.solve(retry, prices, guess)

    def mean_payment(self, solved: Solved, prices: Prices) -> float:
        """What the policy of `solved`, which must be the last answer, pays in a slot at `prices`."""
        problem = self.problem.counting(prices, solved.guess.gain)
        slots = problem.slots_between_deliveries(solved.guess.gain)
        estimate = problem.truncation.scenario.symbols_per_update / slots
        unknowns = problem.first_unknowns(Guess.blind(problem.truncation, estimate))
        spare_bytes = self._max_bytes - self._bytes_needed(problem.truncation)
        found = FixedPointFinder(self.tolerance / 2, self._count_iteration).run(
            problem, unknowns, spare_bytes
        )
        # The bracket stays open if the policy has recurrent classes that pay differently, and so no one mean.
        return min(max(found.gain, found.bracket.low), found.bracket.high)

    def with_every_knot_if_small(self, first: Truncation) -> Truncation:
        """`first`, with a knot at every age where that is quicker than a search for enough knots."""
        dense = first.with_every_knot
        grows_with_beliefs = dense.finer("channel_depth") != dense
        if first.linear_in_lead or dense.states > FEW_STATES or grows_with_beliefs:
            return first
        return dense if self.fits(dense.finer("ages").finer("ages").finer("ages")) else first

    def fits(self, truncation: Truncation) -> bool:
        """Whether solving `truncation` stays within the limit on memory."""
        return self._bytes_needed(truncation) <= self._max_bytes

    def _bytes_needed(self, truncation: Truncation) -> int:
        scenario, row, knots = truncation.scenario, truncation.idle_states, truncation.knot_count
        guessed = knots if truncation.halvings is not None and (scenario.allow_restart or scenario.n) else 0
        ages_left = max(truncation.max_update_age - scenario.k, 0) + 2
        # Unless the channel's state is hidden, a delivery leaves just one of the beliefs about it.
        unknowns = ages_left * row // (1 if truncation.hidden else len(truncation.beliefs[1].forecasts))
        unknowns += guessed * row
        # Six arrays over the ages, counting those of earlier answers. The working layers and the slot rule's
        # arrays come to about sixty floats for each state of a layer.
        floats = (6 * truncation.max_age + 60 * truncation.symbols) * row + unknowns * VECTORS_KEPT
        # The actions take a byte each, and are copied twice when they are saved or followed. Idle layers use
        # only their first row, and memory that is never touched costs nothing.
        untouched = truncation.max_age * (truncation.symbols - 1) * row
        actions = (3 + self._bytes_per_state) * truncation.states - 2 * untouched
        return actions + 8 * floats + 1000 * knots  # Python's own lists of the ages take the last part

    def _check_size(self, truncation: Truncation) -> None:
        if (needed := self._bytes_needed(truncation)) > self._max_bytes:
            has_battery = truncation.scenario.battery_capacity is not None
            causes = ["k", *["battery_capacity"] * has_battery]
            causes += ["age_threshold"] * (truncation.scenario.age_penalty == "threshold")
            raise TooLargeError(
                f"solving needs {truncation.states:,} states (ages up to {truncation.max_age:,}) and "
                f"{needed / 1e9:,.2f} GB, over the limit of {self._max_bytes / 1e9:.3g} GB; "
                f"reduce {' or '.join(causes)}, raise p, or raise max_bytes"
            )

    def _first_guess(self, truncation: Truncation, prices: Prices) -> Guess:
        # Between knots, values that are too low make endless restarts look good, and they rise only slowly.
        # The values without restart are cheap to find, and err on the high side.
        scenario = truncation.scenario
        if scenario.allow_restart and scenario.n is None and truncation.halvings is not None:
            without = Truncation.first(
                scenario.replace(allow_restart=False), buys_energy=truncation.batteries == 1
            )
            if self.fits(without.finer("ages")):
                return self.solve(without, prices).guess
        return Guess.blind(truncation)

    def _count_iteration(self, problem: TruncatedProblem, bracket: Bracket | None) -> None:
        self.iterations += 1
        if self._on_progress:
            found = f": {bracket.low:.7g} to {bracket.high:.7g}" if bracket else ""
            self._on_progress(f"iteration {self.iterations} over {problem.actions.size:,} states{found}")


def _combined(chosen: dict[str, list[Solved]]) -> Truncation:
    """The truncation that takes each axis from the last answer along it."""
    finest = {axis: getattr(steps[-1].truncation, axis) for axis, steps in chosen.items() if axis != "ages"}
    return replace(chosen["ages"][-1].truncation, **finest)

"""Solving one resolution after another, each from an earlier one's answer, within a limit on memory."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.dynamics import kinds_of_level
from eh_aoi_env.baselines.optimal.fixed_point import VECTORS_KEPT, Iteration
from eh_aoi_env.baselines.optimal.grid import Grid
from eh_aoi_env.baselines.optimal.moves import Moves
from eh_aoi_env.baselines.optimal.problem import Bracket, Guess, TruncatedProblem
from eh_aoi_env.baselines.optimal.resolution import Resolution
from eh_aoi_env.baselines.optimal.scales import usual_penalty
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.scenario import Scenario

Progress = Callable[[str], None]

_HIDDEN_TOLERANCE = 2e-4  # a policy for a hidden state is simulated, which would not show a finer one
_CREEPING_PASSES = 70
_DENSE_STATES = 10**7
_ROOM_TO_REFINE = 6
_SCHEDULE_BYTES = 1000  # for each knot


def bytes_needed(resolution: Resolution) -> int:
    """For three tables, the values of each age and of a few levels, and the points."""
    scenario, row, knots = resolution.scenario, resolution.row, resolution.knot_count
    looping = knots if resolution.halvings is not None and (scenario.allow_restart or scenario.n) else 0
    landings = max(resolution.max_update_age - scenario.k, 0) + 2
    point = (
        landings * row // (1 if resolution.hidden else len(resolution.beliefs[1].forecasts)) + looping * row
    )
    values = (6 * resolution.max_age + 60 * resolution.symbols) * row + point * VECTORS_KEPT
    # Idle levels use one row of the table, and the pages of the others are never touched.
    unused = resolution.max_age * (resolution.symbols - 1) * row
    return 3 * resolution.states - 2 * unused + 8 * values + _SCHEDULE_BYTES * knots


class Stage(NamedTuple):
    """One resolution, solved."""

    guess: Guess
    bracket: Bracket

    @property
    def resolution(self) -> Resolution:
        return self.guess.resolution


class Search:
    """`first` is the coarsest resolution. It is refused if the next one would not fit.

    With `actions_on`, which gives a policy's table on any grid, the gain is that policy's cost.
    """

    def __init__(
        self,
        first: Resolution,
        tolerance: float,
        max_bytes: int,
        on_progress: Progress | None,
        actions_on: Callable[[Grid], Actions] | None = None,
    ) -> None:
        self.tolerance = max(tolerance, _HIDDEN_TOLERANCE) if first.hidden else tolerance
        self.passes = 0
        self.last_table: Actions = np.empty(0, np.int8)  # of the last stage
        self._max_bytes, self._on_progress, self._actions_on = max_bytes, on_progress, actions_on
        self._check_size(first.finer("ages"))
        self._iteration = Iteration(self.tolerance / 2, self._count_pass)
        self._kinds: dict[tuple[Scenario, int, int], list[Moves]] = {}

    def fits(self, resolution: Resolution) -> bool:
        return bytes_needed(resolution) <= self._max_bytes

    def solve_at(
        self,
        resolution: Resolution,
        guess: Guess | None = None,
        price: float = 0.0,
        corrections: Sequence[tuple[Guess, Guess]] = (),
    ) -> Stage:
        """With longer ages or more knots, if it takes those to get an answer."""
        self._check_size(resolution)
        guess = guess or self._first_guess(resolution, price)
        table = self._actions_on(resolution.grid) if self._actions_on else None
        problem = TruncatedProblem(resolution, self._moves(resolution), price, table)
        spare_bytes = self._max_bytes - bytes_needed(resolution)
        # Where flights are abandoned again and again, values creep between knots. Every age is then quicker.
        dense = replace(resolution, halvings=None)
        affordable = (
            dense.states <= _DENSE_STATES and _ROOM_TO_REFINE * bytes_needed(dense) <= self._max_bytes
        )
        may_switch = problem.has_loops and affordable
        point, passes = problem.take_up(guess, corrections), _CREEPING_PASSES if may_switch else math.inf
        before = self.passes
        gain, bracket = self._iteration.run(problem, point, spare_bytes, passes)
        if bracket:
            self.last_table = problem.table
            return Stage(problem.guess(gain), bracket)
        retry = dense if self.passes - before >= passes else resolution.finer("ages")
        del problem, table
        return self.solve_at(retry, guess._replace(gain=gain), price)

    def _check_size(self, resolution: Resolution) -> None:
        if (needed := bytes_needed(resolution)) > self._max_bytes:
            raise TooLargeError(
                f"solving needs {resolution.states:,} states (ages up to {resolution.max_age:,}) and "
                f"{needed / 1e9:,.2f} GB, over the limit of {self._max_bytes / 1e9:.3g} GB; "
                "reduce k or battery_capacity, raise p, or raise max_bytes"
            )

    def _first_guess(self, resolution: Resolution, price: float) -> Guess:
        scenario = resolution.scenario
        # Values that are too low make endless restarts look good, and rise slowly. These are too high.
        if scenario.allow_restart and scenario.n is None and resolution.halvings is not None:
            without = Resolution.first(
                scenario.replace(allow_restart=False), priced=resolution.batteries == 1
            )
            if self.fits(without.finer("ages")):
                return self.solve_at(without, price=price).guess
        row = resolution.grid.shape[1], resolution.batteries
        return Guess(
            resolution, usual_penalty(scenario), np.zeros((1, *row)), np.zeros((len(resolution.knots), *row))
        )

    def _moves(self, resolution: Resolution) -> list[Moves]:
        key = resolution.scenario, resolution.batteries, resolution.symbols
        if key not in self._kinds:
            self._kinds = {key: kinds_of_level(*key)}
        return self._kinds[key]

    def _count_pass(self, problem: TruncatedProblem, bracket: Bracket | None) -> None:
        self.passes += 1
        if self._on_progress:
            found = f": {bracket.low:.7g} to {bracket.high:.7g}" if bracket else ""
            self._on_progress(f"pass {self.passes} over {problem.table.size:,} states{found}")

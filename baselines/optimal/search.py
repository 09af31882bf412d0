"""Solving at ever finer resolutions, each from the last one's answer, until the answer stands still."""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from eh_aoi_env.baselines.optimal.bellman import Actions
from eh_aoi_env.baselines.optimal.dynamics import kinds_of_level
from eh_aoi_env.baselines.optimal.fixed_point import allowance, find_fixed_point, vectors_kept
from eh_aoi_env.baselines.optimal.grid import Grid
from eh_aoi_env.baselines.optimal.moves import Moves
from eh_aoi_env.baselines.optimal.problem import Bracket, Guess, TruncatedProblem
from eh_aoi_env.baselines.optimal.resolution import AXES, Resolution, usual_age
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.metrics import Estimate

Progress = Callable[[str], None]

_FOLLOWED_STATES = 10**8  # past this, simulating a policy is much quicker than computing its cost


def bytes_needed(resolution: Resolution) -> int:
    """The tables of this resolution and the last, values for each age and level, and the points."""
    scenario, row = resolution.scenario, resolution.row
    looping = resolution.knot_count if resolution.spacing and (scenario.allow_restart or scenario.n) else 1
    point = (max(resolution.max_update_age - scenario.k, 0) + 2 + looping) * row
    values = (5 * resolution.max_age + 60 * resolution.symbols) * row + point * vectors_kept(resolution)
    return 3 * resolution.states + 8 * values


class Stage(NamedTuple):
    """One resolution, solved."""

    guess: Guess
    bracket: Bracket
    table: Actions

    @property
    def resolution(self) -> Resolution:
        return self.guess.resolution


class Answer(NamedTuple):
    finest: Stage
    enough: Stage  # the coarsest that gives the same gain
    bracket: Bracket  # its high end is raised by the last move along each axis
    settled: bool  # False if memory ran out first


@dataclass
class Search:
    tolerance: float
    max_bytes: int
    on_progress: Progress | None = None
    passes: int = 0

    def __post_init__(self) -> None:
        self._kinds: dict[tuple[int, int], list[Moves]] = {}

    def fits(self, resolution: Resolution) -> bool:
        return bytes_needed(resolution) <= self.max_bytes

    def check_size(self, resolution: Resolution) -> None:
        if not self.fits(resolution):
            raise TooLargeError(
                f"solving needs {resolution.states:,} states (ages up to {resolution.max_age:,}) and "
                f"{bytes_needed(resolution) / 1e9:,.2f} GB, over the limit of {self.max_bytes / 1e9:.3g} GB; "
                "reduce k or battery_capacity, raise p, or raise max_bytes"
            )

    def solve_at(
        self,
        resolution: Resolution,
        guess: Guess | None = None,
        price: float = 0.0,
        actions_on: Callable[[Grid], Actions] | None = None,
    ) -> Stage:
        """With longer ages if the gain needs them. With `actions_on`, the cost of those actions."""
        guess = guess or _first_guess(resolution)
        while True:
            self.check_size(resolution)
            table = actions_on and actions_on(resolution.grid)
            problem = TruncatedProblem(resolution, self._moves(resolution), price, table)
            on_pass = self._reporter(resolution)
            gain, bracket = find_fixed_point(problem, problem.point(guess), self.tolerance / 2, on_pass)
            if bracket:
                return Stage(problem.guess(gain), bracket, problem.table)
            resolution, guess = resolution.finer("ages"), guess._replace(gain=gain)

    def refine(self, stage: Stage, price: float = 0.0) -> Answer:
        """One axis after another. The last step along an axis is not kept for the next."""
        finest, low, moves, settled = stage, stage.bracket.low, 0.0, True
        for axis in AXES:
            while (finer := stage.resolution.finer(axis)) != stage.resolution:
                if not self.fits(finer):
                    settled = False
                    break
                finest = self.solve_at(finer, stage.guess, price)
                low, move = max(low, finest.bracket.low), abs(finest.bracket.middle - stage.bracket.middle)
                if move <= allowance(self.tolerance, low):
                    moves += move
                    break
                stage = finest
        return Answer(finest, stage, Bracket(low, max(finest.bracket.high + moves, low)), settled)

    def cost_of(self, resolution: Resolution, actions_on: Callable[[Grid], Actions]) -> Estimate | None:
        """The mean penalty of a policy, or None if that needs too many states."""
        last: Stage | None = None
        with suppress(TooLargeError):
            while resolution.states <= _FOLLOWED_STATES:
                stage = self.solve_at(resolution, last and last.guess, actions_on=actions_on)
                cost, resolution = stage.bracket.middle, stage.resolution.finer("ages")
                if last and abs(cost - last.bracket.middle) <= allowance(self.tolerance, cost):
                    return Estimate(cost, 0.0)
                last = stage
        return None

    def _moves(self, resolution: Resolution) -> list[Moves]:
        size = resolution.batteries, resolution.symbols
        if size not in self._kinds:
            self._kinds = {size: kinds_of_level(resolution.scenario, *size)}
        return self._kinds[size]

    def _reporter(self, resolution: Resolution) -> Callable[[Bracket | None], None]:
        states = resolution.states

        def on_pass(bracket: Bracket | None) -> None:
            self.passes += 1
            if self.on_progress:
                found = f": {bracket.low:.7g} to {bracket.high:.7g}" if bracket else ""
                self.on_progress(f"pass {self.passes} over {states:,} states{found}")

        return on_pass


def _first_guess(resolution: Resolution) -> Guess:
    age = usual_age(resolution.scenario)
    gain = {"linear": age, "quadratic": age**2, "threshold": 0.2}[resolution.scenario.age_penalty]
    row = resolution.grid.shape[1], resolution.batteries
    return Guess(resolution, gain, np.zeros((1, *row)), np.zeros((len(resolution.knots), *row)))

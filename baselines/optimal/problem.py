"""A scenario at one resolution: its arrays, and what a pass proves."""

from typing import NamedTuple

import numpy as np

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.bellman import SPARE_ROWS, Actions
from eh_aoi_env.baselines.optimal.dynamics import arranged_levels, joint_chances
from eh_aoi_env.baselines.optimal.knots import Floats, resampled
from eh_aoi_env.baselines.optimal.moves import Moves
from eh_aoi_env.baselines.optimal.passes import Task, Work, pass_down
from eh_aoi_env.baselines.optimal.resolution import Resolution


class Bracket(NamedTuple):
    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2


class Guess(NamedTuple):
    """What one truncation hands to the next. Values are indexed by [..., belief, battery]."""

    resolution: Resolution
    gain: float
    landings: Floats  # [age]
    starts: Floats  # [knot]


class TruncatedProblem:
    """A point is a vector of what a pass needs to be given: landings, some starts, and last the gain.

    With `table`, the problem is that of finding the cost of those actions.
    """

    def __init__(
        self, resolution: Resolution, kinds: list[Moves], price: float, table: Actions | None = None
    ) -> None:
        scenario, grid, knots = resolution.scenario, resolution.grid, resolution.knots
        self.resolution = resolution
        self.follows = table is not None
        self.table = np.zeros(grid.shape, np.int8) if table is None else table
        self._levels = arranged_levels(scenario, kinds, grid.symbols, price)
        self._chances = joint_chances(*resolution.beliefs)
        self._task = (*grid[:4], scenario.n is not None, scenario.allow_restart, resolution.straight)

        _, beliefs, places = grid.shape
        row, level = (beliefs, grid.batteries), (beliefs, places + 2 * grid.batteries + 1)
        ages, last_landing = grid.max_age + 1, scenario.n or grid.max_update_age
        rules = scenario.rules
        self._work = Work(
            knots,
            penalties=np.array([slot.penalty(rules, age) for age in range(ages + grid.max_update_age)]),
            table=self.table,
            top_actions=np.zeros((0 if resolution.straight else ages, beliefs, places), np.int8),
            no_choice=np.zeros((beliefs, places), np.int8),
            landings=np.zeros((last_landing + 1, *row)),
            starts=np.zeros((len(knots), *row)),
            idle=np.zeros((ages, beliefs, grid.batteries + 1)),
            fresh=np.zeros((ages, *row)),
            decoded=np.zeros((scenario.n or 0, *row)),
            tops=np.zeros((3, *level)),
            level=np.zeros(level),
            expected=np.zeros((beliefs + SPARE_ROWS, level[1])),
            before=np.zeros(row),
            residual=np.zeros(2),
        )
        self.ceiling = float(self._work.penalties[grid.max_age])  # the cost of never sending
        self._first_landing = min(scenario.k, last_landing)
        self._landing_count = self._work.landings[self._first_landing :].size
        # The knots whose flights, when abandoned, lead back to their own start.
        abandons = scenario.allow_restart or scenario.n is not None
        self._looping = np.flatnonzero(abandons & np.append(np.diff(knots) > 1, True))

    def point(self, guess: Guess) -> Floats:
        old, new = guess.resolution, self.resolution
        ages = np.arange(self._first_landing, len(self._work.landings))
        known = np.arange(len(guess.landings))
        landings = resampled(guess.landings, 0, known, ages)
        starts = resampled(guess.starts, 0, old.knots, new.knots[self._looping])
        values = np.concatenate([landings, starts]).reshape(
            -1, len(old.grid.loss_forecasts), len(old.grid.harvest_forecasts), old.batteries
        )
        values = resampled(values, 1, old.grid.loss_forecasts, new.grid.loss_forecasts)
        values = resampled(values, 2, old.grid.harvest_forecasts, new.grid.harvest_forecasts)
        return np.append(values[..., np.minimum(np.arange(new.batteries), old.batteries - 1)], guess.gain)

    def guess(self, gain: float) -> Guess:
        """From the last pass."""
        return Guess(self.resolution, gain, self._landings(), self._work.starts)

    def _landings(self) -> Floats:
        """[age], and on past the last landing."""
        idle, decoded = self._work.idle[..., :-1], self._work.decoded
        return np.concatenate([decoded, idle[len(decoded) :]]) if len(decoded) else idle

    def run_pass(self, point: Floats, slack: float, *, improve: bool) -> tuple[Floats, Bracket]:
        """How the point's values change, and a bracket of the gain.

        With `improve` the table becomes the best one for `point`, and the bracket holds the least gain.
        """
        work, split, gain = self._work, self._landing_count, float(point[-1])
        work.landings[self._first_landing :] = point[:split].reshape(-1, *work.before.shape)
        work.starts[self._looping] = point[split:-1].reshape(-1, *work.before.shape)
        work.residual[:] = 0
        pass_down(self._levels, self._chances, Task(*self._task, gain, slack, improve), work)
        landings = self._landings()[self._first_landing : len(work.landings)]
        change = np.append(landings, work.starts[self._looping]) - point[:-1]
        # Odoni's bounds: the gain lies within the range of the Bellman residual. After a pass that is
        # left where levels settle, at each abandoned flight, and at each delivery, of which there is at
        # most one in k slots.
        low, high = gain + work.residual
        for part, slots in ((change[:split], self.resolution.scenario.k), (change[split:], 1)):
            low, high = low + part.min(initial=0) / slots, high + part.max(initial=0) / slots
        return change, Bracket(max(float(low), 0.0), float(high if self.follows else min(high, self.ceiling)))

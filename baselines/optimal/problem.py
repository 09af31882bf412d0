"""A scenario at one resolution: its arrays, and what a pass proves."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.bellman import SPARE_ROWS, Actions
from eh_aoi_env.baselines.optimal.dynamics import arranged_levels, joint_chances
from eh_aoi_env.baselines.optimal.knots import Floats, resampled
from eh_aoi_env.baselines.optimal.moves import RECEIVED, Moves
from eh_aoi_env.baselines.optimal.passes import Task, Work, pass_down
from eh_aoi_env.baselines.optimal.resolution import Resolution
from eh_aoi_env.baselines.optimal.scales import usual_age
from eh_aoi_env.baselines.optimal.schedule import BUFFERS, schedule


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
    """A point is a vector of what a pass needs to be given: landings, some knots' offsets, and last the gain.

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
        # A delivery takes fewer slots than a fortieth of these on average, so about e^-40 is left.
        self._patience = 40 * max(grid.max_age, math.ceil(3 * usual_age(scenario) + scenario.memory_slots))
        self._task = (
            grid.batteries,
            grid.shape[2],
            *grid[2:4],
            scenario.n is not None,
            scenario.allow_restart,
            self._patience,
        )

        _, beliefs, places = grid.shape
        row, level = (beliefs, grid.batteries), (beliefs, places + 2 * grid.batteries + 1)
        ages, last_landing = grid.max_age + 1, scenario.n or grid.max_update_age
        rules, oldest = scenario.rules, slot.UNBOUNDED if resolution.straight else grid.max_age
        self._work = Work(
            schedule(resolution),
            knots,
            penalties=np.array(
                [slot.penalty(rules, min(age, oldest)) for age in range(ages + grid.max_update_age)]
            ),
            table=self.table,
            other_actions=np.zeros((1 if resolution.straight else ages, beliefs, places), np.int8),
            landings=np.zeros((last_landing + 1, *row)),
            offsets=np.zeros((len(knots), *row)),
            starts=np.zeros((len(knots), *row)),
            idle=np.zeros((ages, beliefs, grid.batteries + 1)),
            fresh=np.zeros((ages, *row)),
            decoded=np.zeros((scenario.n or 0, *row)),
            buffers=np.zeros((BUFFERS, *level)),
            expected=np.zeros((beliefs + SPARE_ROWS, level[1])),
            before=np.zeros(row),
        )
        self.ceiling = float(self._work.penalties[grid.max_age])  # the cost of never sending
        # A delivery leaves an age of at least k, and a belief that follows a received symbol.
        after, shares = self._chances.after_outcome[:, RECEIVED], self._chances.outcome_shares[:, RECEIVED]
        self._landed = slice(scenario.k, last_landing + 1), np.unique(after[shares > 0])
        self._landings_shape = self._work.landings[self._landed].shape
        self.landing_count = math.prod(self._landings_shape)
        # The knots whose abandoned flights lead back to their own start. The oldest settles within a pass.
        abandons = scenario.allow_restart or scenario.n is not None
        self._looping = np.flatnonzero(abandons & (np.diff(knots) > 1) & (knots[:-1] > 0))
        self.has_loops = len(self._looping) > 0
        # The most often that each value can be met: a landing takes a flight as long as its age.
        flights = np.repeat(np.arange(scenario.k, last_landing + 1), math.prod(self._landings_shape[1:]))
        self.frequencies = np.append(1 / flights, np.ones(len(self._looping) * math.prod(row)))

    def take_up(self, guess: Guess, corrections: Sequence[tuple[Guess, Guess]] = ()) -> Floats:
        """The point to start from: `guess`, moved by each correction's second guess less its first."""
        values, gain = self._resampled(guess), guess.gain
        for coarse, fine in corrections:
            values, gain = (
                values + self._resampled(fine) - self._resampled(coarse),
                gain + fine.gain - coarse.gain,
            )
        self._work.starts[:] = values[len(self._work.landings) :]
        return np.append(self._values(values), max(gain, guess.gain))

    def _resampled(self, guess: Guess) -> Floats:
        """The landings, and then the starts."""
        old, new = guess.resolution, self.resolution
        ages = len(self._work.landings)
        landings = resampled(guess.landings, 0, np.arange(len(guess.landings)), np.arange(ages))
        starts = resampled(guess.starts, 0, old.knots, new.knots)
        values = np.concatenate([landings, starts]).reshape(
            -1, len(old.grid.loss_forecasts), len(old.grid.harvest_forecasts), old.batteries
        )
        values = resampled(values, 1, old.grid.loss_forecasts, new.grid.loss_forecasts)
        values = resampled(values, 2, old.grid.harvest_forecasts, new.grid.harvest_forecasts)
        values = values[..., np.minimum(np.arange(new.batteries), old.batteries - 1)]
        return values.reshape(-1, *self._work.before.shape)

    def _values(self, landings: Floats) -> Floats:
        """An offset follows whatever moves all starts together, which a start itself would do a pass late."""
        starts = self._work.starts
        return np.append(landings[self._landed], starts[self._looping] - starts[self._looping + 1])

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
        work, split, gain = self._work, self.landing_count, float(point[-1])
        work.landings[self._landed] = point[:split].reshape(self._landings_shape)
        work.offsets[self._looping] = point[split:-1].reshape(-1, *work.before.shape)
        if self.resolution.scenario.age_penalty == "threshold":
            # Waiting at the oldest age may cost next to nothing, so values that are too low hardly rise.
            work.idle[-1] = work.starts[-1] = work.buffers[:] = np.abs(point).max() + self._patience
        low, high = pass_down(self._levels, self._chances, Task(*self._task, gain, slack, improve), work)
        change = self._values(self._landings()) - point[:-1]
        # Odoni's bounds: the gain lies within the range of the Bellman residual. After a pass that is
        # left where levels settle, at each delivery, and at each abandoned flight.
        weighted = change * self.frequencies
        for part in (weighted[:split], weighted[split:]):
            low, high = low + part.min(initial=0), high + part.max(initial=0)
        return change, Bracket(
            max(gain + float(low), 0.0), min(gain + float(high), math.inf if self.follows else self.ceiling)
        )

"""One truncated problem: its arrays, the unknowns of its fixed point, and what an iteration proves."""

import math
from collections.abc import Sequence
from copy import copy
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.baselines.optimal.iteration.bellman import (
    DecisionProcess,
    Decisions,
    RelativeValues,
    Task,
    backward_induction,
)
from eh_aoi_env.baselines.optimal.states.beliefs import GOT_THROUGH, joint_beliefs
from eh_aoi_env.baselines.optimal.states.grid import Actions, resampled
from eh_aoi_env.baselines.optimal.states.transitions import Dynamics, never_pauses
from eh_aoi_env.baselines.optimal.states.truncation import (
    WAITS_TO_ROUNDING,
    Truncation,
    usual_age,
    usual_penalty,
)
from eh_aoi_env.support.arrays import Floats

# A Bellman residual is a difference of two values, each wrong by a few units in its last place.
_RELATIVE_ROUNDING = 1e-15


class Prices(NamedTuple):
    """What is charged for each symbol sent, and for each unit of energy spent on sensing or sending."""

    symbol: float = 0.0
    energy: float = 0.0


class Bracket(NamedTuple):
    """Two numbers between which a long-run mean is proven to lie."""

    low: float
    high: float

    @property
    def middle(self) -> float:
        return (self.low + self.high) / 2

    @property
    def width(self) -> float:
        return self.high - self.low


class Guess(NamedTuple):
    """What one problem hands to the next to start from. The arrays end in the axes belief and battery."""

    truncation: Truncation
    gain: float
    after_delivery: Floats  # [age]
    start: Floats  # [knot]

    @classmethod
    def blind(cls, truncation: Truncation, gain: float | None = None) -> "Guess":
        """All values zero, and a rough gain."""
        shape = truncation.grid.shape[1], truncation.batteries
        gain = usual_penalty(truncation.scenario) if gain is None else gain
        return cls(truncation, gain, np.zeros((1, *shape)), np.zeros((len(truncation.knots), *shape)))


class TruncatedProblem:
    """The least long-run mean cost of a truncation or, if `actions` are given, the mean cost of those.

    A backward induction must be given some values that it also computes. These are the *unknowns*, held as
    one vector: the values just after a delivery, then the start offsets of some knots, and last the gain.

    Attributes:
        follows: Whether the actions are given, not chosen.
        ceiling: The cost of never sending, which the least cost cannot exceed.
        saturates: Whether the true penalty stops growing too, so that the optimum may lie at the ceiling.
        deliveries: How many of the unknowns are values after a delivery.
        frequencies: For each unknown but the gain, the greatest share of slots in which it can be used.
        rounding: The rounding error of the last iteration's Bellman residual.
    """

    def __init__(
        self, truncation: Truncation, dynamics: Dynamics, prices: Prices, actions: Actions | None = None
    ) -> None:
        scenario, grid, knots = truncation.scenario, truncation.grid, truncation.knots
        self.truncation, self.follows, self.rounding = truncation, actions is not None, 0.0
        # Two knots are exact only if the penalty goes on growing linearly in flight.
        oldest = slot.UNBOUNDED if truncation.linear_in_lead else grid.max_age
        rules, ages = scenario.rules, range(grid.max_age + grid.max_update_age + 1)
        # Each repetition of a layer is one more slot of waiting, and its error falls as the wait's tail does.
        longest_wait = max(grid.max_age, math.ceil(3 * usual_age(scenario) + scenario.memory_slots))
        self._process = DecisionProcess(
            dynamics,
            beliefs := joint_beliefs(*truncation.beliefs),
            penalties=np.array([slot.penalty(rules, min(age, oldest)) for age in ages]),
            send_costs=_send_costs(dynamics, prices),
            knots=knots,
            max_age=grid.max_age,
            max_update_age=grid.max_update_age,
            mds=scenario.n is not None,
            restarts=scenario.allow_restart,
            never_pauses=never_pauses(scenario),
            linear_in_lead=truncation.linear_in_lead,
            patience=WAITS_TO_ROUNDING * longest_wait,
        )
        self._values = _zero_values(truncation)
        between_knots = 0 if truncation.halvings is None or truncation.linear_in_lead else grid.max_age
        self._decisions = Decisions(
            np.zeros(grid.shape, np.int8) if actions is None else actions,
            np.zeros((between_knots, *grid.shape[1:]), np.int8),
            np.zeros((0, *grid.shape), np.float32),
        )
        self.ceiling = float(self._process.penalties[grid.max_age])
        self.saturates = scenario.age_penalty == "threshold"
        self._mean_age = usual_age(scenario) if self.saturates else None  # where the gain does not tell it

        # A delivery leaves an age of at least k, and a belief that follows a symbol which got through.
        ages_left = np.arange(scenario.k, len(self._values.after_delivery))
        reached = beliefs.after_outcome[:, GOT_THROUGH][beliefs.outcome_shares[:, GOT_THROUGH] > 0]
        self._delivered = slice(scenario.k, len(self._values.after_delivery)), np.unique(reached)
        self._delivered_shape = self._values.after_delivery[self._delivered].shape
        self.deliveries = math.prod(self._delivered_shape)
        # A knot's start must be guessed if flights can be abandoned and some ages lie before the next knot.
        abandons = scenario.allow_restart or scenario.n is not None
        self._guessed_knots = np.flatnonzero(abandons & (np.diff(knots) > 1) & (knots[:-1] > 0))
        # A delivery that leaves the age a ends a flight of a slots, so at most 1/a of all slots have one.
        self.frequencies = np.append(
            np.repeat(1 / ages_left, math.prod(self._delivered_shape[1:])),
            np.ones(len(self._guessed_knots) * truncation.idle_states),
        )

    @property
    def actions(self) -> Actions:
        """The policy of the last iteration, in the layout of the truncation's grid."""
        return self._decisions.actions

    @property
    def guesses_starts(self) -> bool:
        """Whether any start offsets are among the unknowns."""
        return len(self._guessed_knots) > 0

    def slots_between_deliveries(self, gain: float) -> float:
        """A rough estimate: it is usually between 2/3 of the mean age and twice the mean age."""
        return 1.2 * self._mean_age_at(gain)

    def _mean_age_at(self, gain: float) -> float:
        return self._mean_age or (
            gain if self.truncation.scenario.age_penalty == "linear" else math.sqrt(gain)
        )

    def counting(self, prices: Prices, gain: float) -> "TruncatedProblem":
        """The problem whose gain is what the present policy, which has `gain`, pays at `prices` alone."""
        other, process = copy(self), self._process
        other._process = process._replace(
            penalties=np.zeros_like(process.penalties), send_costs=_send_costs(process.dynamics, prices)
        )
        other._values = _zero_values(self.truncation)
        other.follows, other.ceiling, other.saturates = True, math.inf, False
        other._mean_age = self._mean_age_at(gain)
        return other

    def first_unknowns(self, guess: Guess, corrections: Sequence[tuple[Guess, Guess]] = ()) -> Floats:
        """The unknowns to start from: `guess`, plus what each correction gained from coarse to fine."""
        values, gain = self._resampled(guess), guess.gain
        for coarse, fine in corrections:
            values = values + self._resampled(fine) - self._resampled(coarse)
            gain += fine.gain - coarse.gain
        after_delivery, self._values.start[:] = np.split(values, [len(self._values.after_delivery)])
        return np.append(self._unknown_values(after_delivery), max(gain, guess.gain))

    def guess(self, gain: float) -> Guess:
        """The values of the last iteration, for another problem to start from."""
        return Guess(self.truncation, gain, self._after_delivery(), self._values.start)

    def iterate(self, unknowns: Floats, slack: float, *, improve: bool) -> tuple[Floats, Bracket]:
        """Run one backward induction from `unknowns`.

        With `improve` the actions become the best ones for `unknowns`.

        Returns:
            How the unknown values changed, and a bracket. With `improve` it holds the least gain, and its
            high end also holds for the new actions. Otherwise it holds the gain of the stored actions.
        """
        values, split, gain = self._values, self.deliveries, float(unknowns[-1])
        given = unknowns[:-1].copy()
        if self.saturates:
            # Only differences of values matter. With the best state at 0, the states that are visited most
            # have values as small as the gain, and a tiny gain is not lost in their rounding.
            given[:split] -= given[:split].min()
        values.after_delivery[self._delivered] = given[:split].reshape(self._delivered_shape)
        values.start_offsets[self._guessed_knots] = given[split:].reshape(-1, *values.start.shape[1:])
        largest = float(np.abs(given).max())
        if self.saturates and improve:
            # Waiting at the greatest age costs 1 - g, which can be next to nothing. Values that are too low
            # rise by only that much in each repetition, but values that are too high fall quickly.
            too_high = largest + self._process.patience
            values.idle[-1] = values.start[-1] = values.oldest_last_layer[:] = too_high
        task = Task(gain, max(slack, _RELATIVE_ROUNDING * largest), improve)
        low, high = backward_induction(self._process, values, self._decisions, task)
        change = self._unknown_values(self._after_delivery()) - given

        # The gain of any policy is the guessed gain plus the mean of the Bellman residual over the policy's
        # own slots (Odoni's bounds). A residual is left in the layers that were repeated, at each delivery,
        # and wherever a guessed start was used.
        self.rounding = _RELATIVE_ROUNDING * max(largest, float(np.abs(values.idle[-1, :, :-1]).max()), gain)
        weighted = change * self.frequencies
        for residual in (weighted[:split], weighted[split:]):
            low, high = low + residual.min(initial=0), high + residual.max(initial=0)
        low, high = gain + float(low) - self.rounding, gain + float(high) + self.rounding
        return change, Bracket(max(low, 0.0), high if self.follows else min(high, self.ceiling))

    def advantages(self, gain: float) -> NDArray[np.float32]:
        """Repeat the last iteration, and keep Q(SAVE) - Q(action) as [action - 1, layer, belief, state]."""
        shape = self.truncation.scenario.action_count - 1, *self.actions.shape
        decisions = self._decisions._replace(advantages=np.full(shape, -np.inf, np.float32))
        backward_induction(self._process, self._values, decisions, Task(gain, self.rounding, True))
        if self._process.never_pauses:
            # Sending in flight is never worse, but near the greatest update age, where a pause no longer
            # ages the update, it can seem so.
            flights = decisions.advantages[:, self.truncation.max_age + 1 :]
            flights[np.isfinite(flights) & (flights <= 0)] = np.finfo(np.float32).tiny
        return decisions.advantages

    def stop_sending(self, tolerance: float) -> None:
        """Find the values and actions for a price so high that the gain is the ceiling.

        Then waiting for ever has the value 0, and a state's value is what a last few updates can still
        save. That is an optimal stopping problem, which plain iteration solves from above.
        """
        values = self._values = _zero_values(self.truncation)
        for _ in range(self._process.patience):
            backward_induction(self._process, values, self._decisions, Task(self.ceiling, tolerance, True))
            found = self._after_delivery()[: len(values.after_delivery)]
            change, values.after_delivery[:] = np.abs(found - values.after_delivery).max(), found
            if change <= tolerance:
                break

    def _after_delivery(self) -> Floats:
        """[age]: the values just after a delivery. An MDS sender is then still within its codeword."""
        idle, decoded = self._values.idle[..., :-1], self._values.decoded
        return np.concatenate([decoded, idle[len(decoded) :]]) if len(decoded) else idle

    def _unknown_values(self, after_delivery: Floats) -> Floats:
        """The unknowns but the gain.

        A start is guessed as an offset from the next knot's start, which each induction has already
        computed when it gets there. A change that moves all starts alike thus needs no extra iteration.
        """
        start, knots = self._values.start, self._guessed_knots
        return np.append(after_delivery[self._delivered], start[knots] - start[knots + 1])

    def _resampled(self, guess: Guess) -> Floats:
        """A guess on this problem's grid: the values after a delivery, followed by the starts."""
        old, new = guess.truncation, self.truncation
        old_ages, ages = np.arange(len(guess.after_delivery)), np.arange(len(self._values.after_delivery))
        values = np.concatenate(
            [
                resampled(guess.after_delivery, 0, old_ages, ages),
                resampled(guess.start, 0, old.knots, new.knots),
            ]
        ).reshape(-1, len(old.grid.loss_forecasts), len(old.grid.harvest_forecasts), old.batteries)
        values = resampled(values, 1, old.grid.loss_forecasts, new.grid.loss_forecasts)
        values = resampled(values, 2, old.grid.harvest_forecasts, new.grid.harvest_forecasts)
        values = values[..., np.minimum(np.arange(new.batteries), old.batteries - 1)]
        return values.reshape(-1, *self._values.start.shape[1:])


def _send_costs(dynamics: Dynamics, prices: Prices) -> Floats:
    can_send = np.isfinite(dynamics.energy)
    return np.where(can_send, prices.symbol + prices.energy * np.where(can_send, dynamics.energy, 0), np.inf)


def _zero_values(truncation: Truncation) -> RelativeValues:
    scenario, batteries, (_, beliefs, states) = (
        truncation.scenario,
        truncation.batteries,
        truncation.grid.shape,
    )
    ages, knots = truncation.max_age + 1, len(truncation.knots)
    row, layer = (beliefs, batteries), (beliefs, states + 2 * batteries + 1)  # two extra rows, a spare column
    return RelativeValues(
        after_delivery=np.zeros(((scenario.n or truncation.max_update_age) + 1, *row)),
        start_offsets=np.zeros((knots, *row)),
        start=np.zeros((knots, *row)),
        idle=np.zeros((ages, beliefs, batteries + 1)),
        fresh=np.zeros((ages, *row)),
        decoded=np.zeros((scenario.n or 0, *row)),
        oldest_last_layer=np.zeros(layer),
        last_layer=np.zeros(layer),
        flight=np.zeros(layer),
        expected=np.zeros((beliefs + 3, layer[1])),
        save=np.zeros((beliefs, states)),
        send=np.zeros((beliefs, states)),
        previous=np.zeros((beliefs, states)),
        previous_start=np.zeros(row),
    )

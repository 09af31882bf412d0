"""A scenario as a plain Markov decision process, made by playing the slot rule in every state."""

import math
from collections.abc import Iterator
from dataclasses import replace
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse, special

from eh_aoi_env import slot
from eh_aoi_env.baselines import optimal
from eh_aoi_env.errors import InputError
from eh_aoi_env.exporting.listed_states import States, most_symbols, revealed_forecasts, youngest_truncation
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.arrays import Floats, Ints
from eh_aoi_env.support.jit import kernel

# By default the ages go up to at least this many time scales. A model that is too large even then can be
# refused before anything is solved.
_LEAST_MODEL_TIME_SCALES = 3

_ABOUT = (
    "A Markov decision process. Row i of states is state i; its columns are named in state_names. "
    "Each action has a matrix of the chances of going from state i to state j. A slot in state i costs "
    "cost(i), whatever the action. The least long-run mean cost is to be compared with optimum, which "
    "eh-aoi-env found by other means, and whose policy takes the action in actions(i), counted from 0. "
    "Ages past max_age count as max_age, so the two may differ if that is below settled_age."
)


def _not_finite(cause: str, remedy: str) -> InputError:
    return InputError(f"{cause}, so the state is not finite; {remedy}")


def _harvest_context(scenario: Scenario) -> dict[str, Floats]:
    """The forecast that the state must hold for harvest with memory, if any.

    Raises `InputError` for a scenario whose sender would need infinitely many states to act at its best.
    """
    if scenario.channel_source.memory_slots:
        raise _not_finite("the sender has only a belief about a channel with memory", "give delta instead")
    if scenario.feedback == "none":
        raise _not_finite("feedback='none' leaves only a belief about the age", "set feedback='update'")
    if not scenario.harvest_source.memory_slots:
        return {}
    chain = scenario.harvest_source.chain
    if chain is None or (forecasts := revealed_forecasts(chain)) is None:
        raise _not_finite(
            "the last arrival does not tell all about this harvest",
            "give p, or a markov: harvest with p_on=1 and p_off=0",
        )
    return {"harvest_forecast": forecasts}


@kernel
def _play(rules: slot.Rules, states: Ints, received: Ints, action: int, arrival: int, erased: int) -> None:
    """Replaces each state by what the sender sees a slot later."""
    for i in range(len(received)):
        battery, symbols, age, update_age = states[0, i], states[1, i], states[2, i], states[3, i]
        after = slot.step(
            rules, (battery, received[i], age, update_age, symbols, 0), action, arrival, erased
        )[0]
        states[0, i], states[1, i] = after[slot.BATTERY], after[rules.seen_symbols]
        states[2, i], states[3, i] = after[slot.AGE], after[slot.UPDATE_AGE]


def _receptions(states: States) -> Iterator[tuple[Ints, Floats | float]]:
    """The symbols that may have been received in each state, with their chances."""
    scenario, (_, symbols, age, update_age, *_) = states.scenario, states.indices
    if scenario.feedback == "symbol":
        yield symbols, 1.0
        return
    # Without feedback on symbols, the number received is binomial, given that it is below k. All that
    # matters to the next slot is whether exactly one symbol is missing, so two cases are enough.
    k, delta = scenario.k, scenario.channel_source.mean
    sent, counts = np.arange(states.max_symbols + 1)[:, None], np.arange(k)
    erasures = np.maximum(np.minimum(sent, k - 1) - counts, 0)  # less a common factor
    ways = special.gammaln(counts + 1) + special.gammaln(np.maximum(sent - counts, 0) + 1)
    logs = np.where(
        counts <= sent, special.xlogy(counts, 1 - delta) + special.xlogy(erasures, delta), -np.inf
    )
    one_short = special.softmax(logs - ways, axis=1)[symbols, -1]
    # An MDS codeword goes on after it is decoded. The sender can tell: the age then equals the update's.
    decoded = (scenario.n is not None) & (symbols >= k) & (age == update_age)
    yield np.where(decoded, k, k - 1), one_short
    yield np.where(decoded, k, 0), 1 - one_short


def _transitions(states: States, action: int) -> Any:
    """The sparse matrix of the chances of going from each state to each other under `action`."""
    scenario, count = states.scenario, states.count
    delta = scenario.channel_source.mean
    p = states.rows[:, -1] if states.context else np.full(count, scenario.harvest_source.mean)
    matrix = sparse.csr_array((count, count))
    for (received, share), arrival, erased in product(_receptions(states), (0, 1), (0, 1)):
        after = states.indices.copy()
        _play(scenario.rules, after, received, action, arrival, erased)
        if states.context:
            after[-1] = arrival
        chances = share * (p if arrival else 1 - p) * (delta if erased else 1 - delta)
        columns, starts = states.find(after).astype(np.int32), np.arange(count + 1, dtype=np.int32)
        matrix += sparse.csr_array((chances, columns, starts), shape=(count, count))
    matrix.eliminate_zeros()
    return matrix


def _settled_age(solution: optimal.Solution) -> int:
    """A greatest age from which on the plain model's optimum agrees with the solver's."""
    scenario, grid = solution.scenario, solution.policy.grid
    # With a threshold penalty the solver's ages end at the threshold, but its policy also depends on the
    # age less the update's age. The plain model needs ages that go far enough to tell those apart.
    flight = grid.max_update_age if scenario.age_penalty == "threshold" else 0
    return max(grid.max_age + flight, most_symbols(scenario))


def model_arrays(scenario: Scenario, max_age: int | None, max_states: int) -> tuple[States, dict[str, Any]]:
    """The states of `scenario`, and the variables that an exported model holds."""
    context = _harvest_context(scenario)
    if scenario.battery_capacity is None:
        raise _not_finite("the battery is unbounded", "set --battery-capacity, or name a --scenario")
    least = scenario.age_threshold if scenario.age_penalty == "threshold" else None
    least = max(
        least or math.ceil(_LEAST_MODEL_TIME_SCALES * scenario.time_scale), youngest_truncation(scenario)
    )
    states = States(scenario, scenario.battery_capacity, max_age or least, context)
    states.check_size(max_states)
    solution = optimal.solve(scenario, objective="penalty")
    settled = max(least, _settled_age(solution))
    states = replace(states, max_age=max_age or settled)
    states.check_size(max_states)
    costs = np.array([slot.penalty(scenario.rules, age) for age in range(states.max_age + 1)])
    return states, {
        "about": _ABOUT,
        "transitions": [_transitions(states, action) for action in range(scenario.action_count)],
        "cost": costs[states.indices[slot.AGE]],
        "optimum": solution.mean_penalty,
        "settled_age": settled,
        "bracket": np.array(solution.bracket),
        "actions": states.actions_of(solution.policy),
    }

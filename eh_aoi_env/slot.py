"""One slot of the system, as pure functions. Every environment, rollout and solver calls these."""

from enum import IntEnum
from typing import NamedTuple

from eh_aoi_env.support.jit import compilable


class Action(IntEnum):
    """What a sensor does in a slot. Every action is legal in every state.

    Attributes:
        SAVE: Send nothing. An update in flight stays in flight, and grows older.
        TRANSMIT: Sample an update if none is in flight, and spend a unit of energy on a symbol of it.
        RESTART: Drop the update in flight, then act as `TRANSMIT` does. It needs `allow_restart`.
    """

    SAVE = 0
    TRANSMIT = 1
    RESTART = 2


# Plain ints, because looking up an enum member costs as much as a tenth of a slot.
SAVE, TRANSMIT, RESTART = map(int, Action)

PENALTIES = ("linear", "quadratic", "threshold")
LINEAR, QUADRATIC, THRESHOLD = range(3)

UNBOUNDED = 2**62

# A state is a tuple with these entries. The last two are what a sender without feedback can count:
# its symbols of the update in flight, and the age that a channel without erasures would give.
BATTERY, RECEIVED, AGE, UPDATE_AGE, SYMBOLS_SENT, ASSUMED_AGE = range(6)
State = tuple[int, int, int, int, int, int]

# What happened in a slot is a sum of these bits.
EVENTS = ("sampled", "sent", "outage", "erased", "delivered")
SAMPLED, SENT, OUTAGE, ERASED, DELIVERED = (1 << bit for bit in range(len(EVENTS)))


class Rules(NamedTuple):
    """A scenario as whole numbers."""

    k: int
    n: int  # 0 for a rateless code
    capacity: int
    renewal: int
    sensing_cost: int
    penalty: int
    age_threshold: int
    seen_symbols: int  # the entry of the state that the sender sees in place of RECEIVED
    seen_age: int  # and in place of AGE


@compilable
def harvest(rules: Rules, battery: int, arrival: int) -> tuple[int, int]:
    """The battery after an arrival, and the energy that did not fit."""
    offered = battery + arrival
    kept = offered if offered < rules.capacity else rules.capacity
    return kept, offered - kept


@compilable
def initial_state(rules: Rules, arrival: int) -> State:
    """The state after a reset: all is 0, but for the first arrival in the battery."""
    return harvest(rules, 0, arrival)[0], 0, 0, 0, 0, 0


@compilable
def penalty(rules: Rules, age: int) -> float:
    """The penalty's area over a slot in which the age climbs from `age` to `age + 1`."""
    if rules.penalty == LINEAR:
        return age + 0.5
    if rules.penalty == QUADRATIC:
        return age * (age + 1.0) + 1 / 3
    return 1.0 if age >= rules.age_threshold else 0.0


@compilable
def can_pay(sensing_cost: float, battery: float, samples: bool) -> bool:
    """Whether the battery covers a symbol, and before it a fresh sample if one is taken."""
    return battery > (sensing_cost if samples else 0)


@compilable
def would_send(rules: Rules, battery: int, update_age: int, action: int) -> bool:
    """Whether `action` puts a symbol on air.

    It does not depend on the slot's erasure, so a network can ask it of all sensors to find collisions.
    """
    samples = (action == RESTART) | (update_age == 0)
    return (action != SAVE) & can_pay(rules.sensing_cost, battery, samples)


@compilable
def step(rules: Rules, state: State, action: int, arrival: int, erased: int) -> tuple[State, int, int, int]:
    """Play one slot. `arrival` is the next slot's energy.

    Returns the next state, the event bits, the energy that overflowed the battery and the energy
    that renewal discarded. Conditions use `&` and `|` so that compiled loops need no branches.
    """
    battery, received, age, update_age, symbols_sent, assumed_age = state
    k = rules.k
    sent = would_send(rules, battery, update_age, action)

    if action == RESTART:
        received = update_age = symbols_sent = 0
    trying = action != SAVE
    sampled = trying & (update_age == 0) & (battery >= rules.sensing_cost)
    if sampled:
        battery -= rules.sensing_cost
    in_flight = sampled | (update_age > 0)

    useful = sent & (erased == 0) & (received < k)
    battery -= sent
    symbols_sent += sent
    received += useful

    update_age += in_flight
    delivered = useful & (received == k)
    age = update_age if delivered else age + 1
    assumed_age = update_age if sent & (symbols_sent == k) else assumed_age + 1

    ended = delivered if rules.n == 0 else update_age == rules.n
    discarded = battery if ended & (rules.renewal != 0) else 0
    if ended:
        received = update_age = symbols_sent = 0

    battery, overflow = harvest(rules, battery - discarded, arrival)
    events = (
        SAMPLED * sampled
        + SENT * sent
        + OUTAGE * (trying ^ sent)
        + ERASED * (sent & (erased != 0))
        + DELIVERED * delivered
    )
    return (battery, received, age, update_age, symbols_sent, assumed_age), events, overflow, discarded


@compilable
def energy_spent(rules: Rules, events: int) -> int:
    """The units that a slot with these event bits spent on sampling and sending."""
    return (rules.sensing_cost if events & SAMPLED else 0) + (1 if events & SENT else 0)

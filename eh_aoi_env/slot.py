"""One slot of the system, as pure functions. Every environment, rollout and solver calls these."""

from enum import IntEnum
from typing import NamedTuple

from eh_aoi_env.support.jit import compilable


class Action(IntEnum):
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
    charged = battery + arrival
    kept = charged if charged < rules.capacity else rules.capacity
    return kept, charged - kept


@compilable
def initial_state(rules: Rules, arrival: int) -> State:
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
def step(rules: Rules, state: State, action: int, arrival: int, erased: int) -> tuple[State, int, int, int]:
    """Play one slot. `arrival` is the next slot's energy.

    Returns the next state, the event bits, the energy that overflowed the battery and the energy
    that renewal discarded. Conditions use `&` and `|` so that compiled loops need no branches.
    """
    battery, received, age, update_age, symbols_sent, assumed_age = state
    k = rules.k

    if action == RESTART:
        received = update_age = symbols_sent = 0
    trying = action != SAVE
    sampled = trying & (update_age == 0) & (battery >= rules.sensing_cost)
    if sampled:
        battery -= rules.sensing_cost
    in_flight = sampled | (update_age > 0)

    sent = trying & in_flight & (battery > 0)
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
    return (rules.sensing_cost if events & SAMPLED else 0) + (1 if events & SENT else 0)

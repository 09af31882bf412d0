"""Yardsticks on a measured energy trace: a lower bound from hindsight, and a policy from a fitted model.

The harvest of a trace changes with time, so no stationary optimum exists. Both methods run the same
dynamic programme backwards in time, and differ only in what they assume of the arrivals.

**The state**, in slot t. The sender is *idle*, or has an update *in flight*:

    idle        (age, belief, battery)
    in flight   (update_age, lead, belief, symbols, battery)

`lead` is the age less `update_age`, which stays constant during a flight. `symbols` counts those received.
`belief` is what the acknowledgements have told of the channel, and gives `loss`, the chance of an erasure.
Beside these the harvest has a *class*, which the sender knows and cannot influence by its actions.

**The recursion.** V is the least cost from the start of slot t on. W is the same from the end of slot t,
before the next arrival. With u for `update_age`, l for `lead`, r for `symbols` and b for `battery`:

    send(u, l, r, b) = symbol_price + (1 - loss) W(u+1, l, r+1, b-1) + loss W(u+1, l, r, b-1)
    start(a, b)      = a + 1/2 + send(0, a, 0, b - sensing_cost)

    V(u, l, r, b) = min(u + l + 1/2 + W(u+1, l, r, b),            SAVE
                        u + l + 1/2 + send(u, l, r, b),           TRANSMIT
                        start(u + l, b))                          RESTART, where it is allowed
    V(a, b)       = min(a + 1/2 + W(a+1, b),                      SAVE, when idle at age a
                        start(a, b))                              TRANSMIT

The k-th symbol delivers the update: W(u+1, l, k, b) stands for the idle W(u+1, b), with b = 0 under renewal.
Each W is read at the belief that its outcome leaves: received, erased or nothing sent. The arrival then
links a slot to the next, by adding its units to the battery, up to the capacity:

    planner     W_t(class, b) = mean of V_t+1(next class, b + units), under a fitted chain
    hindsight   W_t(class, b) = least of V_t+1(next class, b + units), among the trace's possible arrivals

With k = 1, restart and no sensing cost, a fresh sample always beats the one in flight. The bound then keeps
no flights: start(a, b) = a + 1/2 + symbol_price + (1 - loss) W(1, b-1) + loss W(a+1, b-1).

For the planner the class is a level of recent harvest. In hindsight the arrivals are known but for the
*phase*, the fraction of a unit in the trace's accumulator, and the class tells if a unit has come early.

**Terms.** A *knot* is one of the few ages or leads at which values are kept; others are interpolated. A
*lap* is a whole number of passes of the trace. The *advantage* of an action is the cost of SAVE less its own.

**The chain of calls.**

    hindsight_bound, priced_hindsight_bound (hindsight.py)      plan, plan_advantages (planner.py)
      trace_scope.py   which scenarios, and how large             the same
      state_grid.py    the knots and beliefs                      the same
      phases.py        the arrivals, from the trace               harvest_model.py   from a fitted chain
      recursion.py     V, over a lap                              the same, over several days
      the least that a lap adds to V, for each slot               planned_policy.py, planned_advantages.py

`priced_hindsight_bound`, `plan_advantages` and `planned_advantage` serve networks, and are not public.
"""

from eh_aoi_env.baselines.optimal.on_traces.hindsight import hindsight_bound
from eh_aoi_env.baselines.optimal.on_traces.planner import plan
from eh_aoi_env.support.moved import keep_importable

__all__ = ["hindsight_bound", "plan"]

keep_importable(__name__, {"layout": "baselines.optimal.on_traces.planned_policy"})

"""What makes a scenario valid: each field alone, then the fields together."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from eh_aoi_env import slot
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario.fields import (
    CODINGS,
    COINS,
    CONTEXT,
    MAX_COUNT,
    MIN_RATE,
    SEEN,
    checked_codeword,
    checked_link,
    given_source,
)
from eh_aoi_env.support.validation import flag, known_keys, one_of, real_number, whole_number

if TYPE_CHECKING:
    from eh_aoi_env.scenario import Scenario


def checked_fields(scenario: "Scenario") -> dict[str, Any]:
    """Each field's value in its plain form, such as an int for 1e3. Raises `InputError` for a bad one."""
    k, p, delta = checked_link(scenario.k, scenario.p, scenario.delta)
    observed = [scenario.observe] if isinstance(scenario.observe, str) else scenario.observe
    if not isinstance(observed, Sequence):
        raise InputError(f"observe must be a list of names from {', '.join(CONTEXT)}, not {observed!r}")
    known_keys("entry of observe", observed, CONTEXT)
    checked = {
        "k": k,
        "p": p,
        "delta": delta,
        "coding": one_of("coding", scenario.coding, CODINGS),
        "renewal": flag("renewal", scenario.renewal),
        "allow_restart": flag("allow_restart", scenario.allow_restart),
        "sensing_cost": whole_number("sensing_cost", scenario.sensing_cost, 0, MAX_COUNT),
        "feedback": one_of("feedback", scenario.feedback, SEEN),
        "age_penalty": one_of("age_penalty", scenario.age_penalty, slot.PENALTIES),
        "observe": tuple(name for name in CONTEXT if name in observed),
        "harvest_window": whole_number("harvest_window", scenario.harvest_window, 1, MAX_COUNT),
    }
    if scenario.n is not None:
        checked["n"] = checked_codeword(k, scenario.n)
    for name in ("battery_capacity", "age_threshold"):
        if getattr(scenario, name) is not None:
            checked[name] = whole_number(name, getattr(scenario, name), 1, MAX_COUNT)
    if scenario.split is not None:
        checked["split"] = real_number("split", scenario.split, 0, 1, open_low=True, open_high=True)
    for role in COINS:
        if getattr(scenario, role) is not None:
            checked[role] = given_source(getattr(scenario, role), role)
    return checked


def check_code(scenario: "Scenario") -> None:
    """Refuse a coding that does not fit `n` or the feedback."""
    if scenario.coding == "mds" and scenario.n is None:
        raise InputError(f"coding='mds' needs a codeword length n, at least k={scenario.k}")
    if scenario.coding == "rateless" and scenario.n is not None:
        raise InputError(f"n={scenario.n} has no meaning for a rateless code; drop it or set coding='mds'")
    if scenario.coding == "rateless" and scenario.feedback == "none":
        raise InputError(
            "feedback='none' cannot tell a rateless sender when to stop; "
            "set coding='mds' and n, or feedback='update'"
        )


def check_sources(scenario: "Scenario") -> None:
    """Refuse sources that contradict `p` or `delta`, that starve the link, or that cannot be observed."""
    for role, coin in COINS.items():
        if getattr(scenario, role) is not None and getattr(scenario, coin) != getattr(type(scenario), coin):
            raise InputError(
                f"{coin}={getattr(scenario, coin)} has no effect beside {role}; give one of them"
            )
    if scenario.harvest_source.mean < MIN_RATE:
        raise InputError(f"harvest {scenario.harvest!r} gives next to no energy; raise its rate")
    if scenario.channel_source.mean > 1 - MIN_RATE:
        raise InputError(f"channel {scenario.channel!r} erases next to everything; lower its loss")
    if "time_of_day" in scenario.observe and not scenario.harvest_source.has_clock:
        raise InputError("observe='time_of_day' needs a harvest trace with times; give one, or drop it")

    if "loss_forecast" in scenario.observe and scenario.feedback != "symbol":
        raise InputError(
            f"observe='loss_forecast' needs an acknowledgement of each symbol, which "
            f"feedback={scenario.feedback!r} does not give; drop one of them"
        )


def check_costs(scenario: "Scenario") -> None:
    """Refuse a sensing cost that no battery could pay, and a threshold penalty without its threshold."""
    if scenario.battery_capacity is not None and scenario.sensing_cost > scenario.battery_capacity:
        raise InputError(
            f"sensing_cost={scenario.sensing_cost} exceeds battery_capacity={scenario.battery_capacity}, "
            "so no update could be sampled; lower the cost or raise the capacity"
        )
    if scenario.age_penalty == "threshold" and scenario.age_threshold is None:
        raise InputError("age_penalty='threshold' needs age_threshold, in slots")

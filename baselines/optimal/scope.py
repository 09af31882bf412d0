"""Which problem stands for a scenario, and the scenarios for which none does."""

from typing import Any

from eh_aoi_env.baselines.optimal.beliefs import chain_of
from eh_aoi_env.baselines.optimal.fixed_point import NoOptimumError
from eh_aoi_env.baselines.optimal.resolution import ROLES
from eh_aoi_env.scenario import FORECASTS, Scenario, checked_scenario
from eh_aoi_env.support.validation import one_of

OBJECTIVES = ("age", "penalty")


def charged(scenario: Scenario, objective: str) -> Scenario:
    """The scenario whose penalty is the objective."""
    as_given = one_of("objective", objective, OBJECTIVES) == "penalty" or scenario.age_penalty == "linear"
    return scenario if as_given else scenario.replace(age_penalty="linear")


def always_pays(scenario: Scenario) -> bool:
    """Whether every policy's mean penalty is 1. No delivery takes the age below k."""
    return scenario.age_penalty == "threshold" and (scenario.age_threshold or 0) <= scenario.k


def solvable(scenario: Scenario | str) -> Scenario:
    """`scenario` with a forecast of each source that has memory, computed from the source itself."""
    scenario = _of_chains(scenario)
    roles = [role for role in ROLES if scenario.source(role).memory_slots]
    if scenario.feedback != "symbol" and "channel" in roles:
        raise NoOptimumError(
            f"no optimum is known for feedback={scenario.feedback!r} on a channel with memory; "
            "that for feedback='symbol' bounds it"
        )
    if scenario.feedback == "none":
        raise NoOptimumError("no optimum is known for feedback='none'; that for feedback='update' bounds it")
    # A sender who restarts before each codeword ends never meets renewal.
    evades_renewal = scenario.allow_restart and scenario.n not in (None, 1)
    if scenario.battery_capacity is None and (evades_renewal or not scenario.renewal):
        raise NoOptimumError(
            "an unbounded battery that can keep its energy has no exact optimum; "
            "set battery_capacity, or use optimal.lower_bound"
        )
    _check_codeword(scenario, drained=scenario.battery_capacity == scenario.sensing_cost)
    own_chains: dict[str, Any] = {f"{role}_chain": None for role in roles}
    observed = (*scenario.observe, *(FORECASTS[role] for role in roles))
    return scenario.replace(observe=observed, **own_chains) if roles else scenario


def relaxed(scenario: Scenario | str) -> Scenario:
    """With no battery, no more of the harvest than its mean, and more feedback where that is needed."""
    scenario = _of_chains(scenario)
    _check_codeword(scenario, drained=False)
    informed = scenario.feedback == "symbol" or scenario.channel_source.memory_slots
    return scenario.replace(
        battery_capacity=None,
        renewal=False,
        harvest=None,
        p=scenario.harvest_source.mean,
        observe=(),
        feedback="symbol" if informed else "update",
    )


def _check_codeword(scenario: Scenario, *, drained: bool) -> None:
    """`drained` says that sampling empties the battery, so that a codeword's first slot sends nothing."""
    channel = chain_of(scenario, "channel")
    alternates = channel.rise == channel.high == 1  # of two slots in a row, one at least is erased
    slots = drained + (2 * scenario.k - 1 if alternates else scenario.k)
    if scenario.n is not None and scenario.n < slots:
        cause = (
            "the channel never has two good slots in a row" if alternates else "sampling empties the battery"
        )
        raise NoOptimumError(f"{cause}, so no codeword can be decoded; raise n to {slots} or more")


def _of_chains(scenario: Scenario | str) -> Scenario:
    scenario = checked_scenario(scenario)
    for role in ROLES:
        if scenario.source(role).chain is None:
            kind = scenario.source(role).describe()["kind"]
            on_energy_trace = (role, kind) == ("harvest", "trace")
            remedy = "optimal.hindsight_bound and optimal.plan" if on_energy_trace else "a chain fitted to it"
            raise NoOptimumError(
                f"the optimum is known for coin flips and two-state chains, not for a {role} of kind "
                f"{kind!r}; use {remedy}"
            )
    return scenario

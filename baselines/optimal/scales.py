"""Rough sizes, from which a search takes its first truncation and its first guess."""

import math

from scipy.special import bdtrc

from eh_aoi_env.baselines.optimal.beliefs import chain_of
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Role


def usual_age(scenario: Scenario) -> float:
    """The scale of the least mean age. An MDS code also pays for each codeword that fails."""
    if scenario.n is None:
        return scenario.time_scale
    # Bursts of loss leave clear spells, in which a codeword fares better than at the mean rate.
    channel = chain_of(scenario, "channel")
    if_clear = bdtrc(scenario.k - 1, scenario.n, 1 - channel.low) * (1 - channel.rise) ** scenario.k / 2
    decodes = max(bdtrc(scenario.k - 1, scenario.n, 1 - scenario.channel_source.mean), if_clear, 1e-30)
    # A sender who sees a codeword fail stops paying for it.
    failing = min(scenario.k, (scenario.n - scenario.k + 1) / (scenario.channel_source.mean or 1))
    return max(scenario.time_scale, float(failing / scenario.harvest_source.mean / decodes))


def usual_penalty(scenario: Scenario) -> float:
    age = usual_age(scenario)
    return {"linear": age, "quadratic": age**2, "threshold": 0.5}[scenario.age_penalty]


def many_symbols(scenario: Scenario, deviations: float) -> float:
    """The symbols that a decoding takes on independent erasures, so far above their mean."""
    delta = scenario.channel_source.mean
    return scenario.symbols_per_update + deviations * math.sqrt(scenario.k * delta) / (1 - delta)


def bad_spell(scenario: Scenario, role: Role) -> float:
    """Slots that the chain stays in its worse state, less where the two states are much alike."""
    chain = chain_of(scenario, role)
    if role == "harvest":
        return (1 - chain.low / chain.high) / chain.rise
    return (1 - (1 - chain.high) / (1 - chain.low)) / chain.fall

"""Rough sizes, from which a search takes its first truncation and its first guess."""

import math

import numpy as np
from scipy.special import bdtrc

from eh_aoi_env.baselines.optimal.beliefs import chain_of
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.sources.base import Role

_LONG_CODEWORD = 10**4  # a longer one is taken to find all its energy


def usual_age(scenario: Scenario) -> float:
    """The scale of the least mean age. An MDS code also pays for each codeword that fails."""
    if scenario.n is None:
        return scenario.time_scale
    # A sender who sees a codeword fail stops paying for it.
    failing = min(scenario.k, (scenario.n - scenario.k + 1) / (scenario.channel_source.mean or 1))
    return max(
        scenario.time_scale, failing / scenario.harvest_source.mean / _decoding_chance(scenario, scenario.n)
    )


def _decoding_chance(scenario: Scenario, n: int) -> float:
    """Of a codeword that starts on a full battery. A chain may spend it all in its better state."""
    harvest, channel = chain_of(scenario, "harvest"), chain_of(scenario, "channel")
    stored = (scenario.battery_capacity or n + scenario.sensing_cost) - scenario.sensing_cost
    sendable, at_least = np.array([n]), np.ones(1)
    if stored < n <= _LONG_CODEWORD:
        sendable = np.arange(stored, n + 1)
        at_least = bdtrc(sendable - stored - 1, n, harvest.high)

    def chance(loss: float) -> float:
        decodes = bdtrc(np.minimum(scenario.k - 1, sendable), sendable, 1 - loss)
        return float(np.diff(decodes, prepend=0) @ at_least)

    clear_spell = (1 - channel.rise) ** scenario.k / 2
    return max(chance(scenario.channel_source.mean), clear_spell * chance(channel.low), 1e-30)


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

"""What the single and the vector wrappers need to know of the environment inside them."""

from typing import Any

import gymnasium
from gymnasium.vector import AsyncVectorEnv, SyncVectorEnv, VectorEnv

from eh_aoi_env.engine.spaces import observation_space
from eh_aoi_env.errors import InputError
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.wrappers.centring import Centring
from eh_aoi_env.wrappers.scaling import ScaledSpace, scaled_space


def _found(env: Any, name: str) -> list[Any]:
    """The attribute `name` of the outermost layer that has it; one for each of separate environments."""
    if not isinstance(env, gymnasium.Env | VectorEnv):
        raise InputError(
            f"cannot wrap a {type(env).__name__}, which is no Gymnasium environment; for Stable-Baselines3 "
            "use stable_baselines3.common.env_util.make_vec_env('CodedAoIScaled-v0', n_envs)"
        )
    layer: Any = env
    while not hasattr(layer, name) and layer is not layer.unwrapped:
        layer = layer.env
    if isinstance(layer, SyncVectorEnv | AsyncVectorEnv):
        return list(layer.get_attr(name)) if all(layer.call("has_wrapper_attr", name)) else []
    return [getattr(layer, name)] if hasattr(layer, name) else []


def _scales_from(env: Any, given: Scenario | str | None) -> Scenario:
    """`given`, or else the one scenario that `env` plays."""
    played = _found(env, "scenario")
    if given is not None:
        return checked_scenario(given)
    if not played or any(not isinstance(other, Scenario) or other != played[0] for other in played):
        raise InputError(f"{env} does not play one scenario of CodedAoI-v0; pass scenario= for the scales")
    return checked_scenario(played[0])


def _network_scales(env: Any) -> Any:
    """What the environment of a network offers to both wrappers, or None for a single sensor."""
    offered = _found(env, "network_scales")
    if any(other != offered[0] for other in offered[1:]):
        raise InputError(f"{env} plays several networks; wrap each of its environments by itself")
    return offered[0] if offered else None


def space_for(env: Any, given: Scenario | str | None) -> ScaledSpace:
    """The scaled space for `env`, with the ranges of `given` or else of the scenario that `env` plays."""
    scales = _network_scales(env)
    raw = env.single_observation_space if isinstance(env, VectorEnv) else env.observation_space
    if scales:
        return scales.space(raw, given)
    scenario = _scales_from(env, given)
    for played in _found(env, "scenario"):
        if played.observe != scenario.observe:
            raise InputError(f"scales for observe={scenario.observe} do not fit {played.observe}; match them")
    expected = observation_space(scenario)
    if not isinstance(raw, gymnasium.spaces.Box) or raw.shape != expected.shape or raw.low.any():
        raise InputError(
            f"ScaledObservation needs the raw observations, not {raw}; put it straight round CodedAoI-v0"
        )
    return scaled_space(scenario)


def centring_for(env: Any, given: Scenario | str | None) -> Centring:
    """The centring for `env`, with the constants of `given` or else of the scenario that `env` plays."""
    if _found(env, "centring"):
        raise InputError("this environment's reward is centred already; drop the second CentredReward")
    if scales := _network_scales(env):
        return scales.centring(given)
    return Centring.of(_scales_from(env, given))

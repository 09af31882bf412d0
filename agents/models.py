"""Stable-Baselines3 models for a scenario, and the way from one to NumPy and back."""

import io
import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor

from eh_aoi_env.agents import sb3_internals
from eh_aoi_env.agents.features import Layer, Ramp, ramp_layer
from eh_aoi_env.agents.trained import NATIVE_FILE
from eh_aoi_env.errors import InputError
from eh_aoi_env.slot import SAVE

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}
_OUR_SETTINGS = (
    *("n_envs", "group_size", "gap_gain", "reward_scale", "net_arch", "activation"),
    *("frame_ratio", "least_ent_coef"),
)
_ACTIVATION_MODULES = {"tanh": torch.nn.Tanh, "relu": torch.nn.ReLU}


# Users' native files name this class and `FallingRate` by their import paths, so both stay here.
class RampFeatures(BaseFeaturesExtractor):
    """Scaling inside the model, so that the native file acts on raw observations too."""

    def __init__(self, observation_space: gymnasium.spaces.Box, ramps: Sequence[Sequence[Any]]) -> None:
        super().__init__(observation_space, len(ramps))
        layer = ramp_layer([Ramp(*ramp) for ramp in ramps], observation_space.shape[0])
        self._weights, self._biases = map(torch.nn.Buffer, map(torch.from_numpy, layer))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.addmm(self._biases, observations, self._weights).clamp_(-1, 1)


@dataclass(frozen=True)
class FallingRate:
    """A learning rate that falls linearly from `start` to 0.

    An update follows the steps that it learns from, so the last one would have a rate of 0. `lag`, the share
    of the run between two updates, delays the fall by that much.
    """

    start: float
    lag: float

    def __call__(self, progress_remaining: float) -> float:
        return self.start * min(max(progress_remaining + self.lag, 0.0), 1.0)


def build_model(
    algo: str, env: Any, ramps: Sequence[Ramp] | None, settings: dict[str, Any], steps: int, seed: int
) -> BaseAlgorithm:
    """An untrained model for a run of `steps` steps. PPO and A2C start out with `env.first_chances`.

    `ramps` scale the observations of `env`, or are None if those are scaled already.
    """
    options = {name: value for name, value in settings.items() if name not in _OUR_SETTINGS}
    steps_an_update = settings["n_envs"] * settings.get("train_freq", settings["n_steps"])
    options["learning_rate"] = FallingRate(settings["learning_rate"], steps_an_update / steps)
    if algo == "a2c":
        options |= {"normalize_advantage": True, "use_rms_prop": False}
    policy_options = {
        "net_arch": settings["net_arch"],
        "activation_fn": _ACTIVATION_MODULES[settings["activation"]],
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    if ramps is not None:
        policy_options["features_extractor_class"] = RampFeatures
        policy_options["features_extractor_kwargs"] = {"ramps": [tuple(ramp) for ramp in ramps]}
    model: BaseAlgorithm = _CLASSES[algo](
        "MlpPolicy", env, policy_kwargs=policy_options, seed=seed, device="cpu", **options
    )
    sb3_internals.set_total_steps(model, steps)
    if algo != "dqn":
        policy: Any = model.policy
        policy.action_net.bias.data[:] = torch.from_numpy(env.first_chances / env.first_chances[0]).log()
    return model


def lean_on_input(model: BaseAlgorithm, number: int, lead: float) -> None:
    """Make a new actor add `lead` to its log odds of sending wherever input `number` is -1 and not 1.

    The first unit of each hidden layer passes that input on. Its weights are trained like all others.
    """
    policy: Any = model.policy
    signal = torch.ones(1)
    for depth, module in enumerate(policy.mlp_extractor.policy_net):
        if isinstance(module, torch.nn.Linear):
            source, weight, bias = (0, 1.0, 0.0) if depth else (number, -0.5, 0.5)
            module.weight.data[0] = 0
            module.weight.data[0, source], module.bias.data[0] = weight, bias
        else:
            signal = module(signal)
    policy.action_net.weight.data[SAVE, 0] = -lead / float(signal)


def acting_layers(model: BaseAlgorithm) -> list[Layer]:
    """Copies of the layers that choose the actions: the actor's, or DQN's online network's."""
    policy: Any = model.policy
    modules = (
        policy.q_net.q_net
        if isinstance(model, DQN)
        else [*policy.mlp_extractor.policy_net, policy.action_net]
    )
    return [
        Layer(module.weight.detach().numpy().T.copy(), module.bias.detach().numpy().copy())
        for module in modules
        if isinstance(module, torch.nn.Linear)
    ]


def native_file(model: BaseAlgorithm) -> bytes:
    """The content of the model's `sb3_model.zip`."""
    buffer = io.BytesIO()
    # With its n-step buffer class saved, a DQN model warns when loaded; without, it rebuilds the same one.
    model.save(buffer, exclude=["replay_buffer_class", "replay_buffer_kwargs"])
    return buffer.getvalue()


def restore(model: BaseAlgorithm, native: bytes) -> None:
    """Take the weights, the optimiser and the step count from a native file, without unpickling it."""
    try:
        with zipfile.ZipFile(io.BytesIO(native)) as archive:
            steps_done = int(json.loads(archive.read("data"))["num_timesteps"])
            parameters: Any = {
                name: torch.load(io.BytesIO(archive.read(f"{name}.pth")), weights_only=True)
                for name in ("policy", "policy.optimizer")
            }
        model.set_parameters(parameters)
    except Exception as error:  # zipfile, zlib and torch each have errors of their own
        raise InputError(f"{NATIVE_FILE} is damaged ({error}); restore it, or train afresh") from None
    model.num_timesteps = steps_done
    if isinstance(model, DQN):
        model.learning_starts = 0  # the replay buffer is not stored, but random play would spoil the new one

"""Stable-Baselines3 models for a scenario, and the way from one to NumPy and back."""

import io
import json
import zipfile
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import gymnasium
import numpy as np
import torch
from stable_baselines3 import A2C, DQN, PPO
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.torch_layers import BaseFeaturesExtractor
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper
from stable_baselines3.common.vec_env.base_vec_env import VecEnvStepReturn

from eh_aoi_env import slot
from eh_aoi_env.agents.agent import NATIVE_FILE
from eh_aoi_env.agents.features import Layer, Ramp, ramp_layer
from eh_aoi_env.agents.vec_env import CodedAoIVecEnv
from eh_aoi_env.errors import InputError
from eh_aoi_env.lanes import LAST_AGE
from eh_aoi_env.metrics import Estimate, mean_estimate

_CLASSES: dict[str, Any] = {"ppo": PPO, "a2c": A2C, "dqn": DQN}


# Users' native files name this class and `FallingRate` by their import paths, so both stay here.
class RampFeatures(BaseFeaturesExtractor):
    """Scaling inside the network, so that the native file acts on raw observations too."""

    def __init__(self, observation_space: gymnasium.spaces.Box, ramps: Sequence[Sequence[Any]]) -> None:
        super().__init__(observation_space, len(ramps))
        layer = ramp_layer([Ramp(*ramp) for ramp in ramps], observation_space.shape[0])
        self._weights, self._biases = map(torch.nn.Buffer, map(torch.from_numpy, layer))

    def forward(self, observations: torch.Tensor) -> torch.Tensor:
        return torch.addmm(self._biases, observations, self._weights).clamp_(-1, 1)


@dataclass(frozen=True)
class FallingRate:
    """Linear from `start` to 0. The last update comes after the last step; `lag` keeps it from being idle."""

    start: float
    lag: float

    def __call__(self, progress_remaining: float) -> float:
        return self.start * min(max(progress_remaining + self.lag, 0.0), 1.0)


class LearningEnv(VecEnvWrapper):
    """Centres and scales the reward, and keeps the true mean age for the log."""

    def __init__(self, env: CodedAoIVecEnv) -> None:
        super().__init__(env)
        self._episodes = env.episodes
        rules, period = env.scenario.rules, env.scenario.time_scale
        threshold = rules.penalty == slot.THRESHOLD
        typical = 1.0 if threshold else slot.penalty(rules, round(period))
        self._centre = 0.0 if threshold else typical
        self._scale = 1 / (typical * period)
        self._age_sums = np.zeros(self.num_envs)
        self._slots = 0

    def reset(self) -> Any:
        return self.venv.reset()

    def step_wait(self) -> VecEnvStepReturn:
        table = self._episodes.table  # the last slot of an episode swaps it for a new one
        observations, rewards, dones, infos = self.venv.step_wait()
        self._age_sums += table[LAST_AGE]
        self._slots += 1
        return observations, (rewards + self._centre) * self._scale, dones, infos

    def take_mean_age(self) -> Estimate:
        """Since the last call."""
        estimate = mean_estimate(self._age_sums / self._slots + 0.5)
        self._age_sums[:], self._slots = 0, 0
        return estimate


def build_model(
    algo: str, env: VecEnv, ramps: Sequence[Ramp], settings: dict[str, Any], steps: int, seed: int
) -> BaseAlgorithm:
    options = {name: value for name, value in settings.items() if name not in ("n_envs", "net_arch")}
    steps_an_update = env.num_envs * settings.get("train_freq", settings["n_steps"])
    options["learning_rate"] = FallingRate(settings["learning_rate"], steps_an_update / steps)
    if algo == "a2c":
        options |= {"normalize_advantage": True, "use_rms_prop": False}
    policy_options = {
        "net_arch": settings["net_arch"],
        "activation_fn": torch.nn.Tanh,
        "features_extractor_class": RampFeatures,
        "features_extractor_kwargs": {"ramps": [tuple(ramp) for ramp in ramps]},
        "optimizer_kwargs": {"eps": 1e-5, "fused": True},
    }
    model: BaseAlgorithm = _CLASSES[algo](
        "MlpPolicy", env, policy_kwargs=policy_options, seed=seed, device="cpu", **options
    )
    return model


def acting_layers(model: BaseAlgorithm) -> list[Layer]:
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
    buffer = io.BytesIO()
    model.save(buffer)
    return buffer.getvalue()


def restore(model: BaseAlgorithm, native: bytes) -> None:
    """Take the networks, the optimiser and the step count from a native file, without unpickling it."""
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

"""A trained policy that needs no torch, and its file."""

from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from eh_aoi_env.agents import compiled
from eh_aoi_env.agents.features import Layer, Ramp, ramp_layer
from eh_aoi_env.agents.settings import ALGORITHMS
from eh_aoi_env.engine.rollout import Decider
from eh_aoi_env.engine.spaces import STATE_ENTRIES
from eh_aoi_env.errors import InputError
from eh_aoi_env.policy import BatchPolicy, Memory, check_same_inputs, observation_batch
from eh_aoi_env.scenario import NAMED_SCENARIOS, Scenario
from eh_aoi_env.support.documents import DocumentType, pack_array, unpack_array
from eh_aoi_env.support.files import PathLike, check_writable, write_atomically
from eh_aoi_env.support.validation import one_of

AGENT_FILE = "agent.json"
NATIVE_FILE = "sb3_model.zip"
PRETRAINED_FOLDER = Path(__file__).parent / "pretrained"

_DOCUMENT = DocumentType("eh-aoi agent", 1, "restore it from a copy or a checkpoint, or train again")
_WEIGHT_TYPE = "<f4"
_ACTIVATIONS: dict[str, Any] = {"tanh": np.tanh, "relu": partial(np.maximum, 0)}


def pretrained_names() -> list[str]:
    return [name for name in NAMED_SCENARIOS if (PRETRAINED_FOLDER / f"{name}.json").is_file()]


class Progress(NamedTuple):
    """Mean age of the exploring policy since the previous entry, with its interval over the lanes."""

    steps: int
    mean_age: float
    ci95: float | None


@dataclass(frozen=True)
class TrainingRecord:
    algo: str
    seed: int
    steps: int  # asked for
    steps_done: int
    settings: dict[str, Any]
    versions: dict[str, str]
    command: str | None  # None if a source exists only as a Python object or a file
    history: list[Progress]

    @property
    def finished(self) -> bool:
        return self.steps_done >= self.steps


@dataclass(eq=False, repr=False)
class Agent(BatchPolicy):
    """Ramps that scale the observation, then a small network with one output for each action."""

    scenario: Scenario
    ramps: Sequence[Ramp]
    layers: Sequence[Layer]
    training: TrainingRecord
    native: bytes | None = None  # the Stable-Baselines3 file, which this class never opens
    rng: np.random.Generator = field(default_factory=np.random.default_rng)  # for deterministic=False

    def __post_init__(self) -> None:
        self._scaling = ramp_layer(self.ramps, STATE_ENTRIES + len(self.scenario.observe))
        self._activation = _ACTIVATIONS[self.training.settings["activation"]]
        sizes = [len(self.ramps), *(len(layer.biases) for layer in self.layers)]
        shapes = [layer.weights.shape for layer in self.layers]
        if shapes != list(pairwise(sizes)) or sizes[-1] != self.scenario.action_count:
            raise InputError(f"layers of shapes {shapes} do not lead from the features to the actions")
        if not all(np.isfinite(array).all() for layer in self.layers for array in layer):
            raise InputError("the network's weights are not finite; train with a lower learning_rate")

    def __repr__(self) -> str:
        return f"Agent({self.training.algo}, {self.training.steps_done:,} steps on {self.scenario})"

    def acting_scenario(self, scenario: Scenario) -> Scenario:
        return scenario.with_chains_of(self.scenario)

    def check_scenario(self, scenario: Scenario) -> None:
        check_same_inputs("the agent", self.scenario, scenario)

    @property
    def decider(self) -> Decider:
        return compiled.decide

    @property
    def entries(self) -> int:
        return len(self._scaling.weights)

    def parameters(self, lanes: int) -> compiled.Packed:
        return compiled.pack(self._scaling, self.layers, self.training.settings["activation"], lanes)

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        """With `deterministic=False`, PPO and A2C sample their actions; DQN has only its best one."""
        # In NumPy, so that a few calls wait for no compiler. `evaluate` runs `decider`.
        batch, single = observation_batch(observation, self.entries)
        values = np.clip(batch @ self._scaling.weights + self._scaling.biases, -1, 1)
        for depth, (weights, biases) in enumerate(self.layers):
            values = (self._activation(values, out=values) if depth else values) @ weights
            values += biases
        if not deterministic and self.training.algo != "dqn":
            values += self.rng.gumbel(size=values.shape)
        actions = values.argmax(axis=1)
        return (actions.reshape(()) if single else actions), state

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write `agent.json` into `folder`, and `sb3_model.zip` beside it if the agent has one."""
        ours, native = Path(folder, AGENT_FILE), Path(folder, NATIVE_FILE)
        check_writable([ours, native], overwrite=overwrite)
        if self.native is None:
            native.unlink(missing_ok=True)  # it would be another agent's
        else:
            write_atomically(native, self.native, overwrite=overwrite)
        self.save_file(ours, overwrite=overwrite)

    def save_file(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the agent alone, as one file."""
        _DOCUMENT.write(path, self.to_dict(), overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read an agent's folder, or its JSON file."""
        path = Path(path)
        if path.suffix == ".zip" and path.is_file():
            raise InputError(f"{path} is a Stable-Baselines3 file; name the folder with {AGENT_FILE} instead")
        if not path.is_dir():
            return _DOCUMENT.read(path, cls.from_dict)
        agent = _DOCUMENT.read(path / AGENT_FILE, cls.from_dict)
        if (path / NATIVE_FILE).is_file():
            agent.native = (path / NATIVE_FILE).read_bytes()
        return agent

    @classmethod
    def pretrained(cls, name: str) -> Self:
        """The shipped PPO agent of a named scenario. `training.command` made it."""
        return cls.load(PRETRAINED_FOLDER / f"{one_of('pretrained agent', name, pretrained_names())}.json")

    def to_dict(self) -> dict[str, Any]:
        return {
            "scenario": self.scenario.to_dict(),
            "training": asdict(self.training),
            "ramps": [ramp._asdict() for ramp in self.ramps],
            "layers": [
                {name: pack_array(array, _WEIGHT_TYPE) for name, array in layer._asdict().items()}
                for layer in self.layers
            ],
        }

    @classmethod
    def from_dict(cls, content: dict[str, Any]) -> Self:
        training = dict(content["training"])
        one_of("algo", training["algo"], ALGORITHMS)
        training["history"] = [Progress(*entry) for entry in training["history"]]
        layers = [
            Layer(*(unpack_array(layer[name], _WEIGHT_TYPE) for name in Layer._fields))
            for layer in content["layers"]
        ]
        ramps = [Ramp(**ramp) for ramp in content["ramps"]]
        return cls(Scenario.from_dict(content["scenario"]), ramps, layers, TrainingRecord(**training))

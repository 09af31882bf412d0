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

_AGENT_DOCUMENT = DocumentType("eh-aoi agent", 1, "restore it from a copy or a checkpoint, or train again")
_WEIGHT_TYPE = "<f4"
_ACTIVATION_FUNCTIONS: dict[str, Any] = {"tanh": np.tanh, "relu": partial(np.maximum, 0)}


def pretrained_names() -> list[str]:
    """The named scenarios that have a shipped agent."""
    return [name for name in NAMED_SCENARIOS if (PRETRAINED_FOLDER / f"{name}.json").is_file()]


class Progress(NamedTuple):
    """One entry of a training run's log.

    Attributes:
        steps: The steps taken so far, over all lanes.
        mean_age: That of the exploring policy, since the previous entry.
        ci95: The half-width of its 95% interval over the lanes, or None if there are too few of them.
    """

    steps: int
    mean_age: float
    ci95: float | None


@dataclass(frozen=True)
class TrainingRecord:
    """How an agent was trained.

    Attributes:
        algo: "ppo", "a2c" or "dqn".
        seed: The seed of the first weights, the exploration and the weather.
        steps: The steps that were asked for.
        steps_done: Those that were taken: more, to end a rollout, or fewer, if the run was stopped.
        settings: Every hyperparameter, by name.
        versions: Those of this package and of the libraries that trained.
        command: The command that trains the same agent, or None if a source needs a file or Python code.
        history: The log of the run, oldest entry first.
    """

    algo: str
    seed: int
    steps: int
    steps_done: int
    settings: dict[str, Any]
    versions: dict[str, str]
    command: str | None
    history: list[Progress]

    @property
    def finished(self) -> bool:
        """Whether the run took all the steps that were asked for."""
        return self.steps_done >= self.steps


@dataclass(eq=False, repr=False)
class Agent(BatchPolicy):
    """A trained policy: ramps that scale the observation, then a perceptron that scores each action.

    `train`, `Agent.load` and `Agent.pretrained` make one. It acts on raw observations, and needs only NumPy.

    Attributes:
        scenario: The one that it was trained on.
        ramps: The scaling of its inputs.
        layers: The perceptron's weights and biases, from the inputs to the scores.
        training: How it was trained.
        native: The content of its Stable-Baselines3 file, or None. This class never opens it.
        rng: The generator that `predict` samples from when `deterministic` is False.

    Raises:
        InputError: If the layers do not lead from the ramps to the actions, or a weight is not finite.
    """

    scenario: Scenario
    ramps: Sequence[Ramp]
    layers: Sequence[Layer]
    training: TrainingRecord
    native: bytes | None = None
    rng: np.random.Generator = field(default_factory=np.random.default_rng)

    def __post_init__(self) -> None:
        self._scaling = ramp_layer(self.ramps, STATE_ENTRIES + len(self.scenario.observe))
        self._activation = _ACTIVATION_FUNCTIONS[self.training.settings["activation"]]
        sizes = [len(self.ramps), *(len(layer.biases) for layer in self.layers)]
        shapes = [layer.weights.shape for layer in self.layers]
        if shapes != list(pairwise(sizes)) or sizes[-1] != self.scenario.action_count:
            raise InputError(f"layers of shapes {shapes} do not lead from the features to the actions")
        if not all(np.isfinite(array).all() for layer in self.layers for array in layer):
            raise InputError("the agent's weights are not finite; train with a lower learning_rate")

    def __repr__(self) -> str:
        return f"Agent({self.training.algo}, {self.training.steps_done:,} steps on {self.scenario})"

    def acting_scenario(self, scenario: Scenario) -> Scenario:
        """Make a scenario's forecasts mean what they meant in training.

        Args:
            scenario: Where the agent is to act.

        Returns:
            `scenario`, with its forecasts computed from the chains that the agent was trained with.
        """
        return scenario.with_chains_of(self.scenario)

    def check_scenario(self, scenario: Scenario) -> None:
        """Check that the agent's inputs and actions keep their meaning in a scenario.

        Args:
            scenario: Where the agent is to act. Its rates, sources, capacity and costs may be any.

        Raises:
            InputError: If its `k`, code, `feedback` or `observe` differs, or it lacks the agent's restart.
        """
        check_same_inputs("the agent", self.scenario, scenario)

    @property
    def decider(self) -> Decider:
        """The compiled form of `predict`, which long runs call."""
        return compiled.decide

    @property
    def entries(self) -> int:
        """The length of the observations that it reads."""
        return len(self._scaling.weights)

    def parameters(self, lanes: int) -> compiled.Packed:
        """Pack the weights for `decider`.

        Args:
            lanes: The number of observations in a batch.

        Returns:
            The decider's first argument, with scratch space of its own, so that each thread can have one.
        """
        return compiled.pack(self._scaling, self.layers, self.training.settings["activation"], lanes)

    def predict(
        self,
        observation: ArrayLike,
        state: Memory = None,
        episode_start: ArrayLike | None = None,
        deterministic: bool = True,
    ) -> tuple[NDArray[np.int64], Memory]:
        """Choose actions, as a Stable-Baselines3 model does.

        Args:
            observation: One raw observation of `CodedAoI-v0`, or a batch with a row for each.
            state: Returned as it is, since an agent has no memory.
            episode_start: Ignored.
            deterministic: If False, PPO and A2C sample their actions. DQN always takes its best one.

        Returns:
            The action, or one for each row, and `state`.

        Raises:
            InputError: If the observation is too short, or is not raw.
        """
        # This is plain NumPy, so that a few calls wait for no compiler. `evaluate` runs `decider` instead.
        batch, single = observation_batch(observation, self.entries)
        values = np.clip(batch @ self._scaling.weights + self._scaling.biases, -1, 1)
        for depth, (weights, biases) in enumerate(self.layers):
            values = (self._activation(values, out=values) if depth else values) @ weights
            values += biases
        if not deterministic and self.training.algo != "dqn":
            # The greatest of the logits plus Gumbel noise is a sample of their softmax.
            values += self.rng.gumbel(size=values.shape)
        actions = values.argmax(axis=1)
        return (actions.reshape(()) if single else actions), state

    def save(self, folder: PathLike, *, overwrite: bool = False) -> None:
        """Write `agent.json` into `folder`, and `sb3_model.zip` beside it if the agent has one.

        Args:
            folder: It is made if need be.
            overwrite: Whether an agent that is already there may be replaced.

        Raises:
            InputError: If a file exists and `overwrite` is False, or if it cannot be written.
        """
        ours, native = Path(folder, AGENT_FILE), Path(folder, NATIVE_FILE)
        check_writable([ours, native], overwrite=overwrite)
        if self.native is None:
            native.unlink(missing_ok=True)  # it would be another agent's
        else:
            write_atomically(native, self.native, overwrite=overwrite)
        self.save_file(ours, overwrite=overwrite)

    def save_file(self, path: PathLike, *, overwrite: bool = False) -> None:
        """Write the agent as one JSON file, without its Stable-Baselines3 file.

        Args:
            path: The file.
            overwrite: Whether an existing file may be replaced.

        Raises:
            InputError: If the file exists and `overwrite` is False, or if it cannot be written.
        """
        _AGENT_DOCUMENT.write(path, self.to_dict(), overwrite=overwrite)

    @classmethod
    def load(cls, path: PathLike) -> Self:
        """Read a saved agent. No code in its files is run.

        Args:
            path: An agent's folder, or its JSON file.

        Returns:
            The agent. It has its `native` file only if it was read from a folder with one.

        Raises:
            InputError: If the file is missing, damaged, not an agent's, or from a newer release.
        """
        path = Path(path)
        if path.suffix == ".zip" and path.is_file():
            raise InputError(f"{path} is a Stable-Baselines3 file; name the folder with {AGENT_FILE} instead")
        if not path.is_dir():
            return _AGENT_DOCUMENT.read(path, cls.from_dict)
        agent = _AGENT_DOCUMENT.read(path / AGENT_FILE, cls.from_dict)
        if (path / NATIVE_FILE).is_file():
            agent.native = (path / NATIVE_FILE).read_bytes()
        return agent

    @classmethod
    def pretrained(cls, name: str) -> Self:
        """Read the shipped PPO agent of a named scenario.

        Args:
            name: The scenario's name, such as "standard".

        Returns:
            The agent. Its `training.command` trains it again.

        Raises:
            InputError: If no agent is shipped under that name.
        """
        return cls.load(PRETRAINED_FOLDER / f"{one_of('pretrained agent', name, pretrained_names())}.json")

    def to_dict(self) -> dict[str, Any]:
        """Describe the agent as JSON data.

        Returns:
            The `content` of its file: the scenario, the training record, the ramps and the packed layers.
        """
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
        """Make an agent from JSON data.

        Args:
            content: What `to_dict` gave.

        Returns:
            The agent, without a `native` file.

        Raises:
            InputError: If the algorithm is unknown, or the layers do not fit the scenario.
        """
        training = dict(content["training"])
        one_of("algo", training["algo"], ALGORITHMS)
        training["history"] = [Progress(*entry) for entry in training["history"]]
        layers = [
            Layer(*(unpack_array(layer[name], _WEIGHT_TYPE) for name in Layer._fields))
            for layer in content["layers"]
        ]
        ramps = [Ramp(**ramp) for ramp in content["ramps"]]
        return cls(Scenario.from_dict(content["scenario"]), ramps, layers, TrainingRecord(**training))

"""Every private member of Stable-Baselines3 that training needs. Check these at each new release.

Our loops take the place of `model.learn`, and must keep the books that it would keep.
"""

from typing import Any

from stable_baselines3 import DQN
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.vec_env.base_vec_env import VecEnv, VecEnvIndices


def set_total_steps(model: BaseAlgorithm, steps: int) -> None:
    """Tell the model's schedules how long the run is."""
    model._total_timesteps = steps


def share_remaining(model: BaseAlgorithm) -> float:
    """The share of the run that is left, which the model's schedules read from now on."""
    model._update_current_progress_remaining(model.num_timesteps, model._total_timesteps)
    return model._current_progress_remaining


def follow_rate_schedule(model: BaseAlgorithm) -> None:
    """Give the optimiser the learning rate of this point in the run, and log it."""
    share_remaining(model)
    model._update_learning_rate(model.policy.optimizer)


def count_update(model: BaseAlgorithm) -> None:
    """Add one to the updates that the model's file and logs report."""
    model._n_updates += 1


def before_dqn_step(model: DQN) -> None:
    """Set the exploration rate, and renew the target network when that is due."""
    share_remaining(model)
    model._on_step()


class LaneVecEnv(VecEnv):
    """A `VecEnv` that reads what its base class keeps for subclasses, under names of our own."""

    def _requested_seeds(self) -> list[int | None]:
        """What `seed` asked for the next reset, for each lane."""
        return self._seeds

    def _requested_options(self) -> list[dict[str, Any]]:
        """What `set_options` asked for the next reset, for each lane."""
        return self._options

    def _forget_seeds(self) -> None:
        self._reset_seeds()

    def _forget_options(self) -> None:
        self._reset_options()

    def _lanes_of(self, indices: VecEnvIndices) -> list[int]:
        """The lanes that a method's `indices` names; all of them for None."""
        return list(self._get_indices(indices))

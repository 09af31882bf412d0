"""What all the ways of naming a policy share."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

from eh_aoi_env.baselines.comparison import Comparison
from eh_aoi_env.baselines.tuning import Setting
from eh_aoi_env.policy import PolicyLike
from eh_aoi_env.reporting import Row
from eh_aoi_env.scenario import Scenario


@dataclass(frozen=True)
class Entry(ABC):
    """A policy as a user named it, which can be made and measured in any scenario.

    It carries all that it needs, files included, so that it can travel to a worker.

    Attributes:
        name: What its row is called.
    """

    name: str

    @property
    def content_hash(self) -> str | None:
        """A hash of the code or weights behind the name, for a cell's key. None for our own policies."""
        return None

    @abstractmethod
    def policy(self, scenario: Scenario, seed: int) -> PolicyLike | Setting:
        """The policy for `scenario`, tuned or trained with `seed` where it needs to be."""

    def check(self, scenario: Scenario) -> None:  # noqa: B027
        """Raise `InputError` if it is already plain that the policy cannot act in `scenario`."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """The context within which the policy must be made and played."""
        yield

    def row_in(self, comparison: Comparison) -> Row:
        """Make the policy and measure it, as a row of `comparison`."""
        with self.running():
            return comparison.policy_row(self.name, self.policy(comparison.scenario, comparison.seed))

    def row(self, table: Comparison) -> Row:
        """The same as `row_in`, under the names that release 0.2.0 gave it."""
        return self.row_in(table)

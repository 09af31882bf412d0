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
    """It carries all that it needs, so that it can travel to a worker."""

    name: str

    @property
    def content_hash(self) -> str | None:
        """What decides its results, beside its name."""
        return None

    @abstractmethod
    def policy(self, scenario: Scenario, seed: int) -> PolicyLike | Setting: ...

    def check(self, scenario: Scenario) -> None:  # noqa: B027
        """Raise `InputError` if it is already plain that the policy cannot act in `scenario`."""

    @contextmanager
    def running(self) -> Iterator[None]:
        """Surrounds making the policy and playing it."""
        yield

    def row(self, table: Comparison) -> Row:
        with self.running():
            return table.policy_row(self.name, self.policy(table.scenario, table.seed))

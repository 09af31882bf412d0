"""One episode of a network, as data and as a picture. `trajectory` makes it."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.network import Network
from eh_aoi_env.network.views import MARKS, draw_slots, marks_of
from eh_aoi_env.reporting.symbols import with_symbols
from eh_aoi_env.reporting.trajectories import SLOTS_PRINTED, STATE_COLUMNS
from eh_aoi_env.support.pictures import literal, wrapped_title
from eh_aoi_env.support.tables import Displayed, Report, Table, data_frame

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SENSORS_PRINTED = 3  # in each line of the table, of those on air


@dataclass(frozen=True, eq=False, repr=False)
class NetworkTrajectory(Displayed):
    """One episode of a network. Entry [t, i] of each array belongs to slot t and sensor i.

    The state is the one at the slot's start, and the true one even where a sensor cannot see it.

    Attributes:
        scenario: The network that was played.
        seed: The seed of the weather.
        age: The receiver's age of information.
        battery: The units of energy in the battery.
        symbols_received: The symbols of the update in flight that have arrived.
        update_age: The slots since that update was sampled; 0 if none is in flight.
        actions: Each sensor's action of `CodedAoI-v0`, which a schedule is translated into.
        events: What each slot's `info` holds for each sensor, by key: `sent`, `delivered` and the others.
    """

    scenario: Network
    seed: int
    age: NDArray[np.int64]
    battery: NDArray[np.int64]
    symbols_received: NDArray[np.int64]
    update_age: NDArray[np.int64]
    actions: NDArray[np.int64]
    events: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.actions)

    @property
    def collided(self) -> NDArray[np.bool_]:
        """For each slot, whether more sensors were on air than there are channels."""
        return self.events["sent"].sum(axis=1) > self.scenario.channels

    def means(self) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
        """Average over the sensors.

        Returns:
            For each slot the weighted mean age, and the plain mean of the batteries.
        """
        return self.age @ self.scenario.shares, self.battery.mean(axis=1)

    def to_frame(self) -> Any:
        """The episode for pandas.

        Returns:
            A DataFrame with a line for each slot and sensor: the state, the action, the events, and whether
            that sensor's symbol `collided`.

        Raises:
            MissingExtraError: If pandas is not installed.
        """
        slots, sensors = np.indices(self.actions.shape)
        columns = {"slot": slots, "sensor": sensors} | {name: getattr(self, name) for name in STATE_COLUMNS}
        columns |= {"action": self.actions, **self.events}
        columns["collided"] = self.events["sent"] & self.collided[:, None]
        frame = data_frame([]).assign(**{name: values.ravel() for name, values in columns.items()})
        return frame.set_index(["slot", "sensor"])

    def report(self) -> Report:
        """The first ten slots with a sensor on air, and the numbers of deliveries and collisions.

        Returns:
            A report, with `text()`, `markdown()`, `latex()` and `html()`.
        """
        busy = np.flatnonzero(self.events["sent"].any(axis=1))[:SLOTS_PRINTED]
        happened = {name: flags[busy] for name, flags in self.events.items()}
        ages, lines = self.means()[0], []
        for now, marks in zip(busy, marks_of(happened, self.scenario.channels), strict=True):
            on_air = np.flatnonzero(self.events["sent"][now])
            words = [f"{sensor} {MARKS[marks[sensor]].name}" for sensor in on_air[:_SENSORS_PRINTED]]
            if len(on_air) > _SENSORS_PRINTED:
                words.append(f"and {len(on_air) - _SENSORS_PRINTED:,} more")
            lines.append((str(now), ", ".join(words), f"{ages[now]:.1f}", str(self.age[now].max())))
        counts = f"{self.events['delivered'].sum():,} deliveries and {self.collided.sum():,} collisions"
        return Report(
            [f"{self.scenario}, seed {self.seed}", f"{len(self):,} slots with {counts}"],
            Table(("slot", "sensors on air", "mean age", "oldest"), lines, 2),
        )

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None, *, label: str = "") -> "list[Axes]":
        """Draw each sensor's age and battery against time, and who had the channel.

        Args:
            ax: Up to three axes, for those three in that order; by default, new ones.
            label: The policy's name, for the title of a new figure.

        Returns:
            The axes that were drawn on.
        """
        given: Any = ax
        if given is None:
            from matplotlib import pyplot

            figure, given = pyplot.subplots(
                1, 3, sharex=True, sharey=True, figsize=(10, 5), layout="constrained"
            )
            title = wrapped_title(with_symbols(str(self.scenario)), 90)
            figure.suptitle(f"{literal(label)}: {title}" if label else title)
        panels: list[Axes] = list(np.ravel(given))[:3]
        draw_slots(panels, self.age, self.battery, marks_of(self.events, self.scenario.channels), 0)
        return panels

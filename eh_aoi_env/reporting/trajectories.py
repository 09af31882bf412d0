"""Watching policies play: their trajectories as data and as pictures."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.engine.infos import ENERGY_KEYS
from eh_aoi_env.evaluation.playing import play
from eh_aoi_env.policy import PolicyLike, not_named
from eh_aoi_env.reporting.symbols import with_symbols
from eh_aoi_env.scenario import Scenario, checked_scenario
from eh_aoi_env.support.pictures import legend_below, line_style, literal, whole_ticks, wrapped_title
from eh_aoi_env.support.tables import Displayed, Report, Table, data_frame
from eh_aoi_env.support.validation import whole_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_SLOTS = 10**6  # every slot is kept, at about 70 bytes

_STATE = {
    "age": slot.AGE,
    "battery": slot.BATTERY,
    "symbols_received": slot.RECEIVED,
    "update_age": slot.UPDATE_AGE,
}
_SLOTS_PRINTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Displayed):
    """One episode, slot by slot. Entry t of each array belongs to slot t.

    The state is the one at the slot's start, and the true one even where the sender cannot see it.

    Attributes:
        scenario: The sensor that was played.
        seed: The seed of the weather.
        age: The receiver's age of information.
        battery: The units of energy in the battery.
        symbols_received: The symbols of the update in flight that have arrived.
        update_age: The slots since that update was sampled; 0 if none is in flight.
        actions: What the policy chose.
        events: What each slot's `info` holds, by key: `sent`, `delivered`, `harvested` and the others.
    """

    scenario: Scenario
    seed: int
    age: NDArray[np.int64]
    battery: NDArray[np.int64]
    symbols_received: NDArray[np.int64]
    update_age: NDArray[np.int64]
    actions: NDArray[np.int64]
    events: dict[str, NDArray[Any]]

    def __len__(self) -> int:
        return len(self.actions)

    def to_frame(self) -> Any:
        """The episode for pandas.

        Returns:
            A DataFrame with a line for each slot: the state, the action and the events.

        Raises:
            MissingExtraError: If pandas is not installed.
        """
        columns = {name: getattr(self, name) for name in _STATE} | {"action": self.actions} | self.events
        return data_frame([]).assign(**columns).rename_axis("slot")

    def report(self) -> Report:
        """The first ten slots, and the number of deliveries.

        Returns:
            A report, with `text()`, `markdown()`, `latex()` and `html()`.
        """
        lines = [
            (
                *(
                    str(t),
                    slot.Action(self.actions[t]).name,
                    ", ".join(name for name in slot.EVENTS if self.events[name][t]),
                ),
                *(str(getattr(self, name)[t]) for name in _STATE),
            )
            for t in range(min(len(self), _SLOTS_PRINTED))
        ]
        deliveries = self.events["delivered"].sum()
        return Report(
            [f"{self.scenario}, seed {self.seed}", f"{len(self):,} slots with {deliveries:,} deliveries"],
            Table(("slot", "action", "events", "age", "battery", "symbols", "update age"), lines, 3),
        )

    def plot(self, ax: "Axes | Sequence[Axes] | None" = None, *, label: str = "") -> "list[Axes]":
        """Draw the age and the battery against time.

        Args:
            ax: Axes for the age alone, or a pair for the age and the battery; by default, a new pair.
            label: The policy's name in the legend.

        Returns:
            The axes that were drawn on.
        """
        return _plot({label: self}, ax)


def trajectory(policy: PolicyLike, scenario: Scenario | str, slots: int = 200, seed: int = 0) -> Trajectory:
    """Play one episode and keep every slot of it.

    Args:
        policy: Anything that `evaluate` takes, or a `Setting` from `tune`, which brings its own code.
        scenario: A `Scenario`, or the name of one.
        slots: The episode's length, at most 10**6.
        seed: Gives the weather of `env.reset(seed=seed)`.

    Returns:
        The states, actions and events. It prints as a table, and has `to_frame` and `plot`.

    Raises:
        InputError: If an argument is out of range, or the policy does not fit the scenario.
    """
    system, slots = checked_scenario(scenario), whole_number("slots", slots, 1, _MOST_SLOTS)
    if hasattr(policy, "moved_to"):
        setting = policy.moved_to(system)
        policy, system = setting.policy, setting.scenario
    before, actions, events, energy = (
        np.concatenate(part, axis=-1) for part in zip(*play(policy, system, slots, seed), strict=True)
    )
    infos = dict(zip(slot.EVENTS, events.astype(np.bool_), strict=True)) | dict(
        zip(ENERGY_KEYS, energy, strict=True)
    )
    return Trajectory(
        system, seed, **{name: before[row] for name, row in _STATE.items()}, actions=actions, events=infos
    )


def plot_policies(
    policies: Mapping[str, PolicyLike],
    scenario: Scenario | str,
    slots: int = 200,
    seed: int = 0,
    *,
    ax: "Axes | Sequence[Axes] | None" = None,
) -> "list[Axes]":
    """Draw the ages and batteries of several policies on the same weather.

    Args:
        policies: What `trajectory` takes, by the names that the legend shows.
        scenario: A `Scenario`, or the name of one.
        slots: The episode's length, at most 10**6.
        seed: Gives the weather of `env.reset(seed=seed)`.
        ax: Axes for the ages alone, or a pair for the ages and the batteries; by default, a new pair.

    Returns:
        The axes that were drawn on.

    Raises:
        InputError: If `policies` is not a mapping or is empty, an argument is out of range, or a policy
            does not fit the scenario.
    """
    if not isinstance(policies, Mapping) or not policies:
        raise not_named(policies)
    played = {str(name): trajectory(policy, scenario, slots, seed) for name, policy in policies.items()}
    return _plot(played, ax, checked_scenario(scenario))


def _plot(played: Mapping[str, Trajectory], given: Any, scenario: Scenario | None = None) -> "list[Axes]":
    """Draw each named trajectory on the `given` axes, under the title of `scenario` or their own."""
    if given is None:
        from matplotlib import pyplot

        given = pyplot.subplots(2, sharex=True, height_ratios=(2, 1), layout="constrained")[1]
    panels: list[Axes] = list(np.ravel(given))[:2]
    lines = []
    for place, (name, run) in enumerate(played.items()):
        slots, style = np.arange(len(run) + 1), line_style(place, marker="")
        # The age climbs through each slot and drops at its end.
        sawtooth = np.column_stack([run.age, run.age + 1]).ravel()
        lines += panels[0].plot(np.repeat(slots, 2)[1:-1], sawtooth, label=literal(name), **style)
        for axes in panels[1:]:
            axes.step(slots, np.append(run.battery, run.battery[-1]), where="post", **style)
    for axes, label in zip(panels, ("age (slots)", "battery (units)"), strict=False):
        axes.set(ylabel=label, xlim=(0, len(run)), ylim=(0, None))
        whole_ticks(axes.xaxis)
        whole_ticks(axes.yaxis)
    panels[0].set_title(wrapped_title(with_symbols(str(scenario or run.scenario)), 46))
    panels[-1].set_xlabel("slot")
    legend_below(panels[-1], 2, lines if all(played) else [])
    return panels

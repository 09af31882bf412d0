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

MAX_SLOTS = 10**6

_STATE = {
    "age": slot.AGE,
    "battery": slot.BATTERY,
    "symbols_received": slot.RECEIVED,
    "update_age": slot.UPDATE_AGE,
}
_SLOTS_PRINTED = 10


@dataclass(frozen=True, eq=False, repr=False)
class Trajectory(Displayed):
    """Entry t of each array belongs to slot t. The state is the true one, at the slot's start."""

    scenario: Scenario
    seed: int
    age: NDArray[np.int64]
    battery: NDArray[np.int64]
    symbols_received: NDArray[np.int64]
    update_age: NDArray[np.int64]
    actions: NDArray[np.int64]
    events: dict[str, NDArray[Any]]
    """What each slot's `info` holds: `sent`, `delivered`, `harvested` and the others."""

    def __len__(self) -> int:
        return len(self.actions)

    def to_frame(self) -> Any:
        """A pandas DataFrame with a line for each slot."""
        columns = {name: getattr(self, name) for name in _STATE} | {"action": self.actions} | self.events
        return data_frame([]).assign(**columns).rename_axis("slot")

    def report(self) -> Report:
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
        """The age on one axes, and the battery on a second if there is one."""
        return _plot({label: self}, ax)


def trajectory(policy: PolicyLike, scenario: Scenario | str, slots: int = 200, seed: int = 0) -> Trajectory:
    """One episode, on the weather of `env.reset(seed=seed)`. A tuned `Setting` brings its own code."""
    system, slots = checked_scenario(scenario), whole_number("slots", slots, 1, MAX_SLOTS)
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
    """Several policies on the same weather: their ages, and on a second axes their batteries."""
    if not isinstance(policies, Mapping) or not policies:
        raise not_named(policies)
    played = {str(name): trajectory(policy, scenario, slots, seed) for name, policy in policies.items()}
    return _plot(played, ax, checked_scenario(scenario))


def _plot(played: Mapping[str, Trajectory], given: Any, scenario: Scenario | None = None) -> "list[Axes]":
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

"""Text and pictures of a network's latest slots: ages, batteries and who had the channel.

They show the true state, whatever the sensors are told.
"""

from collections import deque
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.engine.lanes import EVENT_BITS
from eh_aoi_env.engine.rendering import RENDER_METADATA
from eh_aoi_env.network.definition import Network
from eh_aoi_env.support.arrays import Ints
from eh_aoi_env.support.validation import one_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_SLOTS_KEPT = 60
_MOST_WITH_HISTORY = 32  # in the text of a larger network, a sensor gets a cell and not a line
_MOST_LISTED = 128
_CELLS_A_LINE = 4


class Mark(NamedTuple):
    """How one outcome of a sensor's slot is shown."""

    name: str
    character: str
    colour: str


# `marks_of` gives places in this list. The colours differ in lightness too, so they stay apart in grey.
MARKS = (
    Mark("saved", ".", "#ffffff"),
    Mark("outage", "!", "#dddddd"),
    Mark("received", "o", "#56b4e9"),
    Mark("faded", "x", "#e69f00"),
    Mark("collided", "#", "#c0392b"),
    Mark("delivered", "D", "#003d2d"),
)


def marks_of(happened: dict[str, NDArray[np.bool_]], channels: int) -> Ints:
    """Each sensor's place in `MARKS`, from the flags of `slot.EVENTS` with the sensors on the last axis."""
    collided = happened["sent"] & (happened["sent"].sum(axis=-1, keepdims=True) > channels)
    flags = happened | {"collided": collided, "faded": happened["erased"], "received": happened["sent"]}
    places = range(len(MARKS) - 1, 0, -1)  # of several marks that apply, the last one tells the most
    return np.select([flags[MARKS[place].name] for place in places], list(places))


def draw_slots(panels: "Sequence[Axes]", ages: Ints, batteries: Ints, marks: Ints, first_slot: int) -> None:
    """Draw the three arrays, each of shape (slots, sensors), on up to three panels with a row a sensor."""
    from matplotlib.colors import ListedColormap

    from eh_aoi_env.support.pictures import whole_ticks

    slots, sensors = ages.shape
    outcomes = ListedColormap([mark.colour for mark in MARKS])
    layers: tuple[tuple[str, Ints, Any, float, float], ...] = (
        ("age (slots)", ages, "magma_r", 0, max(ages.max(), 1)),
        ("battery (units)", batteries, "YlGn", 0, max(batteries.max(), 1)),
        ("who had the channel", marks, outcomes, -0.5, len(MARKS) - 0.5),
    )
    extent = (first_slot, first_slot + slots, sensors - 0.5, -0.5)
    for axes, (title, values, colours, low, high) in zip(panels, layers, strict=False):
        image = axes.imshow(
            values.T, colours, vmin=low, vmax=high, extent=extent, aspect="auto", interpolation="nearest"
        )
        axes.set(title=title, xlabel="slot")
        whole_ticks(axes.xaxis, 4)
        whole_ticks(axes.yaxis)
        key = axes.figure.colorbar(image, ax=axes, location="bottom", aspect=16, pad=0.02)
        if values is marks:
            key.set_ticks(range(len(MARKS)), labels=[mark.name for mark in MARKS], rotation=40, ha="right")
        else:
            whole_ticks(key.ax.xaxis, 5)
    panels[0].set_ylabel("sensor")


class NetworkViewer:
    """Remembers the latest slots of one copy of a network, which is all that it costs until `render`.

    `start` and `record` take that copy's columns of `World.states`.
    """

    def __init__(self, mode: str, network: Network) -> None:
        self._mode = one_of("render_mode", mode, RENDER_METADATA["render_modes"])
        self._network = network
        self._states: deque[Ints] = deque(maxlen=_SLOTS_KEPT)
        self.start(np.zeros((EVENT_BITS + 1, network.size), np.int64))

    def start(self, states: Ints) -> None:
        """Forget the last episode."""
        self._states.clear()
        self._slot = -1
        self.record(states)

    def record(self, states: Ints) -> None:
        """Remember the states after a slot, with that slot's events."""
        self._states.append(states[: EVENT_BITS + 1].copy())
        self._slot += 1

    def render(self) -> str | NDArray[np.uint8]:
        """The text or the picture."""
        states = np.array(self._states)
        bits = states[1:, EVENT_BITS]
        happened = {name: (bits >> bit & 1).astype(np.bool_) for bit, name in enumerate(slot.EVENTS)}
        marks = marks_of(happened, self._network.channels)
        return self._text(states[-1], marks) if self._mode == "ansi" else self._picture(states, marks)

    def _headline(self) -> str:
        network, now = self._network, self._states[-1]
        ages, sent = now[slot.AGE], np.count_nonzero(now[EVENT_BITS] & slot.SENT)
        return (
            f"slot {self._slot}   mean age {network.shares @ ages:.1f}   "
            f"oldest {ages.max()} (sensor {ages.argmax()})   "
            f"on air {sent}/{network.channels}{', a collision' * int(sent > network.channels)}"
        )

    def _text(self, now: Ints, marks: Ints) -> str:
        network = self._network
        listed = np.sort(np.argsort(-now[slot.AGE], kind="stable")[:_MOST_LISTED])
        with_history = network.size <= _MOST_WITH_HISTORY
        shown = marks if with_history else marks[-1:]

        def cell(sensor: int) -> list[str]:
            own = network.sensors[sensor]
            battery = f"{now[slot.BATTERY, sensor]}" + f"/{own.battery_capacity}" * bool(own.battery_capacity)
            symbols = [f"{now[slot.RECEIVED, sensor]}/{own.k}"] * with_history
            return [str(sensor), str(now[slot.AGE, sensor]), battery, *symbols]

        table = [["sensor", "age", "battery", *["symbols"] * with_history], *map(cell, listed)]
        histories = ["latest slots" if with_history else ""]
        histories += ["".join(MARKS[mark].character for mark in shown[:, sensor]) for sensor in listed]
        widths = [max(map(len, column)) for column in zip(*table, strict=True)]
        head, *cells = (
            " ".join([*map(str.rjust, words, widths), history.ljust(1)])
            for words, history in zip(table, histories, strict=True)
        )
        columns = 1 if with_history else _CELLS_A_LINE
        depth = -(-len(cells) // columns)
        lines = [self._headline(), " |".join([head] * columns)]
        lines += [" |".join(cells[line::depth]) for line in range(depth)]
        if network.size > _MOST_LISTED:
            lines.append(f"These are the {_MOST_LISTED} oldest of {network.size:,} sensors.")
        lines.append("  ".join(f"{mark.character} {mark.name}" for mark in MARKS))
        return "".join(f"{line.rstrip()}\n" for line in lines)

    def _picture(self, states: Ints, marks: Ints) -> NDArray[np.uint8]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure

        figure = Figure(figsize=(9.6, 6.4), dpi=100, layout="constrained")
        canvas = FigureCanvasAgg(figure)
        figure.suptitle(self._headline(), fontsize=11)
        panels: Any = figure.subplots(1, 3, sharex=True, sharey=True)
        first_slot = self._slot + 1 - len(states)
        unplayed = np.zeros((1, self._network.size), np.int64)  # the present slot has a state but no events
        draw_slots(
            panels, states[:, slot.AGE], states[:, slot.BATTERY], np.vstack([marks, unplayed]), first_slot
        )
        panels[0].set_xlim(first_slot, first_slot + _SLOTS_KEPT)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()

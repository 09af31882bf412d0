"""Pictures of the last slots: the age sawtooth, the battery and the symbols. They show the true state."""

from collections import deque
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env import slot
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.support.validation import one_of

RENDER_METADATA: dict[str, Any] = {"render_modes": ["ansi", "rgb_array"], "render_fps": 10}

_SLOTS_SHOWN = 72
_TEXT_ROWS = 8

# A slot is marked by the first of these events that happened in it. Each row has the event's bit, its name,
# its character in text, and its marker and colour in a picture.
_MARKS = (
    (slot.DELIVERED, "delivered", "D", "*", "tab:green"),
    (slot.ERASED, "erased", "x", "x", "tab:red"),
    (slot.SENT, "received", "o", "o", "tab:blue"),
    (slot.OUTAGE, "outage", "!", "|", "tab:orange"),
)


def _mark(events: int) -> str:
    return next((character for bit, _, character, _, _ in _MARKS if events & bit), ".")


class Viewer:
    """Remembers recent slots, which is all that it costs until `render`."""

    def __init__(self, mode: str, scenario: Scenario) -> None:
        self._mode = mode
        self._scenario = scenario
        self._past: deque[tuple[tuple[int, ...], int]] = deque(maxlen=_SLOTS_SHOWN)
        self.start((0,) * 6)

    def start(self, state: tuple[int, ...]) -> None:
        self._past.clear()
        self._now = state
        self._slot = 0

    def record(self, state: tuple[int, ...], events: int) -> None:
        self._past.append((self._now, events))
        self._now = state
        self._slot += 1

    def render(self) -> str | NDArray[np.uint8]:
        return self._text() if self._mode == "ansi" else self._picture()

    def _series(self, entry: int) -> list[int]:
        return [state[entry] for state, _ in self._past] + [self._now[entry]]

    def _headline(self) -> str:
        now, scenario = self._now, self._scenario
        capacity = "" if scenario.battery_capacity is None else f"/{scenario.battery_capacity}"
        return (
            f"slot {self._slot}   age {now[slot.AGE]}   battery {now[slot.BATTERY]}{capacity}   "
            f"symbols {now[slot.RECEIVED]}/{scenario.k}   update age {now[slot.UPDATE_AGE]}"
        )

    def _text(self) -> str:
        lines = [self._headline()]
        for name, entry, rows in (("age", slot.AGE, _TEXT_ROWS), ("battery", slot.BATTERY, _TEXT_ROWS // 2)):
            series = self._series(entry)
            top = max(*series, rows)
            for row in reversed(range(rows)):
                label = str(top) if row == rows - 1 else name if row == 0 else ""
                bars = "".join("#" if value * rows > row * top else " " for value in series)
                lines.append(f"{label:>8} |{bars}".rstrip())
        lines.append(f"{'symbols':>8} |" + "".join(_mark(events) for _, events in self._past))
        lines.append(
            " " * 10 + "  ".join(f"{character} {name}" for _, name, character, _, _ in _MARKS) + "  . saved"
        )
        return "\n".join(lines) + "\n"

    def _picture(self) -> NDArray[np.uint8]:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.figure import Figure
        from matplotlib.ticker import MaxNLocator

        figure = Figure(figsize=(6.4, 4.8), dpi=100)
        canvas = FigureCanvasAgg(figure)
        panels = figure.subplots(3, sharex=True, height_ratios=(2, 1, 1))
        age_axes, battery_axes, symbol_axes = panels
        figure.subplots_adjust(left=0.11, right=0.97, top=0.92, bottom=0.17)
        figure.suptitle(self._headline(), fontsize=10)
        slots = np.arange(self._slot - len(self._past), self._slot + 1)

        ages = np.array(self._series(slot.AGE))
        # Age climbs through each slot and drops at its end.
        age_axes.plot(np.repeat(slots, 2)[1:], np.column_stack([ages, ages + 1]).ravel()[:-1], color="black")
        battery_axes.fill_between(slots, self._series(slot.BATTERY), step="post", color="goldenrod")
        received = np.array(self._series(slot.RECEIVED))
        symbol_axes.step(slots, received, where="post", color="lightgray", zorder=0)
        marks = np.array([_mark(events) for _, events in self._past], dtype=str)
        for _, name, character, marker, colour in _MARKS:
            chosen = np.flatnonzero(marks == character)
            heights = np.minimum(received[chosen] + (character in "Do"), self._scenario.k)
            symbol_axes.scatter(slots[chosen] + 0.5, heights, s=18, marker=marker, color=colour, label=name)

        tops = (
            ages.max() + 1,
            self._scenario.battery_capacity or max(self._series(slot.BATTERY)),
            self._scenario.k,
        )
        for axes, label, top in zip(panels, ("age", "battery", "symbols"), tops, strict=True):
            axes.set(ylabel=label, ylim=(-0.08 * max(top, 1), 1.12 * max(top, 1)))
            axes.yaxis.set_major_locator(MaxNLocator(4, integer=True))
        symbol_axes.set(xlabel="slot", xlim=(slots[0], slots[0] + _SLOTS_SHOWN))
        figure.legend(loc="lower center", ncols=len(_MARKS), frameon=False)
        canvas.draw()
        return np.asarray(canvas.buffer_rgba())[..., :3].copy()


def viewer_for(render_mode: str | None, scenario: Scenario) -> Viewer | None:
    """What draws an environment in that mode, or None if it has no mode."""
    if render_mode is None:
        return None
    return Viewer(one_of("render_mode", render_mode, RENDER_METADATA["render_modes"]), scenario)

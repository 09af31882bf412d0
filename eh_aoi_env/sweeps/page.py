"""Laying out any number of panels so that the figure fits one page of a paper, with one legend."""

import math
from collections.abc import Sequence
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eh_aoi_env.support.pictures import COLUMN_INCHES, new_figure

PAGE_INCHES = (7.16, 9.0)  # the text of a two-column page, less room for a caption
MAX_PANELS = 18

_MOST_COLUMNS = 3
_LEGEND_LINE_INCHES = 0.16
_LEGEND_ENTRY_INCHES = 1.75
_TITLE_INCHES = 0.2


class Page:
    """A figure with as many of the panels as fit, in as few columns as will hold them.

    Args:
        panels: How many panels there are.
        panel_inches: The height that one needs.
        legend_entries: How many entries the legend will have at most.

    Attributes:
        figure: The figure.
        axes: The axes of the first panels, which may be fewer than `panels`. The title then says so.
        columns: How many panels stand side by side.
        title_characters: How long a line of a panel's title may be.
    """

    def __init__(self, panels: int, panel_inches: float, legend_entries: int) -> None:
        for columns in range(1, min(panels, _MOST_COLUMNS) + 1):
            width = COLUMN_INCHES if columns == 1 else PAGE_INCHES[0]
            self._legend_columns = int(width / _LEGEND_ENTRY_INCHES)
            margins = _TITLE_INCHES + _LEGEND_LINE_INCHES * math.ceil(legend_entries / self._legend_columns)
            most_lines = max(int((PAGE_INCHES[1] - margins) / panel_inches), 1)
            count = min(panels, MAX_PANELS, columns * most_lines)
            if count == min(panels, MAX_PANELS):
                break
        self.columns = columns
        lines = math.ceil(count / columns)
        self.figure: Figure = new_figure(width, lines * panel_inches + margins)
        self.axes: list[Axes] = [self.figure.add_subplot(lines, columns, 1 + place) for place in range(count)]
        self.title_characters = 46 if columns < _MOST_COLUMNS else 34
        if count < panels:
            self.figure.suptitle(f"The first {count} of {panels} panels; the CSV has all the results")

    def add_legend(self, handles: Sequence[Any]) -> None:
        """One legend under all the panels. Unlike Matplotlib's own, it keeps labels that start with "_"."""
        if handles:
            legend = self.figure.legend(
                handles, ["-"] * len(handles), loc="outside lower center", ncols=self._legend_columns
            )
            for text, handle in zip(legend.get_texts(), handles, strict=True):
                text.set_text(handle.get_label())

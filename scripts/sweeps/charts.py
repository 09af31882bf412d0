"""A sweep's pictures: each scenario's policies, and age along each number that varies."""

import math
from collections import defaultdict
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eh_aoi_env.reporting.rows import draw_rows
from eh_aoi_env.scenario import FIELDS, Scenario
from eh_aoi_env.scripts.sweeps.summary import Summary
from eh_aoi_env.support.pictures import literal, new_figure
from eh_aoi_env.support.tables import settings_text

MAX_PANELS = 12


def charts(summary: Summary, scenarios: dict[str, Scenario]) -> Iterator[tuple[str, Figure]]:
    yield "policies", _policies(summary)
    for field in FIELDS:
        families = _families(scenarios, field)
        if families:
            yield f"age-vs-{field}", _along(summary, scenarios, field, families)


def _panels(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    shown = min(count, MAX_PANELS)
    columns = min(shown, 2)
    rows = math.ceil(shown / columns)
    figure = new_figure(width * columns, height * rows)
    if count > shown:
        figure.suptitle(f"The first {shown} of {count}; the CSV has them all")
    return figure, [figure.add_subplot(rows, columns, place + 1) for place in range(shown)]


def _policies(summary: Summary) -> Figure:
    figure, panels = _panels(len(summary), 7.5, 1.4 + 0.25 * max(map(len, summary.values())))
    for axes, (label, rows) in zip(panels, summary.items(), strict=False):
        draw_rows(axes, [row for row, _ in rows], label)
    return figure


def _families(scenarios: dict[str, Scenario], field: str) -> list[list[str]]:
    """Groups of scenarios that differ only in the number `field`, in its order."""
    groups = defaultdict(list)
    for label, scenario in scenarios.items():
        if type(getattr(scenario, field)) in (int, float):
            groups[tuple(getattr(scenario, name) for name in FIELDS if name != field)].append(label)
    families = (
        sorted(labels, key=lambda label: getattr(scenarios[label], field)) for labels in groups.values()
    )
    return [labels for labels in families if len({scenarios[label] for label in labels}) > 1]


def _along(summary: Summary, scenarios: dict[str, Scenario], field: str, families: list[list[str]]) -> Figure:
    figure, panels = _panels(len(families), 7.5, 4)
    for axes, labels in zip(panels, families, strict=False):
        lines = defaultdict(list)
        for label in labels:
            for row, _ in summary[label]:
                if row.age is not None and math.isfinite(row.age.ci95):
                    name = row.policy + (" with renewal" if row.renewal else "")
                    lines[name].append((getattr(scenarios[label], field), *row.age))
        for place, (name, points) in enumerate(lines.items()):
            values, ages, spreads = zip(*points, strict=True)
            axes.errorbar(values, ages, spreads, fmt="o-" if place < 10 else "s--", ms=3, lw=1, label=name)
        fixed = {name: value for name, value in scenarios[labels[0]].shown_fields().items() if name != field}
        axes.set(xlabel=field, ylabel="mean age (slots), with 95% interval")
        axes.set_title(literal(settings_text(fixed))[:90], fontsize=10)
        if lines:
            axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)
    return figure

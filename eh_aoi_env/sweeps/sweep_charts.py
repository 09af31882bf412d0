"""A sweep's pictures: each scenario's policies, and the results along each number that varies."""

import math
import re
from collections import defaultdict
from collections.abc import Iterator

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from eh_aoi_env.reporting import Status
from eh_aoi_env.reporting.bars import objectives_of, panels_figure
from eh_aoi_env.reporting.symbols import AXIS_LABELS, OBJECTIVE_LABELS, with_symbols
from eh_aoi_env.scenario import FIELDS, Scenario
from eh_aoi_env.support.pictures import (
    column_figure,
    legend_below,
    line_style,
    paper_style,
    whole_ticks,
    wrapped_label,
    wrapped_title,
)
from eh_aoi_env.support.tables import settings_text
from eh_aoi_env.sweeps.summary import Summary

MAX_PANELS = 12

_LOGARITHMIC_FROM = 12  # the ratio of the greatest value to the least


def charts(summary: Summary, scenarios: dict[str, Scenario]) -> Iterator[tuple[str, Figure]]:
    panels = [([row for row, _ in rows], label) for label, rows in summary.items()]
    yield "policies", _titled(panels_figure(panels[:MAX_PANELS]), len(panels))
    for field, families in families_by_field(scenarios).items():
        yield (
            f"age-vs-{field}",
            _titled(_along(summary, scenarios, field, families[:MAX_PANELS]), len(families)),
        )


@paper_style()
def _titled(figure: Figure, count: int) -> Figure:
    if count > MAX_PANELS:
        figure.suptitle(f"The first {MAX_PANELS} of {count}; the CSV has them all")
    return figure


def families_by_field(scenarios: dict[str, Scenario]) -> dict[str, list[list[str]]]:
    return {field: families for field in FIELDS if (families := _families(scenarios, field))}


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


@paper_style()
def _along(summary: Summary, scenarios: dict[str, Scenario], field: str, families: list[list[str]]) -> Figure:
    drawn = [
        (labels, objective)
        for labels in families
        for objective in objectives_of([row for row, _ in summary[labels[0]]])
    ]
    figure = column_figure(len(drawn) * (2.7 + 0.08 * max(map(len, summary.values()))))
    for axes, (labels, objective) in zip(figure.subplots(len(drawn), squeeze=False).flat, drawn, strict=True):
        draw_along(axes, summary, scenarios, field, labels, objective)
    return figure


def _title(scenarios: dict[str, Scenario], field: str, labels: list[str]) -> str:
    """The user's own words, where the family's labels share them, and what the family holds fixed."""
    fixed = {name: value for name, value in scenarios[labels[0]].shown_fields().items() if name != field}
    own = {re.split(rf"(?:^| )(?:{'|'.join(FIELDS)})=", label)[0] for label in labels}
    lead = own.pop() if len(own) == 1 else ""
    return ": ".join(filter(None, (lead, with_symbols(settings_text(fixed)))))


def draw_along(
    axes: Axes,
    summary: Summary,
    scenarios: dict[str, Scenario],
    field: str,
    labels: list[str],
    objective: str = "age",
) -> None:
    lines, left_out = defaultdict(list), False
    for label in labels:
        for row, _ in summary[label]:
            value = getattr(row, objective)
            if value is not None and row.status == Status.OK and math.isfinite(value.ci95):
                name = row.policy + (" with renewal" if row.renewal else "")
                lines[name].append((getattr(scenarios[label], field), *value))
            left_out |= row.status == Status.NOT_SETTLED
    handles = []
    for place, (name, points) in enumerate(lines.items()):
        values, results, spreads = zip(*points, strict=True)
        handles.append(axes.errorbar(values, results, spreads, **line_style(place, mfc="none")))
        handles[-1].set_label(wrapped_label(name, 24, 2))
    means = [mean for points in lines.values() for _, mean, _ in points]
    if means and max(means) > _LOGARITHMIC_FROM * min(means) > 0:
        axes.set_yscale("log")
    if isinstance(getattr(scenarios[labels[0]], field), int):
        whole_ticks(axes.xaxis)
    title = _title(scenarios, field, labels) + "; what did not settle is left out" * left_out
    axes.set(xlabel=AXIS_LABELS[field], ylabel=f"{OBJECTIVE_LABELS[objective]}, 95% interval")
    axes.set_title(wrapped_title(title, 46))
    axes.grid()
    legend_below(axes, 2, handles)

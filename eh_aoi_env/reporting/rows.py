"""A comparison's rows, as tables for people and as a picture."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

from eh_aoi_env.metrics import PERCENTILES, Estimate
from eh_aoi_env.reporting.row import Row
from eh_aoi_env.support.pictures import literal, wrapped_title
from eh_aoi_env.support.tables import settings_text
from eh_aoi_env.support.terminal import print_table, say

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def energy_text(renewal: bool) -> str:
    return "renewal" if renewal else "kept"


def gap_text(gap: Estimate | None) -> str:
    return "" if gap is None else f"{gap.mean:+.2%} ± {gap.ci95:.2%}".replace("% ±", " ±")


def age_text(row: Row) -> str:
    if row.age is None:
        return "cannot run" if "cannot run" in row.note else "not known"
    if row.method == "simulation":
        return str(row.age)
    return f"{row.age.mean:.3f} ({'bound' if row.method == 'bound' else 'exact'})"


def print_ages(rows: Sequence[Row]) -> None:
    cells = []
    for row in rows:
        formula, gap = "", ("", "")
        if row.method == "simulation":
            formula, gap = (
                "-" if row.theory is None else f"{row.theory:.3f}",
                (gap_text(row.gap), row.gap_to or ""),
            )
        cells.append(
            (row.policy, energy_text(row.renewal), settings_text(row.params), formula, age_text(row), *gap)
        )
    print_table(
        ("policy", "energy", "setting", "formula", "mean age (95%)", "gap", "to"), cells, text_columns=3
    )
    say("")
    say("renewal: the battery is emptied after each update, as the paper assumes. '-': no formula applies.")
    for policy, note in dict.fromkeys((row.policy, row.note) for row in rows if row.note):
        say(note if note.startswith(policy) else f"{policy}: {note}")


def print_metrics(rows: Sequence[Row]) -> None:
    measured = [(row, row.evaluation) for row in rows if row.evaluation is not None]
    header = (
        *("policy", "energy", "peak age", f"P(age > {measured[0][1].age_threshold})"),
        "p" + "/".join(map(str, PERCENTILES)),
        *("energy an update", "outages a slot", "overflow a slot"),
    )
    cells = [
        (
            *(row.policy, energy_text(row.renewal), str(result.peak_age), str(result.violation_probability)),
            "/".join(f"{age:.0f}" for age in result.age_percentiles.values()),
            *map(str, (result.energy_per_update, result.outage_rate, result.overflow_rate)),
        )
        for row, result in measured
    ]
    print_table(header, cells, text_columns=2)


def draw_rows(axes: "Axes", rows: Sequence[Row], title: str) -> None:
    """A bar for each simulated row, and a line for each optimum or bound."""
    bars = [row for row in rows if row.method == "simulation" or "cannot run" in row.note]
    finite = [row.age.mean + row.age.ci95 for row in rows if row.age and math.isfinite(row.age.ci95)]
    widest = 1.14 * max(finite, default=1)
    labelled = set()
    for place, row in enumerate(bars):
        if row.age is None or row.age.mean > widest:
            axes.text(
                0, place, " cannot run" if row.age is None else " off the scale", va="center", color="gray"
            )
            continue
        label = "with renewal" if row.renewal else "energy kept"
        axes.barh(
            place,
            row.age.mean,
            xerr=row.age.ci95 if math.isfinite(row.age.ci95) else None,
            color="#c9d3df" if row.renewal else "#7fb2de",
            label=None if label in labelled else label,
        )
        labelled.add(label)
        axes.text(widest / 100, place, str(row.age), va="center", fontsize=8)
    marks = [row for row in rows if row.method in ("solver", "bound")]
    for row, style in zip(marks, ("-", "--", ":", "-.") * 2, strict=False):
        assert row.age is not None
        axes.axvline(row.age.mean, color="black", ls=style, lw=1, label=f"{row.policy} {row.age.mean:.3f}")
    names = [literal(f"{row.policy[-40:]} {settings_text(row.params)}".strip()) for row in bars]
    axes.set_yticks(range(len(bars)), names)
    axes.set(
        xlim=(0, widest), ylim=(max(len(bars), 1) - 0.4, -0.6), xlabel="mean age (slots), with 95% interval"
    )
    axes.set_title(wrapped_title(title), fontsize=10)
    if len(labelled) > 1 or marks:
        axes.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize=8, frameon=False)

"""A solution's policy in C. It takes the same actions as in Python, and needs floats only for forecasts."""

import re
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.baselines.optimal import TablePolicy
from eh_aoi_env.exporting.c_text import Code, indented
from eh_aoi_env.exporting.diagram import Diagram, compressed
from eh_aoi_env.exporting.exportable import STATE_NAMES, forecast_points, idle_and_flight

_LEVEL_AXES = ("loss_point", "harvest_point", "symbols", "battery")

_NEAREST = """\
/* Which of a table's forecasts is nearest. The cuts lie halfway between them. */
static inline uint32_t $_nearest(const float *cuts, uint32_t count, float value)
{
    uint32_t point = 0;
    while (point < count && value > cuts[point]) ++point;
    return point;
}"""


def _cuts(points: NDArray[np.float64]) -> NDArray[np.float32]:
    """The midpoints between `points`, rounded down so that comparing in single precision is exact."""
    middles = (points[:-1] + points[1:]) / 2
    cuts = middles.astype(np.float32)
    return np.where(cuts > middles, np.nextafter(cuts, np.float32(-1)), cuts)


def _diagrams(policy: TablePolicy) -> dict[str, Diagram]:
    """The decision diagram for an idle sensor and, if it is needed, that for an update in flight."""
    idle, flight = idle_and_flight(policy)
    level = {name: np.arange(length) for name, length in zip(_LEVEL_AXES, idle.shape[1:], strict=True)}
    diagrams = {"idle": compressed(idle, {"age": np.arange(len(idle))} | level)}
    if flight.size:
        knots, leads = np.unique(policy.grid.knot_of, return_index=True)
        ages = {"lead": leads, "update_age": 1 + np.arange(flight.shape[1])}
        diagrams["flight"] = compressed(flight[knots], ages | level)
    return diagrams


def _walk(part: str, diagram: Diagram) -> list[str]:
    """The lines that follow `diagram` from its first layer to an action."""
    if not diagram.layers:
        return [f"return {diagram.nodes.item()};"]
    lines = []
    for axis, last, _ in diagram.layers:
        lines += [
            f"if ({axis} > {last.max()}u) {axis} = {last.max()}u;",
            f"while ({axis} > $_{part}_{axis}_last[at]) ++at;",
            f"at = $_{part}_{axis}_next[at];",
        ]
    return [*lines, "return (int)at;"]


def solution_code(policy: TablePolicy) -> Code:
    """The constants and code that look up a solution's action."""
    diagrams, points = _diagrams(policy), forecast_points(policy)
    arrays: dict[str, NDArray[Any]] = {}
    for part, diagram in diagrams.items():
        for layer in diagram.layers:
            arrays |= {f"{part}_{layer.axis}_last": layer.last, f"{part}_{layer.axis}_next": layer.next}
    tested = {layer.axis for diagram in diagrams.values() for layer in diagram.layers}

    body = ["uint32_t at = 0;"] if tested else []
    forecasts = {name: name.removesuffix("_forecast") for name in points}
    for name, role in forecasts.items():
        if f"{role}_point" in tested:
            arrays[f"{role}_cuts"] = cuts = _cuts(points[name])
            body.append(f"uint32_t {role}_point = $_nearest($_{role}_cuts, {len(cuts)}u, {name});")
    if "flight" in diagrams:
        top = policy.grid.max_update_age
        lead = ["uint32_t lead = age - update_age;"] if "lead" in tested else []
        body += [
            "if (update_age > age) update_age = age;",
            f"if (update_age > {top}u) update_age = {top}u;",
            "if (update_age > 0) {",
            *indented([*lead, *_walk("flight", diagrams["flight"])]),
            "}",
        ]
    body += _walk("idle", diagrams["idle"])
    words = set(re.findall(r"\w+", " ".join(body)))
    unread = [f"(void){name};" for name in (*STATE_NAMES, *points) if name not in words]
    return Code(arrays, _NEAREST if "_nearest" in words else "", [*unread, *body])

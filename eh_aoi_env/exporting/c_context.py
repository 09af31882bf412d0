"""C code for the inputs that a sensor works out from its history: the forecasts and the recent harvest."""

from collections.abc import Collection
from typing import NamedTuple

from eh_aoi_env import forecast
from eh_aoi_env.exporting.c_text import comment, function, indented
from eh_aoi_env.scenario import FORECASTS, Scenario
from eh_aoi_env.sources.base import Chain

# For each input, the field in double precision that it is rounded from, as it is in Python.
_KEPT = {
    "recent_harvest": "mean_harvest",
    "harvest_forecast": "harvest_belief",
    "loss_forecast": "loss_belief",
}


class ContextCode(NamedTuple):
    """The part of a header that keeps these inputs up to date.

    Attributes:
        text: The code, in which `$` stands for the header's name.
        bytes: The size of its structure, on a machine that aligns doubles to 8 bytes.
    """

    text: str
    bytes: int


def _filter(name: str, chain: Chain, happened: str, seen: str | None = None) -> list[str]:
    """The lines that update a forecast by Bayes' rule, as `forecast.py` does.

    `happened` and `seen` are C expressions: whether there was an arrival or erasure, and whether the sensor
    could tell.
    """
    low, high, rise, fall = (repr(float(x)) for x in (chain.low, chain.high, chain.rise, chain.fall))
    informative = "if_high + if_low > 0" if seen is None else f"{seen} && if_high + if_low > 0"
    return [
        f"const double low = {low}, high = {high};",
        f"const double rise = {rise}, fall = {fall};",
        f"double belief = context->{_KEPT[name]};",
        f"double if_high = belief * ({happened} ? high : 1 - high);",
        f"double if_low = (1 - belief) * ({happened} ? low : 1 - low);",
        f"if ({informative}) belief = if_high / (if_high + if_low);",
        "belief = belief * (1 - fall) + (1 - belief) * rise;",
        f"context->{_KEPT[name]} = belief;",
        f"context->{name} = (float)(low + belief * (high - low));",
    ]


def context_code(scenario: Scenario, inputs: Collection[str]) -> ContextCode:
    """The structure and functions for those of `inputs` that depend on the sensor's history."""
    names = [name for name in _KEPT if name in inputs]
    if not names:
        return ContextCode("", 0)
    chains = {name: scenario.forecast_chain(role) for role, name in FORECASTS.items() if name in names}
    fields = [
        f"double {', '.join(_KEPT[name] for name in names)};",
        f"float {', '.join(names)}; /* for $_action */",
    ]
    reset = []
    for name in names:
        kept = chains[name].share_high if name in chains else 0.0
        shown = forecast.chance(chains[name], kept) if name in chains else 0.0
        reset += [f"context->{_KEPT[name]} = {float(kept)!r};", f"context->{name} = (float){float(shown)!r};"]
    parts = [
        "\n".join(["typedef struct {", *indented(fields), "} $_context;"]),
        "/* Call once, at the start. */\n" + function("void $_reset($_context *context)", reset),
    ]

    harvested = []
    if "harvest_forecast" in names:
        harvested += _filter("harvest_forecast", chains["harvest_forecast"], "units")
    if "recent_harvest" in names:
        harvested += [
            f"context->mean_harvest += 1.0 / {scenario.harvest_window} * (units - context->mean_harvest);",
            "context->recent_harvest = (float)context->mean_harvest;",
        ]
    if harvested:
        when = "Call before every action, with all units that arrived, before any overflow."
        signature = "void $_harvested($_context *context, uint32_t units)"
        parts.append(f"{comment([when])}\n{function(signature, harvested)}")
    if "loss_forecast" in names:
        when = "Call after each slot, silent ones too: was a symbol sent, and was it erased?"
        signature = "void $_slot_ended($_context *context, int sent, int erased)"
        body = _filter("loss_forecast", chains["loss_forecast"], "erased", "sent")
        parts.append(f"{comment([when])}\n{function(signature, body)}")
    return ContextCode("\n\n".join(parts), 12 * len(names) + 4 * (len(names) % 2))

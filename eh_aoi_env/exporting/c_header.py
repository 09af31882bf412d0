"""A policy as one C99 header, which calls no library and allocates nothing."""

import hashlib
from collections.abc import Sequence
from typing import NamedTuple

from eh_aoi_env import __version__
from eh_aoi_env.agents import Agent
from eh_aoi_env.errors import TooLargeError
from eh_aoi_env.exporting import c_text
from eh_aoi_env.exporting.c_agent import agent_code
from eh_aoi_env.exporting.c_context import context_code
from eh_aoi_env.exporting.c_solution import solution_code
from eh_aoi_env.exporting.exportable import STATE_NAMES, Exportable, context_of, kind_of
from eh_aoi_env.scenario import Scenario
from eh_aoi_env.slot import Action

DEFAULT_HEADER_BYTES = 2**18


class Footprint(NamedTuple):
    """The memory that a header needs beside its code, whose size is up to the compiler.

    Attributes:
        bytes: Its constants.
        stack_bytes: Its arrays on the stack during a call.
        context_bytes: What the caller keeps from slot to slot.
    """

    bytes: int
    stack_bytes: int
    context_bytes: int

    def __str__(self) -> str:
        needs = zip(self, ("of constants", "of arrays on the stack", "for a context"), strict=True)
        listed = ", ".join(f"{count:,} bytes {use}" for count, use in needs if count or use == "of constants")
        return f"{listed}, and its code"


class Argument(NamedTuple):
    """One argument of a header's function `$_action`."""

    c_type: str  # with the space or the star that comes before the name
    name: str
    meaning: str


class Design(NamedTuple):
    """What a header holds, for any sort of policy."""

    holds: str  # such as "ppo agent"
    made_for: str
    scenario: Scenario  # of the sensor that it runs on
    arguments: list[Argument]
    code: c_text.Code

    @property
    def inputs(self) -> list[str]:
        """The names of the arguments."""
        return [argument.name for argument in self.arguments]


def _meanings(scenario: Scenario, name: str) -> dict[str, str]:
    """What each input means, for the header's opening comment."""
    counted = "acknowledged" if scenario.feedback == "symbol" else "sent"
    newest = "update of which k symbols were sent" if scenario.feedback == "none" else "decoded update"
    return {
        "battery": "units of energy, with this slot's arrival; a symbol takes one",
        "symbols": f"symbols {counted} of the update in flight, or 0",
        "age": f"slots since the newest {newest} was sampled",
        "update_age": "slots since the update in flight was sampled, or 0",
        "time_of_day": "hours from 0 to 24, on the clock of the trace that it was trained on",
    } | dict.fromkeys(("recent_harvest", "harvest_forecast", "loss_forecast"), f"from a {name}_context")


def observed_arguments(scenario: Scenario, entries: Sequence[str], name: str) -> list[Argument]:
    """The arguments for those entries of a sensor's observation, in the header that is called `name`."""
    meanings = _meanings(scenario, name)
    return [
        Argument("uint32_t " if entry in STATE_NAMES else "float ", entry, meanings[entry])
        for entry in entries
    ]


def policy_design(policy: Exportable, name: str) -> Design:
    """What the header holds for a single sensor's agent or solution."""
    code = agent_code(policy) if isinstance(policy, Agent) else solution_code(policy)
    arguments = observed_arguments(policy.scenario, (*STATE_NAMES, *context_of(policy)), name)
    return Design(kind_of(policy), str(policy.scenario), policy.scenario, arguments, code)


def _introduction(design: Design, name: str, label: str, footprint: Footprint) -> str:
    """The comment that opens the header, and tells how to call it."""
    return c_text.comment(
        [
            f"A policy exported by eh-aoi-env {__version__}: {design.holds} {label}",
            f"Made for {design.made_for}",
            f"It needs {footprint}.",
            "",
            f"Call {name}_action once a slot, with",
            *(f"  {argument.name}: {argument.meaning}" for argument in design.arguments),
            "",
            "SAVE sends nothing. TRANSMIT sends a symbol if the battery allows, and first samples an update "
            "if none is in flight."
            + (
                " RESTART drops the update in flight, then transmits."
                if design.scenario.allow_restart
                else ""
            ),
        ]
    )


def c_header(design: Design, name: str, label: str, max_bytes: int) -> tuple[str, Footprint]:
    """The header's text and its footprint. Every identifier in it starts with `name`."""
    code, context = design.code, context_code(design.scenario, design.inputs)
    footprint = Footprint(
        sum(values.nbytes for values in code.arrays.values()),
        code.stack_bytes,
        context.bytes + code.memory_bytes,
    )
    if footprint.bytes > max_bytes:
        raise TooLargeError(
            f"the header needs {footprint.bytes:,} bytes, past the limit of {max_bytes:,}; "
            "raise --max-bytes (max_bytes), or export a small agent"
        )
    actions = [f"$_{action.name} = {action.value}" for action in list(Action)[: design.scenario.action_count]]
    inputs = [argument.c_type + argument.name for argument in design.arguments]
    signature = "int $_action(\n" + ",\n".join(c_text.indented(inputs)) + ")"
    parts = [
        "#include <stdint.h>",
        f"enum {{ {', '.join(actions)} }};",
        context.text,
        *(c_text.array(f"$_{key}", values) for key, values in code.arrays.items()),
        code.functions,
        c_text.function(signature, code.body),
    ]
    text = "\n\n".join(filter(None, parts)).replace("$", name)
    # The guard hashes the content, so that including two different policies of one name is a compile
    # error. With a guard from the name alone, the second would be skipped in silence.
    guard = f"EH_AOI_{hashlib.sha256(text.encode()).hexdigest()[:16].upper()}_H"
    introduction = _introduction(design, name, label, footprint)
    return f"{introduction}\n#ifndef {guard}\n#define {guard}\n\n{text}\n\n#endif\n", footprint

"""An agent's perceptron in C, in single precision as in Python."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from eh_aoi_env.agents import Agent
from eh_aoi_env.agents.features import ramp_layer
from eh_aoi_env.agents.trained import Trained
from eh_aoi_env.exporting.c_text import Code, indented
from eh_aoi_env.exporting.exportable import STATE_NAMES, context_of

ACTIVATIONS = {
    "relu": """\
static inline float $_activation(float x)
{
    return x > 0.0f ? x : 0.0f;
}""",
    "tanh": """\
/* tanh within 1e-6: a Pade fraction for x / 8, and three doublings of that. */
static inline float $_activation(float x)
{
    float y = (x > 9.0f ? 9.0f : x < -9.0f ? -9.0f : x) * 0.125f, square = y * y;
    float above = y * (945.0f + square * (105.0f + square));
    float below = 945.0f + square * (420.0f + square * 15.0f);
    int doubling;
    for (doubling = 0; doubling < 3; ++doubling) {
        float cross = above * below;
        below = above * above + below * below;
        above = cross + cross;
    }
    return above / below;
}""",
}

_LAYER = """\
/* Each unit has its weights in `terms`, and then its bias. */
static inline void $_layer(const float *terms, const float *from, int inputs,
    float *to, int units, int hidden)
{
    int unit, input;
    for (unit = 0; unit < units; ++unit) {
        float sum = 0.0f;
        for (input = 0; input < inputs; ++input) sum += *terms++ * from[input];
        sum += *terms++;
        to[unit] = hidden ? $_activation(sum) : sum;
    }
}"""


def perceptron_code(
    agent: Trained, seen: Sequence[str], ramps: tuple[NDArray[Any], ...], opening: Sequence[str]
) -> tuple[Code, str]:
    """The code that scales the inputs and runs the perceptron, and the name of its array of scores.

    `seen` are the C expressions that the ramps read, and `ramps` holds their entries, slopes and offsets.
    The lines of `opening` come first, and must declare the counter `i`.
    """
    entries, slopes, offsets = ramps
    arrays = {"ramp_entry": entries.astype(np.uint8), "ramp_slope": slopes, "ramp_offset": offsets}
    widths = [len(entries), *(len(layer.biases) for layer in agent.layers)]
    # Two arrays hold all the layers' values: each layer reads the one and writes the other.
    buffers = {"even": max(widths[::2]), "odd": max(widths[1::2])}
    body = [
        f"float seen[{len(seen)}], even[{buffers['even']}], odd[{buffers['odd']}];",
        *opening,
        *(f"seen[{entry}] = (float){value};" for entry, value in enumerate(seen)),
        f"for (i = 0; i < {len(entries)}; ++i) {{",
        *indented(
            [
                "float x = seen[$_ramp_entry[i]] * $_ramp_slope[i];",
                "x += $_ramp_offset[i];",
                "even[i] = x > 1.0f ? 1.0f : x < -1.0f ? -1.0f : x;",
            ]
        ),
        "}",
    ]
    inputs, outputs = buffers
    for depth, (weights, biases) in enumerate(agent.layers, 1):
        arrays[f"terms_{depth}"] = np.column_stack([weights.T, biases]).astype(np.float32)
        hidden = int(depth < len(agent.layers))
        body.append(
            f"$_layer($_terms_{depth}, {inputs}, {len(weights)}, {outputs}, {len(biases)}, {hidden});"
        )
        inputs, outputs = outputs, inputs
    functions = f"{ACTIVATIONS[agent.training.settings['activation']]}\n\n{_LAYER}"
    return Code(arrays, functions, body, stack_bytes=4 * (len(seen) + sum(buffers.values()))), inputs


def agent_code(agent: Agent) -> Code:
    """The constants and code that scale an observation, run the perceptron and pick its best action."""
    names = (*STATE_NAMES, *context_of(agent))
    entries, scaling = np.array([ramp.entry for ramp in agent.ramps]), ramp_layer(agent.ramps, len(names))
    ramps = entries, scaling.weights[entries, np.arange(len(entries))], scaling.biases
    code, scores = perceptron_code(agent, names, ramps, ["int i, best = 0;"])
    choice = [
        f"for (i = 1; i < {agent.scenario.action_count}; ++i)",
        f"    if ({scores}[i] > {scores}[best]) best = i;",
        "return best;",
    ]
    return code._replace(body=code.body + choice)

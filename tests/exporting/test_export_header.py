"""Headers are compiled, run, and held to `predict`."""

import re
import shutil
import subprocess
from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

from eh_aoi_env import InputError, Scenario
from eh_aoi_env.agents import Agent
from eh_aoi_env.agents.features import Layer, default_ramps
from eh_aoi_env.baselines import RatelessBestEffort, optimal
from eh_aoi_env.baselines.optimal.states.grid import Grid
from eh_aoi_env.exporting import export
from eh_aoi_env.sources import GilbertElliott, MarkovHarvest, TraceChannel, TraceHarvest

TESTS = Path(__file__).parents[1]
COMPILER = shutil.which("cc") or shutil.which("gcc") or shutil.which("clang")
STRICT = ["-std=c99", "-Wall", "-Wextra", "-pedantic", "-Werror", "-Wconversion", "-Wshadow"]
needs_compiler = pytest.mark.skipif(not COMPILER, reason="no C compiler (cc, gcc or clang) is installed")

SMALL = Scenario(k=2, p=0.5, battery_capacity=4)
SOLVED = {
    "plain": SMALL,
    "restart": SMALL.replace(allow_restart=True, sensing_cost=1),
    "mds": SMALL.replace(coding="mds", n=4),
    "no flight": SMALL.replace(k=1, coding="mds", n=1),
    "update feedback": SMALL.replace(feedback="update", allow_restart=True),
    "unbounded": SMALL.replace(battery_capacity=None, renewal=True),
    "cloudy": SMALL.replace(harvest=MarkovHarvest(0.3, 0.2), observe="recent_harvest"),
    "bursty": SMALL.replace(channel=GilbertElliott(0.15, 0.35)),
}
HIDDEN = SMALL.replace(
    harvest=MarkovHarvest(0.2, 0.1, 0.9, 0.2),
    channel=GilbertElliott(0.1, 0.3, 0.1, 0.8),
    observe=("harvest_forecast", "loss_forecast"),
    allow_restart=True,
)
HOURS = np.arange(96) % 24
MEASURED = Scenario(
    k=2,
    battery_capacity=9,
    harvest=TraceHarvest(
        np.maximum(6 - abs(HOURS - 12), 0), slots_per_sample=3, rate=0.6, hours=HOURS, sample_seconds=3600
    ),
    channel=TraceChannel([0, 0, 0, 0, 0, 1, 1, 0, 0, 0, 1, 1, 1, 0] * 9),
    observe=("recent_harvest", "time_of_day", "harvest_forecast", "loss_forecast"),
    harvest_window=7,
    split=0.5,
)


def random_agent(scenario, activation, hidden):
    rng, ramps, trained = (
        np.random.default_rng(1),
        default_ramps(scenario),
        Agent.pretrained("standard").training,
    )
    layers = [
        Layer(rng.normal(size=(a, b)).astype(np.float32), rng.normal(size=b).astype(np.float32))
        for a, b in pairwise([len(ramps), *hidden, scenario.action_count])
    ]
    agent = Agent(scenario, ramps, layers, replace(trained, settings={"activation": activation}))
    layers[-1].biases[:] -= outputs(agent, strange_observations(agent, 1000)).mean(
        axis=0
    )  # each wins at times
    return agent


def random_table(choices=3):
    """No thresholds at all, a knot that no lead takes, and midpoints that no float holds."""
    forecasts = np.array([0.3, 0.4, 0.7]), np.array([0.2, 0.25, 0.35, 0.6])
    grid = Grid(5, 2, 9, 4, np.array([0, 0, 0, 1, 3, 3, 3, 4, 4, 4]), *forecasts)
    actions = np.random.default_rng(0).integers(choices, size=grid.shape, dtype=np.int8)
    return optimal.ForecastingPolicy.on_grid(HIDDEN, grid, actions)


POLICIES = {
    name: lambda scenario=scenario: optimal.solve(scenario).policy for name, scenario in SOLVED.items()
}
POLICIES |= {
    "format 1": lambda: optimal.Solution.load(TESTS / "formats/1/solution.json").policy,
    "random table": random_table,
    "pretrained": lambda: Agent.pretrained("restart"),
    "format 1 agent": lambda: Agent.load(TESTS / "formats/1/agent.json"),
    "tanh with context": lambda: random_agent(MEASURED, "tanh", [9, 40, 5]),
    "relu with context": lambda: random_agent(HIDDEN, "relu", [12, 30]),
    "linear": lambda: random_agent(SMALL.replace(coding="mds", n=3, feedback="none"), "relu", []),
}


@cache
def policy_of(name):
    return POLICIES[name]()


def compiled(folder, source, *flags):
    (folder / "main.c").write_text(source)
    done = subprocess.run(
        [COMPILER, *STRICT, *flags, "main.c", "-o", "main"], cwd=folder, capture_output=True
    )
    assert done.returncode == 0, done.stderr.decode()
    return folder / "main"


def sensor(folder, policy):
    """Gives `run(observations, events)`: the actions, and the inputs that the header's context works out."""
    inputs = export(policy, folder / "p.h")["inputs"]
    header, entries = (folder / "p.h").read_text(), ["battery", "symbols", "age", "update_age"]
    entries += policy.scenario.observe
    kept = [name for name in inputs[4:] if name != "time_of_day"]
    arguments = [f"(uint32_t)x[{i}]" for i in range(4)] + [f"x[{entries.index(name)}]" for name in inputs[4:]]
    updates = {
        "p_reset": "if (event[0]) p_reset(&context);",
        "p_slot_ended": "if (!event[0]) p_slot_ended(&context, (int)event[1], (int)event[2]);",
        "p_harvested": "p_harvested(&context, (uint32_t)event[3]);",
    }
    program = compiled(
        folder,
        f"""#include "p.h"
        #include <stdio.h>
        int main(void) {{
            float x[{len(entries)}], event[4], out[{1 + len(kept)}];
            {"static p_context context;" if kept else ""}
            while (fread(x, sizeof x, 1, stdin) && fread(event, sizeof event, 1, stdin)) {{
                {chr(10).join(call for name, call in updates.items() if name in header)}
                out[0] = (float)p_action({", ".join(arguments)});
                {"".join(f"out[{i}] = context.{name};" for i, name in enumerate(kept, 1))}
                fwrite(out, sizeof out, 1, stdout);
            }}
            return 0;
        }}\n""",
        "-O2",
    )

    def run(observations, events=None):
        events = np.ones((len(observations), 4)) if events is None else events
        data = np.hstack([observations, events]).astype(np.float32).tobytes()
        output = subprocess.run([program], input=data, capture_output=True, check=True).stdout
        actions, *context = np.frombuffer(output, np.float32).reshape(len(observations), -1).T
        return actions, {entries.index(name): values for name, values in zip(kept, context, strict=True)}

    return run


def long_run(policy, lanes=200, slots=500):
    """Lane after lane, with a few random actions. An event is [first slot, sent, erased, harvested]."""
    envs = gym.make_vec("CodedAoI-v0", num_envs=lanes, scenario=policy.scenario)
    rng, (seen, _) = np.random.default_rng(0), envs.reset(seed=0)
    records = [np.column_stack([seen, np.tile([1, 0, 0], (lanes, 1)), seen[:, 0]])]
    for _ in range(slots - 1):
        explored = rng.integers(policy.scenario.action_count, size=lanes)
        seen, *_, info = envs.step(np.where(rng.random(lanes) < 0.1, explored, policy.predict(seen)[0]))
        records.append(np.column_stack([seen, 0 * explored, info["sent"], info["erased"], info["harvested"]]))
    return np.hsplit(np.stack(records, axis=1).reshape(lanes * slots, -1), [-4])


def strange_observations(policy, count=50_000):
    """Past every truncation, and impossible too. Forecasts lie on both sides of a table's midpoints."""
    rng = np.random.default_rng(0)
    counts = np.floor(rng.random((count, 4)) * rng.choice([3, 8, 40, 300, 10**6], (count, 4)))
    observations = np.hstack([counts, rng.random((count, len(policy.scenario.observe)))]).astype(np.float32)
    for entry, name in enumerate(policy.scenario.observe, 4):
        if name.endswith("forecast") and not isinstance(policy, Agent):
            points = getattr(policy.grid, name + "s")
            middles = rng.choice((points[1:] + points[:-1]) / 2, count).astype(np.float32)
            observations[:, entry] = middles + np.spacing(middles) * rng.integers(-1, 2, count)
    return observations


def outputs(agent, observations):
    entries, lows, highs = np.array(agent.ramps).T
    values = np.clip(2 * (observations[:, entries.astype(int)] - lows) / (highs - lows) - 1, -1, 1)
    squash = np.tanh if agent.training.settings["activation"] == "tanh" else lambda x: np.maximum(x, 0)
    for depth, (weights, biases) in enumerate(agent.layers):
        values = (squash(values) if depth else values) @ weights + biases
    return values


@needs_compiler
@pytest.mark.parametrize("name", POLICIES)
def test_a_header_acts_as_python_does(name, tmp_path):
    policy = policy_of(name)
    run, taken = sensor(tmp_path, policy), set()
    for observations, events in (long_run(policy), (strange_observations(policy), None)):
        actions, context = run(observations, events)
        differ = actions != policy.predict(observations)[0]
        if isinstance(policy, Agent):
            assert differ.mean() < 1e-3
            *_, second, best = np.sort(outputs(policy, observations)).T
            differ &= best - second > 1e-4
        assert not differ.any()
        taken |= set(actions.tolist())
        if events is not None:
            unkept = {"time_of_day"} if isinstance(policy, Agent) else {"recent_harvest"}
            assert len(context) == len(set(policy.scenario.observe) - unkept)
            for entry, values in context.items():
                np.testing.assert_allclose(values, observations[:, entry], rtol=2e-7, atol=1e-12)
    assert len(taken) > 1


@needs_compiler
def test_a_saved_agent_keeps_the_chains_that_were_fitted_to_its_traces(tmp_path):
    agent = policy_of("tanh with context")
    agent.save(tmp_path / "agent")
    observations, events = long_run(agent, lanes=4, slots=200)
    _, context = sensor(tmp_path, Agent.load(tmp_path / "agent"))(observations, events)
    np.testing.assert_allclose([context[6], context[7]], observations.T[6:], rtol=2e-7)


@needs_compiler
def test_tanh_is_as_close_as_the_header_says(tmp_path):
    export(policy_of("tanh with context"), tmp_path / "p.h")
    source = """#include "p.h"
        #include <stdio.h>
        int main(void) {
            int i;
            for (i = -12288; i <= 12288; ++i) printf("%.9g\\n", (double)p_activation((float)i / 1024));
            return 0;
        }\n"""
    values = np.array(subprocess.check_output([compiled(tmp_path, source)]).split(), float)
    assert abs(values - np.tanh(np.arange(-12288, 12289) / 1024)).max() < 1e-6


@needs_compiler
def test_headers_share_a_program_and_need_not_be_used(tmp_path):
    policies = [*map(policy_of, POLICIES), random_table(choices=1)]
    for number, policy in enumerate(policies):
        export(policy, tmp_path / f"{number}.h")
    includes = "".join(f'#include "{number}.h"\n' for number in range(len(policies))) * 2
    (tmp_path / "other.c").write_text(includes)
    main = "int main(void) { return 10 * policy_0_action(4, 0, 50, 0) + policy_1_action(1, 0, 1, 0); }\n"
    assert subprocess.run([compiled(tmp_path, includes + main, "other.c")]).returncode == 10


@needs_compiler
def test_two_policies_of_one_name_clash(tmp_path):
    export(policy_of("plain"), tmp_path / "a.h", name="same")
    export(policy_of("mds"), tmp_path / "b.h", name="same")
    with pytest.raises(AssertionError, match="same_SAVE"):
        compiled(tmp_path, '#include "a.h"\n#include "b.h"\n', "-c")


@needs_compiler
@pytest.mark.parametrize("name", ["restart", "bursty", "tanh with context"])
def test_the_stated_bytes_are_the_objects_and_it_calls_nothing(name, tmp_path):
    facts = export(policy_of(name), tmp_path / "p.h")
    source = '#include "p.h"\ntypedef void (*any)(void);\nany used = (any)p_action;\n'
    if facts["context_bytes"]:
        source += "p_context kept = {0};\n"
    built = compiled(tmp_path, source, "-c", "-O0", "-fno-stack-protector", "-fstack-usage")
    if not shutil.which("nm") or not built.read_bytes().startswith(b"\x7fELF"):
        pytest.skip("the sizes are read from an ELF object, with nm")
    symbols = [line.split() for line in subprocess.check_output(["nm", "-S", built], text=True).splitlines()]
    assert [symbol for symbol in symbols if symbol[-2] == "U"] == []

    def size(kinds):
        return sum(int(symbol[1], 16) for symbol in symbols if len(symbol) == 4 and symbol[2] in kinds)

    assert size("r") == facts["bytes"]
    assert size("B") == pytest.approx(facts["context_bytes"], abs=4)  # the padding differs between machines
    assert size("b") + size("d") == 0
    assert 0 < size("t") < 3000
    frame = int(re.search(r"p_action\t(\d+)", next(tmp_path.glob("*.su")).read_text())[1])
    assert 0 <= frame - facts["stack_bytes"] < 150  # the arguments, the counters and the padding
    assert f"{facts['bytes']:,} bytes" in (tmp_path / "p.h").read_text()


@needs_compiler
@pytest.mark.parametrize(
    "stem", ["2 fast", "int", "_Bool", "größe", "方针", "a*b??-$x", "line\nbreak", "x" * 200], ids=ascii
)
def test_names_and_labels_stay_text(stem, tmp_path):
    label = "*/ #error out\n#error line /*/ ??/\n??= $ \u202e \udc80 " + "*\\" * 50 + "/ *\\"
    facts = export(policy_of("plain"), tmp_path / f"{stem}.h", label=label)
    header = (tmp_path / f"{stem}.h").read_text("ascii")
    assert re.fullmatch("[A-Za-z][A-Za-z0-9_]{,62}", facts["function"])
    assert "#error out" in header
    assert " $ " in header
    compiled(tmp_path, f"{header}int main(void) {{ return {facts['function']}(0, 0, 0, 0); }}\n", "-c")


def test_thresholds_take_few_bytes(tmp_path):
    best = optimal.solve("standard")
    assert export(best, tmp_path / "p.h")["bytes"] < 200 < best.states / 100


def test_the_limit_on_bytes_is_exact(tmp_path):
    needed = export(policy_of("restart"), tmp_path / "a.h")["bytes"]
    export(policy_of("restart"), tmp_path / "b.h", max_bytes=needed)
    with pytest.raises(InputError, match=f"needs {needed:,} bytes, past the limit of {needed - 1:,}"):
        export(policy_of("restart"), tmp_path / "c.h", max_bytes=needed - 1)
    assert not (tmp_path / "c.h").exists()


def test_other_policies_are_refused(tmp_path):
    with pytest.raises(InputError, match="cannot export a RatelessBestEffort"):
        export(RatelessBestEffort(), tmp_path / "p.h")

"""`eh-aoi train`"""

import json
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import tyro

from eh_aoi_env.agents import Agent, train
from eh_aoi_env.agents.agent import AGENT_FILE
from eh_aoi_env.agents.settings import checked_steps
from eh_aoi_env.baselines.comparison import Comparison
from eh_aoi_env.baselines.tuning import SCHEMES
from eh_aoi_env.baselines.yardsticks import yardstick
from eh_aoi_env.errors import InputError
from eh_aoi_env.evaluation import DEFAULT_SLOTS, checked_slots
from eh_aoi_env.reporting.rows import gap_text
from eh_aoi_env.scripts.cli import EXIT_INTERRUPTED, run_command
from eh_aoi_env.scripts.reporting.learning_curve import learning_curve
from eh_aoi_env.scripts.scenario_flags import Count, ScenarioFlags, parse_with_scenario
from eh_aoi_env.support.files import check_writable, unused_path
from eh_aoi_env.support.pictures import save_figure
from eh_aoi_env.support.terminal import json_text, progress_bar, say

CURVE_FILE = "learning_curve.png"


@dataclass(frozen=True)
class Arguments(ScenarioFlags):
    """Train an agent, save it with its logs, and measure it. Ctrl-C keeps what was learned."""

    algo: str = "ppo"
    """ppo, a2c or dqn."""
    steps: Count | None = None
    """Steps in all; None is the algorithm's default."""
    seed: int = 0
    set: tyro.conf.UseAppendAction[tuple[str, ...]] = ()
    """A hyperparameter, such as learning_rate=1e-3; repeat the flag for more."""
    slots: Count = DEFAULT_SLOTS
    """Slots to measure the trained agent on."""
    out: Path | None = None
    """The run's folder; None takes the first free runs/ALGO-N."""
    resume: bool = False
    """Go on from the last checkpoint in --out. Give the scenario, --algo and --seed as before."""
    overwrite: bool = False
    json: bool = False
    """Print one JSON object."""


def _settings(assignments: Sequence[str]) -> dict[str, Any]:
    settings = {}
    for assignment in assignments:
        name, _, value = assignment.partition("=")
        key = name.strip().replace("-", "_")
        try:
            settings[key] = json.loads(value)
        except ValueError:
            settings[key] = value  # a word, or a mistake that the setting's own check names
    return settings


def main(arguments: Sequence[str]) -> int:
    flags, scenario = parse_with_scenario(Arguments, "train", arguments)
    steps, slots = checked_steps(flags.algo, flags.steps), checked_slots(flags.slots)
    if flags.resume and flags.out is None:
        raise InputError("--resume needs --out, the folder of the run")
    out = flags.out or unused_path(f"runs/{flags.algo}")
    if flags.resume and flags.steps is None:
        steps = Agent.load(out).training.steps
    elif not flags.resume and not (out / AGENT_FILE).exists():  # `train` speaks for a whole run
        check_writable([out / CURVE_FILE], overwrite=flags.overwrite)

    with progress_bar(f"training {flags.algo}", steps) as report:
        agent = train(
            scenario,
            flags.algo,
            steps,
            flags.seed,
            settings=_settings(flags.set),
            out=out,
            resume=flags.resume,
            overwrite=flags.overwrite,
            on_progress=lambda progress: report(progress.steps, f"mean age {progress.mean_age:.2f}"),
        )
    record = agent.training
    summary = {"scenario": scenario.to_dict(), "out": str(out), "algo": record.algo, "seed": record.seed}
    summary |= {"steps": record.steps_done, "finished": record.finished}
    if not record.finished:
        text = f"saved {record.steps_done:,} steps; to go on, add --resume --out {out}"
        print(json_text(summary)) if flags.json else say(text)
        return EXIT_INTERRUPTED

    table = Comparison(scenario, slots, flags.seed)
    row = table.policy_row(record.algo, agent)
    marks = [
        *(table.scheme_row(name, scenario.renewal) for name in SCHEMES),
        table.optimum_row(yardstick(scenario)),
    ]
    save_figure(learning_curve(agent, marks), out / CURVE_FILE, overwrite=True)
    if flags.json:
        print(json_text(summary | row.to_dict()))
    else:
        gap = f"; gap to {row.gap_to} {gap_text(row.gap)}" if row.gap else ""
        say(f"{record.algo} after {record.steps_done:,} steps: mean age {row.age}{gap}")
        say(f"the agent, its logs and {CURVE_FILE} are in {out}")
    return 0


if __name__ == "__main__":
    sys.exit(run_command("train", sys.argv[1:]))

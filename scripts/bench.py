"""`eh-aoi bench`"""

import platform
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from eh_aoi_env.errors import MissingExtraError
from eh_aoi_env.evaluation.replicas import available_cores
from eh_aoi_env.metrics import Estimate
from eh_aoi_env.scripts.benchmarks.footprints import JOBS, footprint
from eh_aoi_env.scripts.benchmarks.races import RACES
from eh_aoi_env.scripts.benchmarks.training_share import environment_share
from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.scenario_flags import parse_flags
from eh_aoi_env.support.terminal import json_text, print_table, say, tell
from eh_aoi_env.support.validation import known_keys, whole_number

PARTS = (*RACES, "training", "footprints")


@dataclass(frozen=True)
class Arguments:
    """Measure speed beside other environments and methods, in one run. Use a quiet machine."""

    only: tuple[str, ...] = PARTS
    """The measurements to make."""
    rounds: int = 3
    """Repeats of each; the intervals are over these."""
    json: bool = False
    """Print one JSON object."""


def _measure(part: str, rounds: int, report: dict[str, Any]) -> None:
    if part == "training":
        report["environment_share"] = environment_share(rounds)._asdict()
    elif part == "footprints":
        for job in JOBS:
            seconds, peak = footprint(job, rounds)
            report["footprints"].append({"job": job, "seconds": seconds._asdict(), "peak_megabytes": peak})
    else:
        race = RACES[part]
        rates = race.run(rounds)
        record = {
            "name": part,
            "what": race.what,
            "beside": race.beside,
            "unit": f"{race.unit}/s",
            "target": race.target,
        }
        met = None if race.target is None else rates.ratio.mean >= race.target
        report["races"].append(
            record | {name: rate._asdict() for name, rate in rates._asdict().items()} | {"met": met}
        )


def _rate_text(mean: float, ci95: float) -> str:
    scale, suffix = next(pair for pair in ((1e6, "M"), (1e3, "k"), (1, "")) if mean >= pair[0] or not pair[1])
    return f"{Estimate(mean / scale, ci95 / scale)} {suffix}".rstrip()


def _print(report: dict[str, Any]) -> None:
    say(f"{report['machine']}, {report['cores']} cores; {report['rounds']} rounds, 95% intervals")
    if report["races"]:
        say("")
        rows = [
            (
                *(
                    race["what"],
                    race["beside"],
                    race["unit"],
                    _rate_text(**race["ours"]),
                    _rate_text(**race["theirs"]),
                ),
                str(Estimate(**race["ratio"])),
                "" if race["target"] is None else f"{race['target']:g}, {'met' if race['met'] else 'MISSED'}",
            )
            for race in report["races"]
        ]
        print_table(("what", "beside", "unit", "ours", "theirs", "ratio", "target"), rows, text_columns=3)
    if report["footprints"]:
        say("")
        jobs = [
            (job["job"], str(Estimate(**job["seconds"])), f"{job['peak_megabytes']:.0f}")
            for job in report["footprints"]
        ]
        print_table(("in a fresh process", "seconds", "peak MB"), jobs)
    if share := report["environment_share"]:
        say("")
        say(f"the environment takes {Estimate(100 * share['mean'], 100 * share['ci95'])}% of PPO's time")


def main(arguments: Sequence[str]) -> int:
    flags: Arguments = parse_flags(Arguments, "bench", arguments)
    known_keys("measurement", flags.only, PARTS)
    rounds = whole_number("rounds", flags.rounds, 1, 1000)
    report: dict[str, Any] = {
        "machine": f"{platform.system()} {platform.machine()}",
        "cores": available_cores(),
    }
    report |= {"rounds": rounds, "races": [], "footprints": [], "environment_share": None, "skipped": []}
    for part in dict.fromkeys(flags.only):
        tell(f"measuring {part}")
        try:
            _measure(part, rounds, report)
        except MissingExtraError as error:
            tell(f"skipped {part}: {error}")
            report["skipped"].append(part)
    print(json_text(report)) if flags.json else _print(report)
    return 0


if __name__ == "__main__":
    sys.exit(run_command("bench", sys.argv[1:]))

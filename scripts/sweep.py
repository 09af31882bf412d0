"""`eh-aoi sweep`"""

import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import tyro

from eh_aoi_env.scripts.cli import run_command
from eh_aoi_env.scripts.scenario_flags import parse_flags
from eh_aoi_env.support.terminal import json_text, show, tell_written
from eh_aoi_env.sweeps import run_sweep


@dataclass(frozen=True)
class Arguments:
    """Run a grid of scenarios or networks, policies and seeds. Running again does only what is missing."""

    file: tyro.conf.Positional[Path]
    """The sweep, in TOML."""
    out: Path | None = None
    """The folder for cells and reports; None is results/ and the file's name."""
    workers: int | None = None
    """Local processes; None is one for each core."""
    scheduler: str | None = None
    """The address of a running Dask scheduler, to use in place of local processes."""
    json: bool = False
    """Print one JSON object."""


def main(arguments: Sequence[str]) -> int:
    """Run the command with these arguments, and give its exit status. It is 1 if a cell failed."""
    flags: Arguments = parse_flags(Arguments, "sweep", arguments)
    result = run_sweep(flags.file, flags.out, workers=flags.workers, scheduler=flags.scheduler)
    if flags.json:
        print(json_text(result.counts | {"files": list(map(str, result.files)), "rows": result.records}))
    else:
        show(result.report())
        tell_written(result.files)
    return 1 if result.errors else 0


if __name__ == "__main__":
    sys.exit(run_command("sweep", sys.argv[1:]))

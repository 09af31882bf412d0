"""Printing for people and for programs. Users' text is never taken for markup or control codes."""

import json
import math
import sys
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from eh_aoi_env.support.alignment import WIDTH, wrapped
from eh_aoi_env.support.alignment import printable as printable
from eh_aoi_env.support.tables import Report, Table

JSON_FORMAT = 1

_QUIET_SECONDS = 5  # the longest that work goes without a line, where there is no terminal to redraw


def _print(text: str) -> None:
    """Print `text`, with an escape for each character that the terminal's encoding lacks."""
    encoding = sys.stdout.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding))


def say(text: str) -> None:
    """Print a sentence of the result on standard output, wrapped to fit."""
    _print("\n".join(wrapped(text)))


def show(report: Report) -> None:
    """Print a report on standard output."""
    _print(report.text())


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """Print a table whose first `text_columns` hold words, and whose other columns hold numbers."""
    show(Report(Table(header, list(rows), text_columns)))


def tell(text: str) -> None:
    """Print a line about progress on standard error, which keeps it out of piped results."""
    print(printable(text), file=sys.stderr)


def tell_written(files: Sequence[Path]) -> None:
    """Say on standard error which files were written. They must all be in one folder."""
    for line in wrapped(f"wrote {', '.join(path.name for path in files)} in {files[0].parent}"):
        tell(line)


def strict_json(value: Any) -> Any:
    """`value` with None for each infinity and NaN, which JSON does not have."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(report: dict[str, Any]) -> str:
    """A command's report as JSON, with the version of its layout under "format"."""
    return json.dumps({"format": JSON_FORMAT, **strict_json(report)}, indent=2)


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """Gives `report(done, detail)`. Where standard error is a file, it prints a line now and then."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TaskProgressColumn, TextColumn, TimeRemainingColumn

    console = Console(stderr=True)
    columns = (
        TextColumn("{task.description}", markup=False),
        BarColumn(),
        TaskProgressColumn(),
        TimeRemainingColumn(),
        TextColumn("{task.fields[detail]}", markup=False),
    )
    tenths_told, last_told = 0, time.monotonic()
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=total, detail="")

        def report(done: int, detail: str) -> None:
            nonlocal tenths_told, last_told
            bar.update(task, completed=done, detail=printable(detail))
            tenths = min(10 * done // total, 10)
            overdue = time.monotonic() > last_told + _QUIET_SECONDS
            if not console.is_terminal and (tenths > tenths_told or overdue):
                tenths_told, last_told = tenths, time.monotonic()
                tell(f"{title} [{'#' * tenths:<10}] {min(done / total, 1):4.0%}  {detail}"[:WIDTH].rstrip())

        yield report


def occasional_status(title: str = "solving") -> Callable[[str], None]:
    """Gives `report(status)` for work of unknown length. Quick work prints nothing."""
    due: float | None = None

    def report(status: str) -> None:
        nonlocal due
        if due is None:
            due = time.monotonic() + 1
        elif time.monotonic() > due:
            due = time.monotonic() + _QUIET_SECONDS
            tell(f"{title}: {status}"[:WIDTH])

    return report

"""Printing for people and for programs. Users' text is never taken for markup or control codes."""

import json
import math
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

JSON_FORMAT = 1


def printable(text: str) -> str:
    """`text` with control characters spelt out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def say(text: str) -> None:
    """A line of the result, on standard output."""
    encoding = sys.stdout.encoding or "utf-8"
    print(printable(text).encode(encoding, "backslashreplace").decode(encoding))


def tell(text: str) -> None:
    """A line about progress, on standard error."""
    print(printable(text), file=sys.stderr)


def strict_json(value: Any) -> Any:
    """JSON has no infinity or NaN, so they become None."""
    if isinstance(value, dict):
        return {key: strict_json(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict_json(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_text(report: dict[str, Any]) -> str:
    """A versioned report."""
    return json.dumps({"format": JSON_FORMAT, **strict_json(report)}, indent=2)


def print_table(header: Sequence[str], rows: Iterable[Sequence[str]], *, text_columns: int = 1) -> None:
    """Aligned columns, the first `text_columns` to the left. A narrow terminal never cuts a number."""
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    cells.insert(1, ["-" * width for width in widths])
    for row in cells:
        aligned = (
            cell.ljust(width) if column < text_columns else cell.rjust(width)
            for column, (cell, width) in enumerate(zip(row, widths, strict=True))
        )
        say("  ".join(aligned).rstrip())


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int, str], None]]:
    """Gives `report(done, detail)`. Where standard error is a file, it prints a line each tenth."""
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
    tenths_told = 0
    with Progress(*columns, console=console, disable=not console.is_terminal) as bar:
        task = bar.add_task(title, total=total, detail="")

        def report(done: int, detail: str) -> None:
            nonlocal tenths_told
            bar.update(task, completed=done, detail=printable(detail))
            tenths = min(10 * done // total, 10)
            if not console.is_terminal and tenths > tenths_told:
                tenths_told = tenths
                tell(f"{title} [{'#' * tenths:<10}] {min(done / total, 1):4.0%}  {detail}")

        yield report

"""Tables as CSV, Markdown and LaTeX. Users' text stays text in each."""

import csv
import io
import re
from collections.abc import Mapping, Sequence
from typing import Any

from eh_aoi_env.support.terminal import printable

_LATEX = {
    **{char: "\\" + char for char in "&%$#_{}"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    "[": "{[}",
    "*": "{*}",
    "±": r"$\pm$",
}


def settings_text(settings: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def _csv_cell(value: Any) -> Any:
    if isinstance(value, Mapping):
        value = settings_text(value)
    elif isinstance(value, list | tuple):
        value = " ".join(value)
    if not isinstance(value, str):
        return value
    text = printable(value)
    return (
        "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text
    )  # a spreadsheet would run it


def csv_text(records: Sequence[Mapping[str, Any]]) -> str:
    columns = list(dict.fromkeys(name for record in records for name in record))
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in record.items()} for record in records)
    return buffer.getvalue()


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    def line(cells: Sequence[str]) -> str:
        escaped = (re.sub(r"([\\`*\[\]<>|&$~]|\b_|_\b)", r"\\\1", printable(cell)) for cell in cells)
        return f"| {' | '.join(escaped)} |\n"

    rule = ["---"] * text_columns + ["---:"] * (len(header) - text_columns)
    return "".join(map(line, (header, rule, *rows)))


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    def line(cells: Sequence[str]) -> str:
        return " & ".join(printable(cell).translate(str.maketrans(_LATEX)) for cell in cells) + r" \\"

    alignment = "l" * text_columns + "r" * (len(header) - text_columns)
    body = [r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}", ""])

"""Tables as text, CSV, Markdown, LaTeX and HTML. Users' text stays text in each."""

import csv
import html
import io
import re
import unicodedata
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from eh_aoi_env.errors import MissingExtraError
from eh_aoi_env.support.alignment import aligned, printable, wrapped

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
    """Settings in one line, such as "m=12, n=7"."""
    return ", ".join(f"{name}={value}" for name, value in settings.items())


def _flat(value: Any) -> Any:
    """A mapping or a list as the text of one cell. Other values stay as they are."""
    if isinstance(value, Mapping):
        return settings_text(value)
    return " ".join(map(str, value)) if isinstance(value, list | tuple) else value


def _csv_cell(value: Any) -> Any:
    if not isinstance(value := _flat(value), str):
        return value
    text = printable(value)
    # A spreadsheet would run text that starts like a formula, unless an apostrophe comes first.
    return "'" + text if text.lstrip().startswith(("=", "+", "-", "@")) else text


def csv_text(records: Sequence[Mapping[str, Any]]) -> str:
    """Records as CSV, with a column for every key that any of them has."""
    columns = list(dict.fromkeys(name for record in records for name in record))
    buffer = io.StringIO()
    writer = csv.DictWriter(buffer, columns, lineterminator="\n")
    writer.writeheader()
    writer.writerows({name: _csv_cell(value) for name, value in record.items()} for record in records)
    return buffer.getvalue()


def data_frame(records: Sequence[Mapping[str, Any]]) -> Any:
    """A pandas DataFrame in which, as in a CSV file, a dictionary or a list is one cell of text."""
    try:
        import pandas
    except ImportError:
        raise MissingExtraError("a DataFrame needs pandas; install it: pip install pandas") from None
    return pandas.DataFrame([{name: _flat(value) for name, value in record.items()} for record in records])


def _markdown(text: str) -> str:
    return re.sub(r"([\\`*\[\]<>|&$~]|\b_|_\b)", r"\\\1", printable(text))


def _latex(text: str) -> str:
    """Text escaped for LaTeX, which sets accented Latin letters but stops at most others beyond ASCII."""
    escaped = printable(text).translate(str.maketrans(_LATEX))
    return re.sub(r"[^\x00-\x7f\xc0-\xcf\xd1-\xdd\xdf-\xef\xf1-\xfd\xff]", _latex_character, escaped)


def _latex_character(match: re.Match[str]) -> str:
    """A small Greek letter as mathematics, and any other character as its code point."""
    *words, letter = unicodedata.name(match[0], "?").lower().replace("lamda", "lambda").split()
    if words == ["greek", "small", "letter"] and letter != "omicron":
        return f"$\\{letter}$"
    return f"U+{ord(match[0]):04X}"


def markdown_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """A table in Markdown, with its first `text_columns` aligned left and the others right."""

    def line(cells: Sequence[str]) -> str:
        return f"| {' | '.join(map(_markdown, cells))} |\n"

    rule = ["---"] * text_columns + ["---:"] * (len(header) - text_columns)
    return "".join(map(line, (header, rule, *rows)))


def latex_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """A LaTeX tabular, with its first `text_columns` aligned left and the others right."""

    def line(cells: Sequence[str]) -> str:
        return " & ".join(map(_latex, cells)) + r" \\"

    alignment = "l" * text_columns + "r" * (len(header) - text_columns)
    body = [r"\hline", line(header), r"\hline", *map(line, rows), r"\hline"]
    return "\n".join([rf"\begin{{tabular}}{{{alignment}}}", *body, r"\end{tabular}", ""])


def _html(text: str) -> str:
    # A notebook sets what lies between two dollar signs as mathematics, unless tags part them.
    return html.escape(printable(text)).replace("$", "<span>$</span>")


def html_table(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> str:
    """A table in HTML, with its first `text_columns` aligned left and the others right."""

    def line(cells: Sequence[str], tag: str) -> str:
        sides = ["left"] * text_columns + ["right"] * len(cells)
        parts = (
            f'<{tag} style="text-align: {side}">{_html(cell)}</{tag}>'
            for cell, side in zip(cells, sides, strict=False)
        )
        return f"<tr>{''.join(parts)}</tr>"

    return "\n".join(["<table>", line(header, "th"), *(line(row, "td") for row in rows), "</table>"])


class Table(NamedTuple):
    """Rows and columns of text, as people are shown them.

    Attributes:
        header: The name of each column.
        rows: The cells of each row.
        text_columns: How many of the first columns hold words and are aligned left. The rest hold numbers.
    """

    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    text_columns: int = 1

    def without_empty_columns(self) -> "Table":
        """Drop the columns in which every cell is empty.

        Returns:
            The narrower table.
        """
        kept = [column for column in range(len(self.header)) if any(row[column] for row in self.rows)]
        header, *rows = ([row[column] for column in kept] for row in (self.header, *self.rows))
        return Table(header, rows, sum(column < self.text_columns for column in kept))


class Report:
    """A result as tables and paragraphs, which can be written for any medium.

    Args:
        *parts: Tables, and paragraphs as lists of lines. Empty lines and paragraphs are dropped.
    """

    def __init__(self, *parts: Table | list[str]) -> None:
        trimmed = (part if isinstance(part, Table) else list(filter(None, part)) for part in parts)
        self.parts = [part for part in trimmed if part]

    def text(self) -> str:
        """Write the report for a terminal.

        Returns:
            Plain text that fits 80 columns.
        """
        blocks = (
            aligned(*part) if isinstance(part, Table) else [piece for line in part for piece in wrapped(line)]
            for part in self.parts
        )
        return "\n\n".join("\n".join(block) for block in blocks)

    def markdown(self) -> str:
        """Write the report in Markdown.

        Returns:
            The tables and paragraphs, with users' text escaped.
        """
        return "\n".join(
            markdown_table(*part) if isinstance(part, Table) else "\n\n".join(map(_markdown, part)) + "\n"
            for part in self.parts
        )

    def latex(self) -> str:
        """Write the report in LaTeX.

        Returns:
            A tabular for each table. The paragraphs are comments, from which to write a caption.
        """
        return "\n".join(
            latex_table(*part) if isinstance(part, Table) else "".join(f"% {_latex(line)}\n" for line in part)
            for part in self.parts
        )

    def html(self) -> str:
        """Write the report in HTML, as a notebook shows it.

        Returns:
            The tables and paragraphs, with users' text escaped.
        """
        return "\n".join(
            html_table(*part) if isinstance(part, Table) else f"<p>{'<br>'.join(map(_html, part))}</p>"
            for part in self.parts
        )


class Displayed(ABC):
    """A result that shows its report when it is printed, and in a notebook."""

    @abstractmethod
    def report(self) -> Report:
        """Lay the result out for people.

        Returns:
            Its tables and paragraphs.
        """

    def __str__(self) -> str:
        return self.report().text()

    def _repr_html_(self) -> str:
        return self.report().html()

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

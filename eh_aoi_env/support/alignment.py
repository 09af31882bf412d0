"""Laying text out for a terminal of 80 columns. A number is never cut or wrapped."""

import re
import textwrap
from collections.abc import Sequence
from itertools import zip_longest

WIDTH = 80

_GUTTER = "  "
_NARROWEST_TEXT = 12


def printable(text: str) -> str:
    """`text` with control characters spelt out."""
    return "".join(char if char.isprintable() else repr(char)[1:-1] for char in text)


def wrapped(text: str) -> list[str]:
    """`text` in lines that fit. They break at spaces, or in a long word after a comma, never in a path."""
    indent = text[: len(text) - len(text.lstrip(" "))]
    lines = [indent]
    for word in re.findall(r"\S+ ± \S+ *|\S+ *", printable(text)):
        for piece in re.split(r"(?<=,)(?=\S)", word) if len(word) > WIDTH // 2 else [word]:
            if lines[-1].strip() and len(lines[-1] + piece.rstrip()) > WIDTH:
                lines.append(indent or _GUTTER)
            lines[-1] += piece
    return [line.rstrip() for line in lines]


def _total(widths: Sequence[int]) -> int:
    """The width of a table whose columns have these widths."""
    return sum(widths) + len(_GUTTER) * (len(widths) - 1)


def _narrowed(widths: Sequence[int], text_columns: int) -> list[int]:
    """The widths with the widest text columns narrowed, until the table fits or they would be too narrow."""
    widths = list(widths)
    while _total(widths) > WIDTH and max(widths[:text_columns], default=0) > _NARROWEST_TEXT:
        widths[widths.index(max(widths[:text_columns]))] -= 1
    return widths


def _lines(row: Sequence[str], widths: Sequence[int], text_columns: int) -> list[str]:
    """One row of a table, on as many lines as its wrapped cells need."""
    pieces = (
        [cell] if len(cell) <= width else textwrap.wrap(cell, width)
        for cell, width in zip(row, widths, strict=True)
    )
    return [
        _GUTTER.join(
            piece.ljust(width) if column < text_columns else piece.rjust(width)
            for column, (piece, width) in enumerate(zip(line, widths, strict=True))
        ).rstrip()
        for line in zip_longest(*pieces, fillvalue="")
    ]


def aligned(header: Sequence[str], rows: Sequence[Sequence[str]], text_columns: int) -> list[str]:
    """The lines of a table whose first `text_columns` are text, and whose other columns are numbers.

    Text is aligned left and may wrap. Columns of numbers that still do not fit go into a second table.
    """
    cells = [[printable(cell) for cell in row] for row in (header, *rows)]
    widths = _narrowed([max(map(len, column)) for column in zip(*cells, strict=True)], text_columns)
    if _total(widths) > WIDTH and len(widths) > text_columns + 1:
        cut = max(
            (end for end in range(text_columns + 1, len(widths)) if _total(widths[:end]) <= WIDTH),
            default=text_columns + 1,
        )
        first, second = [row[:cut] for row in cells], [row[:text_columns] + row[cut:] for row in cells]
        return [
            *aligned(first[0], first[1:], text_columns),
            "",
            *aligned(second[0], second[1:], text_columns),
        ]
    cells.insert(1, ["-" * width for width in widths])
    return [line for row in cells for line in _lines(row, widths, text_columns)]

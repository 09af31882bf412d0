"""Finding the table in a text: its delimiter, its header, and the titles and footers around it."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from functools import lru_cache
from itertools import islice, pairwise

from eh_aoi_env.errors import InputError
from eh_aoi_env.traces import names
from eh_aoi_env.traces.cells import is_missing, sample_value
from eh_aoi_env.traces.dates import stamp_kind
from eh_aoi_env.traces.table import SPACES, Table, lines_of, split_line

_SAMPLE_LINES = 400
_TAIL_CHARACTERS = 8000
_MAX_LINE_CHARACTERS = 20_000
_DELIMITERS = ("\t", ";", "|", ",", SPACES)
_ROWS_THAT_START_DATA = 3
_MOST_UNITS_ROWS = 2
_MOST_LINES_IN_A_ROW = 6
_COMMA_NUMBER = re.compile(r"[-+\u2212]?\d[\d.]*(,\d+([eE][-+]?\d+)?)?")
_SPOILT_NUMBER = re.compile(r"[\W\d]*\d\W*|(\w+ )?[-+]?\d+[.,]\d+ ?\S*")
# Splits nothing, so that a one-column table keeps its decimal commas.
_NO_DELIMITER = "\x1f"


@lru_cache(maxsize=4096)
def _is_value(cell: str) -> bool:
    return sample_value(cell) is not None or stamp_kind(cell) is not None


def _is_word(cell: str) -> bool:
    return not _is_value(cell) and not is_missing(cell)


def _usual_width(rows: list[list[str]]) -> int:
    """The commonest width of the later rows that hold values, or 0 if none does."""
    widths = [len(row) for row in rows if any(map(_is_value, row))]
    counts = Counter(widths[len(widths) // 2 :])
    return max(counts, key=lambda width: (counts[width], width), default=0)


def _is_one_column_with_decimal_commas(lines: list[str], decimal: str | None) -> bool:
    """Whether lines such as "12,5" are one number each, rather than two."""
    first = next((row for row, line in enumerate(lines) if _COMMA_NUMBER.fullmatch(line)), len(lines))
    body = [line for line in lines[first:] if not is_missing(line) and re.search(r"\d", line)]
    if decimal == "point" or not body or not all(map(_COMMA_NUMBER.fullmatch, body)):
        return False
    above = split_line(lines[first - 1], ",") if first else []
    if len(above) > 1:
        return names.is_unit(above[1]) and not names.is_time(above[0])
    if decimal == "comma" or not all("," in line for line in body):
        return True
    if any(re.search(r",0\d", line) for line in body):
        return True  # a second number would not begin with a zero
    starts = [sample_value(line.partition(",")[0]) or 0 for line in body]
    return bool(above) and not (len(body) > 2 and all(a < b for a, b in pairwise(starts)))


def _is_spaced_with_decimal_commas(line: str) -> bool:
    cells = line.split()
    return len(cells) > 1 and all(
        _COMMA_NUMBER.fullmatch(cell) if "," in cell else _is_value(cell) for cell in cells
    )


def _delimiter(lines: list[str], decimal: str | None) -> str:
    lines = [line.strip(" ") for line in lines]
    holding_values = [
        line for line in lines if _is_value(line) or any(map(_is_value, re.split(r'[\s;|,"]+', line)[:60]))
    ]
    later = holding_values[len(holding_values) // 2 :][:40]
    for delimiter in _DELIMITERS:
        rows = [split_line(line, delimiter) for line in later]
        split = [row for row in rows if len(row) > 1 and any(map(_is_value, row))]
        if 2 * len(split) >= len(rows) > 0:
            if delimiter == "," and _is_one_column_with_decimal_commas(lines, decimal):
                return _NO_DELIMITER
            if delimiter == "," and all(map(_is_spaced_with_decimal_commas, later)):
                return SPACES
            return delimiter
    # Rows may leave out their empty last cells, so that only a few show the comma.
    has_commas = any(len(split_line(line, ",")) > 1 for line in later)
    return "," if has_commas and not _is_one_column_with_decimal_commas(lines, decimal) else _NO_DELIMITER


@dataclass(frozen=True)
class _Shape:
    """What the rows of data look like, against which titles and headers stand out."""

    width: int
    value_columns: list[int]
    delimiter: str

    @classmethod
    def of(cls, rows: list[list[str]], delimiter: str) -> "_Shape":
        width = _usual_width(rows)
        if not width:
            raise InputError(
                f"no rows of numbers in the first {_SAMPLE_LINES} lines; "
                "expected a table with one sample in each row"
            )
        body = [row for row in rows if len(row) == width and any(map(_is_value, row))]
        columns = zip(*body[len(body) // 2 :][:40], strict=True)
        value_columns = [
            index
            for index, cells in enumerate(columns)
            if sum(map(_is_value, cells)) >= max(sum(map(_is_word, cells)), 1)
        ]
        return cls(width, value_columns, delimiter)

    def count(self, row: list[str]) -> tuple[int, int]:
        """The values and the words that the row has where values belong."""
        cells = [row[index] for index in self.value_columns if index < len(row)]
        return sum(map(_is_value, cells)), sum(map(_is_word, cells))

    def is_data(self, row: list[str]) -> bool:
        values, words = self.count(row)
        return words == 0 and (values > 0 or len(row) == self.width) and not any(row[self.width :])

    def is_complete(self, row: list[str]) -> bool:
        return self.is_data(row) and self.count(row)[0] == len(self.value_columns)

    def is_label(self, row: list[str]) -> bool:
        values, words = self.count(row)
        if len(row) == self.width == 1 and _SPOILT_NUMBER.fullmatch(row[0]):
            return False
        if self.delimiter == SPACES and len(row) != self.width and row and _is_word(row[0]):
            return True
        return words > values or (values == 0 and any(map(_is_word, row)) and len(row) < self.width)

    def as_header(self, row: list[str]) -> list[str] | None:
        """The row's names, if it has enough of them to be a header."""
        if self.width == 1 and ": " in row[0]:
            return None  # a remark such as "Site: roof"
        if row and row[0].startswith("#") and row[0] != "#":
            row = [row[0].lstrip("# "), *row[1:]]
        if self.delimiter == SPACES:
            row = _with_units_joined(row[1:] if row[0] == "#" and len(row) > self.width else row)
            if len(row) == self.width - 1 and names.is_time(row[0]):
                row = [row[0], *row]  # one name for a date and a clock time with a space between them
            if len(row) != self.width:
                return None
        unnamed = [index for index in self.value_columns if index >= len(row) or not row[index]]
        # An index column often has no name.
        enough = unnamed in ([], [0]) or 2 * len(unnamed) < len(self.value_columns)
        return row if enough and self.count(row)[1] > self.count(row)[0] else None


def _with_units_joined(row: list[str]) -> list[str]:
    joined = row[:1]
    for cell in row[1:]:
        if cell[:1] in "([":
            joined[-1] += f" {cell}"
        else:
            joined.append(cell)
    return joined


def _is_units_row(row: list[str]) -> bool:
    cells = [cell for cell in row if not is_missing(cell)]
    if not cells:
        return any(row) and not "".join(row).strip("-")
    units = sum(map(names.is_unit, cells))
    return units > 0 and 2 * units >= len(cells) and not any(map(names.is_energy, cells))


def _header_and_start(rows: list[list[str]], numbers: list[int], shape: _Shape) -> tuple[list[str], int]:
    """The header, empty if there is none, and the place in `rows` where the data start."""
    if len(rows[0]) > 1 and rows[0] == ["", *map(str, range(shape.width - 1))]:
        return [], 1  # pandas numbers the columns that have no name
    is_data = [shape.is_data(row) for row in rows]
    runs = (
        start
        for length in range(_ROWS_THAT_START_DATA, 0, -1)
        for start in range(len(rows) - length + 1)
        if all(is_data[start : start + length])
        and any(shape.count(row)[0] for row in rows[start : start + length])
    )
    run = next(runs, len(rows))
    labels = [place for place in range(run) if shape.is_label(rows[place])]
    headers = {place: header for place in labels if (header := shape.as_header(rows[place]))}
    if not headers:
        return [], labels[-1] + 1 if labels else 0

    place = max(headers, key=lambda place: (not _is_units_row(rows[place]), place))
    earlier = [above for above in headers if headers[above] == headers[place]]
    place = earlier[0]
    if not any(map(names.is_familiar, headers[place])) and any(map(shape.is_complete, rows[:place])):
        raise InputError(
            f"line {numbers[place]} has words ({' '.join(rows[place])[:60]!r}) between rows of numbers; "
            "correct it, or delete the lines above it if it is the header"
        )
    if len(headers[place]) <= max(shape.value_columns):
        raise InputError(
            f"the header on line {numbers[place]} has {len(headers[place])} names for {shape.width} columns; "
            "name every column, or separate them with semicolons if the numbers have decimal commas"
        )
    start = place + 1
    while start < min(len(rows), place + 1 + _MOST_UNITS_ROWS):
        if shape.count(rows[start])[0] or not _is_units_row(rows[start]):
            break
        start += 1
    return headers[place], start


def _footer_lines(text: str, shape: _Shape) -> int:
    """How many lines at the end hold remarks and no data. In one column a word is a fault instead."""
    footer = 0
    if shape.width > 1:
        for count, line in enumerate(reversed(text[-_TAIL_CHARACTERS:].split("\n")[1:]), 1):
            row = split_line(line, shape.delimiter)
            if any(row):
                if not shape.is_label(row) or shape.count(row)[0]:
                    break
                footer = count
    return footer


def _head(text: str, skip_lines: int) -> dict[int, str]:
    """The first lines with content, by number. Those that a quoted cell runs across become one."""
    numbered = islice(enumerate(lines_of(text), 1), skip_lines, None)
    head = dict(islice(((number, line) for number, line in numbered if line.strip(" \t,;|")), _SAMPLE_LINES))
    if not head:
        raise InputError("the file holds no data; check that the export finished")
    for number in list(head):
        line = head.get(number, "")
        if len(line) > _MAX_LINE_CHARACTERS:
            raise InputError(
                f"line {number} has more than {_MAX_LINE_CHARACTERS:,} characters; put one sample in each row"
            )
        if line.count('"') % 2 and re.search(r'(^|[,;\t])"[^"]*$', line):
            later = range(number + 1, number + _MOST_LINES_IN_A_ROW)
            last = next((other for other in later if head.get(other, "").count('"') % 2), number)
            head[number] = " ".join([line, *(head.pop(other, "") for other in range(number + 1, last + 1))])
    return head


def find_table(text: str, *, decimal: str | None = None, skip_lines: int = 0) -> Table:
    """The table in `text`, looked for below the first `skip_lines` lines."""
    head = _head(text, skip_lines)
    try:
        delimiter = _delimiter(list(head.values()), decimal)
        numbers, rows = list(head), [split_line(line, delimiter) for line in head.values()]
    except csv.Error as error:
        raise InputError(f"the lines cannot be split into cells ({error}); save the table as CSV") from None
    shape = _Shape.of(rows, delimiter)
    header, start = _header_and_start(rows, numbers, shape)
    if start >= len(rows):
        raise InputError("the table has no rows of data; check that the export finished")
    footer = _footer_lines(text, shape)
    last_line = text.count("\n") + 1 - footer

    notes = []
    if start > bool(header):
        notes.append(f"the data start on line {numbers[start]}")
    if delimiter == _NO_DELIMITER and any("," in row[0] for row in rows[start:]):
        notes.append("the commas are read as part of the numbers, in one column")
    if footer:
        notes.append(f"the remarks below line {last_line} are passed over")
    sample = [row for number, row in zip(numbers[start:], rows[start:], strict=True) if number <= last_line]
    header = header + [""] * (shape.width - len(header))
    return Table(text, delimiter, header, numbers[start], last_line, sample, rows[:start], notes, decimal)

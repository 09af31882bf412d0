"""A delimited table inside a text, and reading whole columns of it."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

import numpy as np
from numpy.dtypes import StringDType

from eh_aoi_env.errors import InputError, TooLargeError
from eh_aoi_env.traces.cells import Column, Floats, is_missing, parse_numbers, sample_value

MAX_SAMPLES = 20_000_000
SPACES = " "

_BLOCK_CHARACTERS = 1 << 20
_BATCH_ROWS = 50_000
_SUMMARY_LABEL = re.compile(r"\s*(grand )?(totals?|sum|summe|gesamt|mean|average)\W*", re.IGNORECASE)


def lines_of(text: str) -> Iterator[str]:
    """The lines of `text`, without holding them all at once."""
    start = 0
    while start < len(text):
        end = text.find("\n", start + _BLOCK_CHARACTERS)
        end = len(text) if end < 0 else end
        yield from text[start:end].split("\n")
        start = end + 1


def _respaced(lines: Iterable[str], delimiter: str) -> Iterable[str]:
    return (line.replace("\t", " ").strip() for line in lines) if delimiter == SPACES else lines


def split_line(line: str, delimiter: str) -> list[str]:
    reader = csv.reader(_respaced([line], delimiter), delimiter=delimiter, skipinitialspace=True)
    return [cell.strip() for cell in next(reader)]


@dataclass(frozen=True)
class Table:
    """Where the rows of data lie in `text`, and what their columns are called."""

    text: str
    delimiter: str
    header: list[str]
    """A name for each column, empty where the file gives none."""
    first_line: int
    last_line: int
    sample: list[list[str]]
    """The first rows of data, from which the columns are chosen."""
    preamble: list[list[str]]
    """The rows above the data, the header among them."""
    notes: list[str]
    """What reading passed over or assumed, for the user. Each stage adds to it."""
    decimal: str | None = None

    @cached_property
    def names(self) -> list[str]:
        return [name or f"column {number}" for number, name in enumerate(self.header, 1)]

    def sample_cells(self, index: int) -> list[str]:
        return [row[index] for row in self.sample if index < len(row) and row[index]]

    def sample_values(self, index: int) -> Floats:
        values = map(sample_value, self.sample_cells(index))
        return np.array([value for value in values if value is not None])

    def numbers(self, column: Column) -> Floats:
        neighbours = (cell for row in self.sample for cell in row)
        return parse_numbers(column, self.decimal, neighbours, self.delimiter)

    def read(self, indices: Sequence[int]) -> dict[int, Column]:
        """Whole columns, by position."""
        rows = self._rows(reach=max(indices) + 1)
        cells: dict[int, list[np.ndarray]] = {index: [] for index in indices}
        lines: list[np.ndarray] = []
        while True:
            # The wanted cells are packed batch by batch, as Python strings are four times the size.
            picked: list[str] = []
            numbers = []
            for number, row in islice(rows, _BATCH_ROWS):
                numbers.append(number)
                picked += map(row.__getitem__, cells)
            if not numbers:
                break
            lines.append(np.array(numbers, dtype=np.int64))
            for place, batches in enumerate(cells.values()):
                batches.append(np.array(picked[place :: len(cells)], dtype=StringDType()))
            if sum(map(len, lines)) > MAX_SAMPLES:
                raise TooLargeError(f"the table has more than {MAX_SAMPLES:,} rows; use a part of it")
        if not lines:
            raise InputError("the table has no rows of data; check that the export finished")
        all_lines = np.concatenate(lines)
        return {
            index: Column(self.names[index], np.concatenate(cells.pop(index)), all_lines)
            for index in list(cells)
        }

    def _rows(self, reach: int) -> Iterator[tuple[int, list[str]]]:
        """Each row of data with its line number, padded to `reach` cells."""
        lines = _respaced(islice(lines_of(self.text), self.first_line - 1, self.last_line), self.delimiter)
        reader = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True, strict=True)
        width, above = len(self.header), self.first_line - 1
        number, blank, blank_inside, passed_over = above, 0, 0, []
        try:
            for row in reader:
                number = above + reader.line_num
                if len(row) != width or not row[0][:1].isdigit():
                    # A lone "" is how an empty cell of a one-column table is written.
                    if not "".join(row).strip() and not (width == 1 and self._is_empty_cell(row)):
                        blank += 1
                        continue
                    if self._is_aside(row):
                        passed_over.append(number)
                        continue
                    row = self._fitted(row, number, reach)
                blank_inside = blank
                yield number, row
        except csv.Error as error:
            raise InputError(
                f"line {number + 1} cannot be split into cells ({error}); check its quotation marks"
            ) from None
        if passed_over:
            self.notes.append(
                f"comments, totals and repeated headers passed over: {len(passed_over):,}, "
                f"the first on line {passed_over[0]}"
            )
        if blank_inside and width == 1:
            self.notes.append(
                f"blank lines passed over: {blank_inside:,}; write NaN where a value is missing"
            )

    def _is_empty_cell(self, row: list[str]) -> bool:
        return row == [""] and self._quotes_empty_cells

    @cached_property
    def _quotes_empty_cells(self) -> bool:
        return self.text.startswith('""') or '\n""' in self.text

    def _is_aside(self, row: list[str]) -> bool:
        first = row[0].strip()
        is_comment = first.startswith("```") or (
            first.startswith("#") and not re.fullmatch(r"#[A-Z/0]+[!?]?", first)
        )
        if is_comment or _SUMMARY_LABEL.fullmatch(first):
            return True
        repeats_preamble = any(self.header) and [cell.strip() for cell in row] in self.preamble
        return repeats_preamble and not all(map(is_missing, row))

    def _fitted(self, row: list[str], number: int, reach: int) -> list[str]:
        width = len(self.header)
        too_long = "".join(row[width:]).strip()
        # Between spaces an empty cell leaves no trace, and the cells after it move left.
        if too_long or (self.delimiter == SPACES and reach <= len(row) < width):
            raise InputError(
                f"line {number} has {len(row)} cells where the table has {width} columns; "
                "correct its separators, or delete it"
            )
        return row + [""] * (reach - len(row))

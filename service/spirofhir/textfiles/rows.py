"""Splits delimited text into rows, whatever its delimiter and line ends."""

import csv
import io
import re
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

from spirofhir.model.errors import MalformedError, TooLargeError

SPACES = " "
# A table of one column, in which a comma is a decimal mark.
NO_DELIMITER = "\x1f"
UNCLOSED_QUOTE = "A quote opens in this row and is never closed"

_LONGEST_LINE = 1_000_000
_MOST_SPACED_COLUMNS = 30
_SAMPLED_LINES = 200
_SAMPLED_CHARACTERS = 200_000
_EXCEL_HINT = re.compile(r"\"?sep=(.)\"?[,;\t]*\s*$", re.IGNORECASE)
_LOOKS_NUMERIC = re.compile(r"[+\-−]?[.,]?\d[\d.,'’ \xa0\u202f]*([eE][+\-−]?\d+)?", re.ASCII)
_QUOTED = re.compile(r'"[^"]*"')
_ONE_NUMBER = re.compile(r"[+\-−]?\d+(,\d+)?([eE][+-]?\d+)?")
# "time (s) flow (L/s)" has two headings.
_GAP = re.compile(r"(?<=\S)\s++(?![(\[])")


class Row(NamedTuple):
    """The cells of one row, and the number of its first line."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        """The text in a column, which is blank beyond the row's end."""
        return self.cells[column] if column < len(self.cells) else ""

    def place(self, column: int) -> str:
        """Where a cell is, for an error's path."""
        return f"line {self.line}, column {column + 1}"


def looks_numeric(cell: str) -> bool:
    """Whether a cell has the form of a number, under any decimal mark and grouping."""
    return _LOOKS_NUMERIC.fullmatch(cell) is not None


def find_delimiter(text: str) -> str:
    """The character that parts a table's cells, or SPACES, or NO_DELIMITER."""
    opening = io.StringIO(text[:_SAMPLED_CHARACTERS], newline="")
    lines = list(islice(filter(str.strip, opening), _SAMPLED_LINES))
    if lines and (hint := _EXCEL_HINT.match(lines[0])) and hint[1] in ",;\t|":
        return hint[1]
    lines = [_QUOTED.sub("q", line.rstrip("\r\n")) for line in lines]
    # Titles come first, so the later half is the table.
    body = lines[len(lines) // 2 :]
    for delimiter in "\t;|":
        # A tab or a semicolon at the end of each line is no sign of columns.
        if 2 * sum(delimiter in line.strip(" \t;") for line in body) > len(body):
            return delimiter
    headings = [line for line in lines if not _ONE_NUMBER.fullmatch(line.strip())]
    if all(_ONE_NUMBER.fullmatch(line.strip()) for line in body):
        return "," if headings and headings[-1].count(",") == 1 else NO_DELIMITER
    if all(len(cells := line.split()) > 1 and all(map(_is_whole_cell, cells)) for line in body):
        return SPACES
    counts = {delimiter: sum(delimiter in line for line in body) for delimiter in ",;\t"}
    if not any(counts.values()) and _in_columns([line.split() for line in body]):
        return SPACES
    return max(counts, key=counts.__getitem__)


def _in_columns(rows: list[list[str]]) -> bool:
    """Whether words and numbers line up, as neither prose nor a series in one cell does."""
    return (
        len(rows) > 1
        and all(len(cells) == len(rows[0]) <= _MOST_SPACED_COLUMNS for cells in rows)
        and all(sum(map(looks_numeric, cells)) > 1 for cells in rows)
    )


def _is_whole_cell(cell: str) -> bool:
    return looks_numeric(cell) and not cell.endswith(",")


def check_no_rows_within(cells: list[str], delimiter: str, line: int, *, exactly: bool) -> None:
    """Refuses a row in which two stray quotes, such as ditto marks, have made one cell of rows.

    With `exactly`, the cell must hold one row's delimiters for each line break, which spares a
    list of samples that is wrapped over lines.
    """
    for column, cell in enumerate(cells, 1):
        pieces = cell.split(delimiter)
        breaks = cell.count("\n") or cell.count("\r")
        has_a_row = breaks and len(pieces) >= len(cells) > 2
        if exactly and len(pieces) - 1 != breaks * (len(cells) - 1):
            continue
        # A person's row has an age and a height, where prose has few bare numbers.
        if has_a_row and sum(looks_numeric(piece.strip()) for piece in pieces) >= 2:
            raise MalformedError(
                "A quote opens here, and takes lines that look like rows into one cell: remove"
                " the quote, or else the line breaks in the cell",
                path=f"line {line}, column {column}",
            )


def _lines(text: str, first_line: int) -> Iterator[str]:
    for number, line in enumerate(io.StringIO(text.rstrip("\x1a"), newline=""), first_line):
        if len(line) > _LONGEST_LINE:
            raise TooLargeError(
                f"The line is over {_LONGEST_LINE:,} characters long", path=f"line {number}"
            )
        yield line


def split_rows(
    text: str, delimiter: str, *, trim: bool = True, first_line: int = 1
) -> Iterator[Row]:
    """Splits text into its rows, leaving out blank ones.

    Unless `trim` is off, spaces around cells and empty last cells are left out too.
    """
    lines = _lines(text, first_line)
    if delimiter == SPACES:
        for number, line in enumerate(lines, first_line):
            if line.strip():
                yield Row(number, [cell.strip('"') for cell in _GAP.split(line.strip())])
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=trim)
    start = first_line
    try:
        for written in reader:
            if reader.line_num + first_line > start + 1:
                check_no_rows_within(written, delimiter, start, exactly=True)
            cells = [cell.strip() for cell in written]
            while cells and not cells[-1]:
                cells.pop()
            if cells and not (start == 1 and cells[0].lower().startswith("sep=")):
                yield Row(start, cells if trim else written)
            start = reader.line_num + first_line
    except csv.Error:
        raise MalformedError(
            f"A cell is over {csv.field_size_limit():,} characters long: a quote may be unclosed",
            path=f"line {start}",
        ) from None

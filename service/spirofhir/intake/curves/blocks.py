"""Splits a table of any length into blocks of whole rows. Its text is in UTF-8."""

import csv
import io
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import IO, NamedTuple

import numpy as np
from numpy.typing import NDArray

from spirofhir.intake.curves.rows import Rows
from spirofhir.model.errors import MalformedError
from spirofhir.textfiles.rows import SPACES, UNCLOSED_QUOTE, split_rows

BLOCK_BYTES = 2**17
# Longer than any line that `split_rows` takes.
_LONGEST_LINE_BYTES = 2**22
_LONG_TEST_BYTES = 2**19
_LF, _CR = b"\n\r"
_ASCII_BLANKS = " \t\v\f\x1c\x1d\x1e\x1f"
_END = "end"


class Block(NamedTuple):
    """Some rows, and where they lie in the file, in bytes."""

    rows: Rows
    starts: NDArray[np.int64]
    end: int
    repeated_headers: list[int]
    """The lines on which the header stood again."""
    last_line: str
    """What follows the last line end, which only the file's last block can have."""


class Span(NamedTuple):
    """A stretch of whole rows: its bytes in the file, and the number of its first line."""

    start: int
    end: int
    line: int


class Stretch(NamedTuple):
    """Some of a file's bytes, from the start of a line."""

    start: int
    line: int
    data: bytes = b""

    def followed_by(self, data: bytes) -> "Stretch":
        """The stretch that comes next in the file, if this one ends with a line."""
        lines = len(_line_bounds(self.data, at_end=True)) - 1
        return Stretch(self.start + len(self.data), self.line + lines, data)


def as_text(data: bytes) -> str:
    """Decodes a table's bytes. Those of an unknown code page become lone surrogates."""
    return data.decode(errors="surrogateescape")


@dataclass(frozen=True)
class Splitter:
    """How one table's text is split into rows."""

    delimiter: str
    header: tuple[list[str], ...] = ()
    """The rows of the header, which are left out wherever they stand again."""

    def blocks(self, file: IO[bytes], read: Stretch, size: int | None = None) -> Iterator[Block]:
        """Splits what was `read` already, and the rest of the file."""
        start, line, ahead = read.start, read.line, io.BytesIO(read.data)
        file.seek(start + len(read.data))
        data, at_end = b"", False
        while not at_end:
            wanted = max(size or BLOCK_BYTES, len(data))
            more = ahead.read(wanted) or file.read(wanted)
            data, at_end = data + more, not more
            if found := self._block(Stretch(start, line, data), at_end=at_end):
                block, line = found
                data, start = data[block.end - start :], block.end
                yield block

    def whole_rows(self, stretch: Stretch) -> Block | None:
        """Splits a stretch, unless it ends within a row."""
        found = self._block(stretch, at_end=False)
        return found[0] if found and found[0].end == stretch.start + len(stretch.data) else None

    def _block(self, stretch: Stretch, *, at_end: bool) -> tuple[Block, int] | None:
        """The whole rows with which a stretch opens, and the line that follows them."""
        start, line, data = stretch
        bounds = _line_bounds(data, at_end=at_end or _is_endless(data))
        if len(bounds) < 2:
            return None
        rows, lines_used = self._rows(data[: bounds[-1]], bounds, line, at_end=at_end)
        last_line = as_text(data[bounds[-2] :]) if at_end and data[-1] not in b"\r\n" else ""
        rows, repeats = self._without_header(rows)
        starts, end = start + bounds[rows.lines - line], start + int(bounds[lines_used])
        return Block(rows, starts, end, repeats, last_line), line + lines_used

    def rows_in(self, data: bytes, spans: list[Span]) -> Rows:
        """The rows of some spans, whose bytes are joined in `data`."""
        # A line 1 could be Excel's "sep=" line, which these rows cannot be.
        blocks = self.blocks(io.BytesIO(data), Stretch(0, 2), min(BLOCK_BYTES, len(data)))
        parts = (block.rows for block in blocks if len(block.rows))
        rows = Rows.joined(list(map(_shared, parts) if len(data) > _LONG_TEST_BYTES else parts))
        if len(spans) == 1:
            return replace(rows, lines=rows.lines - 2 + spans[0].line)
        starts, ends, lines = np.array(spans).T
        firsts = np.searchsorted(_line_bounds(data, at_end=True), np.cumsum(ends - starts)[:-1])
        firsts = np.concatenate(([0], firsts))
        span = np.searchsorted(firsts, rows.lines - 2, side="right") - 1
        return replace(rows, lines=rows.lines - 2 - firsts[span] + lines[span])

    def _rows(
        self, data: bytes, bounds: NDArray[np.int64], line: int, *, at_end: bool
    ) -> tuple[Rows, int]:
        """Also counts the lines used, which leave out a last row whose quote is still open."""
        text, count = as_text(data), len(bounds) - 1
        is_short = np.diff(bounds).max() < csv.field_size_limit()
        is_plain = is_short and line > 1 and not at_end
        if is_plain and self.delimiter != SPACES and (columns := self._columns(text, count)):
            return Rows(np.arange(line, line + count), columns, by_column=True), count
        if at_end and count > 1 and '"' in text:
            *_, last = split_rows(f"{text}\n{_END}", self.delimiter, first_line=line)
            if last.line < line + count:
                raise MalformedError(UNCLOSED_QUOTE, path=f"line {last.line}")
        if at_end or not text.endswith(("\n", "\r")):
            return Rows.of(list(split_rows(text, self.delimiter, first_line=line))), count
        # An added line makes a row of its own unless a quote is open.
        *rows, last = split_rows(text + _END, self.delimiter, first_line=line)
        return Rows.of(rows), last.line - line

    def _columns(self, text: str, count: int) -> list[list[str]] | None:
        """The quick way, for rows of one line and one width each, none of them blank."""
        if '"' in text:
            lines = io.StringIO(text + _END, newline="")
            try:
                *rows, _ = csv.reader(lines, delimiter=self.delimiter, skipinitialspace=True)
            except csv.Error:
                return None
            if len(rows) != count or len(set(map(len, rows))) > 1:
                return None
            columns = list(map(list, zip(*rows, strict=True)))
        else:
            if "\r" in text:
                text = text.replace("\r\n", "\n").replace("\r", "\n")
            cells = text.replace("\n", f"{self.delimiter}\n{self.delimiter}").split(self.delimiter)
            step = cells.index("\n") + 1
            if len(cells) != step * count + 1 or cells[step - 1 :: step].count("\n") != count:
                return None
            columns = [cells[column:-1:step] for column in range(step - 1)]
        blanks = _ASCII_BLANKS if '"' in text else _ASCII_BLANKS.replace(self.delimiter, "")
        if not text.isascii() or any(blank in text for blank in blanks):
            columns = [list(map(str.strip, column)) for column in columns]
        return columns if any(map(all, columns)) else None

    def _without_header(self, rows: Rows) -> tuple[Rows, list[int]]:
        if not any(cells[-1] in rows.column(len(cells) - 1) for cells in self.header):
            return rows, []
        repeats = [row.line for row in rows if self._is_header(row.cells)]
        return Rows.of([row for row in rows if not self._is_header(row.cells)]), repeats

    def _is_header(self, cells: list[str]) -> bool:
        # Where files were joined, each one's byte order mark stands before its header.
        return [cell.lstrip("\ufeff") for cell in cells[:1]] + cells[1:] in self.header


def _is_endless(data: bytes) -> bool:
    return len(data) > _LONGEST_LINE_BYTES and b"\n" not in data and b"\r" not in data


def _line_bounds(data: bytes, *, at_end: bool) -> NDArray[np.int64]:
    """Where each whole line starts, and where the last one ends."""
    codes = np.frombuffer(data, np.uint8)
    is_end = codes == _LF
    if _CR in data:
        # A last CR may be the first half of a CR LF.
        is_end[:-1] |= (codes[:-1] == _CR) & ~is_end[1:]
    if at_end and data:
        is_end[-1] = True
    return np.concatenate(([0], np.flatnonzero(is_end) + 1))


def _shared(rows: Rows) -> Rows:
    """Makes the equal cells of a label's column one object, which saves memory in a long test."""
    if rows.by_column and len(rows) > 1:
        for position, cells in enumerate(rows.cells):
            if cells[0] == cells[1]:
                seen: dict[str, str] = {}
                rows.cells[position] = list(map(seen.setdefault, cells, cells))
    return rows

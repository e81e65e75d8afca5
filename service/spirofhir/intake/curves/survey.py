"""Gathers, block by block, what only the whole of a table shows."""

import re
from collections.abc import Callable, Iterable, Iterator

import numpy as np
from numpy.typing import NDArray

from spirofhir.intake.curves.rows import Rows, distinct_cells
from spirofhir.intake.curves.samples import holds_series
from spirofhir.intake.curves.table import Table, distinct_values
from spirofhir.intake.dates import is_time_of_day
from spirofhir.intake.draft import MOST_NAMES
from spirofhir.intake.numbers import is_missing
from spirofhir.model.errors import MalformedError
from spirofhir.textfiles.rows import SPACES, Row, looks_numeric

VALUES_KEPT = 50
IN_SECONDS = re.compile(r"[(\[](m?s)[)\]]$", re.IGNORECASE)
_LABEL_LINE = re.compile(r"#|[^\W\d_][^:=]{0,60}[:=]")
_CODE = re.compile(r"\S*\d\S*")
_BASELINE = re.compile(r"-?0([.,]\d*)?")


class Survey:
    """What a table's rows show about its columns. It does not depend on where the blocks end."""

    def __init__(self, table: Table) -> None:
        self._table = table
        self._values: list[dict[str, str]] = [{} for _ in table.headings]
        self.count = 0
        self.first = Row(0, [])
        self.last_two: list[Row] = []
        self.marked: set[int] = set()
        """The columns that hold a point or a comma. Those of labels may be left out."""
        self.times_of_day = set(table.columns("time"))
        """The time columns that hold nothing else."""
        curves = table.columns("samples", "series") or table.columns("unknown", "result")
        best = [n for n in curves if table.headings[n].is_best]
        self.copies = {(one, other) for one in best for other in curves if other not in best}
        """Each best curve's column, with any that is the same in every row."""
        may_be_time = table.headings[0].role == "unknown" and IN_SECONDS.search(table.titles[0])
        self._first_column: set[str] | None = set() if may_be_time else None
        self.gap_count = 0
        self.first_gaps: list[int] = []
        """The lines that are blank, one for each gap between rows."""
        self.label_line: int | None = None
        """The first line that holds a title or a label among whole maneuvers."""
        self._lines_by_width: dict[int, int] = {}
        self._titles: dict[tuple[int, str], int] = {}
        self._all_numbered = table.titles == [""]

    def values(self, column: int) -> list[str]:
        """The first distinct values in a column, up to VALUES_KEPT."""
        return list(self._values[column].values())

    @property
    def short_line(self) -> int | None:
        """The first line with fewer cells than the first row, where spaces part them."""
        lines = self._lines_by_width.items()
        return min((line for width, line in lines if width < len(self.first.cells)), default=None)

    @property
    def title_line(self) -> int | None:
        """The first line of words alone, which would pass for a new patient or visit.

        One that has the words of the first row's, as `Subject 2` after `Subject 1`, is that.
        """
        titles, first = self._titles.items(), self.first
        others = (line for (column, words), line in titles if words != _words(first.cell(column)))
        return min(others, default=None)

    @property
    def first_column_never_repeats(self) -> bool:
        """Whether a first column of unknown name, in seconds, has a new value in every row."""
        return self._first_column is not None

    @property
    def opens_with_numbering(self) -> bool:
        """Differing whole numbers, each before a baseline of zeros or fractions, are no samples."""
        return self._all_numbered and len(self._values[0]) > 1

    def add(self, rows: Rows) -> None:
        """Takes in the next rows. Raises MalformedError for one that is too wide."""
        self._check_widths(rows)
        self._note_gaps(rows.lines)
        self._count(rows[0], len(rows), rows[-2:])
        for column in range(min(rows.width, len(self._values))):
            self._add_column(column, rows.column(column))
        for column in self._table.test_columns():
            self._note_titles(_titles(rows, column))
        self.copies = {(a, b) for a, b in self.copies if rows.column(a) == rows.column(b)}
        if self._first_column is not None:
            self._note_first_column(v.casefold() for v in distinct_values(rows.column(0)))
        if self._table.columns("series"):
            self.label_line = self.label_line or _first_line(rows, _is_label_line)
            self._all_numbered = self._all_numbered and all(map(_is_numbered, rows))
        elif self._table.splitter.delimiter == SPACES:
            for row in rows:
                self._lines_by_width.setdefault(len(row.cells), row.line)

    def extend(self, later: "Survey") -> None:
        """Takes in the survey of the rows that come next."""
        self._note_gaps(np.array([later.first.line]))
        self.gap_count += later.gap_count
        self.first_gaps = [*self.first_gaps, *later.first_gaps][:MOST_NAMES]
        self._count(later.first, later.count, later.last_two)
        for values, more in zip(self._values, later._values, strict=True):
            _keep(values, more.values())
        self.marked |= later.marked
        self.times_of_day &= later.times_of_day
        self.copies &= later.copies
        self._note_first_column(later._first_column or ())
        self._note_titles(later._titles.items())
        self.label_line = self.label_line or later.label_line
        self._all_numbered = self._all_numbered and later._all_numbered
        self._lines_by_width = later._lines_by_width | self._lines_by_width

    def _count(self, first: Row, count: int, last_two: Iterable[Row]) -> None:
        if not self.count:
            self.first = first
        self.count += count
        self.last_two = [*self.last_two, *last_two][-2:]

    def _note_titles(self, titles: Iterable[tuple[tuple[int, str], int]]) -> None:
        """Two in a column are enough, as only one can have the first row's words."""
        for key, line in titles:
            if sum(column == key[0] for column, _ in self._titles) < 2:
                self._titles.setdefault(key, line)

    def _note_first_column(self, values: Iterable[str]) -> None:
        if self._first_column is not None:
            self._first_column.update(values)
            if len(self._first_column) < self.count:
                self._first_column = None

    def _add_column(self, column: int, cells: list[str]) -> None:
        values = self._values[column]
        is_settled = len(values) == VALUES_KEPT and column not in self.times_of_day
        if is_settled and (column in self.marked or self._table.headings[column].role == "label"):
            return
        distinct = distinct_cells(cells)
        if "." in (joined := "".join(distinct)) or "," in joined:
            self.marked.add(column)
        _keep(values, distinct)
        if column in self.times_of_day and not all(
            is_missing(cell) or is_time_of_day(cell) for cell in distinct
        ):
            self.times_of_day.remove(column)

    def _note_gaps(self, lines: NDArray[np.int64]) -> None:
        above = self.last_two[-1].line if self.last_two else lines[0]
        gaps = lines[np.diff(lines, prepend=above) > 1] - 1
        self.gap_count += len(gaps)
        self.first_gaps += gaps[: MOST_NAMES - len(self.first_gaps)].tolist()

    def _check_widths(self, rows: Rows) -> None:
        width = len(self._table.headings)
        # Without its quotes, a series in the last column runs on across the row.
        if rows.width <= width or self._table.headings[-1].role == "series":
            return
        if rows.by_column and not any(map(any, rows.cells[width:])):
            return
        if line := _first_line(rows, lambda row: not all(map(is_missing, row.cells[width:]))):
            is_comma = self._table.splitter.delimiter == ","
            hint = ": decimal commas need quotes or another delimiter" if is_comma else ""
            raise MalformedError(
                f"The row has more cells than the header{hint}", path=f"line {line}"
            )


def _titles(rows: Rows, column: int) -> Iterator[tuple[tuple[int, str], int]]:
    """The rows without a number that have words in a column: the column and words, and the line."""
    cells = rows.column(column)
    worded = {c for c in distinct_cells(cells) if not (is_missing(c) or _CODE.fullmatch(c))}
    if not worded:
        return
    for position, (cell, last) in enumerate(zip(cells, rows.column(rows.width - 1), strict=True)):
        # Asked first only because it spares most rows a closer look.
        if cell in worded and not looks_numeric(last) and holds_only_words(row := rows[position]):
            yield (column, _words(cell)), row.line


def holds_only_words(row: Row) -> bool:
    """Whether no cell of a row is a number or a series of them."""
    return not any(looks_numeric(cell) or holds_series(cell) for cell in reversed(row.cells))


def _words(cell: str) -> str:
    return "".join(filter(str.isalpha, cell)).casefold()


def _keep(values: dict[str, str], cells: Iterable[str]) -> None:
    for cell in cells:
        if len(values) == VALUES_KEPT:
            break
        if not is_missing(cell):
            values.setdefault(cell.casefold(), cell)


def _first_line(rows: Rows, is_wanted: Callable[[Row], bool]) -> int | None:
    return next((row.line for row in rows if is_wanted(row)), None)


def _is_label_line(row: Row) -> bool:
    return len(row.cells) == 1 and _LABEL_LINE.match(row.cells[0]) is not None


def _is_numbered(row: Row) -> bool:
    return (
        row.cell(0).isdecimal()
        and row.cell(0) != "0"
        and all(_BASELINE.fullmatch(row.cell(column)) for column in (1, 2, 3))
    )

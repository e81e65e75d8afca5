"""Finds where each test's rows lie in a table, wherever they are scattered."""

import json
import sqlite3
from collections.abc import Iterator
from functools import lru_cache
from itertools import groupby, pairwise
from operator import itemgetter
from typing import NamedTuple

import numpy as np

from spirofhir.intake.curves.blocks import Block, Span
from spirofhir.intake.curves.grouping import Key, KeyReader
from spirofhir.intake.curves.rows import changes_in
from spirofhir.intake.curves.table import Table
from spirofhir.model.errors import TooLargeError

_SCHEMA = """
PRAGMA journal_mode = OFF;
CREATE TABLE runs (batch TEXT);
CREATE TABLE keys (key TEXT UNIQUE);
CREATE TABLE spans (number, start, end, line, rows, filled, PRIMARY KEY (number, start))
    WITHOUT ROWID;
"""


class Group(NamedTuple):
    """The rows that share a patient and a visit."""

    patient: str
    visit: str
    spans: list[Span]
    row_count: int
    filled: set[int]
    """The columns of whole maneuvers in which these rows hold something."""


class Run(NamedTuple):
    """Adjacent rows that agree in all that may tell tests apart, and where they lie in bytes."""

    start: int
    end: int
    line: int
    row_count: int
    labels: list[str]
    filled: str
    """The numbers of the columns of whole maneuvers that hold something, parted by spaces."""


def runs_in(table: Table, block: Block) -> list[Run]:
    """Sums up a block's rows for the index."""
    rows, series = block.rows, table.columns("series")
    labels = [rows.column(column) for column in table.test_columns()]
    filled = [[cell not in ("", "NA") for cell in rows.column(n)] for n in series]
    bounds = np.append(block.starts, block.end)
    return [
        Run(
            int(bounds[first]),
            int(bounds[last]),
            int(rows.lines[first]),
            last - first,
            [cells[first] for cells in labels],
            "".join(f" {n}" for n, has in zip(series, filled, strict=True) if has[first]),
        )
        for first, last in pairwise([*changes_in([*labels, *filled]), len(rows)])
    ]


class RowIndex:
    """The spans of each patient's and visit's rows, in the order in which they first appear.

    With `on_disk`, SQLite keeps what outgrows its cache in a nameless temporary file, so that
    memory does not grow with the table.
    """

    def __init__(self, table: Table, *, on_disk: bool) -> None:
        self._table = table
        self._labels = table.test_columns()
        self._database = sqlite3.connect("" if on_disk else ":memory:")
        self._database.executescript(_SCHEMA)
        self.count = 0
        self.is_scattered = False

    def close(self) -> None:
        """Frees the index."""
        self._database.close()

    def add(self, runs: list[Run]) -> None:
        """Takes in the next rows."""
        self._database.execute("INSERT INTO runs VALUES (?)", [json.dumps(runs)])

    def group(self, names: tuple[str, str], most: int | None) -> None:
        """Groups the rows by two labels, once the table's columns are settled."""
        self._database.executemany(
            "INSERT INTO spans VALUES (?, ?, ?, ?, ?, ?)", self._spans(names, most)
        )

    def _spans(
        self, names: tuple[str, str], most: int | None
    ) -> Iterator[tuple[int, int, int, int, int, str]]:
        keys, columns = KeyReader(self._table, names), self._table.label_columns()
        places = [self._labels.index(columns[n]) if n in columns else None for n in names]
        number_of = lru_cache(maxsize=1024)(self._number)
        before = 0
        for (batch,) in self._database.execute("SELECT batch FROM runs ORDER BY rowid"):
            for start, end, line, rows, cells, filled in json.loads(batch):
                number = number_of(keys.read(["" if n is None else cells[n] for n in places]))
                if number != before and number <= self.count:
                    keys.check_may_return(line)
                    self.is_scattered = True
                before, self.count = number, max(number, self.count)
                if most and number > most:
                    raise TooLargeError(
                        f"A table holds at most {most:,} tests: split it, or use the command line"
                    )
                yield number, start, end, line, rows, filled

    def _number(self, key: Key) -> int:
        written = [json.dumps(key)]
        found = self._database.execute("SELECT rowid FROM keys WHERE key = ?", written).fetchone()
        if found:
            return int(found[0])
        return self._database.execute("INSERT INTO keys VALUES (?)", written).lastrowid or 0

    def __iter__(self) -> Iterator[Group]:
        found = self._database.execute(
            "SELECT key, start, end, line, rows, filled"
            " FROM spans JOIN keys ON keys.rowid = number ORDER BY number, start"
        )
        for key, runs in groupby(found, itemgetter(0)):
            spans: list[Span] = []
            row_count, columns = 0, set[int]()
            for _, start, end, line, rows, filled in runs:
                if spans and spans[-1].end == start:
                    spans[-1] = spans[-1]._replace(end=end)
                else:
                    spans.append(Span(start, end, line))
                row_count += rows
                columns.update(map(int, filled.split()))
            patient, visit = json.loads(key)
            yield Group(patient, visit, spans, row_count, columns)

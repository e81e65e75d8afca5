"""Goes once through a table of curves of any length, and then hands out its tests one by one."""

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from itertools import chain, islice
from typing import IO

from spirofhir.intake.column_roles import ColumnRoles
from spirofhir.intake.curves.blocks import Block, Span, Stretch
from spirofhir.intake.curves.columns import settle_columns
from spirofhir.intake.curves.index import Group, RowIndex, runs_in
from spirofhir.intake.curves.labels import identifier
from spirofhir.intake.curves.layout import (
    FOOTER_WITHIN,
    check_rows,
    check_whole,
    note_gaps,
    read_footer,
    read_head,
)
from spirofhir.intake.curves.shared_survey import MapInOrder, survey_shared
from spirofhir.intake.curves.survey import Survey
from spirofhir.intake.curves.table import Table
from spirofhir.intake.numbers import decimal_mark, is_missing
from spirofhir.intake.options import ReadOptions
from spirofhir.model.errors import InputError

_MOST_TESTS = 50_000


@dataclass(frozen=True)
class TableTest:
    """One test's own rows, still as text. With the Table, it is all that a worker needs."""

    patient_id: str | None
    session_id: str | None
    written_ids: dict[str, str]
    """The patient_id and session_id that its columns give."""
    visit: str | None
    """Which visit's columns are the test's, in a row of several."""
    spans: list[Span]
    data: bytes


class TableFile:
    """A table whose columns are settled and whose tests are counted. Raises InputError."""

    def __init__(self, table: Table, index: RowIndex, most_tests: int | None) -> None:
        self.table, self._index = table, index
        self._by_session = "session_id" in table.label_columns()
        # Without a visit, each date is a test.
        index.group(("patient_id", "session_id" if self._by_session else "test_date"), most_tests)
        self.is_scattered = index.is_scattered
        """Whether some test's rows do not stand together, so that reading it jumps back."""
        self._check_patients_are_named()
        self.count = 0
        self.patient_ids: set[str | None] = set()
        """Two of them at most: enough to tell one patient from several."""
        for group in index:
            self.count += len(self._visits(group))
            patient_id, _ = self._ids(group)
            if len(self.patient_ids) < 2:
                self.patient_ids.add(patient_id)

    def tests(self, file: IO[bytes], only: int | None = None) -> Iterator[tuple[int, TableTest]]:
        """Each test with its number, from 1, or `only` that one."""
        number = 0
        for group in self._index:
            data = b""
            for visit in self._visits(group):
                number += 1
                if only in (None, number):
                    data = data or b"".join(_read(file, span) for span in group.spans)
                    written = {"patient_id": group.patient, "session_id": self._session(group)}
                    yield number, TableTest(*self._ids(group), written, visit, group.spans, data)

    def _session(self, group: Group) -> str:
        return group.visit if self._by_session else ""

    def _visits(self, group: Group) -> list[str | None]:
        columns, headings = self.table.columns("series"), self.table.headings
        attended = {headings[n].visit for n in columns if n in group.filled}
        visits = dict.fromkeys(headings[n].visit for n in columns)
        return [visit for visit in visits if visit in attended] or [None]

    def _ids(self, group: Group) -> tuple[str | None, str | None]:
        line = group.spans[0].line
        patient_id = self._id("patient_id", group.patient, line)
        return patient_id, self._id("session_id", self._session(group), line)

    def _id(self, name: str, in_column: str, line: int) -> str | None:
        above = self.table.settings.get(name)
        if above and in_column and identifier(above.text) != in_column:
            raise InputError(f"The {name} differs from {above.place}", path=f"line {line}")
        if name == "patient_id" and is_missing(in_column):
            in_column = ""
        return in_column or (above.text if above else None)

    def _check_patients_are_named(self) -> None:
        """Rows without an ID would make one test of several people's maneuvers."""
        others_are_named = any(not is_missing(group.patient) for group in self._index)
        row_is_a_person = len(self.table.columns("series")) > 1
        for group in self._index:
            has_company = self._index.count > 1 or (row_is_a_person and group.row_count > 1)
            stands_alone = has_company and not group.visit
            if is_missing(group.patient) and (others_are_named or stands_alone):
                raise InputError("The row needs a patient_id", path=f"line {group.spans[0].line}")


@contextmanager
def open_curves(
    file: IO[bytes],
    options: ReadOptions,
    given: Collection[str],
    *,
    bounded: bool,
    typed: bool,
    on_progress: Callable[[], None] = lambda: None,
    map_in_order: MapInOrder | None = None,
) -> Iterator[TableFile | None]:
    """Surveys a table of curves in UTF-8. None if there is none. Raises InputError.

    `given` names the labels for which the sender gave a value. A `bounded` table has a limit on
    its tests, and makes no temporary file. A `typed` one is CSV that we wrote from a workbook or
    the like, so its numbers have a point. With `map_in_order`, other processes share the work.
    """
    roles = ColumnRoles(options.column)
    if (head := read_head(file, "," if typed else None, roles, given)) is None:
        yield None
        return
    table, survey = head.table, Survey(head.table)
    with closing(RowIndex(table, on_disk=not bounded)) as index:
        body = _Body(table, roles)
        first = rest = Stretch(head.end, head.next_line)
        if map_in_order:
            rest = survey_shared(file, first, table, survey, index, map_in_order, on_progress)
        for block in body.without_footer(table.splitter.blocks(file, rest)):
            survey.add(block.rows)
            index.add(runs_in(table, block))
            on_progress()
        roles.check_all_found(table.titles, [*head.names, *body.footer])
        check_whole(table, survey, body.last_line)
        settle_columns(table, survey, given)
        check_rows(table, survey)
        note_gaps(table, survey)
        if not table.columns("series"):
            numeric = table.columns("time") + table.columns("samples")
            marked = [column for column in numeric if column in survey.marked]
            blocks = table.splitter.blocks(file, first) if marked else ()
            cells = _cells(blocks, marked, survey.last_two[-1].line)
            table.mark = decimal_mark(cells, options.decimal, default="point" if typed else None)
        yield TableFile(table, index, _MOST_TESTS if bounded else None)


class _Body:
    """Holds the last rows back, until it is known whether they are a footer."""

    def __init__(self, table: Table, roles: ColumnRoles) -> None:
        self._table, self._roles = table, roles
        self.footer: list[str] = []
        self.last_line = ""

    def without_footer(self, blocks: Iterable[Block]) -> Iterator[Block]:
        held: deque[Block] = deque()
        for block in blocks:
            self.last_line = block.last_line
            self._table.note_repeated_headers(block.repeated_headers)
            if len(block.rows):
                held.append(block)
            elif held:
                held[-1] = held[-1]._replace(end=block.end)
            if len(block.starts) and len(held) > 1:
                # Blank lines belong to the row above them.
                held[-2] = held[-2]._replace(end=int(block.starts[0]))
            yield from _release(held, FOOTER_WITHIN + 1)
        rows = (block.rows[n] for block in reversed(held) for n in range(len(block.rows))[::-1])
        most = min(sum(len(block.rows) for block in held) - 1, FOOTER_WITHIN)
        self.footer = read_footer(self._table, islice(rows, max(most, 0)), self._roles)
        yield from _release(held, len(self.footer))


def _release(held: deque[Block], keep: int) -> Iterator[Block]:
    """Takes all but the last `keep` rows out of `held`."""
    spare = sum(len(block.rows) for block in held) - keep
    while spare > 0:
        block = held.popleft()
        if spare < len(block.rows):
            held.appendleft(block._replace(rows=block.rows[spare:], starts=block.starts[spare:]))
            end = int(block.starts[spare])
            block = block._replace(rows=block.rows[:spare], starts=block.starts[:spare], end=end)
        spare -= len(block.rows)
        yield block


def _cells(blocks: Iterable[Block], columns: list[int], last_line: int) -> Iterator[str]:
    for block in blocks:
        rows = block.rows[: int(block.rows.lines.searchsorted(last_line, "right"))]
        yield from chain.from_iterable(zip(*map(rows.column, columns), strict=True))


def _read(file: IO[bytes], span: Span) -> bytes:
    file.seek(span.start)
    data = file.read(span.end - span.start)
    if len(data) < span.end - span.start:
        raise InputError("The file changed while it was read")
    return data

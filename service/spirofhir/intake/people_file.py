"""Finds the header of a file of people, and splits its blocks into columns of text."""

import re
from collections.abc import Callable, Collection, Iterator, Sequence
from dataclasses import dataclass, field
from itertools import chain, islice, product, repeat

import numpy as np

from spirofhir.intake.column_roles import ColumnRoles, quoted, way_out
from spirofhir.intake.curves.headings import label_named
from spirofhir.intake.curves.labels import CENTIMETERS, SEX_TABLES, identifier
from spirofhir.intake.media import syntax_of
from spirofhir.intake.names import fold, our_name
from spirofhir.intake.people import ML_TO_L, People, Rows
from spirofhir.intake.people_codings import Codings
from spirofhir.intake.people_columns import (
    YEARS,
    Column,
    count_labels,
    looks_measured,
    read_columns,
)
from spirofhir.intake.people_header import read_header
from spirofhir.model.errors import InputError
from spirofhir.tables.table import Block, Table
from spirofhir.textfiles.encoding import check_decoded
from spirofhir.textfiles.rows import SPACES, Row, looks_numeric

_HEADER_WITHIN = 100
_HEADINGS_SOUGHT = 12
_OPENING_CHARACTERS = 4096
_OCCASION = re.compile(
    r"visit|session|date|timepoint|follow.?up|(?<![a-z])(?:wave|round|cycle|year)(?![a-z])",
    re.IGNORECASE,
)

Columns = list[Sequence[str]]


@dataclass(frozen=True)
class _Joined:
    """A further file, whose columns are added to the rows that have the same ID."""

    number: int
    """Its place among the files, from 1."""
    key_position: int
    """Of the ID in the first file."""
    header: list[str]
    rows: dict[str, Sequence[str]] = field(repr=False)
    post_title_line: int | None


@dataclass(frozen=True)
class PeopleFile:
    """What is needed to read any block of a file of people."""

    people: People
    own_header: list[str]
    """Without the columns of joined files."""
    header_line: int
    joined: list[_Joined]
    decimal_comma: bool
    text_columns: set[int]
    """The columns of joined files whose digits are stored as text."""
    occasions: list[tuple[int, int]]
    """The positions of two files' columns that both name the visit or its date."""
    post_title: str | None
    """Where a title speaks of values after a bronchodilator, if no heading names a phase."""

    def read(self, block: Block) -> tuple[Columns, Rows]:
        """Every cell as it was written, and what is read from them. Repeated headers go."""
        _check_no_other_header(block, self.own_header, self.header_line)
        columns, shifted = self._plain_columns(block) or self._columns(block)
        count = len(columns[0])
        unmatched = []
        for other in self.joined:
            keys = [identifier(cell.strip()) for cell in columns[other.key_position]]
            blank = ("",) * len(other.header)
            found = [other.rows.get(key, blank) for key in keys]
            columns += [[row[n] for row in found] for n in range(len(blank))]
            absent = np.array([key not in other.rows for key in keys], dtype=bool)
            unmatched.append((absent, f"File {other.number} has no row with this ID."))

        def cells_of(column: Column) -> Sequence[str]:
            cells = columns[column.position]
            return ["" if n in shifted else c for n, c in enumerate(cells)] if shifted else cells

        rows = self.people.read(cells_of, count)
        rows.faults += unmatched
        for ours, theirs in self.occasions:
            cells = (map(identifier, map(str.strip, columns[n])) for n in (ours, theirs))
            differs = [bool(a and b) and a != b for a, b in zip(*cells, strict=True)]
            one, other_name = self.people.header[ours], self.people.header[theirs]
            rows.doubts.append(
                (
                    np.array(differs, dtype=bool),
                    f"{one} and {other_name} differ, so the age or height may be of another time.",
                )
            )
        if shifted:
            mask = np.isin(np.arange(count), list(shifted))
            rows.faults = [(wrong & ~mask, reason) for wrong, reason in rows.faults]
            rows.faults.append((mask, "The row has more cells than the header."))
        return columns, rows

    def _plain_columns(self, block: Block) -> tuple[Columns, set[int]] | None:
        """One split of a block of full, unquoted rows saves two fifths of the command."""
        text, delimiter, width = block.text, block.delimiter, len(self.own_header)
        if delimiter == SPACES or '"' in text:
            return None
        if "\r" in text:
            text = text.replace("\r\n", "\n").replace("\r", "\n")
        lines = text.removesuffix("\n").split("\n")
        del lines[: max(self.header_line + 1 - block.first_line, 0)]
        if set(map(str.count, lines, repeat(delimiter))) != {width - 1} or "\x1a" in text:
            return None
        cells = delimiter.join(lines).split(delimiter)
        columns: Columns = [cells[n::width] for n in range(width)]
        maybe_blank = not all(map(str.strip, columns[0]))
        if maybe_blank and not all(line.replace(delimiter, "").strip() for line in lines):
            return None
        return None if delimiter.join(self.own_header) in lines else (columns, set())

    def _columns(self, block: Block) -> tuple[Columns, set[int]]:
        header, width = self.own_header, len(self.own_header)
        rows = [
            cells
            for line, cells in block.rows(trim=False)
            if line > self.header_line and cells != header
        ]
        shifted = set()
        for number, row in enumerate(rows):
            if len(row) != width:
                if any(row[width:]):
                    shifted.add(number)
                # Extra cells are kept in the last one, so that the new columns line up.
                extra = block.delimiter.join(row[width - 1 :]).rstrip(block.delimiter)
                row[:] = [*(row + [""] * width)[: width - 1], extra]
        return list(zip(*rows, strict=True)) or [()] * width, shifted


def open_people(
    tables: Sequence[Table],
    roles: ColumnRoles,
    codings: Codings,
    *,
    indices: Collection[str] = (),
    key: str | None = None,
) -> tuple[PeopleFile, Iterator[Block]]:
    """Reads the first table's header, and the other tables whole. Raises InputError.

    Gives the first table's blocks too. `key` is the heading of the ID that joins the tables.
    """
    table, *others = tables
    opening, blocks = _opening(table)

    def likeness(cells: list[str]) -> int:
        values = any(map(looks_measured, cells[:1000])) if others else 0
        return count_labels(cells, roles) + values + bool(others and _ids(cells, key))

    own, body = _header_and_body(opening, likeness)
    whole = read_header(opening, own)
    header, joined = whole.headings, []
    text_columns, occasions = set(), []
    for number, other in enumerate(others, 2):
        joined.append(each := _read_joined(other, number, own.cells, key))
        is_text = other.text_columns
        text_columns |= {len(header) + n for n in range(len(each.header)) if n in is_text}
        known = {fold(h): n for n, h in enumerate(header) if _OCCASION.search(h)}
        occasions += [
            (known[fold(h)], n) for n, h in enumerate(each.header, len(header)) if fold(h) in known
        ]
        header += [f"{h} (file {number})" if h in header else h for h in each.header]
    try:
        columns, ignored = read_columns(header, roles, indices)
    except InputError:
        check_decoded(" ".join(header))
        raise
    _check_units_row(columns, body[:1])
    numeric = [column.position for column in columns if column.factor != ML_TO_L]
    comma = table.delimiter != "," and any("," in row.cell(n) for row in body for n in numeric)
    labels = {name: each for t in reversed(tables) for name, each in t.value_labels.items()}
    of_column = {column.name: labels.get(header[column.position], {}) for column in columns}
    of_sex = next((of_column[name] for name in SEX_TABLES if name in of_column), {})
    codings = codings.with_labels(of_sex, of_column.get("ethnicity", {}))
    titles = [f"Line {n}" for n in [whole.post_title_line] if n]
    titles += [f"Line {j.post_title_line} of file {j.number}" for j in joined if j.post_title_line]
    has_phase = any(column.phase for column in columns)
    return PeopleFile(
        People(header, columns, ignored, codings),
        own.cells,
        whole.last_line,
        joined,
        comma,
        text_columns,
        [pair for pair in occasions if not set(pair) & set(ignored)],
        titles[0] if titles and not has_phase else None,
    ), blocks


def _opening(table: Table) -> tuple[list[Row], Iterator[Block]]:
    """The first rows, and all the blocks."""
    rows: list[Row] = []
    read = []
    while len(rows) < _HEADER_WITHIN and (block := next(table.blocks, None)):
        read.append(block)
        rows += islice(block.rows(trim=False), _HEADER_WITHIN - len(rows))
    if not (table.typed and rows):
        start = read[0].text[:_OPENING_CHARACTERS] if read else ""
        if (found := syntax_of(start.encode(errors="surrogateescape"), None)) != "text":
            raise InputError(
                f"The content looks like {found}, and not a table of people. For a test, use"
                " spirofhir analyze"
            )
    return rows, chain(read, table.blocks)


def _header_and_body(
    opening: list[Row], likeness: Callable[[list[str]], int]
) -> tuple[Row, list[Row]]:
    scores = [likeness(row.cells) for row in opening]
    start = scores.index(max(scores)) if opening else 0
    return opening[start] if opening else Row(0, []), opening[start + 1 :]


def _ids(cells: list[str], key: str | None) -> dict[str, int]:
    """The positions of the headings that may identify a person."""
    return {
        fold(cell): position
        for position, cell in enumerate(cells[:1000])
        if (fold(cell) == fold(key) if key else label_named(cell) in ("patient_id", "id"))
    }


def _read_joined(table: Table, number: int, first_header: list[str], key: str | None) -> _Joined:
    ours, place = _ids(first_header, key), f"file {number}"
    opening, blocks = _opening(table)
    header, _ = _header_and_body(opening, lambda cells: len(ours.keys() & _ids(cells, key)))
    theirs = _ids(header.cells, key)
    if len(shared := ours.keys() & theirs) != 1:
        wanted = f"the column {quoted(key)}" if key else "one ID, such as SEQN: name it with --key"
        raise InputError(f"To be joined, the files must share {wanted}", path=place)
    name, whole = shared.pop(), read_header(opening, header)
    position, width = theirs[name], len(header.cells)
    rows: dict[str, Sequence[str]] = {}
    for row in _rows_under(header.cells, whole.last_line, blocks, place):
        person = identifier(row.cell(position).strip())
        if any(row.cells[width:]) or person in rows:
            cause = "An earlier row has this ID" if person in rows else "The row has too many cells"
            raise InputError(f"{cause}, so it cannot be joined", path=f"{place}, line {row.line}")
        if person:
            rows[person] = tuple(row.cell(n) for n in range(width) if n != position)
    table.text_columns = {n - (n > position) for n in table.text_columns - {position}}
    headings = [h for n, h in enumerate(whole.headings) if n != position]
    return _Joined(number, ours[name], headings, rows, whole.post_title_line)


def _rows_under(header: list[str], line: int, blocks: Iterator[Block], place: str) -> Iterator[Row]:
    for block in blocks:
        _check_no_other_header(block, header, line, f"{place}, ")
        yield from (
            row for row in block.rows(trim=False) if row.line > line and row.cells != header
        )


def _check_no_other_header(block: Block, header: list[str], line: int, place: str = "") -> None:
    """Where two exports were joined, the second's columns may stand in another order."""
    own = _spelling(header)
    names = {name for name in own[:_HEADINGS_SOUGHT] if len(name) > 1 and not looks_numeric(name)}
    text = block.text.lower()
    if sum(name in text for name in names) < 2:
        return
    for row in block.rows(trim=False):
        cells = _spelling(row.cells)
        is_header = len(names.intersection(cells)) > 1 and not any(map(looks_numeric, cells))
        if is_header and row.line > line and cells != own:
            raise InputError(
                "This is another header, with other columns: give each table a file of its own",
                path=f"{place}line {row.line}",
            )


def _spelling(cells: list[str]) -> list[str]:
    spelled = [cell.strip(' \t"\ufeff').lower() for cell in cells]
    while spelled and not spelled[-1]:
        spelled.pop()
    return spelled


def _check_units_row(columns: list[Column], rows: list[Row]) -> None:
    """A row of units under the header must not contradict the units that the headings imply."""
    for row, column in product(rows, columns):
        unit = our_name(row.cell(column.position), "tables", "label_unit_words")
        is_measure = column.name in YEARS or column.name in CENTIMETERS
        if is_measure and unit != column.name and unit in (*YEARS, *CENTIMETERS):
            raise InputError(
                "This row gives the column another unit than its heading does:"
                f" {way_out(f'column {column.position + 1}', str(unit))}",
                path=row.place(column.position),
            )

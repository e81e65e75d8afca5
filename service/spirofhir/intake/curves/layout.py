"""Finds the header and the footer of a table of curves."""

import re
from codecs import BOM_UTF8
from collections.abc import Collection, Iterable
from dataclasses import replace
from itertools import islice, pairwise, zip_longest
from typing import IO, NamedTuple

from spirofhir.intake.column_roles import IGNORE, ColumnRoles
from spirofhir.intake.curves.blocks import Splitter, Stretch, as_text
from spirofhir.intake.curves.headings import Heading, label_named, read_heading, unit_named
from spirofhir.intake.curves.preamble import line_names, note_hint, read_preamble
from spirofhir.intake.curves.samples import SHORTEST_SERIES, holds_series
from spirofhir.intake.curves.survey import Survey, holds_only_words
from spirofhir.intake.curves.table import Table
from spirofhir.intake.draft import check_maneuver_count, unread_note
from spirofhir.intake.names import fold, mapping
from spirofhir.intake.numbers import is_missing
from spirofhir.model.errors import InputError, MalformedError
from spirofhir.textfiles.rows import Row, find_delimiter, looks_numeric

FOOTER_WITHIN = 100
_OPENING_BYTES = 800_000
_HEAD_BLOCK_BYTES = 2048
_MOST_COLUMNS = 2000
_HEADER_WITHIN = 100
_HEADER_WITHIN_CELLS = 5 * _MOST_COLUMNS
_REMARK = re.compile(r"[#*`=]|--|[^\W\d_]{3}(?!w ?\d)")


class Head(NamedTuple):
    """What the first lines say of a table, and where its rows begin."""

    table: Table
    names: list[str]
    """What the option column can call the header's cells and the lines above it."""
    end: int
    """In bytes."""
    next_line: int


def read_head(
    file: IO[bytes], delimiter: str | None, roles: ColumnRoles, given: Collection[str]
) -> Head | None:
    """Finds the header of a table of curves, and reads the lines above it. None if it has none."""
    file.seek(0)
    start_byte = 0
    while file.read(len(BOM_UTF8)) == BOM_UTF8:
        start_byte += len(BOM_UTF8)
    file.seek(start_byte)
    delimiter = delimiter or find_delimiter(as_text(file.read(_OPENING_BYTES)))
    blocks = Splitter(delimiter).blocks(file, Stretch(start_byte, 1), _HEAD_BLOCK_BYTES)
    placed = (pair for block in blocks for pair in zip(block.rows, block.starts, strict=True))
    opening = list(islice(placed, _HEADER_WITHIN))
    rows = [row for row, _ in opening]
    _lift_labels(rows)
    found = _find_header(rows, roles) or _find_bare_numbers(rows)
    if found is None:
        if rows and _is_header(rows[-1]):
            raise InputError("The table has a header and no rows", path=f"line {rows[-1].line}")
        return None
    start, first_row, titles, headings = found
    repeated = tuple(row.cells for row in rows[start:first_row])
    first, end = opening[first_row]
    file.seek(start_byte)
    text = as_text(file.read(end - start_byte))
    table = Table(titles, headings, Splitter(delimiter, repeated), text)
    _give_roles(table, rows[start], rows[first_row], roles)
    # A maneuver may have a column of flow and one of volume.
    known = table.columns("samples", "series")
    check_maneuver_count(len(table.columns("samples") if known else table.columns("unknown")) // 2)
    read_preamble(table, [row for row in rows[:start] if row.cells not in repeated], roles, given)
    return Head(table, [*rows[start].cells, *line_names(rows[:start])], int(end), first.line)


def _is_header(row: Row) -> bool:
    roles = [read_heading(cell).role for cell in row.cells[:_MOST_COLUMNS]]
    return len(roles) > 1 and "unknown" not in roles and bool({"samples", "series"} & set(roles))


def _lift_labels(rows: list[Row]) -> None:
    """Moves a row such as "Phase,pre,pre,post" from below the header to above it."""
    for position, (header, below) in enumerate(pairwise(rows[:-1])):
        if looks_numeric(header.cell(0)):
            return
        if "" in header.cells or read_heading(header.cell(0)).role != "time":
            continue
        cells = [cell for cell in below.cells[1:_MOST_COLUMNS] if cell]
        is_label = label_named(below.cell(0)) not in (None, "maneuver", "unit")
        is_names = not below.cell(0) and all(
            read_heading(cell).role == "unknown"
            and not (looks_numeric(cell) or _is_unit(cell) or is_missing(cell))
            for cell in cells
        )
        if (is_label or is_names) and _is_header(header):
            rows[position : position + 2] = below, header
            return


def _find_header(
    rows: list[Row], roles: ColumnRoles
) -> tuple[int, int, list[str], list[Heading]] | None:
    """The header's position, that of the first row of data, and the headings."""
    tried = 0
    for position, row in enumerate(rows[:-1]):
        if len(row.cells) > _MOST_COLUMNS or _all_numbers(row):
            continue
        titles, first = row.cells, position + 1
        below = [cell for cell in rows[first].cells if not is_missing(cell)]
        if first + 1 < len(rows) and all(map(_is_unit, below)):
            units = ("" if is_missing(cell) else cell for cell in rows[first].cells)
            pairs = zip_longest(titles, units, fillvalue="")
            titles, first = [_with_unit(title, unit) for title, unit in pairs], first + 1
        if not any(looks_numeric(cell) or holds_series(cell) for cell in rows[first].cells):
            continue
        if (tried := tried + len(titles)) > _HEADER_WITHIN_CELLS:
            break
        headings = [read_heading(title, roles.role_of(title)) for title in titles]
        if _heads(headings, rows[first]):
            return position, first, titles, headings
    return None


def _is_unit(cell: str) -> bool:
    return bool(unit_named(cell)) or fold(cell) in mapping("tables")["label_units"]


def _with_unit(title: str, unit: str) -> str:
    is_repeated = label_named(title) and fold(title).endswith(fold(unit))
    joined = f"{title} {unit}".strip()
    return title if is_repeated and not label_named(joined) else joined


def _all_numbers(row: Row) -> bool:
    return all(looks_numeric(cell) for cell in row.cells if cell) and not any(
        read_heading(cell).role == "series" for cell in row.cells[:_HEADER_WITHIN]
    )


def _heads(headings: list[Heading], row: Row) -> bool:
    cells = [(heading.role, row.cell(n)) for n, heading in enumerate(headings)]
    if any(role == "series" or (role == "samples" and holds_series(cell)) for role, cell in cells):
        return len(headings) > 1 or headings[0].role == "series" or headings[0].is_stated
    if label_named(row.cell(0)):
        # "Trial,1,2,3" is a further row of the header.
        return False
    if _runs_on(headings, row):
        return headings[-1].role == "samples" and (
            headings[-1].is_stated or headings[0].name in ("patient_id", "maneuver", "id")
        )
    return any(role in ("time", "samples") and looks_numeric(cell) for role, cell in cells)


def _runs_on(headings: list[Heading], row: Row) -> bool:
    return len(row.cells) >= SHORTEST_SERIES > len(headings)


def _give_roles(table: Table, header: Row, first: Row, roles: ColumnRoles) -> None:
    """Applies the option column, and tells columns of whole maneuvers by their first cell."""
    last = len(table.titles) - 1
    for column, role in enumerate(roles.of_header(table.titles)):
        heading = table.headings[column]
        if role := role or roles.role_of(header.cell(column)):
            heading = read_heading(table.titles[column], role)
        runs_on = column == last and _runs_on(table.headings, first)
        if heading.role == "samples" and (runs_on or holds_series(first.cell(column))):
            heading = replace(heading, role="series", name="plain")
        table.headings[column] = heading


def _find_bare_numbers(rows: list[Row]) -> tuple[int, int, list[str], list[Heading]] | None:
    """A table without a known heading: maneuvers written across, or columns of numbers."""
    for position, row in enumerate(rows):
        across = len(row.cells) >= SHORTEST_SERIES and all(map(looks_numeric, row.cells[1:]))
        if across or (len(row.cells) == 1 and holds_series(row.cells[0])):
            return position, position, [""], [Heading("series", "plain")]
    body = [position for position, row in enumerate(rows) if _all_numbers(row)]
    if len(body) < max(len(rows) // 2, SHORTEST_SERIES // 2):
        return None
    first = body[0]
    width = max(len(rows[position].cells) for position in body)
    if first and len(rows[first - 1].cells) == width <= _MOST_COLUMNS and width > 1:
        titles = rows[first - 1].cells
        return first - 1, first, titles, [read_heading(title) for title in titles]
    if width > 1:
        raise InputError(
            "The columns have no header: add one, such as time_s,flow_l_s",
            path=f"line {rows[first].line}",
        )
    return first, first, [""], [Heading("samples")]


def read_footer(table: Table, last_first: Iterable[Row], roles: ColumnRoles) -> list[str]:
    """Finds the remarks and results at the end, and returns what the option column calls them."""
    dropped: list[str] = []
    for row in last_first:
        first, *rest = row.cells
        is_ignored = roles.role_of(f"line {row.line}") == IGNORE
        is_comment = first.startswith("# ")
        # A sentence's commas part it into cells.
        is_text = not rest or (" " in first and holds_only_words(row))
        is_remark = is_comment or (is_text and not is_missing(first) and _REMARK.match(first))
        is_result = table.headings[0].role == "time" and read_heading(first).role == "result"
        is_total = fold(first).rstrip(":") in mapping("tables")["totals"]
        if not (is_ignored or is_remark or is_result or is_total):
            break
        if not is_ignored:
            note_hint(table, row)
        dropped.append(str(row.line))
    table.notes += unread_note("Lines below the table", reversed(dropped))
    return [f"line {line}" for line in dropped]


def note_gaps(table: Table, survey: Survey) -> None:
    """Warns of blank lines among the samples of a table that has no time column.

    With no time to check it by, a blank line may be a lost sample.
    """
    if not table.columns("time", "series") and 2 * survey.gap_count < survey.count:
        lines = map(str, survey.first_gaps)
        table.notes += unread_note("Blank lines among the samples", lines, count=survey.gap_count)


def check_whole(table: Table, survey: Survey, last_line: str) -> None:
    """Refuses a table without rows, or one that ends in the middle of a row."""
    if not survey.count:
        raise InputError("The table has a header and no rows")
    before, last = survey.last_two[0], survey.last_two[-1]
    if table.headings[-1].role == "series":
        # A row of samples has no set length, so only an open quote shows the cut.
        short = last_line.count('"') % 2 == 1
        last_line = last_line.lstrip('"')
    else:
        lacks_cells = last_line.count(table.splitter.delimiter) < len(table.headings) - 1
        short = lacks_cells and len(last.cells) < len(before.cells)
    if short and last_line.startswith(last.cells[0]) and last_line.strip():
        raise MalformedError("The file is cut short", path=f"line {last.line}")


def check_rows(table: Table, survey: Survey) -> None:
    """Refuses rows that would be read as something they are not."""
    if line := (survey.label_line if table.columns("series") else None) or survey.title_line:
        raise InputError(
            "A title or label among the rows may begin another test: make it a column. If it is"
            " another header, give each table a file of its own",
            path=f"line {line}",
        )
    if table.columns("series"):
        if survey.opens_with_numbering:
            raise InputError(
                "Each row seems to open with an ID: add a header, such as patient_id,samples",
                path=f"line {survey.first.line}",
            )
    elif survey.short_line and len(table.columns("samples")) > 1:
        raise MalformedError(
            "The row has fewer cells than the first, and spaces do not show which curve"
            " has ended: write NA there, or part the cells by commas or tabs",
            path=f"line {survey.short_line}",
        )

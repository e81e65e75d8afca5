"""Turns finished CSV into .xlsx or Parquet, with numbers as numbers and text as text."""

import csv
import os
import re
from collections.abc import Collection, Iterator
from dataclasses import dataclass
from itertools import islice, zip_longest
from typing import IO, Any, Literal

from spirofhir.model.errors import InputError
from spirofhir.tables.extra import import_extra
from spirofhir.tables.formulas import original_cell
from spirofhir.textfiles.encoding import UNDECODED

# https://support.microsoft.com/office/1672b34d-7043-467e-8e27-269d656771c3
XLSX_ROWS, _XLSX_COLUMNS, _XLSX_CHARACTERS = 1_048_576, 16_384, 32_767
_BATCH_CELLS = 500_000
_NUMBER = re.compile(r"-?(0|[1-9]\d{0,14})(\.\d+([eE][+-]?\d\d?)?|e-\d\d)?", re.ASCII)
# As a number, such a cell would lose its leading zeros or its last digits.
_IDENTIFIER = re.compile(r"0\d+|\d{16,}", re.ASCII)
_BOOLEANS = {"true": True, "false": False}
_NO_VALUE = {"", "NA", "NaN", "nan", "."}

Kind = Literal["whole", "decimal", "boolean", "mixed", "text"]


@dataclass
class Layout:
    """What is known of the CSV. It is read only when the file is complete."""

    delimiter: str = ","
    decimal_comma: bool = False
    text_columns: Collection[int | str] = ()
    """The positions or headings of columns that are text even where they hold digits."""
    number_columns: Collection[int | str] = ()
    """Those that are decimal numbers even if they are blank or whole throughout."""


def check_rows_fit(count: int) -> None:
    """Refuses more rows, the header among them, than a sheet holds."""
    if count > XLSX_ROWS:
        raise InputError(
            f"A sheet holds {XLSX_ROWS:,} rows: name a .csv, .csv.gz or .parquet file",
            path="--output",
        )


def write_xlsx(descriptor: int, target: IO[bytes], layout: Layout) -> None:
    """Writes the CSV in an open file as a workbook of one sheet."""
    from xlsxwriter import Workbook
    from xlsxwriter.exceptions import FileCreateError

    header, kinds, count = _survey(descriptor, layout, _XLSX_CHARACTERS)
    check_rows_fit(count + 1)
    if len(header) > _XLSX_COLUMNS:
        raise InputError(f"A sheet holds {_XLSX_COLUMNS:,} columns", path="--output")
    book = Workbook(target, {"constant_memory": True, "use_zip64": True})
    sheet, bold = book.add_worksheet("spirofhir"), book.add_format({"bold": True})
    percent = book.add_format({"num_format": "0.0%"})
    sheet.freeze_panes(1, 0)
    for column, heading in enumerate(header):
        sheet.set_column(column, column, min(max(len(heading) + 2, 10), 40))
        _write_text(sheet, 0, column, heading, bold)
    for row, cells in enumerate(islice(_rows(descriptor, layout), 1, None), 1):
        for column, (cell, kind) in enumerate(zip(cells, kinds, strict=False)):
            if kind != "text" and _NUMBER.fullmatch(number := _with_point(cell, layout)):
                sheet.write_number(row, column, float(number))
            elif kind != "text" and number.endswith("%") and _NUMBER.fullmatch(number[:-1]):
                sheet.write_number(row, column, float(number[:-1]) / 100, percent)
            elif kind == "boolean" and cell in _BOOLEANS:
                sheet.write_boolean(row, column, _BOOLEANS[cell])
            elif cell:
                _write_text(sheet, row, column, original_cell(cell))
    try:
        book.close()
    except FileCreateError as error:
        raise error.args[0] from None


def _write_text(sheet: Any, row: int, column: int, text: str, *style: Any) -> None:
    if text.startswith("<r>") and text.endswith("</r>"):
        # XlsxWriter would take this for its own markup, and write it unescaped.
        sheet.write_rich_string(row, column, text[:1], text[1:2], text[2:], *style)
    else:
        sheet.write_string(row, column, text, *style)


def write_parquet(descriptor: int, target: IO[bytes], layout: Layout) -> None:
    """Writes the CSV in an open file as Parquet. A blank cell is null."""
    arrow = import_extra("pyarrow", "Writing Parquet")
    parquet = import_extra("pyarrow.parquet", "Writing Parquet")
    header, kinds, _ = _survey(descriptor, layout, None)
    names = [heading or f"column_{n}" for n, heading in enumerate(header, 1)]
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise InputError(f"Parquet cannot hold two columns named {twice[:40]!r}", path="--output")
    types = {"whole": arrow.int64(), "decimal": arrow.float64(), "boolean": arrow.bool_()}
    schema = arrow.schema(zip(names, (types.get(k, arrow.string()) for k in kinds), strict=True))
    with parquet.ParquetWriter(target, schema) as writer:
        for columns in _batches(islice(_rows(descriptor, layout), 1, None), len(header)):
            values = [_values(c, kind) for c, kind in zip(columns, kinds, strict=True)]
            writer.write_batch(arrow.record_batch(values, schema=schema))


def _values(cells: tuple[str, ...], kind: Kind) -> list[Any]:
    if kind in ("mixed", "text"):
        return [original_cell(cell) or None for cell in cells]
    if kind == "boolean":
        return list(map(_BOOLEANS.get, cells))
    number = int if kind == "whole" else float
    texts = map(str.strip, cells)
    return [None if text in _NO_VALUE else number(text.replace(",", ".")) for text in texts]


def _with_point(cell: str, layout: Layout) -> str:
    if layout.decimal_comma:
        # Beside a decimal comma, 1.234 may be a thousand, so it stays text.
        return "" if "." in cell else cell.strip().replace(",", ".")
    return cell.strip()


def _rows(descriptor: int, layout: Layout) -> Iterator[list[str]]:
    os.lseek(descriptor, 0, os.SEEK_SET)
    with open(
        descriptor, encoding="utf-8", errors="surrogateescape", newline="", closefd=False
    ) as text:
        yield from csv.reader(text, delimiter=layout.delimiter)


def _batches(rows: Iterator[list[str]], width: int) -> Iterator[list[tuple[str, ...]]]:
    while batch := list(islice(rows, max(1, _BATCH_CELLS // width))):
        columns = list(zip_longest(*batch, fillvalue=""))
        yield columns + [("",) * len(batch)] * (width - len(columns))


def _survey(
    descriptor: int, layout: Layout, longest: int | None
) -> tuple[list[str], list[Kind], int]:
    """The header, what each column holds, and the number of rows."""
    rows = _rows(descriptor, layout)
    header = [original_cell(heading) for heading in next(rows, [""])]
    _check_text(header, 0, longest)
    found: list[set[Kind]] = [
        {"text"}
        if {position, heading} & set(layout.text_columns)
        else {"decimal"}
        if {position, heading} & set(layout.number_columns)
        else set()
        for position, heading in enumerate(header)
    ]
    count = 0
    for columns in _batches(rows, len(header)):
        count += len(columns[0])
        for position, (cells, kinds) in enumerate(zip(columns, found, strict=True)):
            distinct = set(cells)
            _check_text(distinct, position + 1, longest)
            if "text" not in kinds:
                kinds.update(_kind(c, layout) for c in distinct if c.strip() not in _NO_VALUE)
    for kinds in found:
        if "boolean" in kinds and len(kinds) > 1:
            kinds.add("mixed")
    order: tuple[Kind, ...] = ("text", "mixed", "decimal", "whole", "boolean")
    return header, [next((k for k in order if k in kinds), "text") for kinds in found], count


def _kind(cell: str, layout: Layout) -> Kind:
    if _IDENTIFIER.fullmatch(cell.strip()):
        return "text"
    if cell in _BOOLEANS:
        return "boolean"
    number = _NUMBER.fullmatch(_with_point(cell, layout))
    return "mixed" if not number else "decimal" if number[2] else "whole"


def _check_text(cells: Collection[str], column: int, longest: int | None) -> None:
    place = f"column {column}" if column else "header"
    if UNDECODED.search("".join(cells)):
        raise InputError(
            "The text is not UTF-8: give the option encoding, such as windows-1252", path=place
        )
    if longest and max(map(len, cells)) > longest:
        raise InputError(f"A cell of a sheet holds {longest:,} characters", path=place)

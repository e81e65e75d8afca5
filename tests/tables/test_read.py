import csv
import gzip
import io
import shlex
import sys
import tomllib
import zipfile
from datetime import date, datetime, time

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
import xlwt

from spirofhir.model.errors import InputError, TooLargeError
from spirofhir.tables import delimited, statistics
from spirofhir.tables.read import as_csv, open_table

# A value, its number format, and the text that it must become.
CELLS = [
    ("007", "General", "007"),
    (7, "00000", "00007"),
    (62161.0, "General", "62161"),
    (0.1 + 0.2, "0.0", "0.3"),
    (0.755, "0%", "75.5%"),
    (75, '0"%"', "75"),
    (date(2026, 3, 2), "dd/mm/yyyy", "2026-03-02"),
    (datetime(2026, 3, 2, 9, 30), "dd/mm/yyyy hh:mm", "2026-03-02T09:30:00"),
    (time(9, 30), "hh:mm", "09:30:00"),
]
SHOWN = [(3, ["", *(text for *_, text in CELLS), "#DIV/0!"])]
ODF = {
    name: f"urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"
    for name in ("office", "table", "text", "manifest")
} | {"calcext": "urn:org:documentfoundation:names:experimental:calc:xmlns:calcext:1.0"}


def rows_of(source, **options):
    source = io.BytesIO(source) if isinstance(source, bytes) else source
    with open_table(source, **options) as table:
        return [tuple(row) for block in table.blocks for row in block.rows()]


def xlsx(*fills):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data) as book:
        for number, fill in enumerate(fills, 1):
            fill(book, book.add_worksheet(f"Visit {number}"))
    return data.getvalue()


def ods(*cells, times):
    return ods_of_rows([cells], times)


def ods_of_rows(rows, times=1):
    spaces = " ".join(f'xmlns:{name}="{urn}"' for name, urn in ODF.items())
    body = "".join(
        f'<table:table-row table:number-rows-repeated="{times}">'
        + "".join(f"<table:table-cell {a}><text:p>{t}</text:p></table:table-cell>" for a, t in row)
        + "</table:table-row>"
        for row in rows
    )
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", f"<manifest:manifest {spaces}/>")
        archive.writestr(
            "content.xml",
            f"<office:document-content {spaces}><office:body><office:spreadsheet>"
            f'<table:table table:name="A">{body}</table:table>'
            "</office:spreadsheet></office:body></office:document-content>",
        )
    return data.getvalue()


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize("pack", [str.encode, lambda text: gzip.compress(text.encode("utf-16"))])
def test_blocks_end_only_where_rows_do(monkeypatch, end, pack):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 37)
    notes = ["5'10\"", f'"a,{end}""b""{end}"', "Müller", '""']
    text = "".join(f"{n},{notes[n % 4]},x{end}" for n in range(200))
    reader, expected, line = csv.reader(io.StringIO(text, newline="")), [], 1
    for cells in reader:
        expected.append((line, [cell.strip() for cell in cells]))
        line = reader.line_num + 1
    assert rows_of(pack(text)) == expected


def test_a_named_code_page_holds_beyond_an_ascii_opening(monkeypatch):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 64)
    data = ("a,b\n" * 50 + "Müller,b\n").encode("cp1252")
    assert rows_of(data, encoding="windows-1252")[-1] == (51, ["Müller", "b"])


def test_the_cells_of_an_xlsx_sheet_keep_their_meaning():
    def fill(book, sheet):
        for column, (value, code, _) in enumerate(CELLS, 1):
            sheet.write(2, column, value, book.add_format({"num_format": code}))
        sheet.write_formula(2, len(CELLS) + 1, "=1/0", None, "#DIV/0!")

    assert rows_of(xlsx(lambda *_: None, fill)) == SHOWN


def test_the_cells_of_an_xls_sheet_keep_their_meaning():
    book, data = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("A")
    for column, (value, code, _) in enumerate(CELLS, 1):
        sheet.write(2, column, value, xlwt.easyxf(num_format_str=code))
    sheet.row(2).set_cell_error(len(CELLS) + 1, "#DIV/0!")
    book.save(data)
    assert rows_of(data.getvalue()) == SHOWN


def test_the_cells_of_an_ods_sheet_keep_their_meaning():
    data = ods(
        ('office:value-type="float" office:value="7" table:number-columns-repeated="2"', "007"),
        ('office:value-type="percentage" office:value="0.755"', "76%"),
        ('office:value-type="string" office:string-value="" calcext:value-type="error"', "#N/A"),
        ('office:value-type="date" office:date-value="2026-03-02"', "02.03.26"),
        times=2,
    )
    cells = ["007", "007", "75.5%", "#N/A", "2026-03-02"]
    assert rows_of(data) == [(1, cells), (2, cells)]


def test_one_of_several_sheets_must_be_chosen():
    data = xlsx(lambda _, sheet: sheet.write(0, 0, "a"), lambda _, sheet: sheet.write(0, 0, "b"))
    with pytest.raises(InputError, match="1 'Visit 1', 2 'Visit 2'"):
        rows_of(data)
    assert rows_of(data, sheet="visit 2") == rows_of(data, sheet="2") == [(1, ["b"])]
    with pytest.raises(InputError, match="no such sheet"):
        rows_of(data, sheet="3")


@pytest.mark.parametrize(
    "data",
    [
        xlsx(lambda _, sheet: sheet.write_column(0, 0, range(5000))),
        xlsx(lambda _, sheet: (sheet.write(0, 0, 1), sheet.write(5000, 500, 1))),
        xlsx(lambda _, sheet: sheet.write_column(0, 0, ["a" * 30_000] * 10)),
        ods(('office:value-type="float" office:value="1"', "1"), times=50_000),
        ods(('office:value-type="string"', "a" * 30_000), times=10),
        gzip.compress(b"a,b\n" * 50_000),
    ],
    ids=["long", "stray cell", "shared text", "repeated rows", "repeated text", "gzip"],
)
def test_the_unpacked_size_is_bounded(data):
    with pytest.raises(TooLargeError):
        as_csv(data, largest_unpacked=100_000)


@pytest.mark.parametrize("kind", ["xport", "dta", "sav", "parquet"])
def test_statistics_files_are_read_whole_and_in_order(tmp_path, monkeypatch, kind):
    monkeypatch.setattr(statistics, "_CELLS_A_CALL", 6)
    frame = pl.DataFrame({"id": ["007", "8", "9", "10"], "n": [0.0, None, 2.0, 3.2]})
    frame, path = frame.with_columns(day=date(2026, 3, 2)), tmp_path / "table"
    if kind == "parquet":
        frame.cast({"n": pl.Float32}).write_parquet(path)
    else:
        getattr(pyreadstat, f"write_{kind}")(frame, str(path))
    rows = [[i, n, "2026-03-02"] for i, n in (("007", "0"), ("8", ""), ("9", "2"), ("10", "3.2"))]
    assert rows_of(path) == list(enumerate([["id", "n", "day"], *rows], 1))
    assert rows_of(gzip.compress(path.read_bytes())) == rows_of(path)
    with pytest.raises(InputError, match="cut short"):
        rows_of(path.read_bytes()[:-30])


def test_a_list_of_numbers_in_parquet_becomes_one_cell(tmp_path):
    pl.DataFrame({"n": [1, 2], "samples": [[0.0, 1.5], None]}).write_parquet(tmp_path / "a")
    assert rows_of(tmp_path / "a")[1:] == [(2, ["1", "0,1.5"]), (3, ["2"])]


def test_labels_and_declared_missing_values_are_applied(tmp_path):
    pyreadstat.write_sav(
        pl.DataFrame({"fev1": [7.77, 3.0], "sex": [2.0, 1.0]}),
        str(path := tmp_path / "a.sav"),
        variable_value_labels={"sex": {1: "Female", 2: "Male"}},
        missing_ranges={"fev1": [7.77]},
    )
    assert rows_of(path)[1:] == [(2, ["", "Male"]), (3, ["3", "Female"])]


@pytest.mark.parametrize(
    ("data", "cause"),
    [
        (gzip.compress(b"a,b\n" * 99)[:-9], "cut short"),
        (xlsx(lambda _, sheet: sheet.write(0, 0, 1))[:-99], "cut short"),
        (xlsx(lambda *_: None), "empty"),
        (b'a,b\n1,"x\n2,y\n', "line 2: A quote opens"),
    ],
    ids=range(4),
)
def test_damaged_files_are_refused(data, cause):
    with pytest.raises(InputError, match=cause):
        rows_of(data)


def test_a_missing_extra_gives_the_command_that_installs_it(monkeypatch, pytestconfig):
    monkeypatch.setitem(sys.modules, "pyreadstat", None)
    with pytest.raises(InputError) as refusal:
        rows_of(b"<stata_dta>")
    project = tomllib.loads((pytestconfig.rootpath / "pyproject.toml").read_text())["project"]
    packages = project["optional-dependencies"]["tables"]
    assert str(refusal.value).endswith(f"-m pip install {shlex.join(packages)}")

"""`analyze` and `submit` on one table of many people."""

import csv
import gzip
import io
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import xlwt
from python_calamine import CalamineWorkbook

from spirofhir.cli import upload
from spirofhir.intake.curves.shared_survey import STRETCH_BYTES, STRETCHES_A_TASK
from spirofhir.tables.read import as_csv
from spirofhir.textfiles.rows import looks_numeric
from tests.support import commands
from tests.support.cohorts import (
    COHORT_FLAGS,
    long_cohort,
    maneuvers_of,
    uk_biobank_cohort,
    workbook,
)
from tests.support.commands import write
from tests.support.stored import count
from tests.tables.test_read import ods_of_rows

run = commands.run
SUBMIT_FLAGS = f"{COHORT_FLAGS} --identifier-system urn:x"


def rows_of(text):
    return list(csv.DictReader(io.StringIO(text, newline="")))


def assert_people(rows, people):
    assert [row["patient_id"] for row in rows] == [str(1000 + person) for person in people]
    for row, person in zip(rows, people, strict=True):
        assert float(row["pre_fvc"]) == pytest.approx(maneuvers_of(person)[0].fvc, abs=0.004)


def spoiled(text, patient_id):
    return "".join(
        line.replace('"0,0,', '"0,oops,', 1) if line.startswith(patient_id) else line
        for line in text.splitlines(keepends=True)
    )


def test_a_cohort_comes_out_in_order_and_one_bad_test_fails_alone(run, tmp_path):
    write(tmp_path, {"a.csv": spoiled(spoiled(uk_biobank_cohort(50), "1007"), "1033")})
    done = run(f"analyze a.csv -f csv --jobs 2 {COHORT_FLAGS}")
    assert_people(rows_of(done.text), [n for n in range(50) if n not in (7, 33)])
    first, _, total, cause, patterns, *grades = done.errors.splitlines()
    assert (done.status, first[:32]) == (1, "a.csv, test 8: line 9, column 5,")
    assert total.startswith("1/1 files: 48 tests analyzed, 2 failed")
    assert cause == "  2 failed: Not a finite number"
    assert patterns.startswith("  Pattern, of 48: normal ")
    assert grades == ["  Pre FEV1 grade, of 48: A 100%", "  Pre FVC grade, of 48: A 100%"]


def test_workers_check_one_table_while_they_analyze_another(run, tmp_path):
    text = long_cohort(30)
    assert len(text) > STRETCHES_A_TASK * STRETCH_BYTES
    lines = text.splitlines(keepends=True)
    lines[20_000] = lines[20_000].replace("\n", ",7\n")
    write(tmp_path, {"a.csv": text, "b.csv": "".join(lines), "c.csv": text + "End of file\n"})
    done = run(f"analyze a.csv b.csv c.csv -f csv --jobs 2 {COHORT_FLAGS}")
    assert_people(rows_of(done.text), [*range(30), *range(30)])
    assert done.errors.startswith("b.csv: line 20001: The row has more cells than the header")


def parquet(text):
    header, *rows = csv.reader(io.StringIO(text))
    columns = {name: cells for name, *cells in zip(header, *rows, strict=True)}
    columns |= {name: list(map(float, columns[name])) for name in ("patient_id", "flow_l_s")}
    pq.write_table(pa.table(columns), file := io.BytesIO())
    return file.getvalue()


@pytest.mark.parametrize(
    "save",
    [lambda text: gzip.compress(text.encode()), lambda text: workbook(Curves=text), parquet],
    ids=["gzip", "xlsx", "Parquet"],
)
def test_a_table_is_read_in_any_format(run, tmp_path, save):
    write(tmp_path, {"study": save(long_cohort(2))})
    assert_people(rows_of(run(f"analyze study -f csv {COHORT_FLAGS}").text), range(2))


def test_a_cohort_can_come_on_standard_input(run):
    done = run(f"analyze - -f csv --test 3 {COHORT_FLAGS}", uk_biobank_cohort(4))
    assert_people(rows_of(done.text), [2])


def test_the_table_of_a_batch_keeps_text_and_numbers_apart(run, tmp_path):
    write(tmp_path, {"a.csv": uk_biobank_cohort(2).replace("\n1001,", "\n=1+1,")})
    for name in ("out.xlsx", "out.parquet"):
        assert run(f"analyze a.csv -o {name} {COHORT_FLAGS}").status == 0
    header, *cells = CalamineWorkbook.from_path("out.xlsx").get_sheet_by_index(0).to_python()
    in_xlsx = [dict(zip(header, row, strict=True)) for row in cells]
    for rows in (in_xlsx, pq.read_table("out.parquet").to_pylist()):
        assert [row["patient_id"] for row in rows] == ["1000", "=1+1"]
        assert rows[0]["pre_fvc"] == pytest.approx(maneuvers_of(0)[0].fvc, abs=0.004)
    assert "--format csv" in run(f"analyze a.csv -f json -o out.xlsx {COHORT_FLAGS}").errors


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().split()[2] != "Z"
    except OSError:
        return False


def wait_until(condition):
    deadline = time.monotonic() + 60
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize("ending", ["Ctrl-C", "SIGTERM", "dead worker", "SIGKILL"])
def test_an_interrupted_run_leaves_no_table_and_no_process(tmp_path, ending):
    header, row = uk_biobank_cohort(1).splitlines(keepends=True)
    write(tmp_path, {"a.csv": header + "".join(f"{n}{row}" for n in range(1, 1500))})
    line = f"-m spirofhir analyze a.csv -o out.csv --jobs 2 --timezone UTC {COHORT_FLAGS}"
    with subprocess.Popen(
        [sys.executable, *line.split()],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        start_new_session=True,
        # A shell that runs the tests in the background has them ignore Ctrl-C.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as command:
        wait_until(lambda: any(tmp_path.glob(".*.partial")))
        workers = Path(f"/proc/{command.pid}/task/{command.pid}/children").read_text().split()
        if ending == "Ctrl-C":
            os.killpg(command.pid, signal.SIGINT)
        elif ending == "dead worker":
            os.kill(int(workers[-1]), signal.SIGKILL)
        else:
            command.send_signal(getattr(signal, ending))
        errors = command.stderr.read().decode()
    assert command.returncode != 0
    assert "Traceback" not in errors
    assert ("A worker was killed" in errors) == (ending == "dead worker")
    assert len(workers) >= 2
    wait_until(lambda: not any(map(is_running, workers)))
    left = [path.name for path in tmp_path.iterdir() if path.name != "a.csv"]
    assert [name.endswith(".partial") for name in left] == [True] * (ending == "SIGKILL")


@pytest.fixture
def service(start, sqlite_url, monkeypatch):
    monkeypatch.setenv("NO_PROXY", "*")
    return lambda **settings: start(sqlite_url, timezone="America/New_York", **settings)


@pytest.mark.parametrize("footer", ["", "End of export\n"], ids=["parts", "Sessions"])
def test_a_file_sent_test_by_test_is_a_retry_of_the_whole(
    run, service, tmp_path, monkeypatch, footer
):
    client = service()
    write(tmp_path, {"a.csv": uk_biobank_cohort(3) + footer})
    line = f"submit a.csv --url {client.url} {SUBMIT_FLAGS}"
    with monkeypatch.context() as patch:
        patch.setattr(upload, "_MOST_TESTS", 2)
        singly = run(line)
    assert (singly.status, singly.text.count("created")) == (0, 3)
    assert run(line).text == singly.text.replace("created", "exists")
    path = f"/v1/sessions/{singly.text.split()[1]}"
    assert client.get(path).json()["performed_at"] == "2026-03-01T09:30:00-05:00"
    assert client.get(f"{path}/input").content.startswith(b"{") == bool(footer)


def test_a_file_over_the_body_limit_is_sent_test_by_test(run, service, tmp_path):
    client = service(max_body_bytes=12_000)
    write(tmp_path, {"a.csv": spoiled(uk_biobank_cohort(3), "1001")})
    done = run(f"submit a.csv --url {client.url} {SUBMIT_FLAGS}")
    assert (done.status, done.text.count("created")) == (1, 2)
    assert done.errors.startswith("a.csv, test 2: line 3, column 5")


def test_nothing_is_stored_before_the_last_row_is_seen(run, service, tmp_path):
    client = service()
    header, *rows = long_cohort(2).splitlines(keepends=True)
    scattered = "".join([header, *sorted(rows, key=lambda row: row.split(",")[4])])
    files = {"bad.gz": scattered + "1001,F,41,161,3,5,0,5\n", "good.gz": scattered}
    write(tmp_path, {name: gzip.compress(text.encode()) for name, text in files.items()})
    assert "more cells" in run(f"submit bad.gz --url {client.url} {SUBMIT_FLAGS}").errors
    assert count(client, "report") == 0
    done = run(f"submit good.gz --url {client.url} {SUBMIT_FLAGS}")
    stored = [client.get(f"/v1/sessions/{each}").json() for each in done.text.split()[1::3]]
    assert [len(result["maneuvers"]) for result in stored] == [3, 3]


def as_xls(rows):
    book, data = xlwt.Workbook(), io.BytesIO()
    sheet = book.add_sheet("A")
    for line, cells in enumerate(rows):
        for column, cell in enumerate(cells):
            sheet.write(line, column, float(cell) if looks_numeric(cell) else cell)
    book.save(data)
    return data.getvalue()


def as_ods(rows):
    def typed(cell):
        kind = f'"float" office:value="{cell}"' if looks_numeric(cell) else '"string"'
        return f"office:value-type={kind}", cell

    return ods_of_rows([list(map(typed, cells)) for cells in rows])


@pytest.mark.parametrize("saved", [as_xls, as_ods])
def test_curves_are_read_from_other_workbooks(run, tmp_path, saved):
    write(tmp_path, {"a": saved(list(csv.reader(io.StringIO(long_cohort(2)))))})
    assert_people(rows_of(run(f"analyze a -f csv {COHORT_FLAGS}").text), range(2))


def test_the_row_numbers_of_pandas_do_not_change_a_test(tmp_path):
    header, *rows = csv.reader(io.StringIO(uk_biobank_cohort(2)))
    columns = dict(zip(header, map(list, zip(*rows, strict=True)), strict=True))
    texts = []
    for index in ({}, {"__index_level_0__": [5, 2]}, {"__index_level_0__": [5, 5]}):
        pq.write_table(pa.table(columns | index), tmp_path / "a.parquet")
        texts.append(as_csv((tmp_path / "a.parquet").read_bytes(), largest_unpacked=2**24))
    assert texts[0] == texts[1] != texts[2]


def test_a_fault_of_every_test_is_spelled_out_once(run, tmp_path):
    header, *lines = long_cohort(3).splitlines()
    rows = [f"{header},odd", *(f"{line},x{n % 2}" for n, line in enumerate(lines))]
    write(tmp_path, {"a.csv": "\n".join(rows)})
    first, second, _, _, summary = run(f"analyze a.csv -f csv {COHORT_FLAGS}").errors.splitlines()
    assert second == "a.csv, test 2: The same fault as test 1"
    assert first.endswith('"odd=ignore"') and summary.endswith('"odd=ignore"')


def test_ditto_marks_swallow_no_test(run, tmp_path):
    header, *rows = csv.reader(io.StringIO(uk_biobank_cohort(4)))
    notes = ["note", '"', "x", '"', "y"]
    lines = [";".join([*row, note]) for row, note in zip([header, *rows], notes, strict=True)]
    write(tmp_path, {"a.csv": "\n".join(lines)})
    done = run(f"analyze a.csv -f csv {COHORT_FLAGS}")
    assert (done.status, "A quote opens here" in done.errors) == (1, True)

import csv
import io

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

from spirofhir.tables import delimited
from tests.support import commands
from tests.support.commands import write
from tests.support.device_files import PEOPLE

run = commands.run
# GLI Global for a man of 40.0 years and 175 cm with an FEV1 of 3.00 L.
BASE_CASE = pytest.approx([3.835, 2.939, -1.536], abs=0.001)


def rows_of(done, delimiter=","):
    assert done.status == 0, done.errors
    return list(csv.DictReader(io.StringIO(done.text, newline=""), delimiter=delimiter))


def scores(row, prefix="fev1_"):
    return [float(row[prefix + name].replace(",", ".")) for name in ("predicted", "lln", "z")]


def test_columns_are_added_and_the_others_kept(run):
    first, second = rows_of(run("reference -", PEOPLE))
    assert scores(first) == BASE_CASE
    assert list(second.values())[:8] == PEOPLE.splitlines()[2].split(",")
    assert (first["reference_set"], first["reason"]) == ("gli2022", "")
    stated = rows_of(run("reference -", "sex,age,height,FEV1/FVC (%)\nM,40,175,75"))[0]
    assert first["fev1_fvc_z"] == stated["fev1_fvc_z"] != ""


@pytest.mark.parametrize(
    ("text", "delimiter"),
    [
        ("Cohort 2\n\nGender;Age;Height (m);FEV1 (L)\nM;40;1,75;3,000\n", ";"),
        ('sex,age,height_in,fev1_ml\r Male ,40,68.8976,"3,000"', ","),
        ("RIAGENDR\tRIDAGEYR\tBMXHT\tFEV1 %\tFEV1\n1\t40\t175\t78\t3\n", "\t"),
    ],
)
def test_tables_as_people_write_them(run, text, delimiter):
    assert scores(rows_of(run("reference -", text), delimiter)[0]) == BASE_CASE


@pytest.mark.parametrize("files", ["study.dta", "people.csv study.dta"])
def test_a_missing_file_is_named_once(run, tmp_path, files):
    write(tmp_path, {"people.csv": PEOPLE})
    done = run(f"reference {files}")
    assert done.status == 1
    assert done.errors.startswith("spirofhir: study.dta: Cannot be read")


def test_each_row_may_name_its_set_and_index(run):
    text = (
        "reference,sex,age_years,height_cm,ethnicity,index,measured\n"
        ",male,40,175,,FEV1,3\ngli2012,male,62,186,caucasian,fvc,\nother,male,40,175,,fvc,\n"
    )
    first, second, third = rows_of(run("reference -", text))
    assert scores(first, "") == BASE_CASE
    assert (float(second["lln"]), second["z"]) == (pytest.approx(3.86, abs=0.005), "")
    assert "Unknown reference set" in third["reason"]


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("1,40,175,3", "sex must be male or female"),
        (",40,175,3", "sex"),
        ("m,forty,175,3", "age_years is not a number"),
        ("m,2,90,1", "3"),
        ("m,40,1.75,3", "between 50 and 250 cm"),
        ("m,40,69,3", "inches"),
        ("m,40,175,3000", "not mL"),
        ("m,40,175,5,3", "more cells"),
        ("m,40", "height"),
        ("m,40,175,9.99", "code for a missing value"),
    ],
)
def test_a_bad_row_gets_a_reason_and_no_score(run, row, cause):
    done = run("reference -", f"sex,age,height,fev1\n{row}\nm,40,175,3\n")
    bad, good = rows_of(done)
    assert (bad["fev1_z"], cause in bad["reason"]) == ("", True)
    assert scores(good) == BASE_CASE
    assert done.errors.splitlines() == [
        "2 rows: 1 scored, 1 not scored",
        f"  1  {bad['reason'].split('. ')[0].removesuffix('.')}.",
        "1 row was not fully scored or in doubt: see the column reason",
    ]


def test_text_stays_text_in_its_own_code_page(run, tmp_path):
    write(tmp_path, {"people.csv": PEOPLE.replace("O'Neil", "=1+1").encode("cp1252")})
    assert run("reference people.csv --index fvc -o out.csv").status == 0
    header, first, second = (tmp_path / "out.csv").read_text("cp1252").splitlines()
    assert ("fvc_z" in header, "fev1_z" in header) == (True, False)
    assert (first.split(",")[1], second.split(",")[1]) == ("Müller", "'=1+1")


@pytest.mark.parametrize("jobs", [1, 2])
def test_rows_beyond_one_block_keep_their_order(run, monkeypatch, jobs):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 512)
    header, odd = "n,sex,age,height,fev1,note\n", {150: '"a\nb"', 250: "\n,,,,,", 350: "=1"}
    odd[450] = f"\n{header.strip()}"
    text = header + "".join(f"{n},m,40,175,3,{odd.get(n, '')}\n" for n in range(500))
    rows = rows_of(run(f"reference - --index fev1 --jobs {jobs}", text))
    assert [row["n"] for row in rows] == list(map(str, range(500)))
    assert (rows[150]["note"], rows[350]["note"]) == ("a\nb", "'=1")
    assert scores(rows[-1]) == BASE_CASE


@pytest.mark.parametrize(("last", "cause"), [('m,40,"175', "never closed"), ("H,40,175", "mujer")])
def test_a_fault_late_in_the_file_leaves_no_output(run, tmp_path, monkeypatch, last, cause):
    monkeypatch.setattr(delimited, "BLOCK_CHARACTERS", 512)
    done = run("reference - -o out.csv --jobs 1", "sex,age,height\n" + "M,40,175\n" * 300 + last)
    assert (done.status, cause in done.errors, list(tmp_path.iterdir())) == (1, True, [])


@pytest.mark.parametrize(
    ("text", "flags", "cause"),
    [
        (PEOPLE, "-o people.csv", "overwrite an input"),
        (PEOPLE, "--reference none", "Unknown reference set"),
        (PEOPLE, "-o scored.XLS", "cannot be written"),
        (PEOPLE, "-o scored.pdf", "cannot be written"),
        (PEOPLE, "--column fve1=fev1", 'no column "fve1"'),
        (PEOPLE, "--column seen=post", "names no index"),
        (PEOPLE.replace("fev1,fvc", "fev1_v2,fvc_v2"), "", '"fev1_v2", "fvc_v2"'),
        (PEOPLE.replace("fev1,fvc", "measured,x"), "", '"measured"'),
        (PEOPLE, "--index none", "Unknown index"),
        (PEOPLE.replace("seen", "fvc_z"), "", "--prefix"),
        (PEOPLE.replace("seen", "height_m"), "", "Two columns"),
        (PEOPLE.replace("age_years", "born"), "", "named age_years"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_refusals(run, tmp_path, text, flags, cause):
    write(tmp_path, {"people.csv": text})
    done = run(f"reference people.csv {flags}")
    assert (done.status, done.data, cause in done.errors) == (1, b"", True)
    assert (tmp_path / "people.csv").read_text("utf-8") == text


def test_an_unknown_guideline_in_the_settings_is_named(run, monkeypatch):
    monkeypatch.setenv("SPIROFHIR_GUIDELINE", "ats-2119")
    done = run("reference -", "sex,age_years,height_cm\nmale,40,175\n")
    assert done.status and "ats-ers-2019" in done.errors


@pytest.mark.parametrize(
    ("heading", "value", "flags"),
    [
        ("fev1_measured", 3, ""),
        ("Best FEV1 (liters)", 3, ""),
        ("FEV1 (mL) pre-BD", 3000, ""),
        ("baseline_fev1_l", 3, ""),
        ("VEMS", 3, ""),
        ("SPXNFEV1", 3000, "--column SPXNFEV1=fev1_ml"),
        ("visit2_mL", 3000, "--column visit2_mL=fev1"),
        ("fev1_v1", 3, "--column fev1_v1=pre"),
        ("measured", 3, "--index fev1"),
    ],
)
def test_a_measurement_is_read_under_its_ordinary_names(run, heading, value, flags):
    done = run(f"reference - {flags}", f"sex,age,height,{heading}\nm,40,175,{value}\n")
    assert (scores(rows_of(done)[0]), done.errors) == (BASE_CASE, "1 row: 1 scored, 0 not scored\n")


def test_each_phase_gets_the_scores_that_it_would_alone(run):
    table = "sex,age,height,{}\nm,40,175,{}\n"
    (both,) = rows_of(
        run("reference -", table.format("FEV1_pre,FVC_pre,postFEV1,FVC post", "3,4,3.4,4.1"))
    )
    for phase, values in (("pre", "3,4"), ("post", "3.4,4.1")):
        (alone,) = rows_of(run("reference -", table.format("fev1,fvc", values)))
        for name in ("fev1_z", "fvc_percent_predicted", "fev1_fvc_z"):
            assert both[f"{phase}_{name}"] == alone[name] != ""
        assert both["fev1_lln"] == alone["fev1_lln"]


def test_columns_that_are_not_scored_are_named(run):
    text = "Kön,age,height,fev1,fev1_best,FVC 2,FEV1 % pred,note\nm,40,175,3,3.1,4,78,x\n"
    done = run("reference - --column Kön=sex --column note=ignore", text)
    assert scores(rows_of(done)[0]) == BASE_CASE
    assert 'not scored: "fev1_best", "FVC 2", "FEV1 % pred". ' in done.errors


def test_a_table_without_measurements_gets_its_predicted_values(run):
    (row,) = rows_of(run("reference -", "sex,age,height,fev1_pct_pred,fever\nm,40,175,78,no\n"))
    assert float(row["fev1_predicted"]) == pytest.approx(3.835, abs=0.001)


@pytest.mark.parametrize(
    ("values", "reason", "scored"),
    [
        ("4.2,4.0,", "fev1 cannot exceed fvc.", False),
        ("-9,4.0,", "zero or less", False),
        ("99,99,", "code for a missing value", False),
        ("0.003,0.004,", "under 0.1 L", False),
        ("3,4000,", "not mL", True),
        (",,1.2", "fev1_fvc cannot exceed 1", False),
        ("8.5,,", "fev1 is implausibly high", True),
    ],
)
def test_impossible_values_get_a_reason(run, values, reason, scored):
    names = "fev1,fvc,note" if values.endswith(",") else "fev1,fvc,fev1_fvc"
    (row,) = rows_of(run("reference -", f"sex,age,height,{names}\nm,40,175,{values}\n"))
    assert (reason in row["reason"], bool(row["fev1_z"]), row["fev1_fvc_z"]) == (True, scored, "")


def test_ethnic_groups_are_read_under_their_ordinary_names(run):
    words = {"other": "gli2012", "other_mixed": "gli2012", "Mexican": "nhanes3"}
    words["mexican_american"] = "nhanes3"
    text = "".join(f"f,52,164,2.45,{word},{name}\n" for word, name in words.items())
    rows = rows_of(run("reference -", f"sex,age,height,fev1,ethnicity,reference\n{text}"))
    assert rows[0]["fev1_z"] == rows[1]["fev1_z"] != ""
    assert rows[2]["fev1_z"] == rows[3]["fev1_z"] != ""


def test_the_layout_of_the_gli_calculator(run):
    text = (
        "sex,ethnic,age,height,fev1,fvc,fef2575\nF,1,52,164,2.45,3.20,2\n2,1,52,164,2.45,3.20,2\n"
    )
    first, second = rows_of(done := run("reference - --reference gli2012", text))
    assert (first["fev1_z"], second["fev1_z"]) == ("-0.846", "")
    assert first["fef25_75_z"] and "1=caucasian" in done.errors
    _, second = rows_of(run("reference - --reference gli2012 --sex-coding 1=male,2=female", text))
    assert second["fev1_z"] == "-0.846"


def test_the_files_of_nhanes_are_joined(run, tmp_path):
    tables = {
        "SPX": {"SEQN": [2, 1, 3], "SPXNFEV1": [2450, 1500, 3000], "SPXNFVC": [3200, 3200, 4000]}
        | {"SPXNPEF": [6000] * 3, "SPXBFEV1": [None, 1900, None], "SPXBFVC": [None, 3200, None]},
        "DEMO": {"SEQN": [1, 2, 3], "RIAGENDR": [2] * 3, "RIDAGEYR": [52] * 3}
        | {"RIDRETH1": [3] * 3, "RIDRETH3": [3] * 3},
        "BMX": {"SEQN": [1, 2], "BMXHT": [164, 164]},
    }
    for name, columns in tables.items():
        pyreadstat.write_xport(pl.DataFrame(columns), str(tmp_path / f"{name}.xpt"))
    assert "DEMO and BMX" in run("reference SPX.xpt").errors
    done = run("reference SPX.xpt DEMO.xpt BMX.xpt --reference gli2012")
    healthy, obstructed, unmeasured = rows_of(done)
    assert (healthy["pre_fev1_z"], healthy["flag"], healthy["reason"]) == ("-0.846", "normal", "")
    assert (obstructed["pattern"], obstructed["bronchodilator_response"]) == ("obstruction", "true")
    assert unmeasured["reason"] == "File 3 has no row with this ID."
    assert "3 rows: 2 scored, 1 not scored\n  1  File 3 has no row" in done.errors
    assert "Bronchodilator response, of 1 row: true 100.0%" in done.errors


@pytest.mark.parametrize(
    ("other", "cause"),
    [("id,height\n1,175\n1.0,160\n", "line 3: An earlier row"), ("no,height\n1,175\n", "--key")],
)
def test_a_join_that_could_mix_people_up_is_refused(run, tmp_path, other, cause):
    write(tmp_path, {"a.csv": "id,sex,age,fev1\n1,m,40,3\n", "b.csv": other})
    done = run("reference a.csv b.csv")
    assert (done.status, done.data, cause in done.errors) == (1, b"", True)


def test_a_workbook_is_read_and_written(run, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        book.add_worksheet("Notes").write(0, 0, "Cohort 2")
        sheet = book.add_worksheet("People")
        sheet.write_row(1, 1, ["id", "sex", "age", "height", "fev1"])
        sheet.write_row(2, 1, ["12", "m", 40, 175, 3])
    assert "--sheet" in run("reference a.xlsx").errors
    assert run("reference a.xlsx --sheet people -o b.xlsx").status == 0
    header, row = CalamineWorkbook.from_path(tmp_path / "b.xlsx").get_sheet_by_index(0).to_python()
    assert (row[1:6], row[header.index("fev1_z")]) == (["12", "m", 40, 175, 3], -1.536)


def test_a_column_of_the_study_named_severity_is_kept_apart(run):
    (row,) = rows_of(run("reference -", "sex,age,height,fev1,fvc,severity\nm,40,175,3,4,x\n"))
    assert (row["severity"], row["spirofhir_pattern"], scores(row)) == ("x", "normal", BASE_CASE)


@pytest.mark.parametrize(
    "values", ["4.005,4.0,,", "3.5,4.5,9.99,9.99", "3.5,4.5,n/d,", "3500,4500,,"]
)
def test_a_row_with_an_impossible_value_is_not_flagged_normal(run, values):
    text = f"sex,age,height,fev1,fvc,post_fev1,post_fvc\nm,40,175,{values}\n"
    (row,) = rows_of(run("reference -", text))
    assert (row["flag"], bool(row["reason"])) == ("uncertain", True)

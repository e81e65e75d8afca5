"""Tables of people as studies really keep them."""

import polars as pl
import pyreadstat
import pytest
import xlsxwriter
from python_calamine import CalamineWorkbook

import spirofhir
from spirofhir.model.errors import InputError
from tests.cli.test_reference_command import BASE_CASE, rows_of, scores
from tests.support import commands
from tests.support.commands import write

run = commands.run
MAN = "sex,age,height,{}\nm,63,178,{}\n"


@pytest.mark.parametrize(
    ("more", "cells", "later"),
    [
        ("post_fev1,post_fvc", "3.4,4.2", "post_fev1_z"),
        ("baseline_fev1,fev1_post", "2.8,3.4", "pre_fev1_z"),
        ("post_fev1,post_fev1_z", "3.4,-1", "spirofhir_post_fev1_z"),
        ("post_fev6,best VC", "4,4.2", "vc_z"),
        ("FEF25-75 measured,IC (litres)", "3,3", "fef25_75_z"),
        ("fev1_pre,baseline_fev1", "2,2.8", "pattern"),
        ("fev1 (litres),ht", "2,1", "pattern"),
        ("ethnicity,race", "white,white", "pattern"),
        ("ethnic group,race", "white,white", "pattern"),
    ],
)
def test_the_columns_of_the_first_release_keep_their_places(run, more, cells, later):
    header = f"sex,age,height,{more},PEF (L/s),fev1,fvc"
    (row,) = rows_of(run("reference -", f"{header}\nm,40,175,{cells},8,3,4\n"))
    fields = ("predicted", "lln", "uln", "z", "percent_predicted")
    first = [f"{index}_{field}" for index in ("fev1", "fvc", "fev1_fvc", "pef") for field in fields]
    first = [*header.split(","), *first, "reference_set", "reason"]
    assert list(row)[: len(first)] == first
    assert later in list(row)[len(first) :]
    assert scores(row) == BASE_CASE


@pytest.mark.parametrize(("names", "z"), [("pre_fev1,post_fev1", "-1.536"), ("x,post_fev1", "")])
def test_a_score_without_a_phase_is_never_that_of_post(run, names, z):
    (row,) = rows_of(run("reference -", f"sex,age,height,{names}\nm,40,175,3,3.4\n"))
    assert (list(row).index("reason"), row["fev1_z"]) == (5 + 16, z)
    assert row["post_fev1_z"] not in ("", z)


def test_a_test_in_json_is_pointed_to_the_other_command(run):
    done = run("reference -", '{"patient": {}}')
    assert (done.status, "media type" in done.errors) == (1, False)
    assert "looks like JSON" in done.errors and "spirofhir analyze" in done.errors


def test_a_baseline_beside_todays_value_gives_no_pattern(run):
    text = MAN.format("baseline_fev1,baseline_fvc,fev1,fvc", "3.9,5.1,1.9,4.1\nm,63,178,2,4,2,4")
    followed, repeated = rows_of(run("reference -", text))
    assert (followed["pattern"], followed["flag"]) == ("not_interpretable", "uncertain")
    assert "fev1 and pre_fev1 differ" in followed["reason"]
    assert "cannot exceed" not in followed["reason"]
    assert (repeated["pattern"], repeated["reason"]) == ("obstruction", "")
    flags = "--column baseline_fev1=ignore --column baseline_fvc=ignore"
    assert rows_of(run(f"reference - {flags}", text))[0]["pattern"] == "obstruction"


@pytest.mark.parametrize(
    ("header", "values", "start"),
    [
        (",,,Post-bronchodilator,\nsex,age,height,fev1,fvc", "3,4", "post_"),
        ("Study\n,,,Post,,Pre,\nsex,age,height,fev1,fvc,fev1,fvc", "3,4,2,4", "post_"),
        (",,,Predicted,,Measured,\nsex,age,height,fev1,fvc,FEV1 (L),FVC (L)", "4,5,3,4", ""),
        (",,,% predicted,,Litres,\nsex,age,height,fev1,fvc,FEV1 (L),FVC (L)", "78,85,3,4", ""),
        ("sex,age,height,FEV1,,FVC,\n,,,post,pre,post,pre", "3,2,4,4", "post_"),
        (",,,Post,,\nsex,age,height,time,fev1,fvc", "9:30,3,4", "post_"),
        ("Person,,,Spirometry,\nsex,age,height,fev1,fvc", "3,4", ""),
    ],
)
def test_headings_in_two_rows_are_read_together(run, header, values, start):
    (row,) = rows_of(run("reference -", f"{header}\nm,40,175,{values}\n"))
    assert [
        float(row[key]) for key in ("fev1_predicted", "fev1_lln", f"{start}fev1_z")
    ] == BASE_CASE


@pytest.mark.parametrize(
    ("title", "warned"), [("Post-bronchodilator values", True), ("Post transplant clinic", False)]
)
def test_a_title_that_says_post_is_pointed_out(run, title, warned):
    done = run("reference -", f"{title}\n{MAN.format('fev1,fvc', '1.9,4.1')}")
    assert (done.status, "Line 1 speaks of values after" in done.errors) == (0, warned)


@pytest.mark.parametrize("notes", [('"', "x", '"', "y"), ('"open', "x", '"ok"', "y"), ('"', '"')])
def test_stray_quotes_swallow_nobody(run, notes):
    done = run("reference -", "sex,age,height,note\n" + "".join(f"m,40,175,{n}\n" for n in notes))
    assert (done.status, "line 2, column 4: A quote opens here" in done.errors) == (1, True)


def test_a_note_of_several_lines_is_kept(run):
    note = "cough, wheeze, 2 puffs,\nrest, then 3 more"
    assert rows_of(run("reference -", MAN.format("note", f'"{note}"')))[0]["note"] == note


def test_a_ratios_column_is_read_beside_its_volumes(run):
    cells = ["3,4,0.75", "3,4,", "3,4,75", ",,75", "9.99,9.99,", "2.55,4,0.68"]
    text = MAN.format("fev1,fvc,FEV1/FVC", "\nm,63,178,".join(cells))
    stated, blank, percent, alone, coded, disputed = rows_of(run("reference -", text))
    for row in (blank, percent):
        assert list(row.values())[6:] == list(stated.values())[6:]
    assert (stated["flag"], alone["fev1_fvc_z"], coded["fev1_fvc_z"]) == ("normal", "", "")
    assert "the role fev1_fvc_percent" in alone["reason"]
    assert (disputed["pattern"], "other side" in disputed["reason"]) == ("obstruction", True)


def test_a_join_across_visits_is_doubted(run, tmp_path):
    first = "id,visit,fev1,fvc\n1,1,1.5,1.7\n1,2,1.6,1.8\n"
    write(tmp_path, {"a.csv": first, "b.csv": "id,visit,sex,age,height\n1,1.0,m,8,128\n"})
    same, later = rows_of(run("reference a.csv b.csv"))
    assert (same["flag"], same["reason"], later["flag"]) == ("normal", "", "uncertain")
    assert "visit and visit (file 2) differ" in later["reason"]
    assert rows_of(run("reference a.csv b.csv --column visit=ignore"))[1]["flag"] == "normal"


def test_a_coding_holds_for_codes_that_have_labels(run, tmp_path):
    pyreadstat.write_sav(
        pl.DataFrame({"sex": [1], "age": [40], "height": [175], "fev1": [3], "race": [1]}),
        str(tmp_path / "a.sav"),
        variable_value_labels={"sex": {1: "Man (cis)", 2: "Frau"}, "race": {1: "Group A"}},
    )
    assert scores(rows_of(run("reference a.sav --sex-coding 1=male,2=female"))[0]) == BASE_CASE
    flags = "--sex-coding 1=male --ethnicity-coding 1=caucasian --reference gli2012"
    assert rows_of(run(f"reference a.sav {flags}"))[0]["fev1_z"]
    assert "code 2 as female" in run("reference a.sav --sex-coding 1=female,2=male").errors


def test_a_group_that_the_set_lacks_has_one_reason_and_a_way_out(run):
    text = MAN.format("race,fev1,fvc", "Black,1.9,4.1")
    (row,) = rows_of(run("reference - --reference gli2012", text))
    assert row["reason"].count("GLI 2012") == row["reason"].count("--ethnicity-coding") == 1
    flags = "--reference gli2012 --ethnicity-coding black=african_american"
    assert rows_of(run(f"reference - {flags}", text))[0]["pattern"] == "obstruction"


def test_footers_and_units_have_no_share_in_the_patterns(run):
    text = "id,sex,age,height,fev1,fvc\n,,years,cm,L,L\n1,m,63,178,1.9,4.1\nNote: values BTPS\n"
    units, _, footer = rows_of(done := run("reference -", text))
    assert (units["flag"], footer["pattern"], "no age" in footer["reason"]) == ("", "", True)
    assert "Pattern, of 1 row: obstruction 100.0%" in done.errors


@pytest.mark.parametrize(
    ("heading", "values", "reason"),
    [
        ("fev1,fvc", "3.3,", "needs fvc too"),
        ("fev1,fvc", ",", "needs fev1 and fvc"),
        ("fev1,fvc,post_fev1,post_fvc", "3.3,4.1,,4.1", "needs post_fev1 too"),
        ("fev1,fev6", "3.3,4.1", "such as nhanes3"),
    ],
)
def test_a_row_without_a_pattern_says_why(run, heading, values, reason):
    (row,) = rows_of(run("reference -", MAN.format(heading, values)))
    assert (row["flag"], reason in row["reason"]) == ("uncertain", True)


def test_percentages_stay_numbers_in_a_workbook(run, tmp_path):
    with xlsxwriter.Workbook(tmp_path / "a.xlsx") as book:
        sheet = book.add_worksheet()
        sheet.write_row(0, 0, ["sex", "age", "height", "smoker", "share"])
        sheet.write_row(1, 0, ["m", 40, 175, False])
        sheet.write(1, 4, 0.856, book.add_format({"num_format": "0%"}))
    assert run("reference a.xlsx -o b.xlsx").status == 0
    _, row = CalamineWorkbook.from_path(tmp_path / "b.xlsx").get_sheet_by_index(0).to_python()
    assert (row[3] is False, row[4]) == (True, pytest.approx(0.856))


def test_parquet_keeps_its_types(run, tmp_path):
    columns = {"sex": ["m"], "age": [40.0], "height": [175], "ok": [False], "word": ["true"]}
    (frame := pl.DataFrame(columns | {"__index_level_0__": [7]})).write_parquet(tmp_path / "a")
    assert run("reference a -o b.parquet").status == 0
    kept = pl.read_parquet(tmp_path / "b.parquet").select(frame.columns)
    assert (kept.schema, kept.rows()) == (frame.schema, frame.rows())


def test_python_is_told_of_arguments_and_not_of_flags():
    scored = spirofhir.score_table(pl.DataFrame({"sex": [1], "age": [40], "height": [175]}))
    assert " sex_coding " in scored["reason"][0]
    with pytest.raises(InputError, match=r"^prefix: "):
        spirofhir.score_table(scored)
    with pytest.raises(InputError, match=r'columns=\{"HEADING": "sex"\}'):
        spirofhir.score_table(scored.drop("sex"))


@pytest.mark.parametrize(
    "second", ["id,sex,weight,age,height,fev1", "\ufeffID,Sex,Height,Age,FEV1"]
)
def test_a_second_header_with_other_columns_is_refused(run, second):
    done = run(
        "reference -", f"id,sex,age,weight,height,fev1\n1,m,40,75,175,3\n{second}\n2,m,75,40\n"
    )
    assert (done.status, done.text) == (1, "")
    assert "line 3: This is another header" in done.errors


def test_values_that_are_also_headings_make_no_header(run):
    text = "sex,ethnicity,male,white,age,height,fev1,fvc\nmale,white,1,1,40,175,3,4\n"
    (row,) = rows_of(run("reference -", text))
    assert scores(row) == BASE_CASE


def test_a_header_in_an_unnamed_code_page_asks_for_it(run, tmp_path):
    (tmp_path / "a.csv").write_bytes("Geschlecht;Alter;Größe (cm)\nm;40;175\n".encode("cp1252"))
    assert "or give the option encoding" in run("reference a.csv").errors

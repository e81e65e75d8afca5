import re

import pytest

from spirofhir.analysis.pipeline import analyze_session
from spirofhir.model.errors import TooLargeError
from tests.support.device_files import (
    AT,
    CSV_OPTIONS,
    MANEUVERS,
    lines,
    long_csv,
    nhanes_csv,
    one,
    read,
    refusal,
    ukb_csv,
    ukb_series,
    wide_csv,
)

KNOWN = MANEUVERS[0]
LONG = long_csv()
STATED = {"sample_interval_s": 0.01}


def table(header, *columns):
    return lines([header.split(","), *zip(*columns, strict=False)])


def times(step):
    return [round(n * step, 6) for n in range(len(KNOWN.flows))]


def assert_measures(session, maneuvers):
    for maneuver, known in zip(analyze_session(session).result.maneuvers, maneuvers, strict=True):
        assert maneuver.values["fvc"] == pytest.approx(known.fvc, abs=0.005)
        assert maneuver.values["fev1"] == pytest.approx(known.fev1, abs=0.01)


@pytest.mark.parametrize(
    "text",
    [
        LONG,
        wide_csv(),
        wide_csv(("t", "Blow 1 flow l/s", "flow_2_l_s", "Trial3 [L/sec]")),
        ukb_csv(),
    ],
    ids=["long", "wide", "other headings", "UK Biobank"],
)
def test_layouts_give_the_maneuvers_values(text):
    assert_measures(one(text, **CSV_OPTIONS), MANEUVERS)


@pytest.mark.parametrize(
    ("text", "options"),
    [
        (table("Time (ms),Volume (mL)", times(10), KNOWN.milliliters), {}),
        (table("time,volumeML", times(10), KNOWN.milliliters), {}),
        (table("Zeit,Débit (L/min)", times(0.01), [60 * f for f in KNOWN.flows]), {}),
        (table("time,flow\ns,L/s", times(0.01), KNOWN.flows), {}),
        (table("time,value", times(1), KNOWN.flows), STATED | {"unit": "l/s"}),
        (table("t,A", times(0.01), KNOWN.volumes), {"unit": "L"}),
        (
            table(",flow_l_s", range(999), [-f for f in KNOWN.flows]),
            STATED | {"expiration": "negative"},
        ),
        ("# Sample rate (Hz): 100\nUnit,mL\n" + table("volume", KNOWN.milliliters), {}),
        (table("flow (L/s)", KNOWN.flows).replace(".", ","), STATED),
        (table("time (s),flow (L/s)", times(0.01), KNOWN.flows).replace(",", "  "), {}),
        (lines([volume] for volume in KNOWN.volumes), STATED | {"unit": "L"}),
        (lines([KNOWN.milliliters]), STATED | {"unit": "mL"}),
        (ukb_series(KNOWN), {}),
        (f'eid,p3066_i0_a0\n1,"{",".join(map(str, KNOWN.milliliters))}"', {}),
        (
            table("volume_ml", [f'"{v:,}"' for v in KNOWN.milliliters]),
            STATED | {"decimal": "point"},
        ),
    ],
    ids=lambda value: ascii(value[:24]) if isinstance(value, str) else "",
)
def test_units_and_intervals_come_from_the_file_or_the_options(text, options):
    assert_measures(one(text, **CSV_OPTIONS, **options), [KNOWN])


SAVED_AS = {
    "BOM": lambda text: text.encode("utf-8-sig"),
    "UTF-16 with tabs": lambda text: text.replace(",", "\t").encode("utf-16"),
    "semicolons": lambda text: text.replace(",", ";").replace(".", ","),
    "quoted commas": lambda text: re.sub(r"(\d+)\.(\d+)", r'"\1,\2"', text),
    "Excel's hint": lambda text: "sep=|\r\n" + text.replace(",", "|"),
    "title in a code page": lambda text: f"Débit, volume; salle n°2\n\n{text}".encode("cp1252"),
    "blank rows": lambda text: text.replace("\n", "\n,,\n\n", 40),
    "upper case": str.upper,
    "CR": lambda text: text.replace("\n", "\r"),
    "CR CR LF": lambda text: text.replace("\n", "\r\r\n"),
    "spaces": lambda text: text.replace(",", " , ").rstrip(),
    "last delimiter": lambda text: text.replace("\n", ",\n"),
    "repeated header": lambda text: text.replace("\n", "\n" + text[: text.index("\n") + 1], 3),
}


@pytest.mark.parametrize("save", SAVED_AS)
@pytest.mark.parametrize("text", [LONG, wide_csv()], ids=["long", "wide"])
def test_a_table_as_people_save_it_gives_the_clean_session(text, save):
    assert one(SAVED_AS[save](text), **CSV_OPTIONS) == one(text, **CSV_OPTIONS)


def test_headings_give_phases_and_a_label_need_be_written_only_once():
    assert [m.phase for m in one(wide_csv(), **CSV_OPTIONS).maneuvers] == ["pre", "pre", "post"]
    sparse = re.sub(r"\n\d,(?!0\.00,)", "\n,", LONG)
    assert one(sparse, **CSV_OPTIONS) == one(LONG, **CSV_OPTIONS)


def test_of_flow_and_volume_one_is_read():
    text = table("time_s,flow_l_s,volume_l", times(0.01), KNOWN.flows, KNOWN.volumes)
    session = one(text, **CSV_OPTIONS)
    assert [maneuver.curve.samples for maneuver in session.maneuvers] == [KNOWN.flows]
    assert "flow was read" in session.source_notes[0]
    assert one(text, signal="volume", **CSV_OPTIONS).maneuvers[0].curve.samples == KNOWN.volumes


def test_what_is_passed_over_is_said():
    columns = KNOWN.flows, ["4.2"] * 999, ["today"] * 999
    text = "Gain: 2\n" + table("flow_l_s,FVC (L),blow date", *columns) + "Total,1,\n"
    session = one(text.replace("today\n", "today\n\n", 1), **STATED, **CSV_OPTIONS)
    assert [maneuver.curve.samples for maneuver in session.maneuvers] == [KNOWN.flows]
    assert session.source_notes == [
        "Lines above the header not read: 1.",
        "Lines below the table not read: 505.",
        "Columns not read: FVC (L), blow date.",
        "Blank lines among the samples not read: 4.",
    ]


def test_each_patient_and_visit_is_a_session_with_its_own_details():
    people = [("007", 1, "F", 1.6), ("007", 2, "F", 1.61), ("7", 1, "male", 1.8)]
    rows = [(*person, flow) for person in people for flow in KNOWN.flows]
    text = lines([("Patient ID", "Visit", "Sex", "Height (m)", "flow_l_s"), *rows])
    sessions = read(text, identifier_system="urn:x", **STATED, **CSV_OPTIONS)
    assert [
        (s.id, s.patient.identifier.value, s.patient.sex, s.patient.height_cm) for s in sessions
    ] == [
        ("007/1", "007", "female", 160),
        ("007/2", "007", "female", 161),
        ("7/1", "7", "male", 180),
    ]


@pytest.mark.parametrize(
    "text",
    [
        nhanes_csv(),
        nhanes_csv().replace('"', ""),
        re.sub(r'Pre|Post|(?<=")[\d,]+(?=")', r"b'\g<0>'", nhanes_csv(["62161.0"])),
    ],
    ids=["quoted", "unquoted", "from pandas"],
)
def test_nhanes_steps_are_summed_and_corrected(text):
    session = one(text, performed_at=AT, identifier_system="urn:x")
    assert_measures(session, MANEUVERS)
    assert session.patient.identifier.value == "62161"
    assert [(m.phase, m.posture, m.device_verdict) for m in session.maneuvers][1:] == [
        ("pre", "standing", "accepted"),
        ("post", "standing", "accepted"),
    ]


def test_each_uk_biobank_visit_is_a_session():
    sessions = read(ukb_csv().replace("3066-0.2", "3066-1.0"), **CSV_OPTIONS)
    assert [len(session.maneuvers) for session in sessions] == [2, 1]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (LONG.replace("1,0.50,", "1,0.50,x"), {}, "line 52, column 3: Not a finite number"),
        (re.sub(r"1,0\.50,.*", "1,0.50,1e999", LONG), {}, "line 52, column 3: Not a finite"),
        (re.sub(r"1,0\.50,.*", "1,0.50,", LONG), {}, "line 52, column 3: A number is missing"),
        (re.sub(r"1,0\.50,.*\n", "", LONG), {}, "line 52, column 2: The samples are not evenly"),
        (re.sub(r"(?m)^\w+,", "", LONG), {}, "a new maneuver, visit or patient needs"),
        (LONG.replace(".", ","), {}, "decimal commas need quotes"),
        (LONG.replace(",", ";").replace("0.50", "0,50"), {}, "decimal mark"),
        (LONG[: LONG.index("2,0.50") + 5], {}, "cut short"),
        (LONG.replace("blow", "id"), {}, '"id=patient_id"'),
        (LONG.replace("l_s", "ml_min"), {}, "unit must be one of"),
        (LONG.replace("l_s", "l"), {}, "flow cannot be in L"),
        (LONG.replace("time_s", "time_min"), {}, "s or ms"),
        (LONG.partition("\n")[2], {}, "no header"),
        (LONG.partition("\n")[0], {}, "no rows"),
        (LONG, {"unit": "mL/s"}, "disagree"),
        (table("time_s,flow_l_s", times(10), KNOWN.flows), {}, "more than 120 s"),
        (LONG, {"sample_interval_s": 0.02}, "steps of 0.01 s"),
        (wide_csv(), {"phase": "pre"}, "disagree"),
        (table("time,flow_l_s", times(1), KNOWN.flows), {}, "may count samples"),
        (table("volume_ml", [f'"{v:,}"' for v in KNOWN.milliliters]), STATED, "option decimal"),
        (table("sex,flow_l_s", ["1"] * 9, KNOWN.flows), STATED, "one of male, female"),
        (table("sex,flow_l_s", "mmf", KNOWN.flows), STATED, "sex differs"),
        (table("blow,flow_l_s", "112211", KNOWN.flows), STATED, "stand together"),
        (table("dob,flow_l_s", ["01/02/1980"] * 9, KNOWN.flows), STATED, "either way round"),
        (ukb_series(KNOWN)[:-100], {}, "cut short"),
        (nhanes_csv()[:-100], {"conditions": "atps"}, "cut short"),
        (nhanes_csv().replace("62161", "", 1), {"conditions": "atps"}, "needs a patient_id"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 60 else "",
)
def test_what_is_wrong_or_ambiguous_is_refused_by_cause(text, options, cause):
    assert cause in str(refusal(text, **CSV_OPTIONS | options))


def test_an_id_in_an_unknown_code_page_is_not_guessed():
    data = table("patient,flow_l_s", ["Ä1"] * 9, KNOWN.flows).encode("cp1252")
    options = CSV_OPTIONS | STATED | {"identifier_system": "urn:x"}
    assert "option encoding" in str(refusal(data, **options))
    assert one(data, encoding="cp1252", **options).patient.identifier.value == "Ä1"


@pytest.mark.parametrize(
    "text",
    [
        "flow\n" + "0\n" * 1_000_001,
        table("blow,flow", range(65), range(65)),
        "1," * 500_001,
        "01380006310" + "\r" * 10**6 + "x",
        "01380006310\r" * 200_001,
    ],
    ids=["lines", "maneuvers", "one line", "GDT returns", "GDT lines"],
)
def test_too_much_is_refused(text):
    assert type(refusal(text)) is TooLargeError


def test_beside_a_patient_column_an_id_numbers_the_maneuvers():
    rows = "".join(f"P-1,{row}\n" for row in LONG.splitlines()[1:])
    assert_measures(one(f"patient_id,id,time_s,flow_l_s\n{rows}", **CSV_OPTIONS), MANEUVERS)


def test_beside_patient_and_maneuver_columns_an_id_only_counts_the_rows():
    rows = "".join(f"{n},P-1,{row}\n" for n, row in enumerate(LONG.splitlines()[1:], 1))
    session = one(
        f"id,patient_id,blow,time_s,flow_l_s\n{rows}", **CSV_OPTIONS, identifier_system="urn:x"
    )
    assert session.patient.identifier.value == "P-1"
    assert_measures(session, MANEUVERS)


def test_two_columns_that_are_equally_the_patients_id_are_refused():
    text = table("MRN,mrn,time_s,flow_l_s", ["A"] * 999, ["B"] * 999, times(0.01), KNOWN.flows)
    assert "Two columns both give patient_id" in str(refusal(text, **CSV_OPTIONS))


def test_an_upright_posture_in_every_heading_leaves_the_content_hash():
    plain, sitting = (
        one(wide_csv(("Time (s)", *(f"Trial {n}{word} (L/s)" for n in (1, 2, 3)))), **CSV_OPTIONS)
        for word in ("", " sitting")
    )
    assert sitting.content_hash() == plain.content_hash()

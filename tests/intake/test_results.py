"""Files of results without curves: GDT and winspiroPRO's."""

import pytest

from spirofhir.model.errors import MalformedError, TooLargeError
from tests.support.device_files import AT, GDT_RESULTS, WSP, gdt, one, read, refusal


def test_gdt_gives_the_patient_and_values_in_our_units():
    session = one(gdt(fields={8470: "Normal"}).encode("cp437"), identifier_system="urn:x")
    patient = session.patient
    assert (patient.identifier.value, patient.family_name, patient.sex) == (
        "19",
        "Müller",
        "female",
    )
    assert (str(patient.birth_date), patient.height_cm) == ("1980-05-17", 175)
    assert (session.performed_at.isoformat(), session.comments) == (AT, "From the device: Normal")
    assert session.maneuvers[0].values == {"fvc": 4.2, "fev1": 3.3, "pef": 7.5, "fef75": 1.1}


@pytest.mark.parametrize(
    "content",
    [
        gdt(fields={9206: "3"}).encode("cp1252"),
        gdt().encode("utf-16"),
        gdt().replace("\r\n", "\n"),
        gdt().replace("\r\n", " \r").rstrip(),
        gdt().replace("4.20", "4,20"),
        gdt().replace("0153101", "0163101"),
    ],
    ids=["ANSI", "UTF-16", "LF", "CR", "comma", "length in bytes"],
)
def test_gdt_as_it_is_saved(content):
    assert one(content) == one(gdt().encode("cp437"))


def test_gdt_in_an_undeclared_windows_code_page_is_not_misread():
    assert "option encoding" in str(refusal(gdt().encode("cp1252")))
    assert one(gdt().encode("cp1252"), encoding="cp1252").patient.family_name == "Müller"


def test_gdt_without_a_time_says_so_or_takes_one_on_that_day():
    text = gdt(fields={6201: None})
    assert one(text).performed_at.isoformat() == "2026-03-01T00:00:00+01:00"
    assert "not the time" in one(text).source_notes[0]
    assert one(text, performed_at=AT).performed_at.isoformat() == AT
    assert refusal(text, performed_at="2026-03-02T09:30:00Z").code == "conflicting_input"


def test_gdt_results_are_sorted_into_kinds_and_phases():
    session = one(gdt([*GDT_RESULTS, ("FEV1 post", "3500", "ml"), ("VC", "4.3", "l")]))
    assert [(m.kind, m.phase, m.values) for m in session.maneuvers[1:]] == [
        ("fvc", "post", {"fev1": 3.5}),
        ("svc", "pre", {"vc": 4.3}),
    ]


def test_each_gdt_record_is_a_test_and_others_are_counted():
    text = gdt() + gdt(fields={8402: "EKG01"}) + gdt(fields={3000: "20", 8100: "9999"})
    first, second = read(text, identifier_system="urn:x")
    assert (first.patient.identifier.value, second.patient.identifier.value) == ("19", "20")
    assert first.source_notes == ["Records of other kinds not read: 1."]
    assert "shorter than it says" in second.source_notes[1]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (gdt()[: gdt().index("3.30") + 3], "cut short"),
        (gdt().replace("3.30", "3.301"), "stated length"),
        (gdt().replace("0138410FEV1\r\n", ""), "no name of its own"),
        (gdt([*GDT_RESULTS, ("FVC", "4.5", "l")]), "two values of fvc"),
        (gdt([("FVC", "4.5", "")]), "unit of fvc"),
        (gdt([("FVC", "0.00", "l")]), "no spirometry result"),
        (gdt(fields={8000: "6302"}), "no record 6310"),
        (gdt(fields={6200: "31022026"}), "no such date"),
    ],
    ids=lambda value: value if len(value) < 30 else "",
)
def test_gdt_faults_are_named(text, cause):
    assert cause in str(refusal(text))


def test_wsp_gives_measured_values_and_takes_zero_for_none():
    session = one(WSP)
    assert session.performed_at.isoformat() == "2026-03-02T09:30:00+01:00"
    assert session.maneuvers[0].values == {"fvc": 4.2, "fev1": 3.3, "pef": 7.5, "bev": 0.09}
    assert session.source_notes == ["Results not read: ELA."]


@pytest.mark.parametrize(
    "content",
    [
        WSP.replace(",", "."),
        WSP.replace("\t", ";"),
        WSP.replace(",", ".").replace("\t", ","),
        WSP.replace("02-03-2026", "2026-03-02").replace("09:30:00", "9:30 AM"),
        WSP.encode("utf-16"),
    ],
    ids=["points", "semicolons", "commas", "other date", "UTF-16"],
)
def test_wsp_as_it_is_saved(content):
    assert one(content) == one(WSP)


def test_wsp_faults_are_named():
    assert "either way round" in str(refusal(WSP.replace("02-03-2026", "02/03/2026")))
    assert "one test" in str(refusal(WSP * 2))
    assert type(refusal(WSP[: WSP.index("\t3,3") + 2])) is MalformedError
    assert type(refusal(WSP.replace("\t", ","))) is MalformedError


def test_wsp_without_a_time_is_shown_at_midnight():
    session = one(WSP.replace("SESSIONTIME\t09:30:00\r\n", ""))
    assert session.performed_at.isoformat() == "2026-03-02T00:00:00+01:00"


def test_wsp_with_an_added_header_or_an_empty_result_gives_the_same_values():
    headed = WSP.replace("FVC\tL", "Parameter\tUnit\tMeasured\tPredicted\t%\r\nFVC\tL", 1)
    assert one(headed).maneuvers == one(f"{WSP}FET\ts\t\t\t\r\n").maneuvers == one(WSP).maneuvers


def test_wsp_far_longer_than_one_test_is_refused():
    assert type(refusal(WSP + "ELA\tYears\t45\t45\t100\r\n" * 5000)) is TooLargeError


def line(number, text):
    return f"{len(text) + 9:03}{number}{text}\r\n"


def fev1s(text):
    return {maneuver.phase: maneuver.values["fev1"] for maneuver in one(text).maneuvers}


@pytest.mark.parametrize(
    "name", ["FEV1 post-BD", "POST_FEV1", "FEV1post", "postFEV1", "FEV1 (after)", "FEV1 nach Lyse"]
)
def test_a_post_result_is_read_under_its_ordinary_names(name):
    assert fev1s(gdt([*GDT_RESULTS, (name, "3.6", "l")])) == {"pre": 3.3, "post": 3.6}
    assert fev1s(f"{WSP}{name}\tL\t3,6\r\n") == {"pre": 3.3, "post": 3.6}


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("FEV1 2", '"FEV1 2" is not understood'),
        ("FEV1 BD", '"FEV1 BD" is not understood'),
        ("FVC liegend", '"FVC liegend" is not understood'),
        ("FEV1 efter", '"FEV1 efter" is not understood'),
        ("FEV1 pre", "two values of fev1"),
        ("FEV1 post Provo", "bronchial challenge"),
        ("FEV1 post exercise", "bronchial challenge"),
        ("PD20", "bronchial challenge"),
    ],
)
def test_a_result_of_an_unknown_phase_or_maneuver_is_refused(name, cause):
    assert cause in str(refusal(gdt([*GDT_RESULTS, (name, "2.6", "l")])))
    assert cause in str(refusal(f"{WSP}{name}\tL\t2,6\r\n"))


@pytest.mark.parametrize("name", ["FEV1 Soll", "FEV1%pred", "FEV1 post %", "FEV3/FVC", "VC IN"])
def test_a_result_that_is_no_measured_index_is_noted(name):
    session = one(gdt([*GDT_RESULTS, (name, "9", "l")]), identifier_system="urn:x")
    assert session.maneuvers == one(gdt()).maneuvers
    assert session.source_notes == [f"Results not read: {name}."]


def test_results_marked_pre_join_the_unmarked_ones():
    (maneuver,) = one(gdt([("FVC", "4.2", "l"), ("FEV1 prä", "3.3", "l")])).maneuvers
    assert maneuver.values == {"fvc": 4.2, "fev1": 3.3}


def test_gdt_takes_a_phase_from_a_description_or_a_line_of_text():
    post = line(8410, "FEV1") + line(8411, "FEV1 nach Broncholyse")
    assert fev1s(gdt() + post + line(8420, "3.6") + line(8421, "l")) == {"pre": 3.3, "post": 3.6}
    described = gdt(GDT_RESULTS[:2])
    assert fev1s(described + line(8411, "Volumen nach einer Sekunde")) == {"pre": 3.3}
    assert "not understood" in str(refusal(described + line(8411, "FEV1 liegend")))
    assert fev1s(gdt(fields={6227: "Post-BD"})) == {"post": 3.3}
    assert fev1s(gdt(fields={6227: "No post test. Provokation empfohlen"})) == {"pre": 3.3}
    results = [*GDT_RESULTS, ("FEV1 post", "3.2", "l")]
    assert "challenge" in str(refusal(gdt(results, {6227: "Methacholin"})))


@pytest.mark.parametrize(
    ("number", "text"),
    [
        *[(3000, "20"), (3101, "Meier"), (3103, "01011950"), (3110, "1"), (3622, "160")],
        *[(6200, "02032026"), (6201, "150000"), (8402, "EKG01"), (8432, "02032026")],
    ],
)
def test_a_gdt_record_holds_one_patient_and_one_date(number, text):
    assert str(number) in str(refusal(gdt() + line(number, text)))


def test_unread_gdt_fields_are_noted_and_leave_the_content_hash():
    session = one(gdt(fields={6220: "Befund", 8316: "LUFU"}) + line(3000, "19"))
    assert session.unread_notes == ["GDT fields not read: 6220."]
    assert session.content_hash() == one(gdt()).content_hash()
    assert "3110" in one(gdt(fields={3110: "3"})).unread_notes[0]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (WSP + "SESSIONTIME\t15:00:00\r\n", "SESSIONTIME has several values"),
        (WSP.replace("2026", "2026\t09-03-2026"), "SESSIONDATE has several values"),
        ("FEV1\tL\t1,3\r\n" + WSP, "two values of fev1"),
        ("PATIENT ID\t7\r\n" + WSP, '"PATIENT ID"'),
        (WSP + "PHASE\t2\r\n", '"PHASE"'),
        (WSP + "FEV6\t4,1\r\n", "name, unit and value"),
        ("Name\tUnit\tPre\tPost\r\n" + WSP, "The columns must be"),
        ("Name\tUnit\tPred\tBest\r\n" + WSP, "The columns must be"),
        (f"PRE\r\n{WSP}POST\r\nFEV6\tL\t4,1\r\n", "both phases"),
    ],
    ids=range(9),
)
def test_wsp_lines_that_could_change_the_test_are_refused(text, cause):
    assert cause in str(refusal(text))


def test_other_wsp_lines_are_understood_or_noted():
    assert fev1s(WSP + "PHASE\tPOST\r\n") == {"post": 3.3}
    assert one("Results of the week\r\n" + WSP) == one(WSP)
    assert one(WSP + "TURBINE\tReusable\r\n").unread_notes == ["Lines not read: TURBINE."]

import gzip
import json

import pytest

from spirofhir.intake.read import read_tests
from spirofhir.model.errors import InputError, MalformedError, TooLargeError, UnsupportedFormatError
from tests.support.device_files import (
    AT,
    CSV_OPTIONS,
    WSP,
    ZURICH,
    gdt,
    long_csv,
    ndd_patient,
    ndd_test,
    ndd_xml,
    one,
    read,
    refusal,
)

PEOPLE = "id,sex,age,height,fev1,fvc\n1,F,52,164,2.45,3.20\n2,M,63,178,1.90,4.10\n"
ORU = "MSH|^~\\&|LAB||||202603020930||ORU^R01|1|P|2.5.1\rOBX|1|NM|20150-9^FEV1^LN||2.45|L\r"
SESSION = json.dumps({"performed_at": AT, "patient": {}, "maneuvers": [{"values": {"fvc": 4}}]})
TWO_PATIENTS = ndd_xml(ndd_patient(), ndd_patient(patient_id="P-2"))
TWO_VISITS = ndd_xml(ndd_patient(ndd_test(), ndd_test(at="2026-04-01T10:00:00")))


@pytest.mark.parametrize(
    "media_type",
    [
        "Application/JSON",
        "application/fhir+json; charset=utf-8; fhirVersion=4.0",
        "application/json+fhir",
        "application/vnd.acme+json",
    ],
)
def test_json_media_types(media_type):
    assert one(SESSION, media_type).maneuvers[0].values == {"fvc": 4}


@pytest.mark.parametrize(
    "media_type",
    [None, "text/plain", "application/octet-stream", "application/x-www-form-urlencoded"],
)
def test_unspecific_media_types_are_told_by_content(media_type):
    counts = [len(one(text, media_type).maneuvers) for text in (SESSION, ndd_xml(), gdt(), WSP)]
    assert counts == [1, 3, 1, 1]
    assert len(one(long_csv(), media_type, **CSV_OPTIONS).maneuvers) == 3


@pytest.mark.parametrize(
    ("content", "media_type", "kind", "cause"),
    [
        (SESSION, "image/png", UnsupportedFormatError, "media type"),
        ("<Bundle/>", "application/fhir+xml", UnsupportedFormatError, "media type"),
        ("<Bundle/>", "application/xml", UnsupportedFormatError, "ndd"),
        ("Dear colleague, the flow was 3.", None, UnsupportedFormatError, "no known format"),
        ("a=1&b=2", "application/x-www-form-urlencoded", UnsupportedFormatError, "no known"),
        (gzip.compress(b"{}", mtime=0), None, UnsupportedFormatError, "gzip"),
        (b"\x89PNG\r\n\x1a\n\0\0\0\r", None, UnsupportedFormatError, "binary"),
        (b"PK\x03\x04", "text/csv", MalformedError, "workbook"),
        ("<ndd/>", "application/json", MalformedError, "looks like XML"),
        (SESSION, "text/csv", MalformedError, "looks like JSON"),
        (SESSION, "text/xml", MalformedError, "looks like JSON"),
        ("time,flow\n0,1", "application/json", MalformedError, "Not valid JSON"),
        ("a,b\nc,d", "text/csv", MalformedError, "No curve"),
        ("", None, MalformedError, "empty: check the file's name"),
        (PEOPLE, None, UnsupportedFormatError, "use `spirofhir reference`"),
        (PEOPLE, "text/csv", MalformedError, "use `spirofhir reference`"),
        (ORU, None, UnsupportedFormatError, "/v1/hl7"),
        (f"\x0b{ORU}\x1c\r", "text/plain", UnsupportedFormatError, "/v1/hl7"),
        (ORU, "x-application/hl7-v2+er7", UnsupportedFormatError, "/v1/hl7"),
        (ORU, "text/csv", MalformedError, "/v1/hl7"),
        ("[]", None, InputError, "one object"),
    ],
)
def test_wrong_and_mislabeled_content_is_refused_by_cause(content, media_type, kind, cause):
    error = refusal(content, media_type)
    assert type(error) is kind
    assert cause in str(error)


def test_options_and_the_supplement_fill_gaps():
    supplement = {"patient": {"family_name": "Example"}, "maneuvers": [{"plateau": True}]}
    options = {"patient_id": "7", "identifier_system": "urn:x", "sex": "Male", "phase": "post"}
    session = one(WSP, supplement=supplement, height_cm="180", **options)
    assert session.patient.model_dump(exclude_defaults=True) == {
        "identifier": {"system": "urn:x", "value": "7"},
        "family_name": "Example",
        "sex": "male",
        "height_cm": 180,
    }
    assert (session.maneuvers[0].plateau, session.maneuvers[0].phase) == (True, "post")
    assert supplement["patient"] == {"family_name": "Example"}


@pytest.mark.parametrize(
    ("given", "path"),
    [
        ({"height_cm": 160}, "patient.height_cm"),
        ({"patient_id": "p-1"}, "patient.identifier.value"),
        ({"performed_at": "2026-03-01T10:30:00+01:00"}, "performed_at"),
        ({"kind": "svc"}, "maneuvers[0].kind"),
        ({"supplement": {"patient": {"sex": "male"}}}, "patient.sex"),
        ({"supplement": {"device": {"id": "a"}}, "device_id": "b"}, "device.id"),
    ],
)
def test_what_contradicts_the_file_is_refused(given, path):
    error = refusal(ndd_xml(), **given)
    assert (error.code, error.faults[0].path) == ("conflicting_input", path)


def test_what_repeats_the_file_is_taken():
    given = {"height_cm": 175, "sex": "FEMALE", "birth_date": "1980-05-17", "performed_at": AT}
    assert one(ndd_xml(), zone=None, **given).performed_at.isoformat() == AT


@pytest.mark.parametrize(("zone", "offset"), [("America/Chicago", "-06:00"), (" 05:30", "+05:30")])
def test_the_timezone_option_goes_before_the_sites(zone, offset):
    assert one(gdt(), timezone=zone).performed_at.isoformat() == f"2026-03-01T09:30:00{offset}"


def test_a_plus_lost_in_a_query_is_put_back():
    session = one(long_csv(), performed_at="2026-03-01T09:30:00 01:00", conditions="btps")
    assert session.performed_at.isoformat() == AT


def test_errors_name_the_options_to_give():
    assert "option timezone" in str(refusal(ndd_xml(), zone=None))
    assert "option identifier_system" in str(refusal(WSP, patient_id="7"))
    message = str(refusal("flow\n0\n1\n2\n"))
    for option in ("performed_at", "unit", "sample_interval_s", "conditions"):
        assert f"option {option}" in message


@pytest.mark.parametrize(
    "given", [{"weight_kg": 70}, {"supplement": {"medications": [{"drug": "saba"}]}}]
)
def test_one_patients_details_are_not_given_to_several(given):
    assert "one patient" in str(refusal(TWO_PATIENTS, **given))
    assert len(read(TWO_VISITS, **given)) == 2
    chosen = one(TWO_PATIENTS, test=2, identifier_system="urn:x", **given)
    assert chosen.patient.identifier.value == "P-2"


def test_one_tests_id_is_not_given_to_several():
    assert "one test" in str(refusal(TWO_VISITS, session_id="a"))
    assert refusal(TWO_VISITS, test=3).faults[0].path == "test"


def test_a_bad_test_is_numbered_and_does_not_cost_the_others():
    text = ndd_xml(ndd_patient().replace("1.75", "tall"), ndd_patient(patient_id="P-2"))
    assert refusal(text).faults[0].path.startswith("test 1, line ")
    bad, good = read_tests(text.encode(), timezone=ZURICH)
    assert isinstance(bad.outcome, InputError)
    assert (good.patient_id, len(good.outcome.maneuvers)) == ("P-2", 3)


def test_too_many_tests_for_one_call_can_still_be_read_in_turn():
    text = gdt() * 1001
    assert type(refusal(text)) is TooLargeError
    assert next(read_tests(text.encode(), timezone=ZURICH)).count == 1001


def test_the_session_part_adds_to_a_files_notes_and_replaces_no_other_list():
    session = one(WSP, supplement={"source_notes": ["Sent from the ward."]})
    assert set(session.source_notes) == {"Results not read: ELA.", "Sent from the ward."}
    error = refusal(ndd_xml(), supplement={"patient": {"given_names": ["Tom"]}})
    assert error.faults[0].path == "patient.given_names"


def test_an_identifier_system_alone_is_no_identifier_and_may_serve_several_patients():
    assert one(WSP, identifier_system="urn:x").patient.identifier is None
    sessions = read(TWO_PATIENTS, supplement={"patient": {"identifier": {"system": "urn:x"}}})
    assert [session.patient.identifier.value for session in sessions] == ["P-1", "P-2"]

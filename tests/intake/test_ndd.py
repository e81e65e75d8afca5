import re

import pytest

from spirofhir.analysis.pipeline import analyze_session
from spirofhir.intake.read import read_tests
from spirofhir.model.errors import InputError, MalformedError
from tests.support.device_files import (
    MANEUVERS,
    ZURICH,
    ndd_patient,
    ndd_test,
    ndd_trial,
    ndd_xml,
    one,
    read,
    refusal,
)

LATER = "2026-03-01T09:55:00"


def with_tests(*tests):
    return ndd_xml(ndd_patient(*tests))


def test_a_test_gives_its_patient_device_curves_and_values():
    session = one(ndd_xml(), identifier_system="urn:x")
    patient = session.patient
    assert (patient.identifier.value, patient.family_name, patient.sex) == (
        "P-1",
        "Müller",
        "female",
    )
    assert (patient.height_cm, str(patient.birth_date)) == (175, "1980-05-17")
    assert (session.device.id, session.device_grade, session.source_notes) == ("7", "A", [])
    for known, maneuver in zip(MANEUVERS, session.maneuvers, strict=True):
        assert maneuver.curve.samples == known.flows
        assert set(maneuver.device_values) == {"fvc", "fev1", "pef", "fev1_fvc"}
        assert maneuver.device_values["fev1"] == known.fev1


def test_without_a_system_the_patient_id_is_left_out_and_said_so():
    session = one(ndd_xml())
    assert session.patient.identifier is None
    assert "identifier_system" in session.source_notes[0]


@pytest.mark.parametrize(
    ("declared", "actual"),
    [
        ("utf-8", "utf-8-sig"),
        ("utf-16", "utf-16"),
        ("utf-16", "utf-16-be"),
        ("utf-16", "utf-8"),
        ("utf-8", "utf-16"),
        ("ISO-8859-1", "cp1252"),
    ],
)
def test_encodings_give_the_same_session(declared, actual):
    assert one(ndd_xml(encoding=declared).encode(actual)) == one(ndd_xml())


def test_a_default_namespace_changes_nothing():
    assert one(ndd_xml().replace("<ndd>", '<ndd xmlns="urn:ndd">')) == one(ndd_xml())


def test_pre_and_post_of_one_day_are_one_session():
    session = one(with_tests(ndd_test(stage="Post", at=LATER), ndd_test(stage="Pre")))
    assert [maneuver.phase for maneuver in session.maneuvers] == ["pre"] * 3 + ["post"] * 3
    assert session.device_grade == "pre FVC A, post FVC A"


@pytest.mark.parametrize("second", [{"at": LATER}, {"at": "2026-03-02T09:55:00", "stage": "Post"}])
def test_a_repeat_or_another_day_is_another_session(second):
    first, other = read(with_tests(ndd_test(), ndd_test(**second)))
    assert first.id == one(ndd_xml()).id != other.id


def test_a_given_id_goes_before_the_derived_one():
    assert one(ndd_xml(), session_id="mine").id == "mine"


def test_an_operators_rejection_stays_and_the_devices_is_kept_beside_ours():
    trials = [
        ndd_trial(MANEUVERS[0], 1, accepted="false"),
        ndd_trial(MANEUVERS[1], 2, accepted="false", original="false"),
        ndd_trial(MANEUVERS[2], 3, original="false"),
    ]
    result = analyze_session(one(with_tests(ndd_test(trials)))).result
    assert [(m.device_verdict, m.fvc_status) for m in result.maneuvers] == [
        ("accepted", "rejected"),
        ("rejected", "acceptable"),
        ("rejected", "acceptable"),
    ]
    assert result.phases["pre"].indices["fvc"].value == pytest.approx(MANEUVERS[1].fvc, abs=0.005)
    said = " ".join(warning.message for warning in result.warnings)
    assert "device rejected maneuver 2" in said
    assert "operator accepted maneuver 3" in said


def test_a_device_value_that_differs_draws_a_warning():
    def codes(text):
        return {warning.code for warning in analyze_session(one(text)).result.warnings}

    assert codes(ndd_xml().replace(str(MANEUVERS[0].fvc), "4.6")) > codes(ndd_xml())


def test_trials_without_curves_give_their_values():
    session = one(with_tests(ndd_test([ndd_trial(known, curve=False) for known in MANEUVERS])))
    assert [m.values["fvc"] for m in session.maneuvers] == [known.fvc for known in MANEUVERS]


@pytest.mark.parametrize("accepted", ["true", "false"])
def test_without_data_for_trials_the_best_values_stand(accepted):
    trial = ndd_trial(MANEUVERS[1], accepted=accepted, curve=False, values=False)
    session = one(with_tests(ndd_test([trial])))
    (maneuver,) = session.maneuvers
    assert maneuver.values["fvc"] == MANEUVERS[0].fvc
    assert (maneuver.override is not None) == (accepted == "false")
    assert "best values" in session.source_notes[0]


def test_what_is_passed_over_is_said():
    trials = [ndd_trial(MANEUVERS[0]), ndd_trial(MANEUVERS[1], 2, curve=False, values=False)]
    tests = ndd_test(trials, ethnicity="Asian"), ndd_test(kind="DLCO")
    session = one(with_tests(*tests))
    said = " ".join(session.source_notes)
    assert session.patient.ethnicity is None
    for words in ("DLCO", "neither a curve nor values not read: 1", "ethnicity"):
        assert words in said


def visit_with(middle):
    return with_tests(ndd_test(stage="Base"), middle, ndd_test(stage="Post", at=LATER))


LEVEL = ndd_test(stage="Level")
NEXT_INTERVAL = "</Tests></Interval><Interval><Tests>"


@pytest.mark.parametrize(
    ("middle", "cause"),
    [
        (ndd_test(stage="level 2", at=""), "bronchial challenge"),
        (ndd_test(kind="Provocation"), "bronchial challenge"),
        (ndd_test().replace("<Trial>", "<Trial><StageType>Level</StageType>"), "challenge"),
        (ndd_test(stage="Post2"), 'stage "Post2"'),
        (ndd_test(stage="Pre").replace("<Trial>", '<Trial Stage="Post">', 1), '"Post" with "Pre"'),
        (ndd_test(kind="FVT"), 'TypeOfTest "FVT"'),
        (f"<Group>{ndd_test()}</Group>", "A Test is read only at"),
    ],
    ids=range(7),
)
def test_a_test_that_is_not_understood_refuses_its_visit(middle, cause):
    assert cause in str(refusal(visit_with(middle)))


def outcomes(text):
    return [
        type(found.outcome) is InputError for found in read_tests(text.encode(), timezone=ZURICH)
    ]


def test_a_post_stage_apart_from_the_days_challenge_is_refused():
    assert outcomes(visit_with(LEVEL + NEXT_INTERVAL)) == [False, True]
    assert outcomes(visit_with(LEVEL + ndd_test(at="2026-03-02T09:00:00"))) == [False, False]


def test_levels_without_doses_are_a_challenge_with_falls_and_no_verdict():
    result = analyze_session(one(visit_with(LEVEL + LEVEL))).result
    steps = [(step.dose, step.fall_percent) for step in result.challenge.steps]
    assert steps == [(None, 0), (None, 0)]
    assert (result.challenge.positive, result.bronchodilator) == (None, None)


def test_options_give_the_levels_their_doses():
    options = {"challenge_agent": "methacholine", "dose_unit": "mg/mL"}
    text = visit_with(LEVEL + LEVEL)
    found = analyze_session(one(text, doses="0, 16", **options)).result.challenge
    assert ([step.dose for step in found.steps], found.positive) == ([0, 16], False)
    for doses in ("1", "0,0,25", "4,1", "1,4 mg"):
        assert refusal(text, doses=doses, **options).faults[0].path == "doses"
    assert "challenge_agent" in str(refusal(text, doses="1,4"))


@pytest.mark.parametrize(
    ("old", "new", "tag"),
    [("1.75<", "1.57<", "Height"), ("Female", "Male", "Gender"), ("1980-", "1960-", "DateOfBirth")],
)
def test_the_tests_of_a_visit_must_describe_one_person(old, new, tag):
    post = ndd_test(stage="Post", at=LATER).replace(old, new)
    assert refusal(with_tests(ndd_test(), post)).faults[0].path.endswith(tag)


def test_an_unknown_element_gets_a_note_and_leaves_the_content_hash():
    session = one(ndd_xml().replace("<Trial>", "<Trial><NoseClip>true</NoseClip><Empty/>"))
    assert session.unread_notes == ["XML elements not read: NoseClip."]
    assert session.content_hash() == one(ndd_xml()).content_hash()
    assert "Gender" in one(ndd_xml().replace("Female", "X")).unread_notes[0]


@pytest.mark.parametrize(
    ("old", "new", "note"),
    [
        ("<SerialNumber>7", "<SerialNumber>8", "several devices"),
        ("<LastName>", "<IsBioCal>true</IsBioCal><LastName>", "biological control"),
        ("<Trial>", '<Trial NoseClip="false">', "not read: NoseClip"),
    ],
)
def test_what_a_reader_of_the_report_should_know_gets_a_note(old, new, note):
    text = with_tests(ndd_test(), ndd_test(stage="Post", at=LATER))
    session = one(text.replace(old, new, 1))
    assert note in " ".join(session.source_notes + session.unread_notes)


@pytest.mark.parametrize("written", ["", "0001-01-01T00:00:00"])
def test_the_earliest_date_of_dotnet_is_no_birth_date(written):
    patient = one(ndd_xml().replace("1980-05-17", written)).patient
    assert (patient.birth_date, patient.age_years) == (None, None)


def test_a_test_without_its_time_gets_no_id_that_another_could_share():
    assert one(with_tests(ndd_test(at="")), performed_at=f"{LATER}+01:00").id is None


@pytest.mark.parametrize(("stage", "cause"), [(None, "The test has"), ("Level", "This step of")])
def test_a_test_or_a_step_without_results_is_refused(stage, cause):
    empty = re.sub("(?s)<BestValues>.*</BestValues>", "", ndd_test([], stage=stage))
    assert cause in str(refusal(visit_with(empty) if stage else with_tests(empty)))


def test_a_computed_birth_date_gives_only_an_age():
    flag = "</DateOfBirth><ComputedDateOfBirth>true</ComputedDateOfBirth>"
    patient = one(ndd_xml().replace("</DateOfBirth>", flag)).patient
    assert (patient.birth_date, patient.age_years) == (None, 45.79)


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("<Height>1.75", "<Height>175", "meters"),
        ("<SamplingValues>0.0", "<SamplingValues>NaN", "Sample 1 is not a finite number"),
        ("<SamplingInterval>0.01", "<SamplingInterval>", "SamplingInterval is missing"),
        ("<Height>", "<Height>1.5</Height><Height>", "given twice"),
        ('ID="FEV1"', 'ID="FVC"', "two values of fvc"),
        ("</Trials>", "</Trials><Trial/>", "A Trial is read only at"),
        ("<Unit>L<", "<Unit>pint<", "unit of fvc"),
        ("<Accepted>true", "<Accepted>perhaps", "true or false"),
        ('TypeOfTest="FVC"', 'TypeOfTest="DLCO"', "no FVC"),
    ],
)
def test_faults_are_named(old, new, cause):
    assert cause in str(refusal(ndd_xml().replace(old, new)))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (ndd_xml()[:-40], "cut short"),
        (ndd_xml()[:5000], "cut short"),
        ("<ndd>" + "<Müller>" * 100_000, "nested too deeply"),
        ("<ndd><Müller></ndd>", "do not match"),
        ("<ndd>&Müller;</ndd>", "entity"),
        ('<!-- a --><!DOCTYPE ndd [<!ENTITY a "Müller">]><ndd>&a;</ndd>', "DOCTYPE"),
    ],
    ids=["cut in a tag", "cut in text", "deep", "mismatch", "entity", "doctype"],
)
@pytest.mark.parametrize("encoding", ["utf-8", "utf-16"])
def test_bad_xml_is_refused_without_quoting_it(text, cause, encoding):
    error = refusal(text.encode(encoding))
    assert type(error) is MalformedError
    assert cause in str(error)
    assert "ller" not in str(error)


def test_an_external_entity_is_not_fetched(tmp_path):
    (tmp_path / "name").write_text("Fetched")
    doctype = f'<!DOCTYPE ndd [<!ENTITY e SYSTEM "{(tmp_path / "name").as_uri()}">]><ndd>'
    assert "DOCTYPE" in str(refusal(ndd_xml().replace("<ndd>", doctype).replace("Alex", "&e;")))

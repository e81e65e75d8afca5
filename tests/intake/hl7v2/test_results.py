import pytest

from spirofhir.intake.hl7v2.message import Message
from spirofhir.intake.hl7v2.patients import Vocabulary
from spirofhir.intake.hl7v2.results import read_results
from spirofhir.model.errors import InputError
from tests.support.messages import (
    FEV1,
    FEV1_POST,
    FVC,
    FVC_POST,
    VALUES,
    cx,
    message,
    obr,
    obx,
    oru,
    pid,
)

FET = "65819-5"
PRE_AND_POST = [("pre", {"fev1": 2.5}), ("post", {"fev1": 2.9})]


def sessions(text, **vocabulary):
    return [test.session for test in read_results(Message(text.encode()), Vocabulary(**vocabulary))]


def maneuvers(text, **vocabulary):
    (session,) = sessions(text, **vocabulary)
    return [(each.phase, each.values) for each in session.maneuvers]


def test_values_come_in_our_units_and_the_rest_is_accounted_for():
    (session,) = sessions(
        oru(
            obx(FEV1, 2500, "mL^^UCUM", f18="spiro-1"),
            obx(FVC, "^3.40", "l", f2="SN"),
            obx("33452-4", 390, "L/min"),
            obx("19926-5", 73.5, "%"),
            obx("20149-1", 2.8),
            obx("8302-2", 65, "in"),
            obx("8867-4", 72, "/min"),
            obx(FET, "", "s", f11="X"),
            "NTE|1||Good effort \\T\\ no cough",
            "ZZZ|anything",
        )
    )
    assert session.maneuvers[0].values == {"fev1": 2.5, "fvc": 3.4, "pef": 6.5}
    assert (session.patient.height_cm, session.device.id) == (165.1, "spiro-1")
    assert session.performed_at.isoformat() == "2026-03-02T09:30:00-05:00"
    assert session.unread_notes == ["Observations not read: 8867-4, 65819-5."]
    assert (session.comments, session.source_notes) == ("Good effort & no cough", [])


@pytest.mark.parametrize(
    "observations",
    [
        [obx(FEV1_POST, 2.9), obx(FEV1, 2.5)],
        [obx(f"{FEV1}^FEV1 Pre^LN", 2.5), obx(f"{FEV1}^FEV1 Post-BD^LN", 2.9)],
        [obx(FEV1, 2.5, sub_id="PRE"), obx(FEV1, 2.9, sub_id="POST")],
        [obx(FEV1, 2.5), obx(FEV1, 2.9), "NTE|1||Post bronchodilator"],
        [obx(FEV1, 2.5), obr(f4="X^Spirometry post bronchodilator"), obx(FEV1, 2.9)],
        [obx(FEV1, 2.5), obr(), obx("ST^Stage^L", "Post", "", f2="ST"), obx(FEV1, 2.9)],
        [obx("100^^L", 2.5), obx("101", 2.9, f3="101")],
    ],
)
def test_each_way_of_marking_a_phase(observations):
    codes = [("100", "L", "fev1-pre"), ("101", "L", "fev1-post")]
    assert maneuvers(oru(*observations), codes=codes) == PRE_AND_POST


def test_an_index_without_a_phase_code_follows_its_sub_id():
    pre = obx("20157-4", 2.5, sub_id="1"), obx(FET, 7, "s", "1")
    post = obx(FEV1_POST, 2.9, sub_id="2"), obx(FET, 8, "s", "2")
    assert maneuvers(oru(*pre, *post)) == [
        ("pre", {"fev1": 2.5, "fet": 7}),
        ("post", {"fev1": 2.9, "fet": 8}),
    ]


def test_sub_ids_that_only_count_do_not_split_a_phase():
    text = oru(obx(FEV1_POST, 2.9, sub_id="1"), obx(FET, 8, "s", "2"))
    assert maneuvers(text) == [("post", {"fev1": 2.9, "fet": 8})]


def test_several_maneuvers_of_a_stated_phase():
    text = oru(*(obx("20157-4", value, sub_id=str(n)) for n, value in enumerate((2.5, 2.4), 1)))
    assert maneuvers(text) == [("pre", {"fev1": 2.5}), ("pre", {"fev1": 2.4})]


def test_each_patient_and_order_is_a_test_of_its_own():
    first = pid("A"), obr(), obx(FEV1, 2.5), obr(f3="DEV-2", f7="202603090930"), obx(FEV1, 2.6)
    text = message("ORU^R01", *first, pid("B"), obr(f3="DEV-3"), obx(FEV1, 3.5))
    found = [(s.patient.identifier.value, s.maneuvers[0].values["fev1"]) for s in sessions(text)]
    assert found == [("A", 2.5), ("A", 2.6), ("B", 3.5)]


@pytest.mark.parametrize(
    ("text", "path"),
    [
        (oru(obx(FEV1, 2.5, "")), "OBX-6"),
        (oru(obx(FEV1, 85, "%")), "OBX-6"),
        (oru(obx(FEV1, "2,500", "mL")), "OBX-5"),
        (oru(obx(FEV1, ">^2.5", f2="SN")), "OBX-5"),
        (oru(obx(FEV1, "2.5~2.9")), "OBX-5"),
        (oru(obx(FEV1, 2.5, f11="Q")), "OBX-11"),
        (oru(obx(f"{FEV1}^FEV1 predicted^LN", 2.5)), "OBX-3"),
        (oru(obx(f"{FEV1_POST}^FEV1 pre^LN", 2.5)), "OBX-3"),
        (oru(obx(f"{FEV1}^FEV1 after methacholine^LN", 2.5)), "OBX-3"),
        (oru(obx(FEV1, 2.5, sub_id="1"), obx(FEV1, 2.9, sub_id="2")), "OBX-3"),
        (oru(obx(FEV1, 2.5, sub_id="efter")), "OBX-4"),
        (oru(obx(FEV1, 2.5), obx(FVC_POST, 3.4)), "OBX-3"),
        (oru(*VALUES, obx("77^FEV1 Post^L", 2.9)), "OBX[4]-3"),
        (oru(*VALUES, obx("8302-2", 180, "cm")), "OBX[4]-5"),
        (oru(obx(FEV1, 2.5), obx("8302-2", 1.65, "cm")), "OBX[2]-5"),
        (oru(obx(FEV1, 2.5), obx(FVC, 3.4, f14="202603030930")), "OBX[2]-14"),
        (oru(f4="X^Methacholine challenge"), "OBR-4"),
        (oru(obx(FEV1, 2.5, sub_id="1"), obx(FEV1, 2.9, sub_id="2"), f4="X^Post-BD"), "OBX-3"),
        (message("ORU^R01", pid(), obx("S^Stage^L", "Post", ""), obr(), *VALUES), "OBX-5"),
        (oru(obx("101^Forced vital capacity^L", 3.4)), "OBX-3"),
        (oru(obx("102^Forced expiratory volume in 1 second^L", 2.5)), "OBX-3"),
        (oru(obx("VEMS^^L", 2.5)), "OBX-3"),
        (oru(obx(FEV1, 2.5, sub_id="1"), obx(FEV1, 2.9, sub_id="2"), f4="X^Pre/post Rx"), "OBX-3"),
        (message("ORU^R01", pid(), *VALUES, obr()), "OBR"),
        (oru(f25="Q"), "OBR-25"),
        (oru(obx(FEV1, 2.5, f18="spiro-1"), obx(FVC, 3.4, f18="spiro-2")), "OBX[2]-18"),
        (oru(obx(FEV1, 2.5), obx("S^Stage^L", "Second", "", f2="ST")), "OBX[2]-5"),
        (oru(obx(f"{FEV1}^^LN^{FVC}^^LN", 2.5)), "OBX-3"),
        (oru(obx(f"{FEV1}^FEV1 pre^LN", 2.5, sub_id="POST")), "OBX-3"),
        (oru(obx(FEV1_POST, 2.9), obx(FEV1_POST, 2.5)), "OBX[2]-4"),
        (oru(patient=pid(f3="")), "PID-3"),
        (oru(patient=pid(f3=f"{cx('A')}~{cx('B')}")), "PID-3"),
        (message("ORU^R01", pid(), "ORC|RE|ORD-1", obr(f2="ORD-2"), *VALUES), "OBR-2"),
        (oru(f7=""), "OBR-7"),
        (oru(f25="I"), "OBR-25"),
        (message("ORU^R01", pid(), obr(f7="202603020930"), *VALUES, f7="202603021000"), "OBR-7"),
        (message("ORU^R01", obr(), *VALUES, pid()), "PID"),
        (oru(patient=pid(f3="1^^^UNKNOWN^MR~2^^^&2.16.840.1.113883.4.1&ISO^SS")), "PID-3.4"),
    ],
    ids=lambda value: "" if len(value) > 20 else value,
)
def test_what_could_change_a_number_is_refused_by_field(text, path):
    with pytest.raises(InputError) as refusal:
        sessions(text)
    assert refusal.value.faults[0].path == path


def test_a_value_marked_wrong_is_left_out_and_a_preliminary_one_is_noted():
    (session,) = sessions(oru(obx(FEV1, 9, f11="W"), obx(FEV1, 2.5, f11="P")))
    assert session.maneuvers[0].values == {"fev1": 2.5}
    assert "preliminary" in session.unread_notes[0]


@pytest.mark.parametrize(
    ("title", "phase"),
    [
        ("Spirometry post transplant", "pre"),
        ("Spirometry post-op", "pre"),
        ("Post COVID spirometry", "pre"),
        ("Spirometry post", "post"),
        ("Post spirometry", "post"),
        ("Post-BD spirometry", "post"),
        ("Spirometry post salbutamol", "post"),
        ("Pre-op spirometry, post bronchodilator", "post"),
    ],
)
def test_post_in_a_procedures_name_is_a_phase_unless_it_is_of_something_else(title, phase):
    (session,) = sessions(oru(f4=f"X^{title}"))
    assert session.maneuvers[0].phase == phase
    assert ("OBR-4" in str(session.source_notes)) == (phase == "pre")


def test_a_height_under_another_request_counts_and_a_withdrawn_one_does_not():
    vital_signs = obr(f3="DEV-2", f4="85353-1^Vital signs^LN")
    heights = obx("8302-2", 180, "cm", f11="W"), obx("8302-2", 165, "cm")
    (session,) = sessions(oru(obx(FEV1, 2.5), vital_signs, *heights))
    assert session.patient.height_cm == 165


def test_the_sex_at_birth_goes_before_the_administrative_sex():
    (session,) = sessions(oru(*VALUES, obx("76689-9", "M^Male", "", f2="CWE"), patient=pid(f8="F")))
    assert session.patient.sex == "male"


def test_a_request_without_values_yet_is_no_test():
    assert sessions(oru(obx(FEV1, "", f11="I"), f25="I")) == []


def test_withdrawing_every_value_corrects_the_test_that_had_them():
    sent, withdrawn = (
        read_results(Message(oru(obx(FEV1, 2.5, f11=status)).encode()), Vocabulary())[0]
        for status in "FW"
    )
    assert (withdrawn.session, withdrawn.key, withdrawn.corrects) == (None, sent.key, True)


def test_a_day_without_a_time_is_midnight_and_said_so():
    (session,) = sessions(oru(f7="20260302"))
    assert session.performed_at.isoformat() == "2026-03-02T00:00:00-05:00"
    assert "not the time" in session.source_notes[0]


def test_an_unmarked_fvc_stays_with_the_unmarked_fev1_and_a_doubtful_index_is_left_out():
    unmarked = obx(FEV1, 2.5), obx(FVC, 3.4), obx(FET, 7, "s"), obx("19926-5", 73.5, "%")
    text = oru(*unmarked, obx(FEV1_POST, 2.9))
    assert maneuvers(text) == [("pre", {"fev1": 2.5, "fvc": 3.4}), ("post", {"fev1": 2.9})]
    assert "The fet of OBX[3] names no phase" in " ".join(sessions(text)[0].source_notes)


def test_an_authority_that_the_site_has_named_is_known_by_its_universal_id():
    (session,) = sessions(oru(), named_systems={"https://ehr.example/mrn": "1.2.3"})
    assert session.patient.identifier.system == "https://ehr.example/mrn"

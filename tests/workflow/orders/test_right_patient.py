"""A test, its order and its report stay with one person, whatever comes first."""

import pytest

from spirofhir.model.errors import ConflictError
from spirofhir.model.patient import Identifier
from spirofhir.model.report_review import Amendment, Signing
from spirofhir.workflow.patient_identity.merges import undo_merge
from spirofhir.workflow.report_review import amend, sign
from tests.support.messages import ADMIN, SYSTEM, a_test, cx, message, order, orm, pid, segment

RENEE = {"family_name": "Müller", "given_names": ["Renée"], "birth_date": "1970-04-12"}
RENEE |= {"sex": "female"}
TOM = {"family_name": "Smith", "given_names": ["Tom"], "birth_date": "2012-01-01", "sex": "male"}
TOMS_PID = {"f5": "Smith^Tom", "f7": "20120101", "f8": "M"}
DOUBTFUL = [
    {"sex": "male"},
    {"given_names": ["Tom"]},
    RENEE | {"birth_date": "1970-12-04"},
    RENEE | {"given_names": ["Tom"], "sex": "male"},
]
OTHERS = [
    TOM,
    TOM | {"birth_date": "1970-04-12"},
    {"family_name": "Smith", "given_names": ["Tom"]},
    {"age_years": 14},
]


def codes(result):
    return {each["code"] for each in result["warnings"]}


def signed(hospital, result, version=1):
    return sign(hospital.service, ADMIN, result["id"], version, Signing(by="r")).result


def amended(hospital, result, version=1, **changes):
    change = Amendment.parse({"by": "r", "reason": "Checked"} | changes)
    return amend(hospital.service, ADMIN, result["id"], version, change).result


def merged(hospital, prior, survivor, event="A40"):
    hospital.accept(message(f"ADT^{event}", pid(survivor), f"MRG|{cx(prior)}"))


def undone(hospital, prior):
    return undo_merge(hospital.service, ADMIN, Identifier(system=SYSTEM, value=prior))


def test_a_test_takes_nothing_from_an_order_that_it_contradicts_and_warns(hospital):
    cases = [(who, False) for who in DOUBTFUL + OTHERS] + [(who, True) for who in DOUBTFUL]
    for n, (who, is_numbered) in enumerate(cases):
        hospital.accept(orm(f"O{n}", patient=pid(f"P{n}")))
        result = hospital.submit(a_test(f"P{n}", patient=who, order_number=f"O{n}" * is_numbered))
        assert {name for name, value in result["patient"].items() if value} == {
            *("identifier", "height_cm", *who)
        }
        assert "patient_mismatch" in codes(result), who
    assert set(hospital.states().values()) == {"open"}


def test_another_person_on_a_numbered_order_is_a_conflict(hospital):
    hospital.accept(orm())
    for mrn, who in [*(("MRN-1", w) for w in OTHERS), *((None, w) for w in OTHERS + DOUBTFUL)]:
        with pytest.raises(ConflictError, match="another patient"):
            hospital.submit(a_test(mrn, patient=who, order_number="ORD-1"))
    assert hospital.rows("report") == []


def test_a_new_surname_a_nickname_or_an_administrative_sex_takes_the_order(hospital):
    changes = [{"family_name": "Okafor"}, {"given_names": ["Nini"]}, {"sex": "male"}]
    for n, change in enumerate(changes):
        hospital.accept(orm(f"O{n}", patient=pid(f"P{n}")))
        result = hospital.submit(a_test(None, patient=RENEE | change, order_number=f"O{n}"))
        assert "patient_mismatch" not in codes(result)
        assert ("name_changed" in codes(result)) == ("sex" not in change)
    assert set(hospital.states().values()) == {"completed"}


def test_another_patients_filler_number_is_a_conflict(hospital):
    hospital.accept(message("ORM^O01", pid(), "ORC|NW|ORD-1|ACC-1", "OBR|1|||SPIRO"))
    for number in (None, "ELSEWHERE"):
        with pytest.raises(ConflictError, match="another patient"):
            hospital.submit(
                a_test("OTHER", order={"filler_number": {"value": "ACC-1"}}, order_number=number)
            )
    assert hospital.submit(a_test("OTHER", order={"filler_number": {"value": "ORD-1"}}))["created"]


def test_a_test_may_name_an_order_under_its_second_record_number(hospital):
    hospital.accept(orm(patient=pid(f3=f"E-1^^^&1.2.9&ISO^MR~{cx('MRN-1')}")))
    result = hospital.submit(a_test(order_number="ORD-1"))
    assert result["patient"]["identifier"]["value"] == "MRN-1"
    assert "patient_mismatch" not in codes(result)
    assert hospital.states() == {"ORD-1": "completed"}


def test_an_order_that_comes_late_is_closed_and_echoed_on_signing(open_hospital, database_url):
    hospital = open_hospital(database_url)
    result = hospital.submit(a_test(order_number="ORD-1"))
    hospital.accept(orm())
    assert hospital.states() == {"ORD-1": "completed"}
    assert not hospital.submit(a_test(fev1=2.6)).get("order")
    final = signed(hospital, result)
    assert (final.order.provider.id, final.encounter.visit_number.value) == ("1234", "V-77")
    assert final.patient.birth_date is None
    assert hospital.orders()[0].report_ids == [result["id"]]


def test_a_late_order_of_another_patient_stops_the_signing(hospital):
    result = hospital.submit(a_test(order_number="ORD-1"))
    hospital.accept(orm(patient=pid("OTHER")))
    with pytest.raises(ConflictError, match="Amend"):
        signed(hospital, result)
    assert "patient_mismatch" in {each.code for each in amended(hospital, result).warnings}
    amended(hospital, result, 2, order_number=None)
    assert "patient_mismatch" not in {each.code for each in signed(hospital, result, 3).warnings}
    assert hospital.states() == {"ORD-1": "open"}


def test_a_changed_order_reaches_its_report_but_for_what_the_test_gave(hospital):
    hospital.accept(orm())
    result = hospital.submit(a_test(indication="Wheeze"))
    visit = segment("PV1", f2="I", f19="V-78")
    ack = hospital.accept(message("ORM^O01", pid(), visit, *order(control="XO", reason="COPD")))
    assert "signed or amended" in ack.text
    final = signed(hospital, result)
    assert (final.encounter.visit_number.value, final.indication) == ("V-78", "Wheeze")


def test_undoing_a_merge_gives_the_order_back(hospital):
    hospital.accept(orm(patient=pid("N1")))
    merged(hospital, "N1", "N2")
    result = hospital.submit(a_test("N2"))
    assert undone(hospital, "N1").reports_to_check == [result["id"]]
    assert hospital.states() == {"ORD-1": "open"}
    with pytest.raises(ConflictError, match="another patient"):
        signed(hospital, result)
    freed = amended(hospital, result)
    assert (freed.order, freed.encounter, freed.patient.birth_date) == (None, None, None)


@pytest.mark.parametrize("review", [signed, amended])
def test_a_version_after_a_merge_goes_to_the_survivor(hospital, review):
    result = hospital.submit(a_test("OLD", patient=RENEE))
    merged(hospital, "OLD", "NEW")
    assert review(hospital, result).patient.identifier.value == "NEW"
    assert undone(hospital, "OLD").reports_to_check == [result["id"]]


def test_the_true_owner_of_a_freed_number_keeps_it(hospital):
    hospital.submit(a_test("47", patient=RENEE))
    merged(hospital, "47", "48", "A47")
    hospital.accept(orm(patient=pid("47", **TOMS_PID)))
    assert hospital.orders()[0].patient.identifier.value == "47"
    toms = hospital.submit(a_test("47", fev1=2.1, patient=TOM))
    assert (toms["patient"]["identifier"]["value"], toms["order_number"]) == ("47", "ORD-1")
    assert "patient_mismatch" in codes(toms)
    hers = hospital.submit(a_test("47", fev1=2.2, patient=RENEE))
    assert hers["patient"]["identifier"]["value"] == "48"


def test_a_second_report_on_a_late_order_says_so_on_signing(hospital):
    first, second = (
        hospital.submit(a_test(fev1=fev1, order_number="ORD-1")) for fev1 in (2.4, 2.5)
    )
    hospital.accept(orm())
    said = [str(signed(hospital, each).warnings) for each in (first, second)]
    assert sum("already answers" in each for each in said) == 1


def test_a_changed_order_leaves_a_visit_that_the_test_gave(hospital):
    hospital.accept(orm())
    result = hospital.submit(a_test(encounter={"visit_number": {"value": "V-1"}}))
    visit = segment("PV1", f2="I", f19="V-78")
    hospital.accept(message("ORM^O01", pid(), visit, *order(control="XO")))
    assert signed(hospital, result).encounter.visit_number.value == "V-1"

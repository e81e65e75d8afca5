import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from spirofhir.intake.read import read_sessions
from spirofhir.intake.service_request import read_service_request
from spirofhir.model.errors import ConflictError, InputError, NotFoundError
from spirofhir.model.report_review import Amendment, Retraction
from spirofhir.workflow import issue
from spirofhir.workflow.orders.placing import place_order
from spirofhir.workflow.report_review import amend, retract
from tests.support.messages import ADMIN, SYSTEM, a_test, cx, message, orm, pid
from tests.support.service_requests import REQUEST


def warnings(result):
    return " ".join(each["message"] for each in result["warnings"])


def amended(hospital, result, version=1, **changes):
    change = Amendment.parse({"by": "reviewer-1", "reason": "Order"} | changes)
    return amend(hospital.service, ADMIN, result["id"], version, change).result


def test_an_order_fills_in_a_test_whose_retry_stays_a_retry(open_hospital, database_url):
    hospital, test = open_hospital(database_url), a_test(None, order_number="ORD-1")
    hospital.accept(orm())
    result = hospital.submit(test)
    assert result["patient"]["identifier"] == {"system": SYSTEM, "value": "MRN-1"}
    assert (result["patient"]["birth_date"], result["indication"]) == ("1970-04-12", "Cough")
    assert result["order"]["placer_number"]["namespace"] == "EHR"
    assert result["encounter"]["account_number"]["value"] == "ACC-9"
    assert "administrative sex" in warnings(result)
    hospital.accept(orm("ORD-2"))
    assert hospital.submit(test) == result | {"created": False}
    assert hospital.states() == {"ORD-1": "completed", "ORD-2": "open"}
    retract(hospital.service, ADMIN, result["id"], 1, Retraction(by="r", reason="Wrong"))
    assert hospital.states() == {"ORD-1": "open", "ORD-2": "open"}


@pytest.mark.parametrize(
    "who", [{"mrn": "OTHER"}, {"mrn": None, "patient": {"birth_date": "1999-01-01"}}]
)
def test_another_patient_on_the_order_is_a_conflict(hospital, who):
    hospital.accept(orm())
    with pytest.raises(ConflictError, match="another patient"):
        hospital.submit(a_test(**who, order_number="ORD-1"))
    assert (hospital.states(), hospital.rows("report")) == ({"ORD-1": "open"}, [])


def test_a_files_unread_patient_id_is_not_replaced_by_the_orders(hospital):
    hospital.accept(orm())
    rows = "".join(f"OTHER,{n / 100},{8 * 0.98**n}\n" for n in range(600))
    given = a_test(None, order_number="ORD-1", maneuvers=[{"curve": {"conditions": "btps"}}])
    (session,) = read_sessions(f"patient_id,time_s,flow_l_s\n{rows}".encode(), supplement=given)
    with pytest.raises(InputError, match="To compare"):
        hospital.submit(session.model_dump())


def test_without_a_number_only_the_single_open_order_of_the_same_person_is_taken(hospital):
    hospital.accept(orm())
    stranger = hospital.submit(a_test(patient={"birth_date": "2010-01-01"}))
    unknown_number = hospital.submit(a_test(order_number="ELSEWHERE"))
    two_at_once = hospital.submit(a_test(fev1=2.1), a_test(fev1=2.2))
    hospital.accept(orm("ORD-2"))
    two_orders = hospital.submit(a_test(fev1=2.3))
    assert not any(r.get("order") for r in (stranger, unknown_number, *two_at_once, two_orders))
    hospital.accept(orm("ORD-1", "CA"))
    assert hospital.submit(a_test())["order_number"] == "ORD-2"
    assert "was cancelled" in warnings(hospital.submit(a_test(order_number="ORD-1")))


@pytest.mark.parametrize("number", [None, "ORD-1"])
def test_two_tests_race_for_one_order(open_hospital, postgres_url, monkeypatch, number):
    hospital = open_hospital(postgres_url)
    hospital.accept(orm())
    both_matched, render, waited = threading.Barrier(2), issue.render_version, set()

    def render_together(*args, **kwargs):
        if threading.get_ident() not in waited:
            waited.add(threading.get_ident())
            both_matched.wait(60)
        return render(*args, **kwargs)

    monkeypatch.setattr(issue, "render_version", render_together)
    with ThreadPoolExecutor(2) as pool:
        tests = [a_test(fev1=fev1, order_number=number) for fev1 in (2.4, 2.5)]
        results = list(pool.map(hospital.submit, tests))
    echoing = sorted(each["id"] for each in results if each.get("order"))
    assert hospital.orders("completed")[0].report_ids == echoing
    assert len(echoing) == (2 if number else 1)
    assert sum("already answers" in warnings(each) for each in results) == (1 if number else 0)


def test_a_reviewer_attaches_an_order_and_moves_the_report_to_another(hospital):
    result = hospital.submit(a_test())
    hospital.accept(orm(reason="First"))
    hospital.accept(orm("ORD-2", service="POST^With bronchodilator^L", reason="Second"))
    hospital.accept(orm("ORD-3", patient=pid("OTHER")))
    with pytest.raises(ConflictError):
        amended(hospital, result, order={"placer_number": {"value": "ORD-3"}})
    attached = amended(hospital, result, order={"placer_number": {"value": "ORD-1"}})
    assert (attached.order.service.code, attached.indication) == ("SPIRO", "First")
    assert hospital.states() == {"ORD-1": "completed", "ORD-2": "open", "ORD-3": "open"}
    moved = amended(hospital, result, 2, order={"placer_number": {"value": "ORD-2"}})
    assert (moved.order.service.code, moved.indication) == ("POST", "Second")
    assert hospital.states() == {"ORD-1": "open", "ORD-2": "completed", "ORD-3": "open"}
    assert amended(hospital, result, 3, order_number=None).order is None
    assert set(hospital.states().values()) == {"open"}


def test_a_corrected_identifier_gives_back_the_strangers_order_and_details(hospital):
    hospital.accept(orm())
    result = hospital.submit(a_test())
    fixed = amended(hospital, result, patient={"identifier": {"system": SYSTEM, "value": "MRN-7"}})
    assert (fixed.order, fixed.order_number, fixed.encounter) == (None, None, None)
    assert (fixed.patient.family_name, fixed.patient.birth_date, fixed.patient.sex) == (None,) * 3
    assert hospital.states() == {"ORD-1": "open"}
    again = hospital.submit(a_test(fev1=2.6, patient={"family_name": "Müller"}))
    restated = {"identifier": {"system": SYSTEM, "value": "MRN-8"}, "sex": "female"}
    kept = amended(hospital, again, patient=restated).patient
    assert (kept.family_name, kept.birth_date, kept.sex) == ("Müller", None, "female")


def test_an_order_follows_its_patient_through_a_merge(hospital):
    hospital.accept(orm(patient=pid("OLD")))
    hospital.accept(message("ADT^A40", "EVN|A40", pid("NEW"), f"MRG|{cx('OLD')}"))
    assert hospital.orders()[0].patient.identifier.value == "NEW"
    assert hospital.submit(a_test("NEW"))["order_number"] == "ORD-1"


def test_a_number_that_two_systems_use_needs_its_namespace_while_both_are_open(hospital):
    hospital.accept(orm())
    hospital.accept(orm().replace("ORD-1^EHR", "ORD-1^CLINIC"))
    with pytest.raises(ConflictError, match="Several orders"):
        hospital.submit(a_test(order_number="ORD-1"))
    assert hospital.send(message("ORM^O01", pid(), "ORC|CA|ORD-1")).refusal[0] == "AE"
    hospital.accept(orm(control="CA"))
    result = hospital.submit(a_test(order_number="ORD-1"))
    assert result["order"]["placer_number"]["namespace"] == "CLINIC"


def test_an_order_is_cancelled_by_its_filler_number_alone(hospital):
    hospital.accept(message("ORM^O01", pid(), "ORC|NW|ORD-1|ACC-1", "OBR|1|||SPIRO"))
    hospital.accept(message("ORM^O01", pid(), "ORC|CA||ACC-1"))
    assert hospital.states() == {"ORD-1": "cancelled"}


def test_a_change_or_a_cancellation_that_describes_no_order_places_none(hospital):
    hospital.accept(message("ORM^O01", pid(), "ORC|XO|ORD-1"))
    hospital.accept(message("ORM^O01", "ORC|CA|ORD-2"))
    assert hospital.orders() == []


def test_a_sender_that_expects_an_order_is_told_why_there_is_none(open_hospital, sqlite_url):
    hospital = open_hospital(sqlite_url, order_codes="SPIRO")
    with pytest.raises(InputError, match="SPIROFHIR_ORDER_CODES"):
        place_order(hospital.service, ADMIN, read_service_request(REQUEST)[0])
    revoked, _ = read_service_request(REQUEST | {"status": "revoked"})
    with pytest.raises(NotFoundError):
        place_order(hospital.service, ADMIN, revoked)


def test_of_two_tests_in_one_file_that_name_an_order_the_second_warns(hospital):
    hospital.accept(orm())
    results = hospital.submit(*(a_test(fev1=fev1, order_number="ORD-1") for fev1 in (2.4, 2.5)))
    assert ["already answers" in warnings(each) for each in results] == [False, True]


def test_another_referrer_and_a_test_long_before_its_order_draw_warnings(hospital):
    hospital.accept(orm())
    early = {"performed_at": "2026-02-20T09:30:00-05:00", "referrer": "Dr. Lindqvist"}
    result = hospital.submit(a_test(order_number="ORD-1", **early))
    assert result["order"]["provider"]["family_name"] == "Okafor"
    assert "another referrer" in warnings(result)
    assert "before its order was placed" in warnings(result)


def test_an_amendment_of_something_else_keeps_the_order(hospital):
    hospital.accept(orm())
    result = amended(hospital, hospital.submit(a_test()), patient={"height_cm": 170})
    assert (result.order_number, result.encounter.visit_number.value) == ("ORD-1", "V-77")
    assert hospital.states() == {"ORD-1": "completed"}

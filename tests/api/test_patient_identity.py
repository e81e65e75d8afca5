"""Merges, demographic flags and identity warnings, through a running server."""

from datetime import date

import pytest

from spirofhir.access.caller import Origin, local_caller
from spirofhir.model.patient import Identifier
from spirofhir.store.tables.patient_identity import PatientDemographicsRow
from spirofhir.workflow.patient_identity.demographics import update_demographics
from tests.support.fhir_api import changed, everything, get, names, patient_id, visit
from tests.support.service import bearer, command, environment, session_data

MERGES = "/v1/patients/merges"


def mrn(value):
    return {"system": "urn:x", "value": value}


def merge(client, prior, survivor, **request):
    return client.post(MERGES, json={"prior": mrn(prior), "survivor": mrn(survivor)}, **request)


def undo(client, prior):
    return client.post(f"{MERGES}/undo", json={"prior": mrn(prior)})


def survivors(client, value):
    merges = client.get(MERGES, params=mrn(value)).json()["merges"]
    return {each["prior"]["value"]: each["survivor"]["value"] for each in merges}


def reports_of(client, value):
    """By identifier and by id, which must agree."""
    found = names(everything(client, f"DiagnosticReport?patient.identifier=urn:x|{value}"))
    assert found == names(everything(client, f"DiagnosticReport?patient={patient_id(value)}"))
    return sorted(found)


def links(client, value, **request):
    patient = get(client, f"Patient/{patient_id(value)}", **request)
    return [(each["type"], each["other"]["reference"][8:]) for each in patient.get("link", [])]


def announce(client, value, birth_date=None, sex=None):
    service, caller = client.service, local_caller(Origin("test"))
    with service.database.write() as tx:
        known = Identifier(**mrn(value))
        return update_demographics(tx, service, caller, known, birth_date=birth_date, sex=sex)


def flags(client):
    found = client.get("/v1/demographic-flags").json()["flags"]
    return {each["report_id"]: (each["birth_date"], each["sex"]) for each in found}


def warnings(result):
    return {each["code"]: each["message"] for each in result["warnings"]}


def test_a_merge_joins_two_records_and_its_undoing_parts_them(client):
    old = client.submit(visit("a", "OLD", "2025-03-01T09:00:00Z"))
    client.submit(visit("b", "NEW"))
    issued = client.get(f"/v1/sessions/{old['id']}/fhir").content
    bookmark = get(client, "Patient")["meta"]["lastUpdated"]

    assert [merge(client, "OLD", "NEW").status_code for _ in range(2)] == [201, 200]
    assert len(everything(client, f"Patient?_lastUpdated=gt{bookmark}")) == 2
    later = client.submit(visit("c", "OLD", "2026-04-01T09:00:00Z"))
    assert later["patient"]["identifier"] == mrn("NEW")
    for value in ("OLD", "NEW"):
        assert reports_of(client, value) == ["a", "b", "c"]
        assert len(client.get("/v1/patients/trend", params=mrn(value)).json()["points"]) == 3
    assert links(client, "OLD") == [("replaced-by", patient_id("NEW"))]
    assert links(client, "NEW") == [("replaces", patient_id("OLD"))]
    assert get(client, f"Patient/{patient_id('OLD')}")["active"] is False
    assert client.get(f"/v1/sessions/{old['id']}/fhir").content == issued
    resent = client.post("/v1/sessions", json=visit("a", "OLD", "2025-03-01T09:00:00Z"))
    assert (resent.status_code, resent.json()) == (200, old)

    assert undo(client, "OLD").json() == {"reports_to_check": [later["id"]]}
    assert (reports_of(client, "OLD"), reports_of(client, "NEW")) == (["a"], ["b", "c"])
    assert links(client, "OLD") == links(client, "NEW") == []
    resent = client.post("/v1/sessions", json=visit("c", "OLD", "2026-04-01T09:00:00Z"))
    assert (resent.status_code, resent.json()) == (200, later)
    assert undo(client, "OLD").status_code == 404
    events = everything(client, f"AuditEvent?patient={patient_id('OLD')}&action=U")
    routes = [event["entity"][-1]["description"] for event in events]
    assert routes == [f"POST {MERGES}/undo", f"POST {MERGES}"]


def test_chains_cycles_and_conflicts(sqlite_client):
    client = sqlite_client
    merge(client, "A", "B"), merge(client, "B", "C"), merge(client, "D", "A")
    assert survivors(client, "C") == {"A": "C", "B": "C", "D": "C"}
    assert merge(client, "A", "C").status_code == 200
    assert merge(client, "A", "A").status_code == 422
    assert merge(client, "A", "E").json()["code"] == "already_merged"
    undo(client, "B")
    assert (survivors(client, "A"), survivors(client, "C")) == ({"A": "B", "D": "B"}, {})
    assert merge(client, "B", "D").status_code == 201
    assert survivors(client, "A") == {"A": "D", "B": "D"}


def test_a_merge_of_strangers_shows_nothing_until_a_test_comes(client):
    assert merge(client, "OLD", "NEW").json()["reports"] == 0
    assert everything(client, "Patient") == []
    assert client.submit(visit("a", "OLD"))["patient"]["identifier"] == mrn("NEW")
    assert reports_of(client, "OLD") == ["a"]
    assert links(client, "OLD") == [("replaced-by", patient_id("NEW"))]


def test_a_survivor_shows_a_caller_only_what_its_own_reports_say(client):
    admin, ward, other = (
        bearer(client.new_key(s, name=n))
        for s, n in (("admin", "admin"), ("submit", "ward"), ("submit", "other"))
    )
    client.submit(visit("a", "A", person={"family_name": "Ahl"}), headers=ward)
    client.submit(visit("b", "B", person={"family_name": "Berg"}), headers=other)
    assert merge(client, "A", "NEW", headers=ward).status_code == 403
    merge(client, "A", "NEW", headers=admin), merge(client, "B", "NEW", headers=admin)
    survivor = get(client, f"Patient/{patient_id('NEW')}", headers=ward)
    assert (survivor["identifier"], survivor["name"][0]["family"]) == ([mrn("NEW")], "Ahl")
    assert links(client, "NEW", headers=ward) == [("replaces", patient_id("A"))]
    assert len(links(client, "NEW", headers=admin)) == 2
    assert everything(client, "Patient?family=berg", headers=ward) == []
    assert len(everything(client, "Patient?family=ahl", headers=ward)) == 2
    url = f"Patient?_id={patient_id('NEW')}&_revinclude=DiagnosticReport:subject"
    assert names(e["resource"] for e in get(client, url, headers=ward)["entry"][1:]) == ["a"]


def test_the_worklist_finds_a_patient_by_either_identifier(client):
    from spirofhir.store.worklist import Selection
    from spirofhir.workflow.worklist import read_worklist

    for name, value in (("a", "OLD-1"), ("b", "NEW-1"), ("c", "OTHER-1")):
        client.submit(visit(name, value))
    merge(client, "OLD-1", "NEW-1")
    for value in ("OLD-1", "NEW-1"):
        found = read_worklist(client.service, local_caller(Origin("")), Selection(patient=value), 1)
        assert {row.patient_value for row in found.rows} == {"OLD-1", "NEW-1"}


def test_the_command_merges_and_unmerges(sqlite_client, sqlite_url):
    env, system = environment(sqlite_url), ("--system", "urn:x")
    done = command("patients", "merge", "OLD", "NEW", *system, env=env)
    assert survivors(sqlite_client, "NEW") == {"OLD": "NEW"}, done.stderr
    assert "urn:x|OLD\turn:x|NEW" in command("patients", "merges", "NEW", *system, env=env).stdout
    command("patients", "unmerge", "OLD", *system, env=env)
    assert survivors(sqlite_client, "NEW") == {}


def test_a_changed_birth_date_flags_reports_until_each_is_dealt_with(client):
    a, b, c = (client.submit(visit(name, "1")) for name in "abc")
    assert announce(client, "1", date(1978, 8, 19), a["patient"]["sex"]) == []
    assert len(announce(client, "1", date(1968, 8, 19))) == 3
    a = changed(client, a, "sign")
    assert flags(client) == {each["id"]: ("1968-08-19", None) for each in (a, b, c)}
    assert client.get("/?state=demographics").text.count("Check patient details</span>") == 3
    assert "1968-08-19" in client.get(f"/ui/sessions/{a['id']}").text

    changed(client, a, "amendments", reason="ADT", patient={"birth_date": "1968-08-19"})
    changed(client, b, "retract", reason="Another patient")
    dismiss, why = f"/v1/sessions/{c['id']}/demographic-flag/dismiss", {"reason": "ID", "by": "r"}
    assert [client.post(dismiss, json=why).status_code for _ in range(2)] == [204, 404]
    assert announce(client, "1", date(1968, 8, 19)) == []
    assert flags(client) == {}
    late = client.submit(visit("d", "1"))
    assert list(flags(client)) == [late["id"]]
    announce(client, "1", date(1978, 8, 19))
    assert flags(client) == {a["id"]: ("1978-08-19", None)}


def test_sex_and_a_stated_age_are_compared_and_strangers_are_not_kept(sqlite_client):
    client, person = sqlite_client, {"birth_date": None, "age_years": 47, "sex": "female"}
    report = client.submit(visit("a", "1", person=person))["id"]
    assert announce(client, "1", date(1978, 8, 19), "unknown") == []
    announce(client, "1", date(1968, 8, 19), "male")
    assert flags(client) == {report: ("1968-08-19", "male")}
    merge(client, "1", "3")
    assert flags(client) == {report: ("1968-08-19", "male")}
    assert announce(client, "2", date(1968, 8, 19), "male") == []
    with client.service.database.read() as tx:
        assert tx.get(PatientDemographicsRow, patient_id("2")) is None


@pytest.mark.parametrize(
    ("person", "codes"),
    [
        ({"family_name": "MUELLER", "height_cm": 174}, set()),
        ({"family_name": "Okafor"}, {"name_changed"}),
        ({"family_name": "Okafor", "given_names": ["Ngozi"]}, {"patient_mismatch"}),
        ({"height_cm": 176}, {"height_changed"}),
        ({"height_cm": 164}, {"height_changed"}),
    ],
)
def test_a_known_identifier_with_another_name_or_height_warns(sqlite_client, person, codes):
    known = {"family_name": "Müller", "given_names": ["Anna"], "height_cm": 170}
    first = sqlite_client.submit(visit("a", person=known))
    second = sqlite_client.submit(
        visit("b", when="2026-03-02T09:30:00-05:00", person=known | person)
    )
    new = {code: text for code, text in warnings(second).items() if code not in warnings(first)}
    assert set(new) == codes
    assert not any(word in str(new) for word in ("Müller", "Anna", "170", first["id"]))


@pytest.mark.parametrize(
    ("first_at", "fev1_more_l", "warned"),
    [
        ("2026-03-01T14:30:00Z", 0, True),
        ("2026-03-01T00:00:00-05:00", 0, True),
        ("2026-03-01T09:30:00-05:00", 0.05, False),
        ("2026-03-01T08:00:00-05:00", 0, False),
        ("2026-03-02T00:00:00-05:00", 0, False),
    ],
)
def test_the_same_values_at_the_same_time_are_a_likely_duplicate(
    sqlite_client, first_at, fev1_more_l, warned
):
    first, again = sqlite_client.submit(visit("a", when=first_at)), visit("b")
    for maneuver in again["maneuvers"]:
        maneuver["values"]["fev1"] += fev1_more_l
    again["maneuvers"].append({"phase": "post", "values": {"fev1": 3.3}})
    second = sqlite_client.submit(again)
    assert "likely_duplicate" not in warnings(first)
    assert ("likely_duplicate" in warnings(second)) == warned
    changed(sqlite_client, first, "retract", reason="Sent twice")
    assert "likely_duplicate" not in warnings(changed(sqlite_client, second, "sign"))


def test_a_patient_is_served_with_the_stand_in_identifier_of_its_bundle(sqlite_client):
    sqlite_client.submit(visit("a", "1|2"))
    served = get(sqlite_client, f"Patient/{patient_id('1|2')}")
    assert [each["value"] for each in served["identifier"]] == ["1|2", patient_id("1|2")]


def test_the_same_curves_under_a_second_report_warn_until_one_is_retracted(sqlite_client):
    client = sqlite_client
    first = client.submit(session_data(id="a"))
    second = client.submit(session_data(id="b", patient={"identifier": mrn("other")}))
    assert "duplicate_curves" in warnings(second).keys() - warnings(first).keys()
    changed(client, first, "retract", reason="The wrong patient")
    assert "duplicate_curves" not in warnings(changed(client, second, "sign"))

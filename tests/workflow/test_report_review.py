from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

import pytest

import spirofhir
from spirofhir.analysis import pipeline, signal
from spirofhir.model import conclusion, patient
from tests.support import devices
from tests.support.devices import at, codes, session_on
from tests.support.pages import cheap_test
from tests.support.service import bearer, session_data

DOCUMENTS = ["", "/fhir", "/report.pdf", "/cda.xml", "/oru.hl7", "/input", "/curves.csv"]


def changed(client, result, action, **body):
    response = client.change(result, action, **body)
    assert response.status_code == 200, response.text
    assert response.headers["etag"] == f'"{result["version"] + 1}"'
    return response.json()


def documents(client, result, query=""):
    return [client.get(f"/v1/sessions/{result['id']}{d}{query}").content for d in DOCUMENTS]


def statuses(client, result):
    """In the Result, the DiagnosticReport and OBR-25."""
    url = f"/v1/sessions/{result['id']}"
    resources = [entry["resource"] for entry in client.get(f"{url}/fhir").json()["entry"]]
    report = next(r for r in resources if r["resourceType"] == "DiagnosticReport")
    obr = next(s for s in client.get(f"{url}/oru.hl7").text.split("\r") if s.startswith("OBR"))
    return client.get(url).json()["status"], report["status"], obr.split("|")[25]


def test_the_status_moves_on_in_every_format_and_old_versions_stay(client):
    result = client.submit()
    first = documents(client, result)
    assert statuses(client, result) == ("preliminary", "preliminary", "P")
    result = changed(client, result, "amendments", reason="Weighed.", patient={"weight_kg": 70})
    assert statuses(client, result) == ("preliminary", "preliminary", "P")
    result = changed(client, result, "sign")
    assert statuses(client, result) == ("final", "final", "F")
    assert result["signature"]["by"] == "reviewer-1"
    signed = documents(client, result)
    result = changed(client, result, "amendments", reason="Measured.", patient={"height_cm": 160})
    assert statuses(client, result) == ("amended", "amended", "P")
    assert result["signature"] is None
    result = changed(client, result, "sign")
    assert statuses(client, result) == ("amended", "amended", "C")
    assert (result["status"], result["signature"]["by"]) == ("amended", "reviewer-1")
    result = changed(client, result, "retract", reason="Wrong patient.")
    assert statuses(client, result)[:2] == ("entered-in-error", "entered-in-error")
    assert [each["action"] for each in result["history"]] == [
        *("submitted", "amended", "signed", "amended", "signed", "retracted")
    ]
    assert documents(client, result, "?version=1") == first
    assert documents(client, result, "?version=3") == signed


def test_an_override_regrades_and_keeps_both_verdicts(sqlite_client):
    before = sqlite_client.submit()
    assert len(before["maneuvers"]) == 3 and before["phases"]["pre"]["grades"]["fev1"] == "A"
    change = [{"number": 2, "fev1_status": "rejected"}]
    after = changed(sqlite_client, before, "amendments", reason="Coughed.", maneuvers=change)
    assert after["phases"]["pre"]["grades"] == {"fev1": "B", "fvc": "A"}
    maneuver = after["maneuvers"][1]
    assert (maneuver["fev1_status"], maneuver["software_verdicts"]["fev1_status"]) == (
        "rejected",
        "acceptable",
    )
    assert (maneuver["override"]["by"], maneuver["override"]["reason"]) == (
        "reviewer-1",
        "Coughed.",
    )


def test_amendments_build_on_each_other(sqlite_client):
    first = sqlite_client.submit()
    second = changed(sqlite_client, first, "amendments", reason="a", patient={"height_cm": 150})
    third = changed(sqlite_client, second, "amendments", reason="b", interpretation={"text": "Ok."})
    predicted = [r["phases"]["pre"]["indices"]["fev1"]["predicted"] for r in (first, second, third)]
    assert predicted[0] > predicted[1] == predicted[2]
    assert third["interpretation"]["text"] == "Ok."


def test_a_corrected_identifier_moves_the_report_to_that_patient(client):
    result = client.submit()
    wrong, right = result["patient"]["identifier"], {"system": "urn:x", "value": "2"}
    changed(client, result, "amendments", reason="Mistyped.", patient={"identifier": right})
    points = [client.get("/v1/patients/trend", params=i).json()["points"] for i in (wrong, right)]
    assert [len(each) for each in points] == [0, 1]


def test_an_amendment_keeps_the_reports_rules_when_the_site_changes_its_own(start, sqlite_url):
    result = start(sqlite_url).submit()
    later = start(sqlite_url, guideline="sats-2012")
    result = changed(later, result, "amendments", reason="a")
    assert (result["guideline"], result["reference"]) == ("ats-ers-2019", "gli2022")
    result = changed(later, result, "amendments", reason="b", options={"reference": "ecsc1993"})
    assert (result["guideline"], result["reference"]) == ("ats-ers-2019", "ecsc1993")
    result = changed(later, result, "amendments", reason="c", options={"guideline": "separ"})
    assert (result["guideline"], result["reference"]) == ("separ", "ecsc1993")


@pytest.mark.parametrize(("action", "body"), [("sign", {}), ("amendments", {"reason": "Again."})])
def test_a_severity_that_was_stored_beside_normal_is_left_out_of_the_next_version(
    sqlite_client, monkeypatch, action, body
):
    edit = {"by": "reviewer-1", "text": "Seen.", "pattern": "normal", "severity": "mild"}
    with monkeypatch.context() as first_release:
        first_release.setattr(conclusion, "UNGRADED_PATTERNS", ())
        stored = sqlite_client.submit(session_data("values_only", interpretation=edit))
    assert stored["interpretation"]["severity"] == "mild"
    result = changed(sqlite_client, stored, action, **body)
    assert result["interpretation"]["severity"] is None
    assert [each["code"] for each in result["warnings"]].count("severity_left_out") == 1
    oru = sqlite_client.get(f"/v1/sessions/{result['id']}/oru.hl7").text.split("\r")
    assert [s.split("|")[11] for s in oru if "|severity-pre^" in s] == ["D"]


def test_signing_does_not_recompute(sqlite_client, monkeypatch):
    before = sqlite_client.submit()
    monkeypatch.setattr(pipeline, "__version__", "99.0")
    signed = changed(sqlite_client, before, "sign")
    assert signed["software_version"] == before["software_version"]
    assert changed(sqlite_client, signed, "amendments", reason="a")["software_version"] == "99.0"


@pytest.mark.parametrize(
    ("if_match", "status"), [('"1"', 200), ('W/"1"', 200), ('"2"', 412), ("*", 428), ("", 428)]
)
def test_a_change_needs_the_version_that_was_read(sqlite_client, if_match, status):
    response = sqlite_client.change(sqlite_client.submit(), "sign", {"If-Match": if_match})
    assert response.status_code == status


def test_of_two_reviewers_on_two_replicas_one_wins(start, database_url):
    replicas = [start(database_url), start(database_url)]
    result = replicas[0].submit()
    with ThreadPoolExecutor(2) as pool:
        responses = list(pool.map(lambda r: r.change(result, "amendments", reason=r.url), replicas))
    assert sorted(response.status_code for response in responses) == [200, 412]
    winner = next(response for response in responses if response.status_code == 200)
    assert replicas[1].get(f"/v1/sessions/{result['id']}").content == winner.content


def test_what_cannot_be_done_makes_no_version(sqlite_client):
    client = sqlite_client
    result = changed(client, client.submit(), "sign")
    for action, body, status in [
        ("sign", {}, 409),
        ("amendments", {}, 422),
        ("amendments", {"reason": "a", "by": None}, 422),
        ("amendments", {"reason": "a", "patient": {"height_cm": 1.7}}, 422),
        ("amendments", {"reason": "a", "patient": {"identifier": None}}, 422),
        ("amendments", {"reason": "a", "maneuvers": [{"number": 9, "phase": "post"}]}, 422),
    ]:
        assert client.change(result, action, **body).status_code == status
    result = changed(client, result, "retract", reason="Wrong patient.")
    assert client.change(result, "amendments", reason="a").json()["code"] == "retracted"


def test_a_site_may_issue_final_reports_unsigned(start, sqlite_url):
    client = start(sqlite_url, require_signature=False)
    result = client.submit()
    assert statuses(client, result) == ("final", "final", "F")
    assert result["signature"] is None
    assert changed(client, result, "amendments", reason="a")["status"] == "amended"


def test_the_signer_is_the_caller_whatever_the_body_says(sqlite_client):
    result = sqlite_client.submit(session_data())
    key = bearer(sqlite_client.new_key("review", name="reviewer-2"))
    signed = sqlite_client.change(result, "sign", key, by="reviewer-1").json()
    assert signed["signature"]["by"] == "reviewer-2"


def test_values_that_an_amendment_drops_are_withdrawn_from_receivers(sqlite_client):
    before = sqlite_client.submit(session_data("obstruction"))
    post = [m["number"] for m in before["maneuvers"] if m["phase"] == "post"]
    moves = [{"number": number, "phase": "pre"} for number in post]
    after = changed(sqlite_client, before, "amendments", reason="No drug given.", maneuvers=moves)
    url = f"/v1/sessions/{after['id']}"
    resources = [entry["resource"] for entry in sqlite_client.get(f"{url}/fhir").json()["entry"]]
    (post_fev1,) = (r for r in resources if "20155-8" in str(r.get("code")))
    assert post_fev1["status"] == "entered-in-error" and "valueQuantity" not in post_fev1
    (obx,) = (s for s in sqlite_client.get(f"{url}/oru.hl7").text.split("\r") if "|20155-8^" in s)
    assert obx.split("|")[11] == "D"


@pytest.mark.parametrize("news", ["failure", "void", "repair"])
def test_a_stamp_that_has_worsened_cannot_be_signed_until_it_is_renewed(sqlite_client, news):
    client = sqlite_client
    passed = devices.send(client, devices.verification(at(1, "08:00")))
    result = client.submit(session_on(at(1, "10:00")))
    assert result["calibration"]["status"] == "verified"
    late, status = {
        "failure": (devices.failure(at(1, "09:00")), "failed"),
        "void": ({"kind": "void", "record_id": passed["id"], "reason": "Mistaken"}, "unknown"),
        "repair": (devices.record("repair", at(1, "09:00")), "overdue"),
    }[news]
    devices.send(client, late)
    refused = client.change(result, "sign")
    assert (refused.status_code, refused.json().get("code")) == (409, "stale_calibration")
    result = changed(client, result, "amendments", reason="The device's records have changed.")
    assert changed(client, result, "sign")["calibration"]["status"] == status


def test_a_stamp_that_has_improved_is_signed_as_it_was_read(sqlite_client):
    result = sqlite_client.submit(session_on(at(1, "10:00")))
    devices.send(sqlite_client, devices.verification(at(1, "08:00")))
    assert changed(sqlite_client, result, "sign")["calibration"]["status"] == "unknown"


def test_a_signed_version_warns_of_the_other_reports_that_stand_then(sqlite_client):
    client, known = sqlite_client, {"identifier": {"system": "urn:x", "value": "1"}}
    man = client.submit(cheap_test("a", patient=known | {"sex": "male"}))
    woman = client.submit(cheap_test("b", patient=known | {"sex": "female"}))
    assert "patient_mismatch" not in codes(man["warnings"])
    assert "patient_mismatch" in codes(woman["warnings"])
    man = changed(client, man, "sign")
    assert "patient_mismatch" in codes(man["warnings"])
    changed(client, man, "retract", reason="Wrong patient.")
    signed = changed(client, woman, "sign")
    of_the_other = ("patient_mismatch", "likely_duplicate")
    assert signed["warnings"] == [w for w in woman["warnings"] if w["code"] not in of_the_other]
    assert "wrong patient" not in client.get(f"/v1/sessions/{woman['id']}/cda.xml").text


def test_a_date_that_lay_in_the_future_is_still_wrong_when_that_day_has_come(start, sqlite_url):
    client = start(sqlite_url, lambda: datetime(2026, 2, 1, tzinfo=UTC))
    result = client.submit(cheap_test("a", day="2026-03-02"))
    client.service.now = lambda: datetime(2026, 4, 1, tzinfo=UTC)
    result = changed(client, result, "amendments", reason="a")
    assert codes(result["warnings"]).count("future_test") == 1
    assert changed(client, result, "sign")["warnings"] == result["warnings"]


@pytest.mark.parametrize("row", ["other,Another comment.", "good_effort,Poor effort."])
def test_comments_keep_their_words_when_the_site_edits_its_list(start, sqlite_url, tmp_path, row):
    session = cheap_test("a", comment_codes=["good_effort"])
    session["maneuvers"][0]["comment_codes"] = ["first_test"]
    before = start(sqlite_url).submit(session)
    (tmp_path / "comments.csv").write_text(f"code,text\n{row}\nfirst_test,Reworded.\n")
    later = start(sqlite_url, comments_file=tmp_path / "comments.csv")
    after = changed(later, before, "amendments", reason="a", patient={"weight_kg": 70})
    assert after["coded_comments"] == before["coded_comments"]
    assert after["maneuvers"][0]["coded_comments"] == before["maneuvers"][0]["coded_comments"]


def test_naming_the_reports_own_guideline_keeps_its_equations(start, sqlite_url):
    result = start(sqlite_url).submit(cheap_test("a"))
    later, options = start(sqlite_url, reference="ecsc1993"), {"guideline": result["guideline"]}
    result = changed(later, result, "amendments", reason="a", options=options)
    assert result["reference"] == "gli2022"


@pytest.mark.parametrize(
    "rule", [(patient, "HEIGHT_RANGE_CM", (50.0, 100.0)), (signal, "MOST_FLOW_L_S", 1.0)]
)
def test_a_report_outlives_the_input_rules_that_let_it_in(sqlite_client, monkeypatch, rule):
    client = sqlite_client
    result = client.submit()
    monkeypatch.setattr(*rule)
    assert client.post("/v1/analyze", json=session_data()).status_code == 422
    assert client.get(f"/ui/sessions/{result['id']}").status_code == 200
    trend = client.get("/v1/patients/trend", params=result["patient"]["identifier"])
    assert len(trend.json()["points"]) == 1
    assert client.change(result, "amendments", reason="a").status_code == 422
    signed = changed(client, result, "sign")
    assert (signed["patient"], signed["phases"]) == (result["patient"], result["phases"])
    changed(client, signed, "retract", reason="Wrong patient.")


def test_a_report_outlives_the_sites_own_reference_set(start, sqlite_url, tmp_path):
    (shipped,) = Path(spirofhir.__file__).parent.rglob("ecsc1993.csv")
    own = tmp_path / "clinic.csv"
    own.write_bytes(shipped.read_bytes().replace(b"ecsc1993", b"clinic"))
    result = start(sqlite_url, reference_files=[own], reference="clinic").submit(cheap_test("a"))
    later = start(sqlite_url)
    assert later.get(f"/ui/sessions/{result['id']}").status_code == 200
    result = changed(later, result, "sign")
    assert result["reference"] == "clinic"
    refused = later.change(result, "amendments", reason="a")
    assert refused.json()["errors"][0]["path"] == "options.reference"
    result = changed(later, result, "amendments", reason="a", options={"reference": "gli2022"})
    assert changed(later, result, "retract", reason="b")["reference"] == "gli2022"


def test_versions_edits_and_signatures_are_timed_by_the_sites_clock(start, sqlite_url):
    now = datetime(2026, 7, 1, 12, tzinfo=UTC)
    client = start(sqlite_url, lambda: now, timezone="America/New_York")
    result = client.submit(session_on(at(1, "10:00")))
    result = changed(client, result, "amendments", reason="Read.", interpretation={"text": "Seen."})
    signed = changed(client, result, "sign")
    records = [*signed["history"], signed["signature"], signed["interpretation"]["edit"]]
    assert {signed["issued_at"], *(each["at"] for each in records)} == {"2026-07-01T08:00:00-04:00"}

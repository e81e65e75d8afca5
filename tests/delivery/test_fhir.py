import asyncio
import json
from datetime import UTC, datetime
from urllib.parse import unquote

import pytest

from spirofhir.delivery.exchange import retry_after_s
from spirofhir.delivery.failure import FailureKind, SendError
from spirofhir.delivery.fhir import FhirSender
from spirofhir.delivery.outgoing import Outgoing, StoredVersion
from tests.support.interchange import Report, resources, values_session
from tests.support.receivers import confirm, destination, failure_of, hang_up, reply

BUNDLE = json.dumps({"resourceType": "Bundle", "type": "transaction", "entry": [{}, {}]}).encode()


def outcome(words):
    issue = {"severity": "error", "code": "invalid", "diagnostics": words}
    return {"resourceType": "OperationOutcome", "issue": [issue]}


def response(*statuses, type="transaction-response"):
    entries = [{"response": {"status": status}} for status in statuses]
    return {"resourceType": "Bundle", "type": type, "entry": entries}


@pytest.mark.parametrize(
    ("behavior", "code", "kind"),
    [
        (reply(200, b"<html>Please sign in</html>"), "bad_response", FailureKind.FAULT),
        (reply(200, BUNDLE), "bad_response", FailureKind.FAULT),
        (reply(200, outcome("no")), "bad_response", FailureKind.FAULT),
        (reply(200, [1]), "bad_response", FailureKind.FAULT),
        (reply(202), "bad_response", FailureKind.FAULT),
        (
            reply(200, response("200", "200", type="batch-response")),
            "bad_response",
            FailureKind.FAULT,
        ),
        (reply(200, response("201")), "bad_response", FailureKind.FAULT),
        (reply(200, response("201", None)), "bad_response", FailureKind.FAULT),
        (reply(200, b"no gzip", Content_Encoding="gzip"), "bad_response", FailureKind.FAULT),
        (lambda _: (200, {}, iter(lambda: b" " * 2**16, None)), "bad_response", FailureKind.FAULT),
        (reply(200, response("201", "422 Unprocessable")), "entry_422", FailureKind.REFUSED),
        (reply(200, response("409", "200")), "entry_409", FailureKind.FAULT),
        (reply(400), "http_400", FailureKind.REFUSED),
        (reply(412), "http_412", FailureKind.REFUSED),
        (reply(401), "http_401", FailureKind.OUTAGE),
        (reply(403), "http_403", FailureKind.FAULT),
        (reply(429), "http_429", FailureKind.OUTAGE),
        (reply(500), "http_500", FailureKind.FAULT),
        (reply(503), "http_503", FailureKind.OUTAGE),
        (reply(307, Location="/elsewhere"), "http_307", FailureKind.FAULT),
        (hang_up, "connection_lost", FailureKind.OUTAGE),
    ],
)
def test_only_a_confirmation_of_every_entry_is_success(proxy, tmp_path, behavior, code, kind):
    proxy.script = [behavior, reply(200, response("200 OK", "201"))]
    sender = FhirSender(destination(tmp_path, proxy.url + "/"))
    failure = failure_of(sender, BUNDLE)
    assert (failure.code, failure.kind) == (code, kind)
    assert failure_of(sender, BUNDLE) is None
    assert [(r.method, r.path, r.body) for r in proxy.received] == [("POST", "/r4", BUNDLE)] * 2


def test_a_token_file_is_read_anew_and_never_quoted(proxy, tmp_path):
    file = tmp_path / "token"
    file.write_text("first-token\r\n", encoding="utf-8-sig")
    sender = FhirSender(destination(tmp_path, proxy.url, token_file="token"))
    proxy.script = [reply(401, outcome("first-token has expired")), confirm]
    assert failure_of(sender, BUNDLE).text == "invalid: [token] has expired"
    file.unlink()
    assert failure_of(sender, BUNDLE).code == "token_unreadable"
    file.write_text("second-token")
    assert failure_of(sender, BUNDLE) is None
    sent = [request.headers["Authorization"] for request in proxy.received]
    assert sent == ["Bearer first-token", "Bearer second-token"]


@pytest.mark.parametrize(
    ("header", "seconds"),
    [
        ("120", 120),
        ("9" * 5000, 3600),
        ("Sun, 01 Mar 2026 09:32:00 GMT", 120),
        ("Sun Mar  1 09:32:00 2026", 120),
        ("Sun, 01 Mar 2026 09:00:00 GMT", 0),
        ("Fri, 31 Dec 9999 23:59:59 GMT", 3600),
        ("", None),
        ("-1", None),
        ("²", None),
        ("soon", None),
    ],
)
def test_retry_after(header, seconds):
    assert retry_after_s(header, datetime(2026, 3, 1, 9, 30, tzinfo=UTC)) == seconds


def sent_unchecked(proxy, folder, content):
    """What goes to a receiver that refuses searches, and where no patient may be created."""
    proxy.search = reply(403)
    one = Report(values_session())
    outgoing = Outgoing(StoredVersion(one.result, {"fhir": one.bundle()}), content=content)
    sender = FhirSender(destination(folder, proxy.url, create_patients=False))
    assert asyncio.run(sender.deliver(outgoing)) == "patient_not_checked"
    (request,) = proxy.received
    return request.body


def test_an_unchecked_report_leaves_the_receiver_to_find_its_patient(proxy, tmp_path):
    bundle = sent_unchecked(proxy, tmp_path, "full")
    subjects = {unquote(one["subject"]["reference"]) for one in resources(bundle, "Observation")}
    assert subjects == {"Patient?identifier=urn:oid:1.2.3|12345"}
    assert resources(bundle, "Patient") == []


def test_an_unchecked_document_names_its_patient_by_identifier(proxy, tmp_path):
    proxy.script = [reply(201, Location="DocumentReference/1")]
    identifier = json.loads(sent_unchecked(proxy, tmp_path, "document"))["subject"]["identifier"]
    assert (identifier["system"], identifier["value"]) == ("urn:oid:1.2.3", "12345")


def moved_to_another_patient():
    def stored(number, version):
        patient = {"identifier": {"system": "urn:oid:1.2.3", "value": number}}
        one = Report(values_session(patient=patient), version=version)
        return StoredVersion(one.result, {"fhir": one.bundle()}, confirmed=version == 1)

    return Outgoing(stored("RIGHT", 2), (stored("WRONG", 1),))


@pytest.mark.parametrize(("status", "create_patients"), [(503, True), (400, False)])
def test_a_failed_withdrawal_is_hidden_by_no_delivery_or_hold(
    proxy, tmp_path, status, create_patients
):
    proxy.script = [reply(status)]
    sender = FhirSender(destination(tmp_path, proxy.url, create_patients=create_patients))
    with pytest.raises(SendError) as failure:
        asyncio.run(sender.deliver(moved_to_another_patient()))
    assert (failure.value.code, len(proxy.received)) == (f"http_{status}", 1)


def test_a_withdrawal_does_not_wait_for_a_search_that_fails(proxy, tmp_path):
    proxy.search = reply(503)
    with pytest.raises(SendError):
        asyncio.run(
            FhirSender(destination(tmp_path, proxy.url)).deliver(moved_to_another_patient())
        )
    (request,) = proxy.received
    assert {one["status"] for one in resources(request.body, "Observation")} == {"entered-in-error"}
    assert b"RIGHT" not in request.body

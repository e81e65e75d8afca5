"""Changes made with SQL are found, and what was changed is not used."""

from concurrent.futures import ThreadPoolExecutor

import pytest
import zstandard
from sqlalchemy import inspect, text

from spirofhir.access import access_log
from spirofhir.store import documents
from spirofhir.store.database import Transaction
from spirofhir.store.integrity import access_chain, erasure, verification
from spirofhir.store.integrity.report_chain import AlteredRecordError
from tests.support import messages, receivers
from tests.support.messages import ADMIN, a_test, cx, message, pid
from tests.support.receivers import destinations_file, queue_only, until_states
from tests.support.records import change, document, fhir_id, sql, verify
from tests.support.stored import execute

open_hospital, listener, opened = messages.open_hospital, receivers.listener, receivers.opened


@pytest.fixture
def migrated():
    return True


OWN = "report_id = :id"
OTHERS_PDF = "(SELECT body FROM document WHERE name = 'pdf' AND report_id = :other)"
SET_RESULT = f"UPDATE document SET body = :%s WHERE name = 'result' AND version = 2 AND {OWN}"
LAST = "(SELECT max(id) FROM audit_event)"
# The statements, what the check says, and the document that is then refused.
ATTACKS = [
    ([SET_RESULT % "fev1"], "version 2): the document result was altered", "result"),
    ([SET_RESULT % "signer"], "version 2): the document result was altered", "result"),
    ([f"UPDATE document SET body = {OTHERS_PDF} WHERE name = 'pdf' AND {OWN}"], "pdf was", "pdf"),
    ([f"UPDATE document SET body = {OTHERS_PDF} WHERE name = 'pdf' AND {OWN}"], "pdf was", "fhir"),
    ([f"UPDATE document SET media_type = 'text/html' WHERE {OWN}"], "input was altered", "input"),
    ([f"DELETE FROM document WHERE version = 2 AND {OWN}"], "cda was removed", "cda"),
    (["UPDATE report SET version = 1 WHERE id = :id"], "gives version 1 as the latest", "pdf"),
    (["UPDATE report SET patient_id = :patient WHERE id = :id"], "another patient", "pdf"),
    (
        [f"UPDATE fhir_report SET patient = (SELECT patient FROM fhir_report WHERE NOT {OWN})"],
        "search index, were altered",
        "fhir",
    ),
    (["UPDATE report SET patient_name = 'Other' WHERE id = :id"], "search index, were", "pdf"),
    (["UPDATE report SET client = 'key:other' WHERE id = :id"], "search index, were", "input"),
    (["UPDATE fhir_patient SET value = 'MRN-9'"], "search index, were", "fhir"),
    (["UPDATE fhir_report SET updated_us = 1"], "search index, were", "fhir"),
    (["UPDATE fhir_code SET code = 'x' WHERE code = '20150-9'"], "sets of codes", None),
    (["DELETE FROM fhir_code WHERE element = 'type'"], "sets of codes", None),
    (["DELETE FROM fhir_version WHERE version = 1"], "index's history was altered", None),
    (["INSERT INTO fhir_version VALUES (1, 3, 1)"], "fhir_version that are in no record", None),
    (["UPDATE fhir_patient SET survivor = id"], "were not merged", None),
    (["UPDATE fhir_name SET folded = 'other'"], "search index, were", None),
    (["UPDATE fhir_observation SET report = -report WHERE slot = 0"], "search index, were", None),
    (
        [
            f"DELETE FROM {table} WHERE {OWN}"
            for table in ("document", "fhir_name", "fhir_report", "report_finding")
        ]
        + ["DELETE FROM report WHERE id = :id"],
        "the report was removed",
        None,
    ),
    (["DELETE FROM report_link WHERE sequence = 1"], "record 1 was removed", "pdf"),
    (["DELETE FROM report_link WHERE sequence = 3"], "version 2, which is in no record", "pdf"),
    (["UPDATE report_link SET content = '{}' WHERE sequence = 3"], "hashes were altered", "pdf"),
    (["UPDATE report_link SET content = NULL, erasure = 9"], "no erasure accounts", None),
    (["UPDATE report_link SET erasure = 9 WHERE sequence = 1"], "no erasure accounts", None),
    (
        ["DELETE FROM audit_entity WHERE event_id = 2", "DELETE FROM audit_event WHERE id = 2"],
        "events were removed",
        None,
    ),
    (
        [
            f"DELETE FROM audit_entity WHERE event_id = {LAST}",
            f"DELETE FROM audit_event WHERE id = {LAST}",
        ],
        "events were removed",
        None,
    ),
    (["UPDATE audit_event SET client = 'key:other' WHERE id = 1"], "an event or what", None),
    (["DELETE FROM audit_entity WHERE reference LIKE 'Patient/%'"], "an event or what", None),
    (["DELETE FROM access_link WHERE sequence = 3"], "a record that is not there", None),
]


@pytest.fixture
def hospital(open_hospital, database_url):
    return open_hospital(database_url, require_signature=True)


def faults(tx):
    return "\n".join(fault.message for fault in verification.verify(tx).faults)


def rolled_back(hospital):
    """A transaction that is never committed, so that each attack starts from sound records."""
    tx = Transaction(hospital.service.database.engine)
    if hospital.service.database.is_sqlite:
        tx.connection().exec_driver_sql("BEGIN")
    return tx


def test_each_change_by_sql_is_found_and_the_document_is_not_used(hospital):
    first = hospital.submit(a_test(patient={"family_name": "Müller"}))
    other = hospital.submit(a_test("MRN-2"))
    issued = document(hospital, change(hospital, first, "sign"), "result").body
    assert b"2.5" in issued and b"Okafor" in issued
    values = {
        "id": first["id"],
        "other": other["id"],
        "patient": fhir_id("MRN-2"),
        "fev1": zstandard.compress(issued.replace(b"2.5", b"3.5")),
        "signer": zstandard.compress(issued.replace(b"Okafor", b"Nobody")),
    }
    with hospital.service.database.write() as tx:
        access_chain.seal(tx)
        assert faults(tx) == ""
    for statements, finding, refused in ATTACKS:
        with rolled_back(hospital) as tx:
            for statement in statements:
                tx.connection().execute(text(statement), values)
            assert finding in faults(tx), statements
            if refused:
                with pytest.raises(AlteredRecordError):
                    documents.get(tx, first["id"], 2, refused)


@pytest.mark.parametrize("database_url", ["sqlite"], indirect=True)
def test_a_change_to_any_column_that_finds_a_report_is_found(hospital):
    hospital.submit(a_test(patient={"family_name": "Müller"}))
    hospital.accept(message("ADT^A40", pid("MRN-1"), f"MRG|{cx('MRN-0')}"))
    tables, missed = inspect(hospital.service.database.engine), []
    for table in ("report", *(each for each in tables.get_table_names() if "fhir_" in each)):
        for name in (each["name"] for each in tables.get_columns(table) if hospital.rows(table)):
            with rolled_back(hospital) as tx:
                run = tx.connection().exec_driver_sql
                run("PRAGMA defer_foreign_keys = ON")
                other = f"CASE WHEN {name} IS NULL THEN 1 ELSE -1 - length({name}) END"
                run(f"UPDATE OR IGNORE {table} SET {name} = {other}")
                if not faults(tx):
                    missed.append(f"{table}.{name}")
    assert missed == ["report.retry_key", "fhir_patient.updated_us"]
    with rolled_back(hospital) as tx:
        tx.connection().exec_driver_sql("UPDATE fhir_patient SET survivor = NULL")
        assert "separates two patients" in faults(tx)


def test_a_log_cut_off_with_its_link_shows_against_saved_heads(hospital, database_url, tmp_path):
    heads = tmp_path / "heads.txt"
    hospital.submit(a_test())
    document(hospital, hospital.submit(a_test("MRN-2")), "pdf")
    assert "not sealed yet, and so not checked: 1" in verify(database_url).stderr
    assert verify(database_url, "--save", heads).exit_code == 0
    assert [line.split()[1:] for line in heads.read_text().splitlines()[1:]] == [
        ["2", "reports"],
        ["3", "access_log"],
    ]
    sql(
        hospital,
        "DELETE FROM audit_entity WHERE event_id = 3",
        "DELETE FROM audit_event WHERE id = 3",
        "DELETE FROM access_link WHERE sequence = 3",
    )
    assert verify(database_url).exit_code == 0
    document(hospital, hospital.submit(a_test()), "pdf")
    cut = verify(database_url, "--against", heads)
    assert (cut.exit_code, "BROKEN access_log: record 3 was removed" in cut.stdout) == (1, True)
    hospital.submit(a_test("MRN-3"))
    assert "record 3 differs from the saved head" in verify(database_url, "--against", heads).stdout


def test_a_forged_erasure_is_listed_and_cannot_cover_events(hospital, database_url, tmp_path):
    heads, result = tmp_path / "heads.txt", hospital.submit(a_test())
    verify(database_url, "--save", heads)
    with hospital.service.database.write() as tx:
        chosen = erasure.Selection(reports=[result["id"]])
        erasure.erase(tx, chosen, by="x\nOK", scope="one patient", reason="Forged")
    listed = verify(database_url, "--against", heads)
    assert 'by "x\\nOK" of "one patient", reason "Forged". Versions: 1.' in listed.stdout
    assert "Erasures since the saved heads: 1" in listed.stderr
    with hospital.service.database.write() as tx:
        named = access_chain.naming(tx.connection(), [f"Patient/{fhir_id('MRN-1')}"])
        access_chain.erase(tx.connection(), named, 2)
    assert "erasure 2 does not account for: 1" in verify(database_url).stdout
    kept = hospital.submit(a_test("MRN-2"))["id"]
    sql(hospital, "UPDATE report_link SET report_id = :id, version = 2 WHERE sequence = 1", id=kept)
    assert "its report has no later one" in verify(database_url).stdout
    sql(hospital, "DELETE FROM audit_entity", "DELETE FROM audit_event")
    assert "events were removed" in verify(database_url).stdout


def test_reads_are_sealed_in_batches_and_a_backlog_by_the_next_write(hospital):
    database = hospital.service.database
    for _ in range(access_chain.BATCH + 5):
        with database.write() as tx:
            access_log.record(tx, ADMIN, "read", ["Patient/x"])
    assert [link["events"] for link in hospital.rows("access_link")] == [access_chain.BATCH]
    copy = "SELECT recorded_at, action, route FROM audit_event"
    sql(hospital, f"INSERT INTO audit_event (recorded_at, action, route) {copy}")
    hospital.submit(a_test())
    with database.read() as tx:
        outcome = verification.verify(tx)
    assert (outcome.faults, outcome.events, outcome.unsealed_events) == ([], 211, 0)


@pytest.mark.parametrize("database_url", ["postgres"], indirect=True)
def test_an_event_that_commits_late_is_sealed_and_a_read_waits_for_no_seal(hospital):
    database, result = hospital.service.database, hospital.submit(a_test())
    with database.write() as slow:
        access_log.record(slow, ADMIN, "read", ["Patient/late"])
        hospital.submit(a_test("MRN-2"))
    with database.write() as sealing:
        access_chain.seal(sealing)
        sql(hospital, f"SELECT setval('audit_event_id_seq', {access_chain.BATCH - 1})")
        document(hospital, result, "pdf")
    links = {row["id"]: row["link"] for row in hospital.rows("audit_event")}
    assert links == {1: 1, 3: 2, 2: 3, access_chain.BATCH: None}
    with database.read() as tx:
        assert faults(tx) == ""


def test_a_check_beside_writers_finds_no_fault(hospital, database_url):
    def work(number):
        result = change(hospital, hospital.submit(a_test(f"MRN-{number}")), "sign")
        document(hospital, result, "pdf")

    with ThreadPoolExecutor(3) as pool:
        running = [pool.submit(work, number) for number in range(6)]
        while not all(each.done() for each in running):
            assert "BROKEN" not in verify(database_url).stdout
    assert [each.exception() for each in running] == [None] * 6
    assert "Report versions: 12." in verify(database_url).stderr


def test_no_route_page_or_change_uses_an_altered_report(sqlite_client):
    client = sqlite_client
    result = client.submit(a_test())
    other = client.submit(a_test("MRN-2"))["id"]
    swapped = f"SELECT body FROM document d WHERE name = document.name AND report_id = '{other}'"
    execute(client, f"UPDATE document SET body = ({swapped}) WHERE report_id = '{result['id']}'")
    report = result["id"]
    endings = ("", "/fhir", "/report.pdf", "/cda.xml", "/oru.hl7", "/input", "/curves.csv")
    answers = [
        *(client.get(f"/v1/sessions/{report}{ending}") for ending in endings),
        client.get(f"/ui/sessions/{report}"),
        client.get(f"/fhir/DiagnosticReport/{report}"),
        client.get(f"/fhir/Binary/{report}.1.pdf"),
        client.get("/fhir/Observation", params={"patient": fhir_id("MRN-1")}),
        client.get("/v1/patients/trend", params=result["patient"]["identifier"]),
        client.post("/v1/sessions", json=a_test()),
        client.change(result, "amendments", reason="Again"),
        client.change(result, "sign"),
    ]
    for answer in answers:
        assert answer.status_code == 500, answer.url
        assert "does not match its hash" in answer.text and "MRN-2" not in answer.text
    assert answers[0].json()["code"] == "altered_record"
    assert client.get("/").status_code == 200
    client.submit(a_test(fev1=2.6, patient={"age_years": 50}))


def test_an_altered_report_is_not_delivered_and_holds_up_no_other(
    start, sqlite_url, listener, tmp_path
):
    file = destinations_file(tmp_path, engine={"url": listener.url, "final_only": True})
    queuing = start(sqlite_url, require_signature=False)
    queue_only(queuing, file)
    altered = queuing.submit(a_test())
    queuing.submit(a_test("MRN-2"))
    execute(queuing, f"UPDATE document SET packing = 'x' WHERE report_id = '{altered['id']}'")
    dead, _ = until_states(start(sqlite_url, destinations_file=file), "dead", "delivered")
    assert dead["last_error"] == "altered_record"
    assert ["MRN-2" in str(message) for message in listener.received] == [True]

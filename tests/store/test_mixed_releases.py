"""A process that runs on after a later release has migrated its database can do it no harm.

The statements are those of release 0.1.0, with their values written in.
"""

from contextlib import closing

import pytest
from sqlalchemy import MetaData, exc, select

from spirofhir.delivery import leases
from spirofhir.model.errors import UnavailableError
from spirofhir.store import schema
from spirofhir.store.database import Database
from tests.support.receivers import destinations_file, queue_only, small_session
from tests.support.records import restore_first_release
from tests.support.stored import execute, rows

NOW = "'2026-06-02 12:00:00.000000'"
LOG = [
    "INSERT INTO audit_event (recorded_at, action, refusal, client, caller_name, address, route,"
    f" request_id) VALUES ({NOW}, 'update', NULL, 'key:admin', 'admin', NULL, '/', NULL)",
    "INSERT INTO audit_entity (event_id, reference) SELECT max(id), 'Patient/a' FROM audit_event",
]
OF_REPORT = (
    "client, content_hash, status, awaits_signature, performed_at, performed_on, utc_offset_min,"
    " patient_id, patient_value, pattern, calibration_status"
)
ADD_DOCUMENT = "INSERT INTO document (report_id, name, version, media_type, packing, body)"
# What each kind of transaction does before it logs. A read does nothing else.
LOGGED = {
    "store": [
        f"INSERT INTO report (id, retry_key, version, {OF_REPORT})"
        f" SELECT 'new', 'id:new', 1, {OF_REPORT} FROM report LIMIT 1",
        f"{ADD_DOCUMENT} SELECT 'new', name, 1, media_type, packing, body FROM document"
        " WHERE name = 'result' LIMIT 1",
    ],
    "sign, amend or retract": [
        "UPDATE report SET version = 4 WHERE version = 3",
        f"{ADD_DOCUMENT} SELECT report_id, name, 4, media_type, packing, body FROM document"
        " WHERE version = 3",
    ],
    "device": ["INSERT INTO device (id, first_seen_us, details, hash) VALUES ('d', 1, '{}', 'h')"],
    "device record": [
        "INSERT INTO device_record (device_id, sequence, id, kind, performed_us, performed_on,"
        " outcome, client, retry_key, content_hash, previous_hash, hash, body) VALUES ('spiro-1',"
        " 99, 'r', 'details', 1, '2026-06-02', 'logged', 'key:admin', 'id:r', 'c', 'p', 'h', '{}')"
    ],
    "create a key": [
        "INSERT INTO api_key (id, name, secret_hash, scopes, from_setting, created_at)"
        f" VALUES ('k', 'ehr', 'h', 'read', false, {NOW})"
    ],
    "revoke a key": [f"UPDATE api_key SET revoked_at = {NOW}"],
    "sign in": [
        f"INSERT INTO sign_in (token_hash, key_id, expires_at) SELECT 't', id, {NOW} FROM api_key"
    ],
    "claim a delivery": [
        f"UPDATE outbox SET state = 'sending', attempts = 1, next_attempt_at = {NOW} WHERE id = 1"
    ],
    "retry or discard a delivery": [
        "UPDATE outbox SET state = 'discarded', next_attempt_at = NULL WHERE id = 2"
    ],
    "read": [],
}


@pytest.fixture
def database(request, database_url):
    restore_first_release(request, database_url)
    with closing(Database(database_url)) as database:
        yield database


def run(database, statements, *, commit=True):
    with database.engine.connect() as connection:
        if database.is_sqlite:
            connection.exec_driver_sql("BEGIN IMMEDIATE")
        for statement in statements:
            assert connection.exec_driver_sql(statement).rowcount > 0, statement
        if commit:
            connection.commit()


def contents(database):
    tables = MetaData()
    with database.engine.connect() as connection:
        tables.reflect(connection)
        return {name: connection.execute(select(t)).all() for name, t in tables.tables.items()}


def test_each_write_of_the_first_release_fails_whole_after_the_upgrade(database):
    for statements in LOGGED.values():
        run(database, [*statements, *LOG], commit=False)  # they are sound on its own schema
    schema.upgrade(database)
    before = contents(database)
    for kind, statements in LOGGED.items():
        # The kind of error that 0.1.0 answers with 503.
        with pytest.raises(exc.OperationalError, match="INSERT INTO audit_entity"):
            run(database, [*statements, *LOG])
        assert contents(database) == before, kind


def test_the_first_release_can_record_a_send_that_it_began_before_the_upgrade(database):
    run(database, [*LOGGED["claim a delivery"], *LOG])
    schema.upgrade(database)
    done = f"state = 'delivered', next_attempt_at = NULL, delivered_at = {NOW}"
    run(database, [f"UPDATE outbox SET {done} WHERE id = 1"])
    [row] = [row for row in contents(database)["outbox"] if row.id == 1]
    assert (row.state, row.sent_content) == ("delivered", "full")


def test_under_a_later_releases_schema_a_process_is_unready_and_sends_nothing(client, tmp_path):
    [emr] = queue_only(client, destinations_file(tmp_path, emr={"url": "mllp://127.0.0.1:1"}))
    client.submit(small_session())
    assert client.get("/readyz").status_code == 200
    execute(client, "UPDATE alembic_version SET version_num = '9999'")
    answer = client.get("/readyz")
    assert (answer.status_code, client.get("/healthz").status_code) == (503, 200)
    assert "Another release" in answer.json()["detail"]
    with pytest.raises(UnavailableError):
        leases.claim(client.service.database, emr)
    assert rows(client, "SELECT state, attempts FROM outbox") == [("pending", 0)]


def test_the_service_logs_that_it_migrates(database, database_url, caplog):
    for _ in range(2):
        schema.open_database(database_url, migrate=True).close()
    assert caplog.messages.count(schema.MIGRATING) == 1

"""Hash chains over report versions and the access log, which seal what is stored already.

The hashing is a copy of store/integrity as it was at this release, which may move on.
"""

import hashlib
import json
import secrets
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime
from typing import Any
from uuid import UUID

import sqlalchemy as sa
import zstandard
from alembic import op

revision = "0011"
down_revision = "0010"

_BATCH = 100
_REPORTS = sa.text(
    "SELECT r.id, r.client, r.content_hash, r.version, r.status, r.awaits_signature,"
    " r.performed_at, r.performed_on, r.utc_offset_min, r.patient_id, r.patient_value,"
    " r.patient_name, r.patient_name_folded, r.birth_date, r.sex, r.device_id, r.operator,"
    " r.fev1_grade, r.fvc_grade, r.pattern, r.flag, r.headline, r.calibration_status,"
    " r.verification_id, f.report_id, f.document_id, f.version AS index_version,"
    " f.status AS index_status, f.client AS index_client, f.patient, f.device, f.session_id,"
    " f.order_number, f.visit_number, f.birth_us, f.effective_us, f.number, f.metric_id,"
    " f.order_system, f.visit_system, f.concept, f.offset_min, f.issued_us, f.updated_us,"
    " p.system, p.value"
    " FROM report r LEFT JOIN fhir_report f ON f.report_id = r.id"
    " LEFT JOIN fhir_patient p ON p.id = f.patient"
    " WHERE r.id > :after ORDER BY r.id LIMIT :batch"
)
_ENTRIES = (
    sa.text(
        "SELECT position, part, folded, exact FROM fhir_name WHERE report_id = :id"
        " ORDER BY position"
    ),
    sa.text(
        "SELECT slot, id, concept, effective_us, offset_min, has_device FROM fhir_observation"
        " WHERE report = :number ORDER BY slot"
    ),
)
_UPDATED = sa.text("SELECT version, updated_us FROM fhir_version WHERE report = :number")
_DOCUMENTS = sa.text(
    "SELECT name, media_type, packing, body FROM document"
    " WHERE report_id = :report_id AND version = :version"
)
_EVENTS = sa.text(
    "SELECT id, recorded_at, action, refusal, client, caller_name, address, route, request_id"
    " FROM audit_event WHERE id > :after ORDER BY id LIMIT :batch"
)
_ENTITIES = sa.text(
    "SELECT event_id, reference, salt FROM audit_entity WHERE event_id BETWEEN :first AND :last"
)
_MARK = sa.text("UPDATE audit_event SET link = :link WHERE id BETWEEN :first AND :last")


def upgrade() -> None:
    connection = op.get_bind()
    report_links, access_links = _create_tables()
    op.add_column("audit_event", sa.Column("link", sa.BigInteger))
    _add_salts(connection)
    _shut_out_first_release(connection)
    _fill(connection, report_links, "kind", _versions(connection))
    _fill(connection, access_links, "events", _batches(connection))
    op.create_index("ix_audit_event_link", "audit_event", ["link", "id"])


def _create_tables() -> tuple[sa.Table, sa.Table]:
    def shared() -> list[sa.Column[Any]]:
        return [
            sa.Column("sequence", sa.BigInteger, primary_key=True, autoincrement=False),
            sa.Column("sealed_us", sa.BigInteger, nullable=False),
            *(sa.Column(n, sa.String, nullable=False) for n in ("digest", "previous_hash", "hash")),
        ]

    report_links = op.create_table(
        "report_link",
        *shared(),
        sa.Column("kind", sa.String, nullable=False),
        sa.Column("report_id", sa.String),
        sa.Column("version", sa.Integer),
        sa.Column("patient_id", sa.String),
        sa.Column("erasure", sa.BigInteger),
        sa.Column("content", sa.String),
    )
    op.create_index("ix_report_link_version", "report_link", ["report_id", "version"], unique=True)
    op.create_index("ix_report_link_patient", "report_link", ["patient_id"])
    op.create_table(
        "sent_identifier",
        sa.Column("report_id", sa.String, sa.ForeignKey("report.id"), primary_key=True),
        sa.Column("patient_id", sa.String, nullable=False),
    )
    op.create_index("ix_sent_identifier_patient", "sent_identifier", ["patient_id"])
    events = sa.Column("events", sa.Integer, nullable=False)
    return report_links, op.create_table("access_link", *shared(), events)


def _add_salts(connection: sa.Connection) -> None:
    if connection.dialect.name == "sqlite":
        op.add_column("audit_entity", sa.Column("salt", sa.String))
        op.execute("UPDATE audit_entity SET salt = lower(hex(randomblob(16)))")
    else:
        # A default fills the rows in one rewrite, where an UPDATE would double the table.
        random = sa.text("replace(CAST(gen_random_uuid() AS text), '-', '')")
        op.add_column("audit_entity", sa.Column("salt", sa.String, server_default=random))
        op.alter_column("audit_entity", "salt", server_default=None)


def _shut_out_first_release(connection: sa.Connection) -> None:
    """A process of 0.1.0 that runs on would store without seals, and deliver without checks.

    It logs each change, read and claim of a delivery in the same transaction, and gives no salt,
    so refusing that row undoes the whole. It can still queue a stored version, and record how a
    send ended that it had begun, both as this release would.

    The errors are of the kind that it answers with 503, so that senders try again. SQLite's RAISE
    would give 500, so there the trigger overflows: https://sqlite.org/lang_corefunc.html#abs.
    """
    if connection.dialect.name == "sqlite":
        refuse = "BEGIN SELECT abs(-9223372036854775808); END"
    else:
        refuse = "EXECUTE FUNCTION refuse_first_release()"
        op.execute(
            "CREATE FUNCTION refuse_first_release() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN"
            " RAISE EXCEPTION 'a later release has upgraded this database'"
            " USING ERRCODE = 'object_not_in_prerequisite_state'; END $$"
        )
    op.execute(
        "CREATE TRIGGER audit_entity_needs_salt BEFORE INSERT ON audit_entity"
        f" FOR EACH ROW WHEN (NEW.salt IS NULL) {refuse}"
    )


def _fill(
    connection: sa.Connection, table: sa.Table, own: str, links: Iterator[dict[str, Any]]
) -> None:
    head, now_us = "", time.time_ns() // 1000
    for sequence, link in enumerate(links, 1):
        place = {"sequence": sequence, "sealed_us": now_us, "previous_hash": head}
        head = _hash([head, sequence, link[own], now_us, link["digest"]])
        connection.execute(table.insert(), link | place | {"hash": head})


def _versions(connection: sa.Connection) -> Iterator[dict[str, Any]]:
    after = ""
    while reports := connection.execute(_REPORTS, {"after": after, "batch": _BATCH}).all():
        for report in reports:
            key = {"id": report.id, "number": report.number}
            entries = [
                [list(map(_stored_form, entry)) for entry in connection.execute(query, key)]
                for query in _ENTRIES
            ]
            latest = {"row": _hash(report), "entries": _hash([json.dumps(entries, default=repr)])}
            updated = {row.version: row.updated_us for row in connection.execute(_UPDATED, key)}
            for version in range(1, report.version + 1):
                index = latest if version == report.version else {}
                yield _version(
                    connection, report, version, index | {"updated_us": updated.get(version)}
                )
        after = reports[-1].id


def _version(
    connection: sa.Connection, report: sa.Row[Any], version: int, index: dict[str, Any]
) -> dict[str, Any]:
    key = {"report_id": report.id, "version": version}
    documents, patient_id, is_latest = {}, report.patient_id, version == report.version
    for name, media_type, packing, body in connection.execute(_DOCUMENTS, key):
        stored = body if isinstance(body, bytes) else b""
        documents[name] = _hash([media_type, packing, hashlib.sha256(stored).hexdigest()])
        if name == "fhir" and not is_latest:
            patient_id = _patient_in(stored) or patient_id
    salt = secrets.token_hex(16)
    content = json.dumps({"documents": documents, **index, "salt": salt})
    erasable = key | {"patient_id": patient_id, "content": content}
    return erasable | {"kind": "migrated", "digest": _hash(list(erasable.values()))}


def _patient_in(packed: bytes) -> str | None:
    try:
        # NULs mark where the PDF and the CDA were taken out.
        entries = json.loads(zstandard.decompress(packed).replace(b"\0", b""))["entry"]
        patients = (e["fullUrl"] for e in entries if e["resource"]["resourceType"] == "Patient")
        return str(next(patients)).removeprefix("urn:uuid:")
    except (zstandard.ZstdError, ValueError, KeyError, TypeError, StopIteration):
        return None  # one damaged report must not keep the service from starting


def _batches(connection: sa.Connection) -> Iterator[dict[str, Any]]:
    after, link = -(2**63), 0
    while events := connection.execute(_EVENTS, {"after": after, "batch": _BATCH}).all():
        after, link = events[-1].id, link + 1
        span, references = {"first": events[0].id, "last": after}, defaultdict(list)
        for row in connection.execute(_ENTITIES, span):
            references[row.event_id].append(_hash(row))
        connection.execute(_MARK, span | {"link": link})
        hashes = [_hash([*event, *sorted(references[event.id])]) for event in events]
        yield {"events": len(events), "digest": _hash(hashes)}


def _hash(values: Sequence[object]) -> str:
    digest = hashlib.sha256()
    for value in map(_stored_form, values):
        spelling = value.hex() if isinstance(value, float) else "" if value is None else str(value)
        data = spelling.encode(errors="surrogateescape")
        kind = "null" if value is None else type(value).__name__
        digest.update(f"{kind}:{len(data)}:".encode() + data)
    return digest.hexdigest()


def _stored_form(value: object) -> object:
    if isinstance(value, datetime):
        return value.astimezone(UTC).replace(tzinfo=None).isoformat(" ", "microseconds")
    if isinstance(value, date):
        return value.isoformat()
    if isinstance(value, UUID):
        return value.hex
    return int(value) if isinstance(value, bool) else value

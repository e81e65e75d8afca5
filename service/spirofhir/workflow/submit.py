"""Stores new tests. Submission is idempotent: a retry stores nothing."""

import hashlib
import uuid
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

from sqlalchemy.exc import IntegrityError

from spirofhir.access import access_log
from spirofhir.access.caller import Caller
from spirofhir.intake.media import media_type_of_part
from spirofhir.model.computed_once import sharing_results
from spirofhir.model.errors import ConflictError, UnavailableError
from spirofhir.model.result import Revision
from spirofhir.model.session import Session, device_id_of
from spirofhir.model.terms import ReportStatus
from spirofhir.store import documents, reports
from spirofhir.store.database import Transaction
from spirofhir.store.documents import Document
from spirofhir.store.integrity.report_chain import ErasedError
from spirofhir.store.tables.reports import ReportRow
from spirofhir.workflow import issue, metrics
from spirofhir.workflow.analyze import analyze, with_result_fields
from spirofhir.workflow.orders.matching import Match, OrderChangedError, answer_orders, match_tests
from spirofhir.workflow.patient_identity.survivors import under_survivor
from spirofhir.workflow.read import patient_of
from spirofhir.workflow.service import Service

RETRACTED = "This test was stored before, and its report is retracted. Nothing was stored now"

_ORDER_RACES = 3
_REPORT_IDS = uuid.UUID("4f0c1d7e-52b6-4a0b-9a53-0d6f3c1e8b27")


@dataclass(frozen=True)
class Submitted:
    """The outcome of submitting one test. `created` is false for a retry."""

    id: str
    created: bool
    json: bytes
    """The Result of `version`."""
    version: int = 1
    """The first or, for a retry of a test whose report is retracted, the retraction."""

    @property
    def retracted(self) -> bool:
        """Whether the test was stored before and its report has since been retracted."""
        return self.version > 1


@dataclass(frozen=True)
class _Attempt:
    session: Session
    retry_key: str
    content_hash: str
    input: Document
    file_sha256: str


@sharing_results()
def submit(
    service: Service,
    caller: Caller,
    sessions: Sequence[Session],
    received: Document,
    parts: Sequence[bytes] | None = None,
) -> list[Submitted]:
    """Stores all of the tests that the file `received` held, or none.

    `parts` has each test's own part of the file, which is kept in place of the whole. Leave it
    out only where the file can hold nothing else.
    """
    caller.require("submit")
    file_sha256 = hashlib.sha256(received.body).hexdigest()
    media_type = media_type_of_part(received.body, received.media_type)
    kept = [Document(media_type, part) for part in parts] if parts else [received] * len(sessions)
    attempts = [
        _attempt(caller, session, part, file_sha256)
        for session, part in zip(sessions, kept, strict=True)
    ]
    distinct = {attempt.retry_key: attempt for attempt in attempts}
    if any(distinct[each.retry_key].content_hash != each.content_hash for each in attempts):
        raise ConflictError("Two different tests in the input share one id", path="id")
    outcomes = _store_among_order_changes(service, caller, distinct)
    return [outcomes[attempt.retry_key] for attempt in attempts]


def _store_among_order_changes(
    service: Service, caller: Caller, attempts: dict[str, _Attempt]
) -> dict[str, Submitted]:
    for _ in range(_ORDER_RACES):
        with suppress(OrderChangedError):
            return _store(service, caller, attempts)
    return _store(service, caller, attempts)


def _store(service: Service, caller: Caller, attempts: dict[str, _Attempt]) -> dict[str, Submitted]:
    # A retry is known by the test as it was sent, whatever has become of its order since.
    with service.database.read() as tx:
        new = {
            key: each.session
            for key, each in attempts.items()
            if not _earlier(_stored(tx, caller, each), each)
        }
        matches = match_tests(tx, new)
        sessions = {key: under_survivor(tx, match.session) for key, match in matches.items()}
    versions = {
        key: _first_version(service, caller, attempts[key], match.session, sessions[key])
        for key, match in matches.items()
    }
    return _commit_among_retries(service, caller, attempts, versions, matches)


def _attempt(caller: Caller, session: Session, part: Document, file_sha256: str) -> _Attempt:
    caller.require_device(device_id_of(session))
    content_hash = session.content_hash()
    retry_key = f"id:{session.id}" if session.id else f"sha256:{content_hash}"
    return _Attempt(session, retry_key, content_hash, part, file_sha256)


def _stored(tx: Transaction, caller: Caller, attempt: _Attempt) -> dict[str, ReportRow]:
    keys = attempt.retry_key, _retired_key(attempt.content_hash)
    return reports.by_retry_keys(tx, caller.client, *keys)


def _earlier(stored: dict[str, ReportRow], attempt: _Attempt) -> ReportRow | None:
    report = stored.get(attempt.retry_key)
    if report and report.content_hash == attempt.content_hash:
        return report
    if retired := stored.get(_retired_key(attempt.content_hash)):
        return retired
    if report and report.status != "entered-in-error":
        raise ConflictError(
            "Other content is stored under this id. Amend that report, or have it retracted and"
            " send this again, or use a new id",
            path="id",
        )
    return None


def _retired_key(content_hash: str) -> str:
    """What a retracted test is known by once corrected content has taken its id."""
    return f"retracted:{content_hash}"


def _free_id(tx: Transaction, report: ReportRow | None) -> None:
    if report and report.status == "entered-in-error":
        report.retry_key = _retired_key(report.content_hash)
        tx.flush()


def _retry(tx: Transaction, caller: Caller, report: ReportRow) -> Submitted:
    version = report.version if report.status == "entered-in-error" else 1
    try:
        result = documents.get(tx, report.id, version, "result").body
    except ErasedError:
        raise ConflictError(
            "This test was stored before. Its report was moved to another patient, and the"
            " version that was sent is erased",
            code="erased",
        ) from None
    entities = access_log.report_entities(report.id, patient_of(tx, report, version))
    access_log.record(tx, caller, "read", entities)
    return Submitted(report.id, created=False, json=result, version=version)


def _first_version(
    service: Service, caller: Caller, attempt: _Attempt, before_merges: Session, session: Session
) -> issue.ReportVersion:
    sent_patient_id, now = issue.require_patient_id(before_merges), service.local_now()
    # From the content too, so that two sites which send to one receiver never share an id.
    report_id = str(uuid.uuid5(_REPORT_IDS, f"{caller.client}\n{attempt.content_hash}"))
    analysis = analyze(service, caller, session)
    status: ReportStatus = "preliminary" if service.settings.require_signature else "final"
    first = Revision(
        version=1,
        action="submitted",
        status=status,
        at=now,
        by=caller.name,
        software_version=analysis.result.software_version,
    )
    analysis = with_result_fields(
        analysis,
        id=report_id,
        status=status,
        issued_at=now,
        history=[first],
    )
    version = issue.render_version(service, analysis, session, input=attempt.input)
    return replace(version, file_sha256=attempt.file_sha256, sent_patient_id=sent_patient_id)


def _commit_among_retries(
    service: Service,
    caller: Caller,
    attempts: dict[str, _Attempt],
    versions: dict[str, issue.ReportVersion],
    matches: dict[str, Match],
) -> dict[str, Submitted]:
    # A parallel retry can win the unique constraint once for each test. Then its report is seen.
    for _ in versions:
        with suppress(IntegrityError):
            return _commit(service, caller, attempts, versions, matches)
    return _commit(service, caller, attempts, versions, matches)


def _commit(
    service: Service,
    caller: Caller,
    attempts: dict[str, _Attempt],
    versions: dict[str, issue.ReportVersion],
    matches: dict[str, Match],
) -> dict[str, Submitted]:
    outcomes, created, answers = {}, [], []
    with service.database.write() as tx:
        # In one order, so that two files with the same tests cannot deadlock.
        for key, attempt in sorted(attempts.items()):
            stored = _stored(tx, caller, attempt)
            if report := _earlier(stored, attempt):
                outcomes[key] = _retry(tx, caller, report)
                continue
            if (version := versions.get(key)) is None:
                raise UnavailableError("The test's report has just been erased. Try again")
            _free_id(tx, stored.get(key))
            reports.add(
                tx,
                version.result,
                patient_id=version.patient_id,
                client=caller.client,
                retry_key=key,
                content_hash=attempt.content_hash,
            )
            created.append(version)
            outcomes[key] = Submitted(version.result.id, created=True, json=version.json)
            if matches[key].order_id:
                answers.append((version.result.id, matches[key]))
        answer_orders(tx, answers)
        issue.store_versions(tx, service, caller, *created)
    for version in created:
        metrics.count_version(version.result)
    return outcomes

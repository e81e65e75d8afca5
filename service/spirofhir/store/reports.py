"""Finds reports, and keeps each one's row in step with its latest version."""

from collections import Counter
from collections.abc import Sequence
from typing import Any

from sqlalchemy import bindparam, delete, insert, update
from sqlmodel import col, select

from spirofhir.model.result import Result
from spirofhir.model.session import device_id_of
from spirofhir.store import documents
from spirofhir.store.database import Transaction, asked_once
from spirofhir.store.integrity.report_chain import AlteredRecordError
from spirofhir.store.patient_identity import aliases, demographic_flags
from spirofhir.store.restore import restore
from spirofhir.store.tables.reports import ReportFindingRow, ReportRow
from spirofhir.store.times import offset_minutes

# Built once: they run for every stored report.
_ADD, _ADD_FINDINGS = insert(ReportRow), insert(ReportFindingRow)
_BY_RETRY_KEYS = select(ReportRow).where(
    ReportRow.client == bindparam("client"),
    col(ReportRow.retry_key).in_([bindparam("key"), bindparam("other")]),
)
_OF_PATIENT = (
    select(ReportRow)
    .where(col(ReportRow.patient_id).in_(bindparam("ids")), ReportRow.status != "entered-in-error")
    .order_by(col(ReportRow.performed_at), col(ReportRow.id))
)


def get(tx: Transaction, report_id: str) -> ReportRow | None:
    """Finds a report's row by its id."""
    return tx.get(ReportRow, report_id)


def by_retry_keys(tx: Transaction, client: str, key: str, other: str) -> dict[str, ReportRow]:
    """Finds the reports that a client stored under two idempotency keys."""
    rows = tx.exec(_BY_RETRY_KEYS, params={"client": client, "key": key, "other": other})
    return {row.retry_key: row for row in rows}


@asked_once
def of_patient(tx: Transaction, patient_id: str) -> Sequence[ReportRow]:
    """Lists a patient's reports in time order: under any merged identifier, and not retracted."""
    return tx.exec(_OF_PATIENT, params={"ids": aliases.joined_ids(tx, patient_id)}).all()


def result(tx: Transaction, report_id: str, version: int) -> Result:
    """Reads the Result of one version of a report."""
    return restore(Result, documents.get(tx, report_id, version, "result").body)


def headline(tx: Transaction, row: ReportRow) -> str:
    """Gives a report's headline, from its Result if the row is older than that column."""
    try:
        return row.headline or result(tx, row.id, row.version).interpretation.headline
    except AlteredRecordError:
        return ""  # one damaged report must not take the whole list with it


def add(
    tx: Transaction,
    result: Result,
    *,
    patient_id: str,
    client: str,
    retry_key: str,
    content_hash: str,
) -> None:
    """Inserts a new report's row. Raises IntegrityError if the client has used the key."""
    sender = {"client": client, "retry_key": retry_key, "content_hash": content_hash}
    row = {"id": result.id, **sender, **_summary(result, patient_id)}
    tx.connection().execute(_ADD, row)
    _add_findings(tx, result)
    if hospital := demographic_flags.announced(tx, patient_id):
        demographic_flags.renew(tx, result, hospital, result.issued_at)


def advance(tx: Transaction, result: Result, *, patient_id: str) -> bool:
    """Moves a report's row on to `result`. False if the version before is not the latest."""
    changed = tx.connection().execute(
        update(ReportRow)
        .where(col(ReportRow.id) == result.id, col(ReportRow.version) == result.version - 1)
        .values(_summary(result, patient_id))
    )
    if not changed.rowcount:
        return False
    tx.connection().execute(
        delete(ReportFindingRow).where(col(ReportFindingRow.report_id) == result.id)
    )
    _add_findings(tx, result)
    demographic_flags.renew(
        tx, result, demographic_flags.announced(tx, patient_id), result.issued_at
    )
    return True


def _add_findings(tx: Transaction, result: Result) -> None:
    graded = (m for m in result.maneuvers if m.phase in result.routine_phases)
    counts = Counter(code for m in graded for code in {f.code for f in m.findings})
    if counts:
        rows = [{"report_id": result.id, "code": c, "maneuvers": n} for c, n in counts.items()]
        tx.connection().execute(_ADD_FINDINGS, rows)


def _summary(result: Result, patient_id: str) -> dict[str, Any]:
    patient, verification = result.patient, result.calibration.last_verification
    name = ", ".join(filter(None, [patient.family_name, " ".join(patient.given_names)]))
    phase = result.phases.get("pre") or result.phases.get("post")
    grades = phase.grades if phase else {}
    timed = "fev075" if phase and "fev1" not in phase.indices and "fev075" in grades else "fev1"
    return {
        "version": result.version,
        "status": result.status,
        "awaits_signature": result.status in ("preliminary", "amended") and not result.signature,
        "performed_at": result.performed_at,
        "performed_on": result.local_time.date(),
        "utc_offset_min": offset_minutes(result.local_time),
        "patient_id": patient_id,
        "patient_value": patient.identifier and patient.identifier.value,
        "patient_name": name or None,
        "patient_name_folded": name.casefold() or None,
        "birth_date": patient.birth_date,
        "sex": patient.sex,
        "device_id": device_id_of(result),
        "operator": result.operator,
        "fev1_grade": grades.get(timed),
        "fvc_grade": grades.get("fvc"),
        "pattern": result.interpretation.pattern,
        "flag": result.interpretation.flag,
        "headline": result.interpretation.headline,
        "calibration_status": result.calibration.status,
        "verification_id": verification and verification.record_id,
    }

"""Keeps a flag on each report that disagrees with the hospital's birth date or sex."""

from collections.abc import Collection, Sequence
from datetime import date, datetime

from sqlalchemy import ColumnElement, bindparam, func
from sqlmodel import col, select

from spirofhir.model.result import Result
from spirofhir.model.session import DAYS_A_YEAR
from spirofhir.store.database import Transaction
from spirofhir.store.patient_identity import aliases
from spirofhir.store.tables.patient_identity import DemographicFlagRow, PatientDemographicsRow
from spirofhir.store.tables.reports import ReportRow

_OPEN = col(DemographicFlagRow.dismissed_at).is_(None)
FLAGGED = col(ReportRow.id).in_(select(DemographicFlagRow.report_id).where(_OPEN))
# Built once: it runs for every stored report.
_ANNOUNCED = select(PatientDemographicsRow).where(
    PatientDemographicsRow.patient_id == bindparam("id")
)
# A stated age may be in whole years.
_STATED_AGE_LEEWAY_YEARS = 1.01


def announced(tx: Transaction, patient_id: str) -> PatientDemographicsRow | None:
    """Finds what the hospital last announced of a patient: of the survivor, or else an alias."""
    for each in aliases.joined_ids(tx, patient_id):
        if found := tx.exec(_ANNOUNCED, params={"id": each}).first():
            return found
    return None


def renew(
    tx: Transaction, result: Result, hospital: PatientDemographicsRow | None, now: datetime
) -> bool:
    """Sets or clears the flag of a report's latest version. True if it is newly flagged.

    A dismissed flag stays dismissed until something else differs.
    """
    birth_date, sex = _differences(result, hospital)
    flag = tx.get(DemographicFlagRow, result.id)
    if not (birth_date or sex):
        if flag:
            tx.delete(flag)
            tx.flush()
        return False
    is_new = not (flag and birth_date in (None, flag.birth_date) and sex in (None, flag.sex))
    flag = flag or DemographicFlagRow(report_id=result.id, flagged_at=now)
    flag.birth_date, flag.sex = birth_date, sex
    if is_new:
        flag.flagged_at, flag.dismissed_at, flag.dismissed_by, flag.reason = now, None, None, None
    tx.add(flag)
    tx.flush()
    return is_new


def _differences(
    result: Result, hospital: PatientDemographicsRow | None
) -> tuple[date | None, str | None]:
    if hospital is None or result.status == "entered-in-error":
        return None, None
    patient, born = result.patient, hospital.birth_date
    if born and patient.birth_date is None and patient.age_years is not None:
        age_years = (result.local_time.date() - born).days / DAYS_A_YEAR
        other_birth = abs(age_years - patient.age_years) > _STATED_AGE_LEEWAY_YEARS
    else:
        other_birth = patient.birth_date not in (None, born)
    other_sex = {patient.sex, hospital.sex} == {"male", "female"}
    return born if other_birth else None, hospital.sex if other_sex else None


def open_among(tx: Transaction, report_ids: Collection[str]) -> dict[str, DemographicFlagRow]:
    """Finds the open flags of these reports, by report id."""
    among = col(DemographicFlagRow.report_id).in_(report_ids)
    return {row.report_id: row for row in tx.exec(select(DemographicFlagRow).where(among, _OPEN))}


def oldest_open(
    tx: Transaction, where: Sequence[ColumnElement[bool]], limit: int
) -> tuple[Sequence[tuple[DemographicFlagRow, str]], int]:
    """Lists the oldest open flags of matching reports, each with its patient, and counts all."""
    order = col(DemographicFlagRow.flagged_at), col(DemographicFlagRow.report_id)
    query = select(DemographicFlagRow, ReportRow.patient_id).join(ReportRow).where(_OPEN, *where)
    total = tx.exec(select(func.count()).select_from(query.subquery())).one()
    return tx.exec(query.order_by(*order).limit(limit)).all(), total

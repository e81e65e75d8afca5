"""Keeps which identifiers were merged, and finds all the identifiers of one patient."""

from collections.abc import Collection, Sequence

from sqlalchemy import bindparam, func
from sqlmodel import col, select
from sqlmodel.sql.expression import SelectOfScalar

from spirofhir.store.database import Transaction, asked_once
from spirofhir.store.tables.patient_identity import PatientAliasRow

_SURVIVOR = func.coalesce(
    select(PatientAliasRow.survivor_id)
    .where(PatientAliasRow.patient_id == bindparam("patient_id"))
    .correlate(None)
    .scalar_subquery(),
    bindparam("patient_id"),
)
# Built once: it runs for every stored report.
_JOINED = (
    select(PatientAliasRow)
    .where(PatientAliasRow.survivor_id == _SURVIVOR)
    .order_by(col(PatientAliasRow.merged_at), col(PatientAliasRow.patient_id))
)


def of_patient(tx: Transaction, patient_id: str) -> Sequence[PatientAliasRow]:
    """Lists every alias of the patient who has this id, be it an alias or the survivor."""
    if len(joined_ids(tx, patient_id)) == 1:
        return []
    return tx.exec(_JOINED, params={"patient_id": patient_id}).all()


@asked_once
def joined_ids(tx: Transaction, patient_id: str) -> list[str]:
    """Lists all the FHIR ids of one patient, the survivor's first."""
    tx.flush()
    rows = tx.connection().execute(_JOINED, {"patient_id": patient_id}).all()
    return [rows[0].survivor_id, *(row.patient_id for row in rows)] if rows else [patient_id]


def joined_to_value(value: str) -> list[SelectOfScalar[str]]:
    """Queries for the aliases' and the survivors' ids of merged patients with this identifier."""
    row = PatientAliasRow
    has_value = (col(row.value) == value) | (col(row.target_value) == value)
    survivors = select(row.survivor_id).where(has_value).correlate(None)
    return [select(row.patient_id).where(col(row.survivor_id).in_(survivors)), survivors]


def chain(rows: Collection[PatientAliasRow], patient_id: str) -> list[PatientAliasRow]:
    """Follows the merges among `rows` from one id to its survivor."""
    by_id, steps = {row.patient_id: row for row in rows}, []
    while step := by_id.pop(patient_id, None):
        steps.append(step)
        patient_id = step.target_id
    return steps


def renew_survivors(tx: Transaction, rows: Collection[PatientAliasRow]) -> None:
    """Stores the end of each row's chain, after a merge was added to them or taken away."""
    for row in rows:
        row.survivor_id = chain(rows, row.patient_id)[-1].target_id
        tx.add(row)
    tx.flush()

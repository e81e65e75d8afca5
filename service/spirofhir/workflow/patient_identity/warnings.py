"""Warns that a test may be of another patient than its identifier says.

A warning is stored in the Result, which a caller may read without the right to see the other
report. So it names what differs, and never a value, a date, an id or a count.
"""

from collections.abc import Iterator, Sequence
from datetime import time, timedelta, timezone

from spirofhir.model.person_comparison import Comparison, compare_people, in_words
from spirofhir.model.result import Notice, Result
from spirofhir.model.session import DAYS_A_YEAR, Session
from spirofhir.store import orders, reports
from spirofhir.store.database import Transaction
from spirofhir.store.integrity.report_chain import AlteredRecordError
from spirofhir.store.patient_identity import curve_hashes
from spirofhir.store.tables.reports import ReportRow
from spirofhir.workflow.orders.filling import compared
from spirofhir.workflow.orders.lookup import (
    is_patient_of,
    named_by,
    names_anothers_order,
    open_orders,
)
from spirofhir.workflow.patient_identity.survivors import described_by

IDENTITY_WARNINGS = (
    *("patient_mismatch", "name_changed", "height_changed"),
    *("duplicate_curves", "likely_duplicate"),
)

# Our own: growth has ended by this age, and the limit is well beyond the error of a stadiometer.
_GROWN_YEARS = 20
_HEIGHT_CHANGE_CM = 5.0
# Our own: allows for the height that the old lose.
_HEIGHT_LOSS_CM_A_YEAR = 0.2
# Bounds the reports that are read for a patient who has many at one time.
_MOST_AT_ONE_TIME = 3


def identity_warnings(
    tx: Transaction, result: Result, session: Session, patient_id: str
) -> Iterator[Notice]:
    """Compares a report with the patient's reports and orders, and its curves with everyone's."""
    others = [row for row in reports.of_patient(tx, patient_id) if row.id != result.id]
    # A name is compared with one report alone, so that a marriage warns once and not for ever.
    nearest = sorted(others, key=lambda row: abs(row.performed_at - result.performed_at))
    yield from _wrong_patient(tx, result, patient_id, nearest)
    if _height_changed(tx, result, nearest):
        message = (
            f"The height is over {_HEIGHT_CHANGE_CM:.0f} cm from that in another report of this"
            " adult: check the height and the patient."
        )
        yield Notice(code="height_changed", message=message)
    if curve_hashes.in_another_report(tx, result.id, curve_hashes.of_session(session)):
        message = (
            "A curve of this test is also in another report: check that the test is this"
            " patient's, and was not sent twice."
        )
        yield Notice(code="duplicate_curves", message=message)
    elif _repeats_another(tx, result, nearest):
        message = (
            "Another report of this patient has the same time and values: if the test was sent"
            " twice, retract one."
        )
        yield Notice(code="likely_duplicate", message=message)


def _repeats_another(tx: Transaction, result: Result, nearest: Sequence[ReportRow]) -> bool:
    """One phase suffices, as a later release may read more of the same file."""
    for row in [row for row in nearest if _at_same_time(row, result)][:_MOST_AT_ONE_TIME]:
        try:
            other = reports.result(tx, row.id, row.version)
        except AlteredRecordError:
            continue
        if any(values and values in _main_values(other) for values in _main_values(result)):
            return True
    return False


def _at_same_time(row: ReportRow, result: Result) -> bool:
    """Midnight stands for any time of its day: it is what a file with a date alone gets."""
    theirs = row.performed_at.astimezone(timezone(timedelta(minutes=row.utc_offset_min)))
    ours = result.local_time
    untimed = time.min in (theirs.time(), ours.time())
    return theirs == ours or (untimed and theirs.date() == ours.date())


def _main_values(result: Result) -> list[dict[str, float]]:
    return [
        {index: phase.indices[index].value for index in ("fev1", "fvc") if index in phase.indices}
        for phase in result.phases.values()
    ]


def _wrong_patient(
    tx: Transaction, result: Result, patient_id: str, nearest: Sequence[ReportRow]
) -> Iterator[Notice]:
    day = result.local_time.date()
    others = [(row, compare_people(result.patient, day, described_by(row))) for row in nearest]
    # Under this identifier alone: a merged one often has a stand-in name, such as "Unknown".
    named = [one for row, one in others if row.patient_id == patient_id and one.name][:1]
    in_reports = {
        "birth date": any(one.same_birth is False for _, one in others),
        "sex": any(one.sex_differs for _, one in others),
        "name": any(one.name_differs for one in named),
    }
    ordered = _compared_with_orders(tx, result)
    differing = {
        "Another report": [detail for detail, differs in in_reports.items() if differs],
        "An order": list(dict.fromkeys(each for one in ordered for each in one.contradictions)),
    }
    causes = [
        f"{record} with this identifier has a different {in_words(details)}"
        for record, details in differing.items()
        if details
    ]
    if names_anothers_order(tx, result):
        causes.append("The order with this test's number is under another identifier")
    if causes:
        message = f"{'. '.join(causes)}: this may be the wrong patient."
        yield Notice(code="patient_mismatch", message=message)
    elif any(one.name_partly_differs for one in (*named, *ordered)):
        record = "Another report" if any(one.name_partly_differs for one in named) else "An order"
        message = f"{record} with this identifier has a partly different name: check it."
        yield Notice(code="name_changed", message=message)


def _compared_with_orders(tx: Transaction, result: Result) -> list[Comparison]:
    """With the patient's open orders, and the one that the report names."""
    if (identifier := result.patient.identifier) is None:
        return []
    rows = [row for row in named_by(tx, result) if is_patient_of(tx, row, identifier)]
    return [compared(result, orders.details(row)) for row in rows + open_orders(tx, identifier)]


def _height_changed(tx: Transaction, result: Result, nearest: Sequence[ReportRow]) -> bool:
    if (height_cm := _adult_height_cm(result)) is None:
        return False
    for row in nearest:
        try:
            other_cm = _adult_height_cm(reports.result(tx, row.id, row.version))
        except AlteredRecordError:
            continue  # one damaged report must not keep out the patient's next test
        if other_cm is not None:
            years = (result.performed_at - row.performed_at).days / DAYS_A_YEAR
            loss_cm = other_cm - height_cm if years >= 0 else height_cm - other_cm
            most_loss_cm = _HEIGHT_CHANGE_CM + _HEIGHT_LOSS_CM_A_YEAR * abs(years)
            return not -_HEIGHT_CHANGE_CM <= loss_cm <= most_loss_cm
    return False


def _adult_height_cm(result: Result) -> float | None:
    return result.patient.height_cm if (result.age_years or 0) >= _GROWN_YEARS else None

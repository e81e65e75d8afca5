"""Keeps each report's comparable FEV1 and what its PDF quotes, and finds falls in FEV1."""

from collections.abc import Collection, Iterator, Sequence
from typing import Any

from sqlalchemy import ColumnElement, case, delete, func, insert, true, union_all
from sqlalchemy import select as core_select
from sqlalchemy.orm import aliased
from sqlmodel import col, select

from spirofhir.analysis.decline import ComparableFev1, comparable_fev1
from spirofhir.model.result import Result
from spirofhir.store.database import Transaction
from spirofhir.store.tables.decline import ComparableFev1Row, QuotedReportRow
from spirofhir.store.tables.patient_identity import PatientAliasRow
from spirofhir.store.tables.reports import ReportRow

# Our own bounds, which only spare the work on those who cannot be under their limit: predicted
# FEV1 may still rise before this age, and by less than this factor (built-in sets: 24, 1.07).
_GROWN_BY_YEARS, _MOST_GROWTH = 28, 1.1
_ADD = insert(ComparableFev1Row)
_OWN_COLUMNS = tuple(ComparableFev1Row.model_fields)


def renew(tx: Transaction, result: Result) -> None:
    """Stores the comparable FEV1 of a report's new version, in place of the one before."""
    if result.version > 1:
        stale = col(ComparableFev1Row.report_id) == result.id
        tx.connection().execute(delete(ComparableFev1Row).where(stale))
    if fev1 := comparable_fev1(result):
        row = {name: getattr(fev1, name) for name in _OWN_COLUMNS}
        tx.connection().execute(_ADD, row)


def comparable_reports(tx: Transaction, patient_ids: Collection[str]) -> dict[str, bool]:
    """The ids of these patients' reports that have a comparable FEV1, and whether it is good."""
    query = select(ComparableFev1Row.report_id, ComparableFev1Row.good).join(ReportRow)
    return dict(tx.exec(query.where(col(ReportRow.patient_id).in_(patient_ids))).all())


def falls(
    tx: Transaction, where: Sequence[ColumnElement[bool]], percent: float, *, good_only: bool
) -> Iterator[tuple[ComparableFev1, ComparableFev1]]:
    """Finds each patient's baseline and latest FEV1, if that may be a fall of over `percent`.

    Without `good_only`, it finds only pairs with a test that is not good. Merged identifiers are
    one patient. `where` limits the reports that count.
    """
    kept = 1 - percent / 100
    patient = func.coalesce(PatientAliasRow.survivor_id, ReportRow.patient_id)
    is_good = col(ComparableFev1Row.good)
    tests = (
        core_select()
        .select_from(ReportRow)
        .join(ComparableFev1Row)
        .outerjoin(PatientAliasRow, col(PatientAliasRow.patient_id) == ReportRow.patient_id)
        .where(is_good if good_only else true(), *where)
    )
    # Most patients' FEV1 spans too little, which is far cheaper to find than their tests' order.
    fev1_l, youngest = ComparableFev1Row.fev1_l, func.min(ComparableFev1Row.age_years)
    varied = (
        tests.add_columns(patient.label("id"))
        .group_by(patient)
        .having(func.min(fev1_l) < func.max(fev1_l) * _growth(youngest) * kept)
        .having(true() if good_only else func.count(case((~is_good, 1))) > 0)
        .cte("varied")
    )
    merged = aliased(PatientAliasRow)
    ids = union_all(
        core_select(varied.c.id),
        core_select(col(merged.patient_id)).join(varied, varied.c.id == merged.survivor_id),
    )
    order = (col(ReportRow.performed_at), col(ReportRow.id))
    window: dict[str, Any] = {"partition_by": patient, "order_by": order}
    first_id = func.first_value(ReportRow.id).over(**window)
    good_first: dict[str, Any] = window | {"order_by": (is_good.desc(), *order)}
    first_good_id = func.first_value(ReportRow.id).over(**good_first)
    # A test is not its own baseline, though it may be the first good one.
    baseline_id = case((first_good_id == col(ReportRow.id), first_id), else_=first_good_id)
    ends = (
        tests.add_columns(
            col(ReportRow.id).label("later_id"),
            (first_id if good_only else baseline_id).label("baseline_id"),
            func.lead(ReportRow.id).over(**window).label("next_id"),
        )
        .where(col(ReportRow.patient_id).in_(ids))
        .subquery()
    )
    first, last = aliased(ComparableFev1Row), aliased(ComparableFev1Row)
    first_report, last_report = aliased(ReportRow), aliased(ReportRow)
    query = (
        core_select(*_columns(first, first_report), *_columns(last, last_report))
        .select_from(ends)
        .join(first, col(first.report_id) == ends.c.baseline_id)
        .join(last, col(last.report_id) == ends.c.later_id)
        .join(first_report, col(first_report.id) == ends.c.baseline_id)
        .join(last_report, col(last_report.id) == ends.c.later_id)
        .where(ends.c.next_id.is_(None), ends.c.later_id != ends.c.baseline_id)
        .where(true() if good_only else ~(col(first.good) & col(last.good)))
        .where(col(last.fev1_l) < col(first.fev1_l) * _growth(first.age_years) * kept)
    )
    width = len(ComparableFev1._fields)
    for row in tx.connection().execute(query):
        yield ComparableFev1(*row[:width]), ComparableFev1(*row[width:])


def _growth(age_years: Any) -> ColumnElement[float]:
    return case((age_years < _GROWN_BY_YEARS, _MOST_GROWTH), else_=1.0)


def _columns(fev1: Any, report: Any) -> list[Any]:
    return [getattr(fev1 if n in _OWN_COLUMNS else report, n) for n in ComparableFev1._fields]


def report_rows(tx: Transaction, report_ids: Collection[str]) -> dict[str, ReportRow]:
    """Reads the rows of a few reports, by id."""
    rows = tx.exec(select(ReportRow).where(col(ReportRow.id).in_(report_ids)))
    return {row.id: row for row in rows}


def add_quoted(tx: Transaction, report_id: str, version: int, quoted_ids: Collection[str]) -> None:
    """Notes the reports whose values a version's PDF shows."""
    if rows := [{"report_id": report_id, "version": version, "quoted_id": q} for q in quoted_ids]:
        tx.connection().execute(insert(QuotedReportRow), rows)


def quoted(tx: Transaction, report_id: str, version: int) -> Sequence[ReportRow | None]:
    """The reports that a version's PDF quotes, as they are now. None for one that was erased."""
    query = (
        select(QuotedReportRow.quoted_id, ReportRow)
        .outerjoin(ReportRow, col(ReportRow.id) == QuotedReportRow.quoted_id)
        .where(QuotedReportRow.report_id == report_id, QuotedReportRow.version == version)
    )
    return [report for _, report in tx.exec(query)]

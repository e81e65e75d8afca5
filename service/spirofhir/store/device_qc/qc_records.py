"""Queries on a device's quality records, and on the reports of its tests."""

from collections.abc import Iterator, Sequence
from datetime import UTC, date, datetime, time, timedelta, tzinfo
from typing import Any, NamedTuple

import orjson
from sqlalchemy import (
    ColumnElement,
    CompoundSelect,
    Select,
    bindparam,
    exists,
    literal,
    literal_column,
    select,
    tuple_,
    union_all,
)
from sqlmodel import SQLModel

from spirofhir.analysis.device_qc.status import (
    CHANGES,
    DEVICE_CHECKS,
    INDIRECT_CHECKS,
    RECALIBRATION,
    CheckHistory,
    Event,
)
from spirofhir.model.device_qc.outputs import Record, Voiding
from spirofhir.model.result import FailedCheck
from spirofhir.model.terms import DeviceStatus
from spirofhir.store.database import Database, Transaction
from spirofhir.store.device_qc.registry import RECORDS, Sender
from spirofhir.store.tables.reports import ReportRow
from spirofhir.store.times import at_offset, from_microseconds, microseconds

_REPORTS = SQLModel.metadata.tables[ReportRow.__tablename__]
_END_OF_TIME_US = 2**62
_TIME, _AT = RECORDS.c.performed_us, bindparam("at", type_=RECORDS.c.performed_us.type)
_ONE: ColumnElement[int] = literal_column("1")


def _constant(kind: str) -> ColumnElement[str]:
    """Not a parameter: PostgreSQL would then plan the query anew at each call."""
    return literal_column(f"'{kind}'")


def _not_voided(*columns: Any) -> Select[*tuple[Any, ...]]:
    void = RECORDS.alias()
    return select(*columns).where(
        RECORDS.c.device_id == bindparam("device_id"),
        ~exists().where(void.c.voids_id == RECORDS.c.id),
    )


def _nearest(kind: Any, *columns: Any, later: bool = False) -> Select[*tuple[Any, ...]]:
    """The latest record up to `at`, or the next one. Of two at one instant, the failure counts."""
    return (
        _not_voided(*columns)
        .where(RECORDS.c.kind == kind, _TIME > _AT if later else _TIME <= _AT)
        .order_by(_TIME if later else _TIME.desc(), RECORDS.c.outcome, RECORDS.c.sequence.desc())
        .limit(_ONE)
    )


def _bears_on_status(*kinds: str) -> ColumnElement[bool]:
    """A record of one of these kinds, or a failed indirect check."""
    always, indirect = ([_constant(kind) for kind in each] for each in (kinds, INDIRECT_CHECKS))
    return RECORDS.c.kind.in_(always + indirect) & (
        RECORDS.c.kind.not_in(indirect) | (RECORDS.c.outcome == "failed")
    )


def _history_query() -> CompoundSelect[*tuple[Any, ...]]:
    """One index look-up for each kind and direction, so a longer history costs no more."""
    columns = RECORDS.c.kind, _TIME, RECORDS.c.outcome, RECORDS.c.body
    verified_at = _nearest(_constant("verification"), _TIME).correlate(None).scalar_subquery()
    interruption = (
        _not_voided(*columns)
        .where(_bears_on_status(*CHANGES), verified_at < _TIME, _TIME <= _AT)
        .order_by(RECORDS.c.kind)
        .limit(_ONE)
    )
    checks = (
        _nearest(_constant(k), *columns, later=later)
        for k in DEVICE_CHECKS
        for later in (False, True)
    )
    calibration = _nearest(_constant(RECALIBRATION), *columns)
    return union_all(*(select(each.subquery()) for each in (interruption, calibration, *checks)))


# Built once: the history is read for every test.
_HISTORY = _history_query()
_LATEST = _nearest(bindparam("kind"), RECORDS.c.body, RECORDS.c.hash)
_EVENTS = _not_voided(RECORDS.c.id, RECORDS.c.kind, _TIME, RECORDS.c.outcome).where(
    _bears_on_status(*DEVICE_CHECKS, *CHANGES), bindparam("after", type_=_TIME.type) < _TIME
)
_VOID = RECORDS.alias("void")
_WITH_VOID = select(RECORDS.c.body, RECORDS.c.hash, _VOID.c.body).outerjoin_from(
    RECORDS, _VOID, _VOID.c.voids_id == RECORDS.c.id
)


class DayRange(NamedTuple):
    """A range of days, both ends included. None leaves an end open."""

    first: date | None = None
    last: date | None = None
    zone: tzinfo | None = None
    """Sets the days. Without it, each record's or test's own UTC offset does."""

    def in_zone(self, zone: tzinfo | None) -> "DayRange":
        """The same days, as `zone` has them."""
        return self._replace(zone=zone)


class ReportedStatus(NamedTuple):
    """What a stored report says of its device."""

    id: str
    version: int
    performed_at: datetime
    status: DeviceStatus
    verification_id: str | None


def check_history(source: Transaction | Database, device_id: str, at: datetime) -> CheckHistory:
    """Reads all that decides a device's status at `at`, in one query."""
    at_us, last, interruption = microseconds(at), None, None
    failed: list[FailedCheck] = []
    later_failed: list[FailedCheck] = []
    run = source.look_up if isinstance(source, Database) else source.connection().execute
    rows = run(_HISTORY, {"device_id": device_id, "at": at_us})
    failed_calibration = None
    # In time order. At one instant a failure comes last, but a verification after a calibration.
    ordered = sorted(rows, key=lambda row: (row[1], row[0], row[2] == "failed"))
    for kind, performed_us, outcome, body in ordered:
        if kind == RECALIBRATION:
            failed_calibration = body if outcome == "failed" else None
        if kind not in DEVICE_CHECKS:
            interruption = kind
            continue
        if kind == "verification" and performed_us <= at_us:
            last = Record.model_validate_json(body).as_last_verification()
            interruption = failed_calibration = None
        if outcome == "failed":
            check = Record.model_validate_json(body).as_failed_check()
            (failed if performed_us <= at_us else later_failed).append(check)
    if failed_calibration:
        failed.append(Record.model_validate_json(failed_calibration).as_failed_check())
    return CheckHistory(last, interruption, failed, later_failed)


def latest(tx: Transaction, device_id: str, kind: str, at: datetime | None = None) -> Record | None:
    """Finds the latest record of a kind up to `at` that was not voided."""
    until = microseconds(at) if at else _END_OF_TIME_US
    values = {"device_id": device_id, "kind": kind, "at": until}
    row = tx.connection().execute(_LATEST, values).first()
    return _record(*row) if row else None


def get(tx: Transaction, device_id: str, record_id: str) -> Record | None:
    """Reads one record, with its curves."""
    query = _WITH_VOID.add_columns(RECORDS.c.input_with_curves)
    query = query.where(RECORDS.c.device_id == device_id, RECORDS.c.id == record_id)
    if not (row := tx.connection().execute(query).first()):
        return None
    record = _record(*row[:3])
    return record.model_copy(update={"input": orjson.loads(row[3])}) if row[3] else record


def by_idempotency_key(
    tx: Transaction, device_id: str, sender: Sender
) -> tuple[Record, str] | None:
    """Finds the record that a retry repeats, and the hash of its content."""
    query = _WITH_VOID.add_columns(RECORDS.c.content_hash).where(
        RECORDS.c.device_id == device_id,
        RECORDS.c.client == sender.client,
        RECORDS.c.retry_key == sender.idempotency_key,
    )
    row = tx.connection().execute(query).first()
    return (_record(*row[:3]), row[3]) if row else None


def listed(
    tx: Transaction,
    device_id: str,
    kinds: Sequence[str],
    days: DayRange,
    *,
    newest_first: bool = False,
    after: int | None = None,
    limit: int | None = None,
) -> list[Record]:
    """Lists records in order of arrival, voided ones too, past the sequence `after`."""
    sequence = RECORDS.c.sequence
    query = _WITH_VOID.where(RECORDS.c.device_id == device_id, RECORDS.c.kind.in_(kinds))
    query = query.where(*_records_within(days))
    if after is not None:
        query = query.where(sequence < after if newest_first else sequence > after)
    query = query.order_by(sequence.desc() if newest_first else sequence).limit(limit)
    return [_record(*row) for row in tx.connection().execute(query)]


def figures(
    tx: Transaction,
    device_id: str,
    kind: str,
    *,
    before: datetime | None = None,
    days: DayRange | None = None,
) -> Sequence[float]:
    """Lists calibrations' factors, or passed verifications' mean errors, in time order."""
    query = _not_voided(RECORDS.c.figure).where(RECORDS.c.kind == kind)
    if kind == "verification":
        query = query.where(RECORDS.c.outcome == "passed")
    if before:
        query = query.where(RECORDS.c.performed_us < microseconds(before))
    if days:
        query = query.where(*_records_within(days))
    query = query.order_by(RECORDS.c.performed_us, RECORDS.c.sequence)
    return tx.connection().scalars(query, {"device_id": device_id}).all()


def events(tx: Transaction, device_id: str, *, after: datetime | None = None) -> list[Event]:
    """Lists the records that bear on a device's status, without voided ones."""
    start = microseconds(after) if after else -_END_OF_TIME_US
    rows = tx.connection().execute(_EVENTS, {"device_id": device_id, "after": start})
    return [
        Event(r.id, r.kind, from_microseconds(r.performed_us), r.outcome == "passed") for r in rows
    ]


def reported_statuses(
    tx: Transaction, device_id: str, days: DayRange, after: str | None
) -> Iterator[ReportedStatus]:
    """Yields what the device's reports say of it, in time order, without retracted ones.

    `after` is the id of the last one seen.
    """
    report = _REPORTS.c
    query = select(
        report.id,
        report.version,
        report.performed_at,
        report.utc_offset_min,
        report.calibration_status,
        report.verification_id,
    )
    query = query.where(report.device_id == device_id, report.status != "entered-in-error")
    query = query.where(*_reports_within(days))
    if after:
        seen = _REPORTS.alias()
        seen_at = select(seen.c.performed_at).where(seen.c.id == after).scalar_subquery()
        query = query.where(
            tuple_(report.performed_at, report.id) > tuple_(seen_at, literal(after))
        )
    query = query.order_by(report.performed_at, report.id).execution_options(yield_per=1000)
    with tx.connection().execute(query) as rows:
        for report_id, version, at, offset_min, status, verification_id in rows:
            local = at_offset(at, offset_min)
            yield ReportedStatus(report_id, version, local, status, verification_id)


def _records_within(days: DayRange) -> Iterator[ColumnElement[bool]]:
    (first, last, zone), day = days, RECORDS.c.performed_on
    if first:
        yield microseconds(_midnight(first, zone)) <= _TIME if zone else day >= first.isoformat()
    if last:
        yield microseconds(_midnight(last, zone, 1)) > _TIME if zone else day <= last.isoformat()


def _reports_within(days: DayRange) -> Iterator[ColumnElement[bool]]:
    (first, last, zone), at, day = days, _REPORTS.c.performed_at, _REPORTS.c.performed_on
    if first:
        yield at >= _midnight(first, zone) if zone else day >= first
    if last:
        yield at < _midnight(last, zone, 1) if zone else day <= last


def _midnight(day: date, zone: tzinfo, days_later: int = 0) -> datetime:
    """The start of a day, which lasts 23 or 25 hours when the clocks change."""
    return datetime.combine(day + timedelta(days=days_later), time(), zone).astimezone(UTC)


def _record(body: str, row_hash: str, void_body: str | None = None) -> Record:
    fields = orjson.loads(body) | {"hash": row_hash}
    if void_body:
        void = Record.model_validate_json(void_body)
        fields["voided"] = Voiding(
            record_id=void.id,
            recorded_at=void.recorded_at,
            recorded_by=void.recorded_by,
            reason=void.input["reason"],
        )
    return Record.model_validate(fields)

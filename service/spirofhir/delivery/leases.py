"""Takes a row for one attempt, and records how the attempt ended."""

import random
import time
from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta

from spirofhir.access import access_log
from spirofhir.access.caller import Caller, Origin
from spirofhir.delivery.destinations import Content, Destination, DestinationOptions
from spirofhir.delivery.failure import FailureKind, HeldError, SendError
from spirofhir.delivery.outbox import is_owed
from spirofhir.delivery.outgoing import content_for
from spirofhir.store import outbox, reports, schema
from spirofhir.store.database import Database, Transaction
from spirofhir.store.integrity.report_chain import AlteredRecordError
from spirofhir.store.tables.outbox import OutboxRow


@dataclass(frozen=True)
class Lease:
    """One worker's exclusive right to attempt a delivery, until a deadline."""

    delivery_id: int
    attempt: int
    report_id: str
    version: int
    deadline: float
    """On the monotonic clock."""
    content: Content
    content_before: str | None
    """The row's `sent_content` before this attempt."""


def claim(
    database: Database, destination: Destination, extra_rows: Iterable[str] = ()
) -> Lease | None:
    """Leases the destination's next due delivery, if there is one."""
    # Most polls find nothing, and so need no lock.
    with database.read() as tx:
        if outbox.next_due(tx, destination.name, outbox.clock(tx)) is None:
            return None
    timeout_s = destination.options.timeout_s
    with database.write() as tx:
        now = outbox.lock_destination(tx, destination.name)
        deadline = time.monotonic() + timeout_s
        row = outbox.next_due(tx, destination.name, now)
        if row is None:
            return None
        if row.state == "sending":
            row.last_error, row.receiver_text = "interrupted", None
        row.state, row.attempts = "sending", row.attempts + 1
        row.next_attempt_at = now + timedelta(
            seconds=timeout_s + grace_period_s(destination.options)
        )
        content_before = row.sent_content
        content = content_for(tx, destination, row.report_id, row.version)
        if _sends_content(tx, destination, row):
            row.sent_content = content
            known = (row.sent_extra_rows or "").split()
            row.sent_extra_rows = " ".join(dict.fromkeys([*known, *extra_rows])) or None
        _supersede_earlier(tx, row)
        _log_disclosure(tx, destination, row)
        # A later release may deliver by other rules. Last, so that no migration slips in between.
        schema.require_unchanged(tx)
    return Lease(
        row.id, row.attempts, row.report_id, row.version, deadline, content, content_before
    )


def _sends_content(tx: Transaction, destination: Destination, row: OutboxRow) -> bool:
    if not destination.options.final_only:
        return True
    try:
        return is_owed(destination, reports.result(tx, row.report_id, row.version))
    except AlteredRecordError:
        return False  # the attempt will fail, and must not hold up the other reports


def record_outcome(
    database: Database,
    destination: Destination,
    lease: Lease,
    failure: SendError | None,
    warning: str | None = None,
) -> str:
    """Records how an attempt ended.

    Returns `delivered`, `failed`, `dead`, `held`, `superseded`, `discarded`, or `lease_lost` if the
    row has passed to another.
    """
    with database.write() as tx:
        now = outbox.lock_destination(tx, destination.name)
        row = outbox.get(tx, lease.delivery_id)
        if row is None or (row.state, row.attempts) != ("sending", lease.attempt):
            _repeat_newer(tx, destination, lease, now)
            return "lease_lost"
        if failure is None:
            row.state, row.delivered_at, row.next_attempt_at = "delivered", now, None
            row.failing_since = row.last_error = row.receiver_text = None
            row.warning = warning
            return "delivered"
        if failure.nothing_written:
            row.sent_content = lease.content_before
        if failure.kind in (FailureKind.HELD, FailureKind.NEEDLESS):
            _set_aside(tx, row, failure)
            return row.state
        _record_failure(row, failure, destination.options, now)
        if failure.retry_after_s and failure.kind is FailureKind.OUTAGE:
            outbox.postpone(tx, destination.name, now + timedelta(seconds=failure.retry_after_s))
        return "dead" if row.state == "dead" else "failed"


def grace_period_s(options: DestinationOptions) -> float:
    """How long nothing follows an attempt that was cut off: the receiver may still be at it."""
    return options.timeout_s / 2


def back_off_s(failing_s: float, first_s: float, longest_s: float) -> float:
    """The wait before a retry: as long as the failure has lasted, less a random share up to 25%."""
    return min(max(failing_s, first_s), longest_s) * random.uniform(0.75, 1)  # noqa: S311


def _set_aside(tx: Transaction, row: OutboxRow, failure: SendError) -> None:
    row.last_error = failure.code
    row.receiver_text = row.next_attempt_at = row.failing_since = None
    if not isinstance(failure, HeldError):
        row.state = "discarded"
        return
    report = reports.get(tx, row.report_id)
    row.state = "superseded" if report and report.version > row.version else "held"
    row.hold_key, row.charts = failure.key, failure.charts
    row.released_at = row.released_by = row.released_to = None


def _record_failure(
    row: OutboxRow, failure: SendError, options: DestinationOptions, now: datetime
) -> None:
    row.last_error, row.receiver_text = failure.code, failure.text
    row.failing_since = row.failing_since or now
    row.rejections += failure.kind is FailureKind.REJECTED
    failing_s = (now - row.failing_since).total_seconds()
    if (
        failure.kind is FailureKind.REFUSED
        or row.rejections >= options.max_rejections
        or failing_s >= options.give_up_after_h * 3600
    ):
        row.state, row.next_attempt_at = "dead", None
        return
    wait_s = back_off_s(failing_s, options.first_retry_s, options.longest_retry_s)
    if failure.retry_after_s:
        # A little after the rows that were postponed with it, or it could starve them.
        wait_s = max(wait_s, failure.retry_after_s + options.first_retry_s)
    row.state, row.next_attempt_at = "pending", now + timedelta(seconds=wait_s)


def _supersede_earlier(tx: Transaction, row: OutboxRow) -> None:
    """Before the attempt, not after: one that seems to fail may still have arrived."""
    for other in outbox.find(tx, report_id=row.report_id):
        earlier = other.destination == row.destination and other.version < row.version
        if earlier and other.state in outbox.SET_ASIDE:
            other.state = "superseded"


def _repeat_newer(tx: Transaction, destination: Destination, lease: Lease, now: datetime) -> None:
    """A process that was frozen past its lease may just have overwritten a newer version."""
    newest = outbox.newest(tx, destination.name, lease.report_id)
    if newest and newest.version > lease.version and newest.state == "delivered":
        newest.state, newest.next_attempt_at, newest.delivered_at = "pending", now, None


def _log_disclosure(tx: Transaction, destination: Destination, row: OutboxRow) -> None:
    """Before the attempt, so that a crash cannot hide one."""
    origin = Origin("delivery", destination.options.address.host, f"{row.id}.{row.attempts}")
    receiver = Caller(f"destination:{destination.name}", destination.name, frozenset(), origin)
    access_log.record(
        tx, receiver, "read", access_log.report_entities(row.report_id, row.patient_id)
    )

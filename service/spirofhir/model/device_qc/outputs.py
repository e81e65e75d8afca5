"""What the service says of a device: its judged records, its state and its report.

Stored records are read back by later releases, so a new field needs a default.
"""

from datetime import date, datetime, timedelta, timezone, tzinfo
from typing import Any, Literal, Self

from spirofhir.model.device_qc.inputs import Details, Direction, RecordKind
from spirofhir.model.fields import empty_list
from spirofhir.model.result import Calibration, FailedCheck, LastVerification, Notice, Output
from spirofhir.model.terms import DeviceStatus

FlowBand = Literal["low", "middle", "high"]


class RecordFinding(Notice):
    """A fault or a warning in a quality record, with advice."""

    advice: str
    """What to check."""
    severity: Literal["failure", "warning"] = "failure"
    """A `failure` fails the record, and a `warning` does not."""
    stroke: int | None = None
    """The stroke or step, numbered from 1 as sent."""
    size: float | None = None
    """How large the fault is, in `size_unit`."""
    size_unit: str | None = None
    """The unit of `size`, such as `%` or `mL`."""


class JudgedStroke(Output):
    """One syringe stroke, with its error."""

    number: int
    """The stroke's place in the record, from 1."""
    direction: Direction
    """Emptying the syringe into the device is an expiration."""
    volume_l: float
    """The volume that the device read, in L."""
    flow_l_s: float
    """The flow of the stroke, in L/s."""
    band: FlowBand | None
    """Null outside 0.5 to 12 L/s."""
    error_pct: float
    """The error in % of the syringe's volume, with its sign."""
    passed: bool | None
    """Null for an inspiration on a device that is judged on expiration alone."""


class Verdict(Output):
    """Whether a quality record passed, and why."""

    passed: bool | None = None
    """Null for what is only logged."""
    summary: str
    """The record in one line."""
    findings: list[RecordFinding] = empty_list()
    """The failures and warnings."""
    strokes: list[JudgedStroke] = empty_list()
    """The judged strokes, if the record has any."""
    syringe_volume_l: float | None = None
    """The volume of the syringe, in L."""
    limit_pct: float | None = None
    """The largest error that a stroke may have, in % of the syringe's volume."""
    mean_error_pct: float | None = None
    """The mean error of the strokes, in %."""
    largest_error_pct: float | None = None
    """The error of the stroke that is farthest out, in %, with its sign."""
    factor: float | None = None
    """A calibration's new factor, on the device's own scale."""


class Voiding(Output):
    """Who voided a record, when and why."""

    record_id: str
    """The id of the `void` record."""
    recorded_at: datetime
    """When the record was voided."""
    recorded_by: str | None = None
    """The name of the key or token that voided it."""
    reason: str
    """Why it was voided."""


class Record(Verdict):
    """A stored quality record with its verdict, which is given once, on arrival."""

    id: str
    """The id that the service gave the record."""
    device_id: str
    """The id of the device."""
    sequence: int
    """Its place in the device's chain, in order of arrival."""
    kind: RecordKind
    """The kind of record."""
    performed_at: datetime
    """When it was done."""
    recorded_at: datetime
    """When it arrived."""
    recorded_by: str | None = None
    """The name of the key or token that sent it."""
    guideline: str | None = None
    """The guideline whose limits were applied."""
    input: dict[str, Any]
    """What was sent, without defaults. Curves show only when one record is read alone."""
    hash: str = ""
    """The record's link in the device's hash chain."""
    voided: Voiding | None = None
    """Who withdrew the record and why, if anyone did."""

    def as_last_verification(self) -> LastVerification:
        """What a test's report says of this verification."""
        return LastVerification(
            record_id=self.id,
            performed_at=self.performed_at,
            passed=bool(self.passed),
            syringe_volume_l=self.syringe_volume_l,
            largest_error_pct=self.largest_error_pct,
        )

    def as_failed_check(self) -> FailedCheck:
        """What a test's report says of this check, which failed."""
        return FailedCheck(record_id=self.id, kind=self.kind, performed_at=self.performed_at)

    def in_zone(self, zone: tzinfo | None) -> Self:
        """A copy for display, with its times in `zone` if there is one."""
        if zone is None:
            return self
        void = self.voided and self.voided.model_copy(
            update={"recorded_at": _local(self.voided.recorded_at, zone)}
        )
        times = {
            name: _local(getattr(self, name), zone) for name in ("performed_at", "recorded_at")
        }
        return self.model_copy(update={**times, "voided": void})


def _local(at: datetime, zone: tzinfo) -> datetime:
    # At a fixed offset: two times in one named zone compare by the wall clock, which repeats.
    return at.astimezone(timezone(at.astimezone(zone).utcoffset() or timedelta()))


class RecordPage(Output):
    """One page of a device's log."""

    records: list[Record]
    """The records on this page."""
    next: str | None = None
    """The URL of the next page."""


class Check(Output):
    """One check that a device needs."""

    kind: RecordKind
    """The kind of record that it calls for."""
    state: Literal["done", "due", "overdue"]
    """Whether it is done for now, due that day, or overdue."""
    message: str
    """What is needed, in words."""
    due_on: date | None = None
    """The day on which it falls due."""
    last_performed_at: datetime | None = None
    """When it was last done."""
    last_passed: bool | None = None
    """Whether it passed then."""


class DeviceState(Calibration):
    """A device's calibration status at one time, and the checks that it needs."""

    device_id: str
    """The id of the device."""
    at: datetime
    """The time that the state is for."""
    due: list[Check]
    """What is due that day, or overdue."""
    upcoming: list[Check]
    """The checks that fall due later."""
    warnings: list[Notice] = empty_list()
    """What needs attention without changing the status."""


class RegisteredDevice(Details):
    """A device that a record or a test has named."""

    id: str
    """The id that tests and records name the device by."""
    first_seen_at: datetime
    """When the service first heard of it."""


class FleetDevice(RegisteredDevice):
    """A device, and its state now."""

    status: DeviceStatus
    """`verified` today, `overdue`, `failed`, or `unknown` without a verification."""
    message: str
    """The reason for the status, in words."""
    last_verification: LastVerification | None
    """The latest calibration verification."""
    due: list[Check]
    """What is due today, or overdue."""
    warnings: list[Notice]
    """What needs attention without changing the status."""


class Fleet(Output):
    """One page of the list of devices."""

    devices: list[FleetDevice]
    """The devices on this page."""
    next: str | None = None
    """The URL of the next page."""


class Doubt(Notice):
    """One reason why a report is in doubt."""

    record_id: str | None = None
    """The check that it speaks of."""


class AffectedSession(Output):
    """A report that its device's records put in doubt. It holds no patient data."""

    id: str
    """The id of the report."""
    version: int
    """The number of the report's latest version."""
    performed_at: datetime
    """When the test was done."""
    stamped_status: DeviceStatus
    """The calibration status that the report gives."""
    current_status: DeviceStatus
    """What the device's state at the time of the test is now known to have been."""
    reasons: list[Doubt]
    """Why the report is in doubt."""


class AffectedSessions(Output):
    """One page of the reports in doubt."""

    sessions: list[AffectedSession]
    """The reports on this page."""
    next: str | None = None
    """The URL of the next page."""


class Baseline(Output):
    """The mean and SD of a device's earlier values."""

    count: int
    """The number of values."""
    mean: float
    """Their mean, in their own unit: % for the errors of verifications."""
    sd: float
    """Their standard deviation, in the same unit."""


class FailureDay(Output):
    """A day on which a verification failed."""

    day: date
    """The local day."""
    verifications: int
    """The number of verifications that day."""
    failed: int
    """How many of them failed."""


class FailurePeriod(Output):
    """A time during which one check of the device was failing."""

    kind: RecordKind
    """The kind of check."""
    record_id: str
    """Of the first failure."""
    last_passed_at: datetime | None
    """Tests since then are in doubt. Null if it had never passed: all earlier tests are."""
    failed_at: datetime
    """When it first failed."""
    passed_again_at: datetime | None
    """Null while the device is still failed."""


class FactorChange(Output):
    """A calibration, and how far it moved the factor."""

    record: Record
    """The calibration's record."""
    previous_factor: float | None
    """The factor before it, on the device's own scale. Null for the first."""
    change_pct: float | None
    """The change in % of the previous factor."""


class ChainHead(Output):
    """The last link of a device's hash chain."""

    device_id: str
    """The id of the device."""
    sequence: int
    """The place of the last record in the chain."""
    hash: str
    """The hash of that record. Keep it elsewhere, to show later that none was removed."""


class DeviceReport(Output):
    """A device's quality control over a range of days.

    Voided records are under `voided` alone, and count for nothing.
    """

    device: RegisteredDevice
    """The device and its details."""
    first_day: date | None
    """The first day covered. Null if the range has no start."""
    last_day: date | None
    """The last day covered. Null if the range has no end."""
    generated_at: datetime
    """When the report was made."""
    guideline: str
    """The guideline whose limits were applied."""
    limit_pct: float
    """The largest error that a stroke may have, in % of the syringe's volume."""
    baseline: Baseline | None
    """Of the mean error (%) of all passed verifications up to then, once there are ten."""
    verifications: list[Record]
    """The calibration verifications of these days."""
    failures_by_day: list[FailureDay]
    """The days on which a verification failed."""
    failure_periods: list[FailurePeriod] = empty_list()
    """Those that fail the device, or put tests in doubt, on any of these days."""
    reports_in_doubt: int = 0
    """How many tests of these days `/affected-sessions` lists."""
    calibrations: list[FactorChange]
    """The calibrations of these days, with the change of each factor."""
    maintenance: list[Record]
    """With changes to the device's details."""
    other_checks: list[Record]
    """The leak, linearity, clock, syringe and biological control checks."""
    voided: list[Record]
    """The records that were withdrawn."""
    chain_head: ChainHead
    """The last link of the device's hash chain."""

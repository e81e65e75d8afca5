"""A device's calibration status, its registration and its details."""

import uuid
from collections.abc import Mapping
from datetime import datetime, timedelta, tzinfo
from typing import Any

from spirofhir.access import access_log
from spirofhir.access.caller import Caller
from spirofhir.analysis.device_qc.status import calibration_at
from spirofhir.documents.fhir import ids
from spirofhir.model.device_qc.inputs import Details
from spirofhir.model.device_qc.outputs import Record, RegisteredDevice
from spirofhir.model.errors import NotFoundError
from spirofhir.model.result import Calibration
from spirofhir.model.session import Device
from spirofhir.store.database import Database, Transaction
from spirofhir.store.device_qc import qc_records, registry
from spirofhir.workflow.service import Service

_DETAILS_FROM_TESTS = {"manufacturer", "model", "serial", "type"}


def calibration_status_at(
    source: Transaction | Database, device_id: str, at: datetime, zone: tzinfo | None
) -> Calibration:
    """The device's status at `at`. The site's `zone` sets the day, or else the offset of `at`."""
    history = qc_records.check_history(source, device_id, at)
    return calibration_at(at.astimezone(zone or at.tzinfo), history)


def register_device(tx: Transaction, device: Device, now: datetime) -> None:
    """Registers the device that a test names, or fills in its missing details.

    Takes no lock when there is nothing new.
    """
    if device.id is None:
        return
    known = registry.get(tx, device.id)
    if known is None or _missing_details(known, device):
        lock_device(tx, device.id, device, now)


def lock_device(
    tx: Transaction, device_id: str, sent: Device | None, now: datetime
) -> RegisteredDevice:
    """Locks a device's log until the commit. `sent` fills in details that are not set yet."""
    known = registry.lock_and_register(
        tx, device_id, Details(**_missing_details(Details(), sent)), now
    )
    return _change(tx, known, _missing_details(known, sent), now, None)


def set_details(
    service: Service, caller: Caller, device_id: str, details: Details, *, replace: bool = False
) -> None:
    """Sets the fields that were given, or with `replace` all. Registers a new device."""
    caller.require("devices")
    caller.require_device(device_id)
    with service.database.write() as tx:
        known = registry.lock_and_register(tx, device_id, details, service.now())
        _change(tx, known, details.model_dump(exclude_unset=not replace), service.now(), caller)
        access_log.record(tx, caller, "update", [device_entity(device_id)])


def device_entity(device_id: str) -> str:
    """A device's name in the access log."""
    return f"Device/{ids.device_id(device_id)}"


def require_reader(caller: Caller, device_id: str) -> None:
    """Refuses a caller who may not read this device's records."""
    caller.require("devices", "read")
    caller.require_device(device_id)


def find_device(tx: Transaction, caller: Caller, device_id: str) -> RegisteredDevice:
    """Reads a device that the caller may see. Raises NotFoundError."""
    require_reader(caller, device_id)
    if device := registry.get(tx, device_id):
        return device
    raise NotFoundError("No device has this id")


def log_access(
    service: Service, caller: Caller, action: access_log.Action, *device_ids: str
) -> None:
    """Writes to the access log that the caller read these devices."""
    with service.database.write() as tx:
        access_log.record(tx, caller, action, map(device_entity, device_ids))


def _missing_details(known: Details, sent: Device | None) -> dict[str, Any]:
    fields = sent.model_dump(include=_DETAILS_FROM_TESTS, exclude_none=True) if sent else {}
    return {name: value for name, value in fields.items() if getattr(known, name) is None}


def _change(
    tx: Transaction,
    known: RegisteredDevice,
    wanted: Mapping[str, Any],
    now: datetime,
    caller: Caller | None,
) -> RegisteredDevice:
    """Details decide how a device is judged, so a change to them is a record in its chain."""
    changes = {name: value for name, value in wanted.items() if getattr(known, name) != value}
    if not changes:
        return known
    device = known.model_copy(update=changes)
    # The latest by time counts, and replicas' clocks differ.
    last = qc_records.latest(tx, device.id, "details")
    at = max(now, last.performed_at + timedelta(microseconds=1)) if last else now
    record = Record(
        id=str(uuid.uuid4()),
        device_id=device.id,
        sequence=0,
        kind="details",
        performed_at=at,
        recorded_at=now,
        recorded_by=caller.name if caller else None,
        summary="; ".join(f"{n.replace('_', ' ')}: {_detail_text(v)}" for n, v in changes.items()),
        input=device.model_dump(include=set(Details.model_fields), exclude_defaults=True),
    )
    registry.append(tx, record, registry.Sender(caller.client if caller else "", record.id, ""))
    return device


def _detail_text(value: str | bool | None) -> str:
    return value if isinstance(value, str) else {True: "yes", False: "no", None: "not set"}[value]

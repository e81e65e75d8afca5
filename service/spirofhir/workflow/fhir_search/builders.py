"""Builds the resource that a row of the index stands for, and notes whose data that was."""

from collections.abc import Iterator, Sequence

from spirofhir.access.access_log import report_entities
from spirofhir.access.caller import Caller
from spirofhir.documents.fhir.elements import Json, present
from spirofhir.documents.fhir.resources import device_metric_resource, device_resource
from spirofhir.model.session import Device
from spirofhir.store import documents
from spirofhir.store.database import Transaction
from spirofhir.store.device_qc import registry
from spirofhir.store.fhir_search import access_log_source, patient_source
from spirofhir.store.fhir_search.query import ResultRow
from spirofhir.store.times import microseconds
from spirofhir.workflow.decline.copies import may_read_quoted
from spirofhir.workflow.device_qc.device_status import local_now
from spirofhir.workflow.device_qc.registry import calibration_status_at
from spirofhir.workflow.fhir_search.stored_bundle import (
    StoredBundle,
    pdf_attachments,
    served,
    timestamp,
)
from spirofhir.workflow.service import Service

Rows = Sequence[ResultRow]

_REST = {"system": "http://terminology.hl7.org/CodeSystem/audit-event-type", "code": "rest"}
_IP_ADDRESS = "2"


class ResourceBuilder:
    """Builds the resources of one request. `entities` is what the access log must name."""

    def __init__(self, service: Service, tx: Transaction, base: str, caller: Caller) -> None:
        self.service, self.tx, self.base, self._caller = service, tx, base, caller
        self.entities: set[str] = set()
        self._bundle: StoredBundle | None = None

    def bundle(self, report_id: str, version: int) -> StoredBundle:
        """Loads a stored Bundle. Only the last is cached: a page can span a hundred large ones."""
        last = self._bundle
        if last is None or (last.report_id, last.version) != (report_id, version):
            body = documents.get(self.tx, report_id, version, "fhir").body
            last = self._bundle = StoredBundle(body, report_id, version)
        return last

    def part(self, report_id: str, version: int, fhir_id: str, updated_us: int) -> Json:
        """One resource out of a report version's Bundle."""
        bundle = self.bundle(report_id, version)
        self.entities.update(report_entities(report_id, bundle.patient_id))
        resource = bundle.versioned(fhir_id, updated_us, self.base)
        for attachment in pdf_attachments(resource):
            if not may_read_quoted(self.tx, self._caller, report_id, version):
                # Its URL gives this caller a copy without the earlier tests.
                for name in ("data", "size", "hash"):
                    attachment.pop(name, None)
        return resource


def report_parts(builder: ResourceBuilder, rows: Rows) -> Iterator[Json]:
    """Builds resources that are stored in reports' Bundles."""
    return (builder.part(row.report_id, row.version, row.id, row.updated_us) for row in rows)


def patients(builder: ResourceBuilder, rows: Rows) -> Iterator[Json]:
    """Builds each Patient from its latest report, with links to those it is merged with."""
    for row in rows:
        builder.entities.add(f"Patient/{row.id}")
        own = {"identifier": [{"system": row.system, "value": row.value}]}
        resource: Json = {"resourceType": "Patient", **own}
        if row.report_id:
            bundle = builder.bundle(row.report_id, row.version)
            resource = bundle.resource(bundle.patient_id)
            # A survivor's report may have been stored under an alias.
            if bundle.patient_id != row.id:
                resource |= own
        # Without a report that is not retracted or moved, nothing vouches for a name.
        if row.survivor or not row.report_id:
            resource["active"] = False
        links = [(each, "replaces") for each in patient_source.alias_ids(row.aliases)]
        if links := [(row.survivor, "replaced-by")] if row.survivor else links:
            resource["link"] = [
                {"other": {"reference": f"Patient/{other}"}, "type": kind} for other, kind in links
            ]
        yield served(resource, row.id, {"lastUpdated": timestamp(row.updated_us)})


def device_resources(builder: ResourceBuilder, rows: Rows) -> Iterator[Json]:
    """Builds each Device from the device register, or else from a report."""
    for row in rows:
        builder.entities.add(f"Device/{row.id}")
        if row.report_id:
            resource = builder.bundle(row.report_id, row.version).resource(row.id)
        else:
            known = registry.get(builder.tx, row.device_id)
            details = known.model_dump(include=set(Device.model_fields)) if known else {}
            resource = device_resource(Device.model_construct(**details))
        yield served(resource, row.id, {"lastUpdated": timestamp(row.updated_us)})


def current_metrics(builder: ResourceBuilder, rows: Rows) -> Iterator[Json]:
    """Builds a DeviceMetric with each device's current calibration status."""
    for row in rows:
        builder.entities.add(source := f"Device/{row.id}")
        now = local_now(builder.tx, builder.service, row.device_id)
        state = calibration_status_at(builder.tx, row.device_id, now, builder.service.site.timezone)
        yield served(device_metric_resource(state, metric_id=row.id, source=source), row.id)


def audit_events(builder: ResourceBuilder, rows: Rows) -> Iterator[Json]:
    """Builds an AuditEvent for each event of the access log."""
    entities = access_log_source.entities_of(builder.tx, [row.id for row in rows])
    for row in rows:
        action, interaction = access_log_source.ACTIONS[row.action]
        recorded = timestamp(microseconds(row.recorded_at))
        detail = row.request_id and [{"type": "request-id", "valueString": row.request_id}]
        event = {
            "resourceType": "AuditEvent",
            "type": _REST,
            "subtype": [{"system": access_log_source.INTERACTION_SYSTEM, "code": interaction}],
            "action": action,
            "recorded": recorded,
            "outcome": access_log_source.REFUSED if row.refusal else access_log_source.SUCCEEDED,
            "outcomeDesc": row.refusal,
            "agent": [_agent(row)],
            "source": {"observer": {"display": "spirofhir"}},
            "entity": [
                *({"what": _entity(reference)} for reference in entities[row.id]),
                present({"description": row.route, "detail": detail}),
            ],
        }
        yield served(present(event), str(row.id), {"lastUpdated": recorded})


def _agent(row: ResultRow) -> Json:
    known = {
        "who": row.client and {"identifier": {"value": row.client}},
        "name": row.caller_name,
        "network": row.address and {"address": row.address, "type": _IP_ADDRESS},
    }
    return present(known) | {"requestor": True}


def _entity(reference: str) -> Json:
    if reference.partition("/")[0] in access_log_source.ENTITY_TYPES:
        return {"reference": reference}
    return {"identifier": {"value": reference}}

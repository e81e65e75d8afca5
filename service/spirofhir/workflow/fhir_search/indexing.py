"""Keeps the FHIR search index in step with the reports."""

import re
import unicodedata
from collections.abc import Iterator
from datetime import UTC, datetime, time
from functools import lru_cache

import orjson

from spirofhir.documents.fhir.elements import Json
from spirofhir.model.names import fold
from spirofhir.model.patient import Patient
from spirofhir.model.result import Result
from spirofhir.model.session import device_id_of
from spirofhir.store.fhir_search.concepts import concept_key
from spirofhir.store.fhir_search.index import Code, IndexEntries, ObservationEntry
from spirofhir.store.times import microseconds, offset_minutes

_RETRACTED = "entered-in-error"
# A name may grow as it is folded, and PostgreSQL limits the size of an index entry.
_LONGEST_FOLDED = 600


def index_entries(result: Result, bundle: Json) -> IndexEntries:
    """What to index of a report version. It is read from the Bundle, so searches match that."""
    concepts: dict[int, tuple[Code, ...]] = {}
    observations, ids, resources = [], {}, {}
    for entry in bundle["entry"]:
        resource, fhir_id = entry["resource"], entry["fullUrl"].removeprefix("urn:uuid:")
        kind = resource["resourceType"]
        if kind == "Observation":
            observations.append(_observation(fhir_id, resource, result.status, concepts))
        else:
            ids[kind], resources[kind] = fhir_id, resource
    report, document = resources["DiagnosticReport"], resources["DocumentReference"]
    coded = {"code": [report["code"]], "category": report["category"], "type": [document["type"]]}
    concept, concepts[concept] = _concept(orjson.dumps(coded))
    effective_us, offset_min = _moment(report["effectiveDateTime"])
    order = report.get("basedOn", [{}])[0].get("identifier", {})
    visit, born = report.get("encounter", {}).get("identifier", {}), result.patient.birth_date
    columns = {
        "report_id": result.id,
        "document_id": ids["DocumentReference"],
        "metric_id": ids.get("DeviceMetric"),
        "version": result.version,
        "status": result.status,
        "patient": ids["Patient"],
        "device": ids.get("Device"),
        "session_id": result.session_id,
        "order_number": order.get("value"),
        "order_system": order.get("system"),
        "visit_number": visit.get("value"),
        "visit_system": visit.get("system"),
        "birth_us": born and microseconds(datetime.combine(born, time(), UTC)),
        "concept": concept,
        "effective_us": effective_us,
        "offset_min": offset_min,
        "issued_us": microseconds(result.issued_at),
    }
    known = resources["Patient"]["identifier"][0]
    identifier = {"system": known["system"], "value": known["value"]}
    names = list(_names(result.patient))
    return IndexEntries(columns, identifier, names, device_id_of(result), observations, concepts)


def _names(patient: Patient) -> Iterator[tuple[str, str, str]]:
    """From each word on, so that Berg finds van den Berg, as FHIR advises for a family name."""
    for part, names in (("family", [patient.family_name or ""]), ("given", patient.given_names)):
        for name in names:
            folded, exact = fold(name)[:_LONGEST_FOLDED], unicodedata.normalize("NFC", name)
            for word in re.finditer(r"^.|(?<=[ -])[^ -]", folded):
                yield part, folded[word.start() :], exact


def _observation(
    fhir_id: str, resource: Json, report_status: str, concepts: dict[int, tuple[Code, ...]]
) -> ObservationEntry:
    coded = {"code": [resource["code"]], "category": resource["category"]}
    # The report's own status is left out, so that signing rewrites few Observations' rows.
    if resource["status"] == _RETRACTED or resource["status"] != report_status:
        coded["status"] = [{"coding": [{"system": "", "code": resource["status"]}]}]
    concept, concepts[concept] = _concept(orjson.dumps(coded))
    effective = _moment(resource["effectiveDateTime"])
    return ObservationEntry(fhir_id.replace("-", ""), concept, *effective, "device" in resource)


@lru_cache(maxsize=2048)
def _concept(coded: bytes) -> tuple[int, tuple[Code, ...]]:
    """`coded` is JSON: lists of CodeableConcepts, by the name of their element."""
    codes = sorted(
        {
            (element, coding["system"], coding["code"])
            for element, values in orjson.loads(coded).items()
            for value in values
            for coding in value["coding"]
        }
    )
    return concept_key(codes), tuple(codes)


@lru_cache(maxsize=64)
def _moment(text: str) -> tuple[int, int]:
    at = datetime.fromisoformat(text)
    return microseconds(at), offset_minutes(at)

"""The report as a FHIR R4 transaction Bundle, which is safe to post again."""

import re
from base64 import b64encode
from collections.abc import Iterator
from datetime import datetime
from decimal import Decimal
from hashlib import sha1
from urllib.parse import quote

import orjson

from spirofhir.documents import table, wording
from spirofhir.documents.challenge_table import challenge_table
from spirofhir.documents.coded import Observation
from spirofhir.documents.conclusion import conclusion_codes
from spirofhir.documents.fhir import ids
from spirofhir.documents.fhir.curves import source_observations
from spirofhir.documents.fhir.elements import (
    Json,
    codeable,
    coding,
    identifier,
    present,
    quantity,
    reference,
    standard,
)
from spirofhir.documents.fhir.order import filler_identifiers, order_details, order_links, person
from spirofhir.documents.fhir.resources import (
    device_metric_resource,
    device_resource,
    patient_resource,
)
from spirofhir.documents.issuer import Issuer
from spirofhir.documents.narrative import encoded, facts_markup, table_markup
from spirofhir.documents.observations import observations_of
from spirofhir.model.embedded_copy import embedded_copy
from spirofhir.model.result import Notice, Result, Signature
from spirofhir.model.session import Session
from spirofhir.terminology import ANSWERS, STATUS_CODES, SYSTEMS, Concept, concept, loinc

_BODY_POSITION = "http://hl7.org/fhir/StructureDefinition/observation-bodyPosition"
_SEARCH_SYNTAX = re.compile(r"[\\|,$]")
# Its values are bare UUIDs, because servers rewrite `urn:uuid:` wherever they find it.
_OWN_IDENTIFIER = SYSTEMS["resource_id"].uri
_SOURCE_KEY = concept("source-session").code
_SMOKING_KEY = concept("smoking").code
CLINICAL_NOTE = {
    "system": "http://hl7.org/fhir/us/core/CodeSystem/us-core-documentreference-category",
    "code": "clinical-note",
    "display": "Clinical Note",
}


def bundle_of(
    result: Result,
    issuer: Issuer,
    *,
    curves_of: Session | None = None,
    previous: bytes | None = None,
) -> Json:
    """Makes a report's transaction Bundle, without its attachments.

    `curves_of` is the test, if its curves are to go out, exactly as they were sent.
    `previous` is the Bundle of the version before: its Observations that this one lacks go out as
    entered-in-error.
    """
    patient, device = _patient_entry(result), _device_entry(result)
    shared = _shared_elements(result, patient)
    spirometer = {"reference": device["fullUrl"]} if device else None
    own = dict(_observations(result, spirometer))
    if curves_of:
        own |= source_observations(curves_of)
    entries = [_observation_entry(ids.part_id(result.id, k), shared, v) for k, v in own.items()]
    # The record of the input is for machines, so the report does not show it.
    results = [
        {"reference": entry["fullUrl"]}
        for key, entry in zip(own, entries, strict=True)
        if key != _SOURCE_KEY
    ]
    if previous:
        entries += _withdrawn(previous, shared, {entry["fullUrl"] for entry in entries})
    report = _report(result, issuer, shared, results)
    document = _document_reference(result, issuer, shared)
    return {
        "resourceType": "Bundle",
        "identifier": identifier("resource_id", f"{result.id}.{ids.version_label(result)}"),
        "type": "transaction",
        "timestamp": result.issued_at.isoformat(),
        "entry": [patient, *_device_entries(result, device), *entries, report, document],
    }


def render_bundle(
    bundle: Json, issuer: Issuer, *, pdf: bytes, cda: bytes, pdf_url: str | None = None
) -> bytes:
    """Attaches the PDF and the CDA to a report's Bundle, and writes it as JSON.

    The DocumentReference links to `pdf_url`, or else holds the PDF, as US Core asks.
    """
    report, document = (entry["resource"] for entry in bundle["entry"][-2:])
    form = _attachment("application/pdf", pdf, report["issued"])
    report["presentedForm"] = [form, _attachment("application/xml", cda, report["issued"])]
    linked = present({**form, "data": None, "url": pdf_url}) if pdf_url else form
    document["content"] = [{"attachment": linked}]
    data = orjson.dumps(bundle)
    if issuer.validate_fhir:
        _validate(data)
    return data


def _validate(data: bytes) -> None:
    from fhir.resources.R4B.bundle import Bundle  # slow to import, and seldom needed
    from pydantic import ValidationError

    try:
        Bundle.model_validate_json(data)
    except ValidationError as error:
        # Its own text would put patient data in the log.
        places = (".".join(map(str, fault["loc"])) for fault in error.errors())
        raise RuntimeError(f"The Bundle is not valid FHIR at {', '.join(places)}") from None


def identifier_search(known: list[Json]) -> str:
    """Writes the query that finds a resource by any of these identifiers."""
    return f"identifier={','.join(map(_token, known))}"


def _token(known: Json) -> str:
    parts = (_SEARCH_SYNTAX.sub(r"\\\g<0>", known[part]) for part in ("system", "value"))
    return "%7C".join(quote(part, safe=":") for part in parts)


def _created_once(entry_id: str, resource: Json) -> Json:
    """A conditional create, which leaves the receiver's own resource as it is."""
    known = resource.setdefault("identifier", [])
    # Some servers cannot match an escaped bar, and would create the resource at every retry.
    if not known or any("|" in part for part in known[0].values()):
        known.append(identifier("stand_in", entry_id))
    search = identifier_search(known)
    request = {"method": "POST", "url": resource["resourceType"], "ifNoneExist": search}
    return {"fullUrl": f"urn:uuid:{entry_id}", "resource": resource, "request": request}


def _kept_current(entry_id: str, resource: Json) -> Json:
    """An update under our own UUID, which needs no search and cannot race with a retry."""
    kind = resource["resourceType"]
    return {
        "fullUrl": f"urn:uuid:{entry_id}",
        "resource": {"resourceType": kind, "id": entry_id, **resource},
        "request": {"method": "PUT", "url": f"{kind}/{entry_id}"},
    }


def _patient_entry(result: Result) -> Json:
    known = result.patient.identifier
    entry_id = ids.patient_id(known) if known else ids.part_id(result.id, "Patient")
    return _created_once(entry_id, patient_resource(result.patient))


def _device_entry(result: Result) -> Json | None:
    if (device := result.device) is None:
        return None
    entry_id = ids.device_id(device.id) if device.id else ids.part_id(result.id, "Device")
    return _created_once(entry_id, device_resource(device))


def _device_entries(result: Result, device: Json | None) -> list[Json]:
    if device is None:
        return []
    entry_id = ids.part_id(result.id, "DeviceMetric")
    metric = device_metric_resource(
        result.calibration, metric_id=entry_id, source=device["fullUrl"]
    )
    return [device, _kept_current(entry_id, metric)]


def _shared_elements(result: Result, patient: Json) -> Json:
    """What the report and all its Observations have in common."""
    return present(
        {
            **order_links(result),
            "status": result.status,
            "subject": {"reference": patient["fullUrl"]},
            "effectiveDateTime": result.performed_at.isoformat(),
            "issued": result.issued_at.isoformat(),
            "performer": result.operator and [{"display": result.operator}],
        }
    )


def _observation_entry(entry_id: str, shared: Json, own: Json) -> Json:
    resource = {
        "resourceType": "Observation",
        "identifier": [{"system": _OWN_IDENTIFIER, "value": entry_id}],
        "category": [standard("procedure")],
        **shared,
        **own,
    }
    return _kept_current(entry_id, resource)


def _observations(result: Result, device: Json | None) -> Iterator[tuple[str, Json]]:
    measured: Json = present({"device": device})
    if result.posture:
        posture = codeable(ANSWERS[result.posture])
        positioned = {"extension": [{"url": _BODY_POSITION, "valueCodeableConcept": posture}]}
    else:
        positioned = {}
    for section, found in observations_of(result).items():
        for whole in found:
            for one in (whole, *[part for part in whole.parts if part.alone]):
                own = _observation(result, one)
                if section == "results":
                    own |= measured
                if one.index:
                    own |= positioned
                yield one.key, own


def _observation(result: Result, one: Observation) -> Json:
    own = _component(one)
    if one.concept.category != "procedure":
        own["category"] = [standard(one.concept.category)]
    if one.concept.code == _SMOKING_KEY and result.status != "entered-in-error":
        # US Core allows it no other status. It is the patient's word, which no reviewer signs.
        own["status"] = "final"
    if one.at:
        own["effectiveDateTime"] = one.at.isoformat()
    if one.notes:
        own["note"] = [{"text": note} for note in one.notes]
    if one.low is not None and one.concept.unit:
        low = quantity(one.low, one.concept.unit)
        own["referenceRange"] = [
            {"low": low, "type": standard("normal_range"), "text": one.equations}
        ]
    if one.derived_from:
        own["derivedFrom"] = [reference(ids.part_id(result.id, key)) for key in one.derived_from]
    if one.parts:
        own["component"] = [_component(part) for part in one.parts]
    return own


def _component(one: Observation) -> Json:
    own: Json = {"code": codeable(one.concept)}
    value = one.value
    if isinstance(value, Decimal) and one.concept.unit:
        own["valueQuantity"] = quantity(value, one.concept.unit)
    elif isinstance(value, Concept):
        own["valueCodeableConcept"] = codeable(value)
    elif isinstance(value, str):
        own["valueString"] = value
    elif isinstance(value, datetime):
        own["valueDateTime"] = value.isoformat()
    elif isinstance(value, Notice):
        code = {"system": SYSTEMS["notices"].uri, "code": " ".join(value.code.split())}
        own["valueCodeableConcept"] = {"coding": [code], "text": value.message}
    else:
        own["dataAbsentReason"] = standard(one.absent)
    if one.flag:
        own["interpretation"] = [standard(one.flag)]
    return own


def _withdrawn(previous: bytes, shared: Json, current: set[str]) -> list[Json]:
    """They move to this version's patient, and stay in later versions for one who skips this."""
    withdrawn = []
    for entry in orjson.loads(previous)["entry"]:
        old = entry["resource"]
        if old["resourceType"] == "Observation" and entry["fullUrl"] not in current:
            own = {"status": "entered-in-error", "category": old["category"], "code": old["code"]}
            entry_id = entry["fullUrl"].removeprefix("urn:uuid:")
            withdrawn.append(_observation_entry(entry_id, shared, own))
    return withdrawn


def _attachment(media_type: str, data: bytes, issued: str) -> Json:
    return present(
        {
            "contentType": media_type,
            "language": "en",
            "data": embedded_copy(data).decode(),
            "size": len(data),
            "hash": b64encode(sha1(data, usedforsecurity=False).digest()).decode(),
            "title": wording.TITLE,
            "creation": issued,
        }
    )


def _narrative(result: Result, issuer: Issuer) -> Json:
    status = wording.REPORT_STATUS_LABELS[result.status].lower()
    below = [
        *wording.challenge_facts(result),
        *wording.interpretation_facts(result),
        *wording.comment_facts(result),
        *wording.quality_facts(result),
        *wording.method_facts(result),
        wording.signature_fact(result),
    ]
    markup = (
        f'<div xmlns="http://www.w3.org/1999/xhtml"><h2>{wording.TITLE} ({status})</h2>'
        f"{facts_markup(wording.head_facts(result))}"
        f"{table_markup(table.results_table(result, issuer.extra_rows))}"
        f"{table_markup(challenge_table(result))}{facts_markup(below)}</div>"
    )
    return {"status": "additional", "div": encoded(markup).decode()}


def _signer(signature: Signature) -> Json:
    return person(signature.by, signature.staff_id)


def _report(result: Result, issuer: Issuer, shared: Json, results: list[Json]) -> Json:
    reading, code = result.interpretation, codeable(concept("report"))
    if issuer.report_code:
        code = {**code, "coding": [coding(loinc(issuer.report_code)), code["coding"][-1]]}
    identifiers = [identifier("resource_id", result.id)]
    if result.session_id:
        identifiers.append(identifier("session_id", result.session_id))
    resource = {
        "resourceType": "DiagnosticReport",
        "text": _narrative(result, issuer),
        "identifier": [*identifiers, *filler_identifiers(result)],
        "category": [standard("pulmonary_function")],
        "code": code,
        **shared,
        **order_details(result, shared["subject"]),
        "performer": [{"display": name} for name in (issuer.organization, result.operator) if name],
        "resultsInterpreter": result.signature and [_signer(result.signature)],
        "result": results,
        "conclusion": wording.conclusion_text(reading),
        "conclusionCode": [codeable(one) for one in conclusion_codes(reading)],
    }
    return _kept_current(result.id, present(resource))


def _document_reference(result: Result, issuer: Issuer, shared: Json) -> Json:
    entry_id = ids.part_id(result.id, "DocumentReference")
    resource = {
        "resourceType": "DocumentReference",
        "masterIdentifier": identifier("resource_id", f"{entry_id}.{ids.version_label(result)}"),
        "identifier": [identifier("resource_id", entry_id)],
        "status": STATUS_CODES[result.status]["fhir_document"],
        "docStatus": result.status,
        "type": codeable(concept("document")),
        "category": [standard("pulmonary_function"), {"coding": [CLINICAL_NOTE]}],
        "subject": shared["subject"],
        "date": shared["issued"],
        "authenticator": result.signature and _signer(result.signature),
        "custodian": issuer.organization and {"display": issuer.organization},
        "description": wording.TITLE,
        "content": [{}],  # keeps its place for `render_bundle`
        "context": {
            **({"encounter": [shared["encounter"]]} if "encounter" in shared else {}),
            "period": {"start": shared["effectiveDateTime"]},
            "related": [reference(result.id), *shared.get("basedOn", [])],
        },
    }
    return _kept_current(entry_id, present(resource))

"""A FHIR order as an EHR sends it."""

from tests.support.messages import SYSTEM

PATIENT = {
    "resourceType": "Patient",
    "id": "p",
    "identifier": [{"system": SYSTEM, "value": "MRN-1"}],
    "name": [{"family": "Müller", "given": ["Renée"]}],
    "birthDate": "1970-04-12",
}
REQUEST = {
    "resourceType": "ServiceRequest",
    "identifier": [{"system": "https://ehr.example/orders", "value": "SR-1"}],
    "status": "active",
    "intent": "order",
    "code": {"coding": [{"system": "http://loinc.org", "code": "81459-0"}], "text": "Spirometry"},
    "contained": [PATIENT],
    "subject": {"reference": "#p"},
    "requester": {"display": "Ada Okafor"},
    "encounter": {"identifier": {"value": "V-77"}},
}

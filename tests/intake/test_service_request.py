import pytest

from spirofhir.intake.service_request import read_service_request
from spirofhir.model.errors import InputError
from tests.support.messages import SYSTEM
from tests.support.service_requests import PATIENT, REQUEST

TWO_NUMBERS = [*PATIENT["identifier"], {"system": "urn:oid:1.2.9", "value": "E-1"}]
MODIFIER = {"url": "https://ehr.example/on-hold", "valueBoolean": True}


@pytest.mark.parametrize(
    ("change", "path"),
    [
        ({"status": "draft"}, "status"),
        ({"status": "on-hold"}, "status"),
        ({"code": {"text": "Spirometry"}}, "code.coding"),
        ({"modifierExtension": [MODIFIER]}, "ServiceRequest"),
        (
            {"subject": {"reference": "#p", "identifier": {"system": SYSTEM, "value": "OTHER"}}},
            "subject.identifier",
        ),
        ({"contained": [PATIENT | {"identifier": TWO_NUMBERS}]}, "subject"),
    ],
)
def test_a_doubtful_order_or_patient_is_refused_at_its_place(change, path):
    with pytest.raises(InputError) as refusal:
        read_service_request(REQUEST | change)
    assert refusal.value.faults[0].path == path


def test_an_order_needs_no_requester_or_visit_and_a_former_name_is_not_taken():
    bare = {name: REQUEST[name] for name in REQUEST.keys() - {"requester", "encounter"}}
    renamed = PATIENT | {"name": [{"use": "old", "family": "Weber"}]}
    asked, _ = read_service_request(bare | {"contained": [renamed]})
    assert (asked.order.provider, asked.encounter, asked.patient.family_name) == (None,) * 3
    assert (asked.order.placer_number.value, asked.patient.identifier.value) == ("SR-1", "MRN-1")

from tests.support.messages import Ack, a_test, orm
from tests.support.service import bearer
from tests.support.service_requests import PATIENT, REQUEST


def test_messages_by_http_and_the_list_in_pages(client):
    headers = bearer(client.new_key("submit", "read"))
    latin = headers | {"Content-Type": "x-application/hl7-v2+er7; charset=ISO-8859-1"}
    for number in "ABC":
        answer = client.post("/v1/hl7", content=orm(number).encode("latin-1"), headers=latin)
        assert (answer.status_code, Ack(answer.content).code) == (200, "AA")
    assert Ack(client.post("/v1/hl7", content=b"\xff", headers=headers).content).code == "AR"
    first = client.get("/v1/orders?state=open&limit=2", headers=headers).json()
    second = client.get(first["next"], headers=headers).json()
    assert [each["order_number"] for each in first["orders"] + second["orders"]] == ["C", "B", "A"]
    assert not second.get("next")
    assert second["orders"][0]["patient"]["family_name"] == "Müller"


def test_a_service_request_is_placed_answered_and_revoked(sqlite_client):
    def post(resource):
        return sqlite_client.post("/fhir/ServiceRequest", json=resource)

    created = post(REQUEST)
    assert created.status_code == 201, created.text
    entries = [REQUEST | {"contained": None, "subject": {"reference": "Patient/p"}}, PATIENT]
    again = post({"resourceType": "Bundle", "entry": [{"resource": each} for each in entries]})
    assert (again.status_code, again.json()["id"]) == (200, created.json()["id"])
    result = sqlite_client.submit(a_test())
    assert result["order"]["placer_number"]["system"] == "https://ehr.example/orders"
    assert result["encounter"]["visit_number"]["value"] == "V-77"
    assert result["patient"]["birth_date"] == "1970-04-12"
    assert post(REQUEST | {"status": "revoked"}).status_code == 200
    sqlite_client.change(result, "retract", reason="Wrong")
    assert sqlite_client.get(created.headers["location"]).json()["state"] == "cancelled"
    assert post(REQUEST).status_code == 409
    faults = [{"subject": {"reference": "Patient/9"}}, {"doNotPerform": True}, {"code": 7}]
    faults += [{"intent": "proposal"}, {"identifier": []}, {"resourceType": "Task"}]
    assert [post(REQUEST | fault).status_code for fault in faults] == [422] * 6

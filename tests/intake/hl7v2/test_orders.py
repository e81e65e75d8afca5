import pytest

from spirofhir.intake.hl7v2.message import Message
from spirofhir.intake.hl7v2.orders import read_orders
from spirofhir.intake.hl7v2.patients import Vocabulary, read_merges
from spirofhir.model.errors import InputError
from tests.support.messages import cx, message, order, pid


def requests(*segments):
    sent = Message(message("ORM^O01", *segments).encode())
    return list(read_orders(sent, Vocabulary(), lambda codes: True))


@pytest.mark.parametrize(
    ("segments", "path"),
    [
        ([pid()], "ORC"),
        (order(), "PID"),
        ([pid("A"), *order("ORD-1"), pid("B"), *order("ORD-2")], "PID[2]-3"),
    ],
)
def test_an_order_needs_its_segment_and_one_patient(segments, path):
    with pytest.raises(InputError) as refusal:
        requests(*segments)
    assert refusal.value.faults[0].path == path


@pytest.mark.parametrize("orc", ["ORC|SC|ORD-1|||CA", "ORC|XO|ORD-1|||DC"])
def test_a_change_to_a_cancelled_status_cancels(orc):
    (asked,) = requests(pid(), orc, "OBR|1|||SPIRO")
    assert (asked.action, asked.order.placer_number.value) == ("cancel", "ORD-1")


def test_a_patient_is_not_merged_into_themselves():
    sent = Message(message("ADT^A40", pid("A"), f"MRG|{cx('A')}").encode())
    with pytest.raises(InputError, match="is the surviving one"):
        read_merges(sent.segments(), Vocabulary())

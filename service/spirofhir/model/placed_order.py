"""An order as an EHR placed it, before any test answers it."""

from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Literal

from spirofhir.model.fields import Input, OptionalLine, empty_list
from spirofhir.model.order import AssignedNumber, Encounter, Order
from spirofhir.model.patient import Identifier, Patient

OrderState = Literal["open", "completed", "cancelled"]


class PlacedOrder(Input):
    """What is kept of an order: only what a test can take from it."""

    order: Order
    """Its numbers, what was ordered and by whom."""
    patient: Patient
    """Who is to be tested. `sex` is the EHR's administrative sex."""
    other_identifiers: list[Identifier] = empty_list()
    """The patient's further record numbers, under which a test may name this order too."""
    encounter: Encounter | None = None
    """The visit in which the test is to be done."""
    indication: OptionalLine = None
    """The reason for the test."""
    ordered_at: datetime | None = None
    """When the order was placed, if the sender gave a time with a known UTC offset."""


class ListedOrder(PlacedOrder):
    """A stored order, and how far it has come."""

    id: str
    """Our id for the order."""
    order_number: str
    """The number by which a test names it: the placer's, or else the filler's."""
    state: OrderState
    """`completed` while a report that is not retracted answers it."""
    received_at: datetime
    """When it first arrived."""
    report_ids: list[str]
    """The reports that answer it."""


@dataclass(frozen=True)
class OrderRequest:
    """What a message asks to have done with one order."""

    action: Literal["new", "change", "cancel"]
    order: Order
    patient: Patient | None
    """A cancellation need not name one."""
    path: str
    """Where the order's number stands in the message."""
    encounter: Encounter | None = None
    indication: str | None = None
    ordered_at: datetime | None = None
    codes: Sequence[str] = ()
    """Every code that the procedure is given under."""
    other_identifiers: Sequence[Identifier] = ()
    sender: str | None = None


def number_of(order: Order) -> AssignedNumber | None:
    """The number that identifies an order: the placer's, or else the filler's."""
    return order.placer_number or order.filler_number

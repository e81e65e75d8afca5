"""The order that a test answers, and the visit in which it was done."""

import re

from spirofhir.model.fields import Input, Line, OptionalLine, empty_list

_TITLES = frozenset(("dr", "med", "prof", "mr", "mrs", "ms", "md", "do", "phd", "np", "pa", "rn"))


class AssignedNumber(Input):
    """An order, visit or account number, and who assigned it."""

    value: Line
    """The number itself."""
    namespace: OptionalLine = None
    """The assigning application or authority, as HL7 v2 names it, such as `EPIC`."""
    system: OptionalLine = None
    """The same as a URI, for FHIR and CDA, such as `urn:oid:1.2.3`."""


class OrderedService(Input):
    """What was ordered, in the orderer's own codes (OBR-4)."""

    code: Line
    """The procedure's code."""
    text: OptionalLine = None
    """The procedure's name."""
    system: OptionalLine = None
    """The coding system: an HL7 v2 name such as `LN`, or a URI."""


class Provider(Input):
    """The clinician who ordered the test (ORC-12, OBR-16)."""

    id: OptionalLine = None
    """The staff id or national provider identifier."""
    family_name: OptionalLine = None
    """The surname."""
    given_names: list[Line] = empty_list(max_length=10)
    """First and middle names, in order."""

    @property
    def name(self) -> str:
        """The name as it is read out, given names first. Empty if only the id is known."""
        return " ".join(filter(None, [*self.given_names, self.family_name]))

    def could_be(self, text: str) -> bool:
        """Whether free text, such as `Dr. J. Okafor`, says nothing against this provider."""
        known = _words(f"{self.name} {self.id or ''}")
        known |= {word[0] for word in known}
        return not self.name or _words(text) <= known | _TITLES


def _words(text: str) -> set[str]:
    return set(re.findall(r"\w+", text.casefold()))


class Order(Input):
    """The order that a report echoes, so that the EHR can close it."""

    placer_number: AssignedNumber | None = None
    """The orderer's number (ORC-2, OBR-2)."""
    filler_number: AssignedNumber | None = None
    """The laboratory's number (ORC-3, OBR-3). Defaults to one made from the report's id."""
    service: OrderedService | None = None
    """What was ordered."""
    provider: Provider | None = None
    """Who ordered it."""

    def disagreement(
        self, order_number: str | None, referrer: str | None
    ) -> tuple[str, str] | None:
        """Names the one of a test's two text fields that contradicts this order, and the cause."""
        if order_number and self.placer_number and order_number != self.placer_number.value:
            return "order_number", "Differs from order.placer_number.value: give one of them"
        if referrer and self.provider and not self.provider.could_be(referrer):
            return "referrer", "Differs from order.provider: give one of them"
        return None


class Location(Input):
    """Where the patient is (PV1-3)."""

    point_of_care: OptionalLine = None
    """The ward or clinic."""
    room: OptionalLine = None
    """The room."""
    bed: OptionalLine = None
    """The bed."""
    facility: OptionalLine = None
    """The hospital or site."""


class Encounter(Input):
    """The visit or admission in which a test was done."""

    visit_number: AssignedNumber | None = None
    """The visit's number (PV1-19)."""
    account_number: AssignedNumber | None = None
    """The billing account (PID-18)."""
    patient_class: OptionalLine = None
    """From HL7 table 0004 (PV1-2), such as `O` outpatient, `I` inpatient or `E` emergency."""
    location: Location | None = None
    """Where the patient is."""

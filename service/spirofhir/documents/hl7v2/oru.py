"""The report as an ORU^R01 message: one OBX for each observation, then the PDF."""

from collections.abc import Iterable, Iterator
from concurrent.futures import Future
from datetime import datetime
from decimal import Decimal

from spirofhir.documents.coded import Observation
from spirofhir.documents.hl7v2 import segments
from spirofhir.documents.hl7v2.encoding import escaped
from spirofhir.documents.hl7v2.profile import Receiver
from spirofhir.documents.observations import observations_of
from spirofhir.documents.summary import summary_of
from spirofhir.documents.timestamps import v2_timestamp
from spirofhir.model.result import Notice, Result
from spirofhir.model.session import device_id_of
from spirofhir.terminology import PHASES, STANDARD_CODES, SYSTEMS, Concept


def oru(
    to: Receiver,
    result: Result,
    pdf: bytes | Future[bytes] | None,
    held: Iterable[str],
    note: str | None = None,
) -> bytes:
    """Writes an ORU^R01, which also deletes those of the `held` observations that are gone."""
    groups = list(observation_groups(to, result))
    groups += _deletions(held, groups)
    if to.profile.include_pdf:
        pdf = pdf.result() if isinstance(pdf, Future) else pdf
        groups.append(segments.pdf_observation(to, result, pdf))
    body = [
        *segments.software(to, result),
        *segments.patient_and_visit(to, result),
        *segments.order_segments(to, result, note),
        *(f"OBX|{n}|{group}" for n, group in enumerate(groups, 1)),
    ]
    return segments.message(to, ("ORU", "R01", "ORU_R01"), result.issued_at, body)


def observation_groups(to: Receiver, result: Result) -> Iterator[str]:
    """Writes each OBX from its second field on, with its NTE segments."""
    time, ucum = v2_timestamp(result.performed_at), SYSTEMS["ucum"].hl7v2
    device_id, status = device_id_of(result), segments.status_code(result, "hl7v2_obx")
    device = f"||||{escaped(device_id)}" if device_id and to.reads("2.4") else ""
    retracted, brief = result.status == "entered-in-error", to.content == "summary"
    sections = summary_of(result, to.issuer.extra_rows) if brief else observations_of(result)
    wholes = (whole for found in sections.values() for whole in found)
    for at, one in ((whole.at, each) for whole in wholes for each in (whole, *whole.parts)):
        if to.profile.only_mapped and one.concept.code not in to.profile.codes:
            continue
        kind, value = _typed_value(to, one)
        unit = one.concept.unit
        # Pre and post can share a LOINC code, so OBX-4 tells them apart.
        sub_id = PHASES.index(one.phase) + 1 if one.phase else one.number or 1
        notes = [*one.notes, f"Reference: {one.equations}"] if one.equations else one.notes
        group = (
            f"{kind}|{segments.observation_code(to, one.concept)}|{sub_id}|{value}"
            f"|{f'{unit.ucum}^^{ucum}' if unit else ''}|{'' if one.low is None else f'>{one.low}'}"
            f"|{STANDARD_CODES[one.flag].code if one.flag else ''}"
            f"|||{status if value or retracted else 'X'}"
            f"|||{v2_timestamp(at) if at else time}{device}"
        )
        for number, note in enumerate(notes, 1):
            group += f"\rNTE|{number}|L|{to.text(note)}"
        yield group


def groups_in(message: bytes) -> Iterator[str]:
    """Finds the observations of a stored message, as `observation_groups` wrote them."""
    for segment in message.decode().split("\r"):
        if segment.startswith("OBX|") and not (group := segment.split("|", 2)[2]).startswith("ED|"):
            yield group


def _typed_value(to: Receiver, one: Observation) -> tuple[str, str]:
    value = one.value
    if isinstance(value, Decimal):
        return "NM", str(value)
    if isinstance(value, Concept):
        return "CE", segments.coded(value)
    if isinstance(value, datetime):
        return "TS", v2_timestamp(value)
    if value is None:
        return "NM" if one.concept.unit else "CE", ""
    return "FT", to.text(value.message if isinstance(value, Notice) else value)


def _identity(group: str) -> tuple[str, str]:
    """What a receiver matches an OBX on: OBX-3.1 and OBX-4."""
    _, code, sub_id, _ = group.split("|", 3)
    return code.partition("^")[0], sub_id


def _deletions(held: Iterable[str], groups: list[str]) -> list[str]:
    current = set(map(_identity, groups))
    gone = {_identity(old): old for old in held if _identity(old) not in current}
    return ["|".join(old.split("|", 3)[:3]) + "|||||||D" for old in gone.values()]

"""A spirometry test as it was sent."""

import hashlib
import struct
from datetime import datetime
from typing import Annotated, Self

import orjson
from pydantic import (
    AfterValidator,
    Field,
    ValidationError,
    ValidationInfo,
    field_validator,
    model_validator,
)
from pydantic_core import InitErrorDetails

from spirofhir.model.challenge import Challenge
from spirofhir.model.computed_once import computed_once
from spirofhir.model.fields import (
    BlankAsAbsent,
    Input,
    Instant,
    Keyword,
    Line,
    Number,
    OptionalKeyword,
    OptionalLine,
    OptionalText,
    Text,
    empty_list,
)
from spirofhir.model.maneuver import Maneuver
from spirofhir.model.order import Encounter, Order
from spirofhir.model.packed_samples import packed_samples
from spirofhir.model.patient import OLDEST_YEARS, Patient
from spirofhir.model.terms import DeviceType, Pattern, Posture, Severity

MOST_MANEUVERS = 64
DAYS_A_YEAR = 365.25


def _in_hectopascals(pressure: float) -> float:
    # Our own bounds: the highest towns to the deepest mines.
    if not 450 <= pressure <= 1200:
        hint = ": this looks like kPa" if 45 <= pressure <= 120 else ""
        raise ValueError(f"Must lie between 450 and 1200 hPa{hint}")
    return pressure


class Device(Input):
    """The spirometer that a test was done on."""

    manufacturer: OptionalLine = None
    """The maker of the spirometer."""
    model: OptionalLine = None
    """The maker's name for the model."""
    serial: OptionalLine = None
    """The serial number."""
    id: OptionalLine = Field(None, validate_default=True)
    """Ties the test to the device's quality records. Defaults to the serial."""
    software_version: OptionalLine = None
    """The version of the spirometer's own software."""
    type: DeviceType | None = None
    """What the sensor measures."""

    @field_validator("id")
    @classmethod
    def _default_to_serial(cls, value: str | None, info: ValidationInfo) -> str | None:
        return value or info.data.get("serial")


class Ambient(Input):
    """The conditions in the room, which the BTPS correction needs."""

    temperature_c: Number | None = Field(None, ge=-10, le=50)
    """The temperature, in °C."""
    pressure_hpa: Annotated[Number, AfterValidator(_in_hectopascals)] | None = None
    """Barometric pressure in hPa where the test was done, not corrected to sea level."""
    humidity_pct: Number | None = Field(None, ge=0, le=100)
    """The relative humidity, in %."""


class Medication(Input):
    """A drug taken before the test."""

    drug: Line
    """A generic name, or a class: saba, sama, laba, ultra_laba, lama."""
    last_taken_at: Instant | None = None
    """When the last dose was taken."""


class Bronchodilator(Input):
    """The drug given between the phases."""

    drug: Line
    """A generic name, or a class such as saba."""
    dose_ug: Number | None = Field(None, gt=0, le=100_000)
    """The whole dose, in µg."""
    delivery: OptionalLine = None
    """Such as "inhaler with spacer"."""
    given_at: Instant | None = None
    """When it was given."""


class Reading(Input):
    """A person's interpretation. It goes out in place of the software's, which is kept."""

    text: Text
    """The interpretation in words."""
    pattern: Pattern | None = None
    """Replaces the coded pattern, and with it the severity."""
    severity: Severity | None = None
    """The pattern's severity. Left out, with a warning, beside `normal` or `not_interpretable`."""


class InterpretationEdit(Reading):
    """A person's interpretation, with who wrote it and when."""

    by: Line
    """The name of the person who wrote it."""
    reason: OptionalText = None
    """Why it replaces the software's."""
    at: Instant | None = None
    """When it was written."""
    outdated: bool = False
    """Set when a later amendment changed what the text rests on."""


class Options(Input):
    """The rules that one test is analyzed by, and what its documents hold."""

    guideline: OptionalKeyword = None
    """Defaults to the site's."""
    reference: OptionalKeyword = None
    """Defaults to the site's, or else the guideline's."""
    curves: bool = False
    """Puts the curves in the FHIR Bundle as SampledData."""


class Context(Input):
    """The circumstances of a test, which its Result repeats."""

    performed_at: Instant
    """The offset is kept, and sets the test's local day."""
    patient: Patient
    """The person who was tested."""
    device: Device | None = None
    """The spirometer."""
    ambient: Ambient | None = None
    """The conditions in the room."""
    order: Order | None = None
    """The order that this test answers."""
    encounter: Encounter | None = None
    """The visit in which it was done."""
    order_number: OptionalLine = None
    """The order's number as plain text. `order` can also say who issued it."""
    site: OptionalLine = None
    """Where the test was done."""
    operator: OptionalLine = None
    """Who conducted the test."""
    referrer: OptionalLine = None
    """Who asked for the test."""
    indication: OptionalLine = None
    """Why the test was asked for."""
    posture: Annotated[Posture | None, BlankAsAbsent] = None
    """The patient's posture, unless a maneuver gives its own."""
    inspiration_maximal: bool | None = None
    """The operator's word that the breaths in after the forced expirations were maximal."""
    medications: list[Medication] = empty_list(max_length=40)
    """The drugs taken before the test, which are checked against withholding times."""
    contraindications: list[Line] = empty_list(max_length=40)
    """Those that the operator noted. Each is repeated as a warning."""
    bronchodilator_given: Bronchodilator | None = None
    """The drug given between the phases."""
    device_grade: OptionalLine = None
    """The device's own grade, on its own scale."""
    comments: OptionalText = None
    """The operator's remarks on the test."""
    comment_codes: list[Keyword] = empty_list(max_length=40)
    """Codes from the site's list of comments."""


def device_id_of(test: Context) -> str | None:
    """Gives the id that ties a test to its device's quality records, if it has one."""
    return test.device.id if test.device else None


class Session(Context):
    """One spirometry test of one patient, as it is sent for analysis."""

    id: OptionalLine = None
    """The sender's id for the test, which makes a retry safe."""
    maneuvers: list[Maneuver] = Field(min_length=1, max_length=MOST_MANEUVERS)
    """Numbered from 1 as sent."""
    challenge: Challenge | None = None
    """Makes the test a bronchial challenge, whose `post` phase is the recovery."""
    interpretation: InterpretationEdit | None = None
    """A person's interpretation, to go out in place of the software's."""
    source_notes: list[Line] = empty_list(max_length=100)
    """What the sender or a file's reader has to say of the input. Repeated as warnings."""
    unread_notes: list[Line] = empty_list(max_length=100)
    """What a file held that its reader left unread. Repeated as warnings, like `source_notes`,
    but no part of the content hash: a resend stays a retry when a later release notes more."""
    options: Options = Options()
    """The guideline and reference set, where they differ from the site's."""

    @property
    def age_years(self) -> float | None:
        """Days / 365.25, on the test's own local date."""
        return _age_years(self.patient, self.performed_at)

    @model_validator(mode="after")
    def _check_age(self) -> Self:
        age, stated = self.age_years, self.patient.age_years
        if age is not None and age < 0:
            raise _patient_fault("birth_date", "Is after performed_at")
        if age is not None and age > OLDEST_YEARS:
            raise _patient_fault("birth_date", f"Is over {OLDEST_YEARS:.0f} years before the test")
        # A stated age may be in whole years.
        if age is not None and stated is not None and abs(age - stated) > 1.01:
            raise _patient_fault("age_years", "Is over a year from the age that birth_date gives")
        return self

    @model_validator(mode="after")
    def _check_order(self) -> Self:
        if self.order and (found := self.order.disagreement(self.order_number, self.referrer)):
            raise _fault((found[0],), found[1])
        return self

    @computed_once
    def content_hash(self) -> str:
        """The same for the same content, however it was spaced, ordered or encoded."""
        # Defaults are left out, so that a new optional field changes no stored hash.
        fields = self.model_dump(
            mode="json",
            exclude_defaults=True,
            exclude={"unread_notes": True, "maneuvers": {"__all__": {"curve": {"samples"}}}},
        )
        digest = hashlib.sha256(orjson.dumps(fields, option=orjson.OPT_SORT_KEYS))
        for maneuver in self.maneuvers:
            samples = maneuver.curve.samples if maneuver.curve else []
            digest.update(struct.pack("<I", len(samples)))
            digest.update(packed_samples(samples))
        return digest.hexdigest()


def _age_years(patient: Patient, at: datetime) -> float | None:
    if patient.birth_date is None:
        return patient.age_years
    return (at.date() - patient.birth_date).days / DAYS_A_YEAR


def _patient_fault(field: str, cause: str) -> ValidationError:
    return _fault(("patient", field), cause)


def _fault(path: tuple[str, ...], cause: str) -> ValidationError:
    """A plain ValueError from a check of the whole test would carry no path."""
    detail = InitErrorDetails(
        type="value_error", loc=path, input=None, ctx={"error": ValueError(cause)}
    )
    return ValidationError.from_exception_data("Session", [detail], hide_input=True)

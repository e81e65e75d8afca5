"""Who was tested."""

from typing import Annotated, Literal

from pydantic import AfterValidator, Field

from spirofhir.model.fields import (
    BlankAsAbsent,
    Caseless,
    Day,
    Input,
    Line,
    Number,
    OptionalLine,
    empty_list,
)
from spirofhir.model.terms import Ethnicity, Sex

# Our own bounds: wide enough for anyone who can blow, narrow enough to catch a wrong unit.
HEIGHT_RANGE_CM = (50.0, 250.0)
OLDEST_YEARS = 120.0


def _in_centimeters(length: float) -> float:
    low, high = HEIGHT_RANGE_CM
    if not low <= length <= high:
        hint = ": this looks like meters" if low <= length * 100 <= high else ""
        hint = ": this looks like millimeters" if low <= length / 10 <= high else hint
        raise ValueError(f"Must lie between {low:.0f} and {high:.0f} cm{hint}")
    return length


def _without_spaces(system: str) -> str:
    if any(character.isspace() for character in system):
        raise ValueError("Must be a URI without spaces, such as urn:oid:1.2.3")
    return system


HeightCm = Annotated[
    Number,
    AfterValidator(_in_centimeters),
    Field(json_schema_extra={"minimum": HEIGHT_RANGE_CM[0], "maximum": HEIGHT_RANGE_CM[1]}),
]


class Identifier(Input):
    """A patient identifier, such as a medical record number (MRN), and who issued it."""

    system: Annotated[Line, AfterValidator(_without_spaces)]
    """URI of whoever issued the identifier, such as `urn:oid:1.2.3`."""
    value: Line
    """The identifier itself, such as the MRN."""


class Smoking(Input):
    """The patient's smoking history."""

    status: Annotated[Literal["never", "former", "current", "unknown"], Caseless]
    """Whether the patient smokes or has smoked."""
    pack_years: Number | None = Field(None, ge=0, le=400)
    """Packs of 20 cigarettes a day, times years of smoking."""


class Patient(Input):
    """The person who was tested. Reference values need sex, age and height."""

    identifier: Identifier | None = None
    """Required to store a test."""
    family_name: OptionalLine = None
    """The surname."""
    given_names: list[Line] = empty_list(max_length=10)
    """First and middle names, in order."""
    birth_date: Annotated[Day | None, BlankAsAbsent] = None
    """Gives the age on the day of the test."""
    age_years: Number | None = Field(None, ge=0, le=OLDEST_YEARS)
    """Age at the test, in years. Stands in for `birth_date`."""
    sex: Annotated[Sex | None, BlankAsAbsent] = None
    """Sex at birth, which the reference equations take."""
    gender_identity: OptionalLine = None
    """Shown on the report, and never used in a calculation."""
    height_cm: HeightCm | None = None
    """Standing height, in cm."""
    arm_span_cm: HeightCm | None = None
    """Arm span, in cm. Gives an estimated height when `height_cm` is absent."""
    ulna_length_cm: Number | None = Field(None, ge=8, le=40)
    """Ulna length, in cm. Gives a child's estimated height when `height_cm` is absent."""
    weight_kg: Number | None = Field(None, ge=3, le=500)
    """Weight, in kg."""
    ethnicity: Annotated[Ethnicity | None, BlankAsAbsent] = None
    """Used only by reference sets that have groups."""
    smoking: Smoking | None = None
    """Whether the patient smokes, and how much. It changes no reference value."""

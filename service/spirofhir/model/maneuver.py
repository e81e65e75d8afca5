"""One maneuver as it was sent: a curve or values, and what people said of it."""

from typing import Annotated, Literal, Self

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    StrictFloat,
    field_validator,
    model_validator,
)

from spirofhir.model.fields import (
    MOST_FIELDS,
    Caseless,
    Input,
    Instant,
    Keyword,
    Line,
    Number,
    OptionalText,
    Text,
    empty_list,
)
from spirofhir.model.terms import INDEX_UNITS, Artifact, Kind, ManeuverPhase, Posture, Status

STEP_FIELDS = ("dose", "minutes_after", "step")
LONGEST_CURVE_S = 120
SAMPLING_RANGE_HZ = (25, 2000)
# Unit -> its signal, and the factor to L or L/s.
CURVE_UNITS = {
    "L/s": ("flow", 1.0),
    "mL/s": ("flow", 1e-3),
    "L/min": ("flow", 1 / 60),
    "L": ("volume", 1.0),
    "mL": ("volume", 1e-3),
}


def _check_interval(interval_s: float) -> float:
    slowest, fastest = SAMPLING_RANGE_HZ
    if not 1 / fastest - 1e-9 <= interval_s <= 1 / slowest + 1e-9:
        raise ValueError(
            f"Must lie between {1 / fastest} and {1 / slowest} s ({slowest} to {fastest} Hz);"
            " it is in seconds, not milliseconds or hertz"
        )
    return interval_s


def _check_index(key: str) -> str:
    if key not in INDEX_UNITS:
        raise ValueError(f"Unknown index: use one of {', '.join(INDEX_UNITS)}")
    return key


def _measured(values: object) -> object:
    """Drops the nulls. Of `FEV1` and `fev1`, neither may silently win."""
    if not isinstance(values, dict):
        return values
    if len(values) > MOST_FIELDS:
        raise ValueError(f"The object has over {MOST_FIELDS} fields")
    measured = {key: value for key, value in values.items() if value is not None}
    if len({str(key).strip().lower() for key in measured}) < len(measured):
        raise ValueError("An index is given twice, in different spellings")
    return measured


IndexKey = Annotated[Keyword, AfterValidator(_check_index)]
IndexValues = Annotated[dict[IndexKey, Number], BeforeValidator(_measured)]


class Curve(Input):
    """One maneuver's evenly spaced samples of flow or volume."""

    signal: Annotated[Literal["flow", "volume"], Caseless]
    """What the samples measure."""
    unit: Annotated[Literal["L/s", "mL/s", "L/min", "L", "mL"], Caseless]
    """The unit of the samples: L/s, mL/s or L/min for flow; L or mL for volume."""
    sample_interval_s: Annotated[Number, AfterValidator(_check_interval)]
    """Even spacing of the samples: 0.0005 to 0.04 s."""
    conditions: Annotated[Literal["btps", "atps", "atp"], Caseless]
    """`atps` and `atp` need `ambient` or `btps_factor`."""
    samples: list[StrictFloat] = Field(min_length=2, fail_fast=True, repr=False)
    """In `unit`, for at most 120 s."""
    expiration: Annotated[Literal["positive", "negative"], Caseless] = "positive"
    """The sign of breathing out."""
    btps_factor: Number | None = Field(None, ge=0.9, le=1.35)
    """The factor to use in place of one from `ambient`. Never applied to a `btps` curve."""
    btps_factor_inspiration: Number | None = Field(None, ge=0.9, le=1.35)
    """The factor for breathing in, where it differs from `btps_factor`."""

    @field_validator("samples", mode="before")
    @classmethod
    def _refuse_unread(cls, samples: object) -> object:
        """Spares converting millions of samples that no sampling rate could fit in."""
        if isinstance(samples, list) and len(samples) > 2 * LONGEST_CURVE_S * SAMPLING_RANGE_HZ[1]:
            raise ValueError(f"The samples span more than {LONGEST_CURVE_S} s")
        return samples

    @model_validator(mode="after")
    def _check(self) -> Self:
        if CURVE_UNITS[self.unit][0] != self.signal:
            fitting = [unit for unit, (signal, _) in CURVE_UNITS.items() if signal == self.signal]
            raise ValueError(f"The unit of a {self.signal} signal is one of {', '.join(fitting)}")
        if (len(self.samples) - 1) * self.sample_interval_s > LONGEST_CURVE_S + 1e-6:
            raise ValueError(f"The samples span more than {LONGEST_CURVE_S} s")
        return self


class Verdicts(Input):
    """What a person decides about a maneuver. What is left out stays with the software."""

    status: Status | None = None
    """For the whole maneuver, of any kind. The three fields below go before it."""
    fev1_status: Status | None = None
    """Whether this maneuver's FEV1 is acceptable, usable or rejected."""
    fvc_status: Status | None = None
    """Whether this maneuver's FVC is acceptable, usable or rejected."""
    fev075_status: Status | None = None
    """Whether a child's FEV0.75 in this maneuver is acceptable, usable or rejected."""
    phase: ManeuverPhase | None = None
    """Moves the maneuver to this phase."""
    confirmed_findings: list[Artifact] = empty_list(max_length=7)
    """Artifacts that the operator saw, which then count against the maneuver."""


class Override(Verdicts):
    """A person's verdicts on a maneuver, with who gave them and why."""

    by: Line
    """The name of the person who decided."""
    reason: Text
    """Why they overrode the software."""
    at: Instant | None = None
    """When they did."""


class Maneuver(Input):
    """One attempt by the patient, as a curve or as values."""

    kind: Kind = "fvc"
    """Forced (`fvc`), slow vital capacity (`svc`), peak flow (`pef`) or MVV (`mvv`)."""
    phase: ManeuverPhase = "pre"
    """Before (`pre`) or after (`post`) the bronchodilator. In a bronchial challenge: the baseline
    (`pre`), a step (`challenge`) or the recovery (`post`)."""
    dose: Number | None = Field(None, ge=0, le=100_000)
    """A challenge step's dose, in the challenge's `dose_unit`. 0 is the diluent."""
    minutes_after: Number | None = Field(None, ge=0, le=1440)
    """A step of an exercise challenge: the minutes since the exercise ended."""
    step: Annotated[int, Field(strict=True, ge=1, le=1000)] | None = None
    """Numbers a challenge's step whose dose or time is not known. Such steps get no verdict."""
    performed_at: Instant | None = None
    """When the maneuver was done."""
    posture: Posture | None = None
    """Where it differs from the test's."""
    curve: Curve | None = None
    """The samples. Give either this or `values`."""
    values: IndexValues | None = None
    """In place of a curve: BTPS, in L, L/s and s (MVV in L/min), with ratios as fractions."""
    plateau: bool | None = None
    """With `values`: whether the device saw a plateau."""
    device_values: IndexValues | None = None
    """With a curve: the device's own numbers, in the units of `values`, to compare with ours."""
    device_verdict: Annotated[Literal["accepted", "rejected"], Caseless] | None = None
    """The device's own verdict. It counts only where there is no curve."""
    could_not_continue: bool = False
    """The operator's word that the patient could not go on, which ends a test under 2005 rules."""
    override: Override | None = None
    """A person's verdicts, which go before the software's."""
    comments: OptionalText = None
    """The operator's remarks on this maneuver."""
    comment_codes: list[Keyword] = empty_list(max_length=40)
    """Codes from the site's list of comments."""

    @property
    def final_phase(self) -> ManeuverPhase:
        """The phase as sent, or the one that a person moved it to."""
        return (self.override and self.override.phase) or self.phase

    @property
    def step_key(self) -> float | None:
        """What the maneuvers of one step of a challenge share, and no others."""
        values: list[float | None] = [getattr(self, name) for name in STEP_FIELDS]
        return next((value for value in values if value is not None), None)

    @model_validator(mode="after")
    def _check(self) -> Self:
        if self.curve is None and not self.values:
            raise ValueError("A maneuver needs a curve or values")
        if self.curve is not None and self.values:
            raise ValueError("Send a curve or values, not both; beside a curve, use device_values")
        if sum(getattr(self, name) is not None for name in STEP_FIELDS) > 1:
            raise ValueError("Give only one of dose, minutes_after and step")
        return self

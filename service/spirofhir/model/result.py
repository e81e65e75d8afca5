"""What the analysis found. Every document is drawn from one Result.

Stored Results are read back by later releases, so a new field needs a default.
"""

from datetime import datetime
from typing import Any, Literal

from pydantic import ConfigDict

from spirofhir.model.challenge import ChallengeResult
from spirofhir.model.fields import empty_list
from spirofhir.model.first_release import completed
from spirofhir.model.interpretation import Interpretation as Interpretation
from spirofhir.model.interpretation import PhaseInterpretation as PhaseInterpretation
from spirofhir.model.interpretation import Statement as Statement
from spirofhir.model.lung_age import LungAge
from spirofhir.model.maneuver import Override
from spirofhir.model.output import Notice as Notice
from spirofhir.model.output import Output as Output
from spirofhir.model.session import Context
from spirofhir.model.terms import (
    DeviceStatus,
    Grade,
    Kind,
    ManeuverPhase,
    Phase,
    Posture,
    ReportStatus,
    Status,
)


class Finding(Notice):
    """A fault in one maneuver."""

    advice: str
    """What to tell the patient next."""
    at_s: float | None = None
    """When it happened, in seconds from time zero."""
    size: float | None = None
    """How large the fault is, in `size_unit`."""
    size_unit: str | None = None
    """The unit of `size`, such as `L` or `s`."""
    suspected: bool = False
    """Found by one of our own detectors, and not confirmed by an operator."""


class SoftwareVerdicts(Output):
    """What stood before an override."""

    phase: ManeuverPhase
    """The phase that the maneuver was sent in."""
    status: Status | None = None
    """The status of a slow VC, a PEF or an MVV."""
    fev1_status: Status | None = None
    """Whether this maneuver's FEV1 is acceptable, usable or rejected."""
    fvc_status: Status | None = None
    """Whether this maneuver's FVC is acceptable, usable or rejected."""
    fev075_status: Status | None = None
    """Whether a child's FEV0.75 in this maneuver is acceptable, usable or rejected."""


class ManeuverResult(Output):
    """What was measured in one maneuver, and how it was judged."""

    number: int
    """The maneuver's place in the test as sent, from 1."""
    kind: Kind
    """Forced (`fvc`), slow vital capacity (`svc`), peak flow (`pef`) or MVV (`mvv`)."""
    phase: ManeuverPhase
    """Before (`pre`) or after (`post`) the bronchodilator, or a step of a `challenge`."""
    dose: float | None = None
    """A challenge step's dose, in the challenge's `dose_unit`. 0 is the diluent."""
    minutes_after: float | None = None
    """A step of an exercise challenge: the minutes since the exercise ended."""
    source: Literal["curve", "values"]
    """`values`: no curve was seen, so the statuses rest on the sender's numbers."""
    performed_at: datetime | None = None
    """When the maneuver was done."""
    posture: Posture | None = None
    """The patient's posture, if it was stated."""
    values: dict[str, float]
    """BTPS, in L, L/s and s (MVV in L/min); ratios are fractions. Unmeasured ones are absent."""
    fev1_status: Status | None = None
    """Whether this maneuver's FEV1 is acceptable, usable or rejected."""
    fvc_status: Status | None = None
    """Whether this maneuver's FVC is acceptable, usable or rejected."""
    fev075_status: Status | None = None
    """For a child."""
    status: Status | None = None
    """For a slow VC, a PEF or an MVV."""
    eofe: (
        Literal["plateau", "fet_15s", "repeatable", "could_not_continue", "minimum_time"] | None
    ) = None
    """The end-of-forced-expiration indicator that the maneuver met."""
    findings: list[Finding] = empty_list()
    """The faults that were found in it."""
    btps_factor: float | None = None
    """The factor that we applied to breathing out."""
    override: Override | None = None
    """A person's verdicts, which go before the software's."""
    software_verdicts: SoftwareVerdicts | None = None
    """The software's own verdicts, if there is an override."""
    device_values: dict[str, float] | None = None
    """The device's own numbers as sent, in the units of `values`."""
    device_verdict: Literal["accepted", "rejected"] | None = None
    """The device's own verdict as sent."""
    comments: str | None = None
    """The operator's remarks on this maneuver."""
    coded_comments: list[Notice] = empty_list()
    """The comments that the operator chose from the site's list."""


class IndexResult(Output):
    """One reported value, with its reference values."""

    value: float
    """The reported value at BTPS, in `unit`."""
    unit: str
    """`1` for a ratio, which is a fraction."""
    predicted: float | None = None
    """The reference set's predicted value, in `unit`."""
    lln: float | None = None
    """The lower limit of normal (5th percentile), in `unit`."""
    uln: float | None = None
    """The upper limit of normal (95th percentile), in `unit`."""
    z: float | None = None
    """The z-score, in standard deviations from predicted. The LLN lies at -1.645."""
    percent_predicted: float | None = None
    """The value in % of predicted."""
    low: bool | None = None
    """Below the LLN. Null without one."""
    reference: str | None = None
    """The set that scored this value."""
    reason: str | None = None
    """Why there is no reference value."""
    maneuver: int | None = None
    """The maneuver that gave the value, if one did alone."""
    status: Status | None = None
    """`usable` when no acceptable maneuver gave it."""


class Repeatability(Output):
    """How many values of one index count, and how well the two largest agree."""

    acceptable: int
    """The number of acceptable values."""
    usable: int
    """Usable but not acceptable."""
    gap: float | None = None
    """Between the two largest values, in the index's unit."""
    limit: float | None = None
    """The largest `gap` that is repeatable, in the index's unit."""
    repeatable: bool | None = None
    """Whether `gap` is within `limit`. Null with under two acceptable values."""


class Advice(Output):
    """Whether the operator should go on or stop."""

    action: Literal["continue", "stop"]
    """Whether to ask for another maneuver."""
    message: str
    """The reason, with any coaching for the patient."""


class PhaseResult(Output):
    """The reported values and grades before, or after, the bronchodilator."""

    grades: dict[str, Grade | None]
    """For `fev1`, `fvc` and a child's `fev075`; empty without a forced maneuver.

    Null under the 2005 rules, which have none, and for an index in `not_sent`.
    """
    indices: dict[str, IndexResult]
    """The reported values, by index, such as `fev1`."""
    repeatability: dict[str, Repeatability] = {}
    """The counts and agreement of each judged index."""
    advice: Advice | None = None
    """What to do next. Null without forced maneuvers, or for best values alone."""
    not_sent: list[str] = empty_list()
    """Those of `fev1` and `fvc` that no maneuver's values held. They have a null grade."""

    @property
    def sent_grades(self) -> dict[str, Grade | None]:
        """The grades that a document shows."""
        return {i: grade for i, grade in self.grades.items() if i not in self.not_sent}

    @property
    def sent_repeatability(self) -> dict[str, Repeatability]:
        """The counts that a document shows."""
        return {i: counts for i, counts in self.repeatability.items() if i not in self.not_sent}


class Change(Output):
    """How one volume changed after the bronchodilator."""

    change_l: float
    """Post minus pre, in L."""
    percent_of_baseline: float
    """The change in % of the pre value."""
    percent_of_predicted: float | None = None
    """The change in % of the predicted value."""
    significant: bool | None = None
    """Whether it meets the criterion. Null if this index was not judged."""


class BronchodilatorResponse(Output):
    """The change after the bronchodilator, and whether it is a response."""

    significant: bool | None
    """Null when the rule cannot be applied, as without predicted values."""
    fev1: Change | None = None
    """The change in FEV1."""
    fvc: Change | None = None
    """The change in FVC."""
    fev075: Change | None = None
    """The change in a child's FEV0.75."""
    fev05: Change | None = None
    """The change in a child's FEV0.5."""
    extent: Literal["complete", "partial"] | None = None
    """Under SATS, whether FEV1 and FVC both reached 80% of predicted."""
    criterion: str
    """The guideline's rule for a response, in words."""
    text: str
    """The response in sentences."""


class PostureChange(Output):
    """FVC upright and supine, within one phase."""

    seated_fvc_l: float
    """The upright FVC, in L."""
    supine_fvc_l: float
    """The supine FVC, in L."""
    fall_percent: float
    """The fall in % of the upright FVC. Negative for a rise."""
    text: str
    """What a change of this size means."""


class LastVerification(Output):
    """The device's latest calibration verification before a given time."""

    record_id: str
    """The id of the device's quality record."""
    performed_at: datetime
    """When the verification was done."""
    passed: bool
    """Whether it passed."""
    syringe_volume_l: float | None = None
    """The volume of the syringe, in L."""
    largest_error_pct: float | None = None
    """The error of the stroke that is farthest out, in %, with its sign."""


class FailedCheck(Output):
    """A check of the device that failed."""

    record_id: str
    """The id of the device's quality record."""
    kind: str
    """The record's kind, such as `leak_test`."""
    performed_at: datetime
    """When the check was done."""


class Calibration(Output):
    """The device's state at the time of the test."""

    status: DeviceStatus = "unknown"
    """`verified` that day, `overdue`, `failed`, or `unknown` without a verification."""
    message: str = "No calibration verification is on record for the device."
    """The reason for the status, in words."""
    last_verification: LastVerification | None = None
    """The latest calibration verification by then."""
    failed_checks: list[FailedCheck] = empty_list()
    """Those that had failed by then and not passed again. Any makes `status` `failed`."""
    later_failed_checks: list[FailedCheck] = empty_list()
    """The next check of a kind, if it failed: the fault may have begun earlier."""


class Height(Output):
    """The height that the equations took."""

    cm: float
    """The standing height, in cm."""
    source: Literal["measured", "arm_span", "ulna"]
    """Whether it was measured, or what it was estimated from."""


class Rules(Output):
    """Titles of the rules that made a Result, ready to print."""

    guideline: str
    """The title of the guideline."""
    quality: str
    """The title of the standard for acceptability and grades."""
    interpretation: str
    """The title of the standard for severity and response."""
    references: dict[str, str]
    """Each reference set that was chosen or used, by its key."""


class Revision(Output):
    """How one version came to be."""

    version: int
    """The version's number, from 1."""
    action: Literal["submitted", "amended", "signed", "retracted"]
    """What made this version."""
    status: ReportStatus
    """The report's status in this version."""
    at: datetime
    """When the version was stored."""
    by: str | None = None
    """The name of the person or key that made it."""
    reason: str | None = None
    """Why the report was amended or retracted."""
    software_version: str | None = None
    """The release that first stored the report, on version 1 only. Null if that was 0.1.0."""


class Signature(Output):
    """Who signed a version, and when."""

    by: str
    """The signer's name."""
    staff_id: str | None = None
    """The signer's staff id, if the identity provider gave one."""
    at: datetime
    """When it was signed."""


class Result(Context):
    """One version of a test's report: its values, grades, scores and conclusion."""

    model_config = ConfigDict(extra="ignore")

    id: str
    """A UUID, the same in every version."""
    session_id: str | None = None
    """The sender's id."""
    version: int = 1
    """The number of this version, from 1."""
    status: ReportStatus = "preliminary"
    """`preliminary` until signed, then `final`; later `amended` or `entered-in-error`."""
    issued_at: datetime
    """When this version was stored; for a test that is only analyzed, its own time."""
    site_time: datetime | None = None
    """`performed_at` in the site's time zone, if one is set. It then sets the test's day."""
    software_version: str
    """The release of spirofhir that analyzed the test."""
    guideline: str
    """The key of the guideline that was applied."""
    reference: str
    """The key of the reference set that was chosen."""
    rules: Rules
    """The titles of the guideline, standards and reference sets."""
    age_years: float | None = None
    """The patient's age on the day of the test, in years."""
    height: Height | None = None
    """The height that the reference equations took."""
    bmi_kg_m2: float | None = None
    """The body mass index, in kg/m²."""
    coded_comments: list[Notice] = empty_list()
    """The comments that the operator chose from the site's list."""
    maneuvers: list[ManeuverResult]
    """Every maneuver, in the order sent."""
    phases: dict[Phase, PhaseResult]
    """The reported values and grades of each phase that has maneuvers."""
    bronchodilator: BronchodilatorResponse | None = None
    """The response, if both phases have a forced maneuver. Null in a challenge."""
    challenge: ChallengeResult | None = None
    """The steps and outcome of a bronchial challenge, whose `post` phase is the recovery."""
    posture_change: PostureChange | None = None
    """The fall in FVC, if one phase has it both upright and supine."""
    star_stage: int | None = None
    """STAR stage 1 to 4 of an adult's post FEV1/FVC under 0.70, if the site turns it on."""
    lung_age: LungAge | None = None
    """From the pre FEV1 at ages 20 to 84, if the site turns it on."""
    interpretation: Interpretation
    """The conclusion. Sort and filter reports by its `flag`."""
    calibration: Calibration = Calibration()
    """The device's calibration status at the time of the test."""
    warnings: list[Notice] = empty_list()
    """What a reader should know before relying on the values."""
    signature: Signature | None = None
    """Who signed this version."""
    history: list[Revision] = empty_list()
    """Every stored version up to this one."""

    @property
    def local_time(self) -> datetime:
        """When the test was done, by the clock that sets its day."""
        return self.site_time or self.performed_at

    @property
    def routine_phases(self) -> dict[Phase, PhaseResult]:
        """The phases that can be compared with other tests: a challenge's recovery is none."""
        return {n: p for n, p in self.phases.items() if n == "pre" or not self.challenge}

    def model_post_init(self, context: Any, /) -> None:
        """Completes the conclusion of a Result that release 0.1.0 stored."""
        # Unlike a validator, this also runs for a stored Result that is built unchecked.
        if not self.interpretation.statements:
            self.__dict__["interpretation"] = completed(self)

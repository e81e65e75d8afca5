"""The five guidelines as data. docs/clinical-rules.md explains each figure."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

from spirofhir.analysis.precision import Allowance
from spirofhir.model.errors import InputError
from spirofhir.model.terms import Grade, Severity, Status

DEFAULT_GUIDELINE = "ats-ers-2019"


@dataclass(frozen=True)
class Effect:
    """The best status that a fault leaves to the timed volume and to FVC."""

    fev: Status = "acceptable"
    fvc: Status = "acceptable"


_REJECTED = Effect("rejected", "rejected")
_USABLE = Effect("usable", "usable")
_FVC_USABLE = Effect(fvc="usable")


@dataclass(frozen=True)
class GradeRow:
    """What one letter grade asks for: a count of acceptable values, and their largest gap."""

    grade: Grade
    acceptable: int
    gap: Allowance
    child_gap: Allowance


@dataclass(frozen=True)
class GradingRules:
    """One standard's rules for acceptability, repeatability and grades."""

    edition: Literal["2019", "2005"]
    title: str
    time_zero: Literal["peak_flow", "steepest_80ms"]
    bev_limit: Allowance
    faults: Mapping[str, Effect]
    """By finding code. A finding that is in neither table only warns."""
    early_faults: Mapping[str, Effect]
    """These go first when the fault lies within the first second (0.75 s for a child)."""
    tolerance: Allowance
    """Of repeatability."""
    volume_accuracy: Allowance
    child_tolerance: Allowance | None = None
    small_fvc_l: float = 0.0
    small_fvc_tolerance: Allowance | None = None
    child_volumes: tuple[str, ...] = ()
    """Timed volumes that are judged for a child besides FEV1."""
    minimum_effort_s: tuple[tuple[int, float], ...] = ((0, 0.0),)
    """From an age in years, oldest first: how long a maneuver must be kept up. A plateau needs it
    too, unless `minimum_time` is an ending of its own."""
    other_endings: tuple[str, ...] = ()
    """What ends a forced expiration besides a plateau."""
    wider_grades: tuple[GradeRow, ...] = ()
    """The grades under B, for gaps over the tolerance. Rules without any give no letters."""
    largest_of_usable: bool = False
    """Usable maneuvers without an artifact give reported values beside the acceptable ones."""
    longest_hesitation_s: float = 2.0
    """The pause at full inflation."""
    safety_indices: tuple[str, ...] = ("fev1",)
    """The test stops when one of these falls by over a fifth."""
    stops_at_the_limit: bool = False
    """A fall of exactly a fifth stops it too."""
    adult_counts_from_years: int = 18
    """From this age, three acceptable maneuvers are wanted, and eight is the most."""
    child_maneuvers: int = 3
    """How many are wanted under that age."""

    @cached_property
    def grade_rows(self) -> tuple[GradeRow, ...]:
        """Every letter's row, best first. A and B mean repeatable, so they take the tolerance."""
        if not self.wider_grades:
            return ()
        gaps = self.tolerance, self.child_tolerance or self.tolerance
        return GradeRow("A", 3, *gaps), GradeRow("B", 2, *gaps), *self.wider_grades


# Whatever the edition: without a maneuver, a true zero or the device's assent, there is no value.
_VOID = {"no_expiration": _REJECTED, "zero_flow": _REJECTED, "device_rejected": _REJECTED}
_DOUBTFUL = dict.fromkeys(
    ("leak", "obstructed_mouthpiece", "variable_effort", "start_unknown", "start_not_recorded"),
    _USABLE,
)
_INTERRUPTIONS = ("glottic_closure", "extra_breath", "early_termination")

_TOLERANCE = Allowance(0.150)
_CHILD_TOLERANCE = Allowance(0.100, 10)

# ATS/ERS 2019, Tables 7 and 10.
GRADING_2019 = GradingRules(
    edition="2019",
    title="ATS/ERS 2019",
    time_zero="peak_flow",
    bev_limit=Allowance(0.100, 5),
    faults={
        **_VOID,
        **_DOUBTFUL,
        **dict.fromkeys(("glottic_closure", "extra_breath", "no_eofe"), _FVC_USABLE),
        "bev": _REJECTED,
        "fivc_exceeds_fvc": _USABLE,
    },
    early_faults={"cough": Effect(fev="rejected"), **dict.fromkeys(_INTERRUPTIONS, _REJECTED)},
    tolerance=_TOLERANCE,
    child_tolerance=_CHILD_TOLERANCE,
    volume_accuracy=Allowance(0.050, 2.5),
    child_volumes=("fev075",),
    other_endings=("fet_15s", "repeatable"),
    wider_grades=(
        GradeRow("C", 2, Allowance(0.200), Allowance(0.150, 10)),
        GradeRow("D", 2, Allowance(0.250), Allowance(0.200, 10)),
    ),
)

# ATS/ERS 2005, "Standardisation of spirometry": within- and between-manoeuvre evaluation.
GRADING_2005 = GradingRules(
    edition="2005",
    title="ATS/ERS 2005",
    time_zero="steepest_80ms",
    bev_limit=Allowance(0.150, 5),
    faults={
        **_VOID,
        **_DOUBTFUL,
        **dict.fromkeys((*_INTERRUPTIONS, "no_eofe"), _USABLE),
        "bev": _REJECTED,
    },
    early_faults={"cough": _REJECTED},
    tolerance=_TOLERANCE,
    small_fvc_l=1.0,
    small_fvc_tolerance=Allowance(0.100),
    volume_accuracy=Allowance(0.050, 3),
    minimum_effort_s=((10, 6.0), (0, 3.0)),
    # After 15 s the patient "should not continue".
    other_endings=("fet_15s", "could_not_continue"),
    largest_of_usable=True,
    longest_hesitation_s=1.0,
    safety_indices=("fev1", "fvc"),
)

# SATS 2012: any one ending will do (section 7.2), and values come from acceptable curves (7.3).
_QUALITY_SATS = replace(
    GRADING_2005,
    other_endings=("minimum_time", "could_not_continue"),
    largest_of_usable=False,
)

# SEPAR, Tables 7 and 9, and "Contraindications". It gives adolescents the adults' criteria, and no
# age for them: 12 is our own.
_QUALITY_SEPAR = replace(
    GRADING_2019,
    small_fvc_l=1.0,
    small_fvc_tolerance=_CHILD_TOLERANCE,
    stops_at_the_limit=True,
    adult_counts_from_years=12,
    child_maneuvers=2,
)


@dataclass(frozen=True)
class InterpretationRules:
    """One standard's scale of severity and its criterion for a response."""

    title: str
    severity_by: Literal["z", "percent_predicted"]
    severities: tuple[tuple[float, Severity], ...]
    """Each with its lowest score, mildest first."""
    severity_needs_low_fev: bool
    response_of: Literal["predicted", "baseline"]
    response_percent: float
    """A response exceeds this share of predicted, or reaches this share of baseline."""
    response_l: float = 0.0


INTERPRETATION_2022 = InterpretationRules(
    title="ERS/ATS 2022",
    severity_by="z",
    severities=((-2.5, "mild"), (-4.0, "moderate"), (float("-inf"), "severe")),
    severity_needs_low_fev=True,
    response_of="predicted",
    response_percent=10,
)
INTERPRETATION_2005 = InterpretationRules(
    title="ATS/ERS 2005",
    severity_by="percent_predicted",
    severities=(
        (70, "mild"),
        (60, "moderate"),
        (50, "moderately_severe"),
        (35, "severe"),
        (0, "very_severe"),
    ),
    severity_needs_low_fev=False,
    response_of="baseline",
    response_percent=12,
    response_l=0.200,
)

# Hours by drug class. ATS/ERS 2019, Table 8; where it gives a range, the lower end.
_WITHHOLD_2019 = {"saba": 4, "sama": 12, "laba": 24, "ultra_laba": 36, "lama": 36}
# ATS/ERS 2005 and SATS 2012, section 7.6. Neither names the once-daily drugs: those stay as above.
_WITHHOLD_2005 = _WITHHOLD_2019 | {"sama": 4, "laba": 12, "theophylline": 12}
_WITHHOLD_PCAP = _WITHHOLD_2019 | {"theophylline": 48, "ltra": 24}
# SEPAR, Table 5.
_WITHHOLD_SEPAR = _WITHHOLD_2019 | {
    "saba": 6,
    "ultra_laba": 48,
    "lama": 48,
    "theophylline": 48,
    "ensifentrine": 12,
}
# Minutes from the drug to the first post maneuver: ATS/ERS 2005, then PCAP and SEPAR.
_WAIT = {"saba": 10, "sama": 30}
_LONGER_WAIT = _WAIT | {"saba": 15}


@dataclass(frozen=True)
class Guideline:
    """All the rules that a site chooses by one name."""

    key: str
    title: str
    quality: GradingRules
    reference: str
    interpretation: InterpretationRules
    withhold_h: Mapping[str, int]
    wait_min: Mapping[str, int] = field(default_factory=lambda: _WAIT)
    uninterpreted_grades: tuple[Grade, ...] = ()
    """Besides F, which leaves no value to interpret."""
    more_child_volumes: tuple[str, ...] = ()
    latest_peak_percent: float | None = None
    """PEF should come within this share of FVC."""
    severity_from_post: bool = False
    complete_response_percent: float | None = None
    """A response is complete when it reaches this share of predicted."""
    response_l_from_years: int = 0
    monthly_biological_control: bool = False
    fixed_ratio: bool = True
    """Whether the conclusion compares the ratio with GOLD's fixed 0.70."""
    grades_central_obstruction: bool = True
    """Whether FEV1 gives a severity when the obstruction is in a large airway."""
    ratio_fallback: str | None = None
    """The set that gives FEV1/FVC its limit where the chosen one has none."""


GUIDELINES: Mapping[str, Guideline] = {
    guideline.key: guideline
    for guideline in (
        Guideline(
            key=DEFAULT_GUIDELINE,
            title="ATS/ERS 2019",
            quality=GRADING_2019,
            reference="gli2022",
            interpretation=INTERPRETATION_2022,
            withhold_h=_WITHHOLD_2019,
        ),
        Guideline(
            key="ats-ers-2005",
            title="ATS/ERS 2005",
            quality=GRADING_2005,
            reference="nhanes3",
            interpretation=INTERPRETATION_2005,
            withhold_h=_WITHHOLD_2005,
        ),
        Guideline(
            key="sats-2012",
            title="South African Thoracic Society 2012",
            quality=_QUALITY_SATS,
            reference="ecsc1993",
            interpretation=INTERPRETATION_2005,
            withhold_h=_WITHHOLD_2005,
            latest_peak_percent=25,
            severity_from_post=True,
            complete_response_percent=80,
            grades_central_obstruction=False,  # section 8.2
            ratio_fallback="ecsc1993",  # our own
        ),
        Guideline(
            key="pcap-2021",
            title="Ontario PCAP 2021",
            quality=GRADING_2019,
            reference="gli2022",
            interpretation=INTERPRETATION_2005,
            withhold_h=_WITHHOLD_PCAP,
            wait_min=_LONGER_WAIT,
            response_l_from_years=18,
            monthly_biological_control=True,
        ),
        Guideline(
            key="separ",
            title="SEPAR",
            quality=_QUALITY_SEPAR,
            reference="gli2012",
            interpretation=INTERPRETATION_2022,
            withhold_h=_WITHHOLD_SEPAR,
            wait_min=_LONGER_WAIT,
            uninterpreted_grades=("D", "E", "U"),
            more_child_volumes=("fev05",),
            fixed_ratio=False,
        ),
    )
}


def guideline_named(key: str, *, path: str) -> Guideline:
    """Looks up a guideline by its key. Raises InputError at `path` for an unknown one."""
    if key not in GUIDELINES:
        raise InputError(f"Unknown guideline: use one of {', '.join(GUIDELINES)}", path=path)
    return GUIDELINES[key]

"""One patient's results over time."""

from datetime import date, datetime

from spirofhir.model.fields import empty_list
from spirofhir.model.result import IndexResult, Notice, Output
from spirofhir.model.terms import Flag, Grade, Phase, ReportStatus


class TrendPhase(Output):
    """The main results of one phase of a test."""

    grades: dict[str, Grade | None]
    """The quality grade of each index."""
    indices: dict[str, IndexResult]
    """`fev1`, `fvc` and `fev1_fvc`, as far as they were measured."""
    fev1q: float | None = None
    """For adults: FEV1 in multiples of the first percentile of patients with lung disease."""


class ChangeScore(Output):
    """A child's change in pre-bronchodilator FEV1 z-score since the test before."""

    since_report_id: str
    """The report of the earlier test."""
    interval_years: float
    """Time between the two tests, in years."""
    score: float | None = None
    """The conditional change score, in standard deviations."""
    significant: bool | None = None
    """Beyond ±1.96, and so more than healthy children vary."""
    reason: str | None = None
    """Why there is no score."""


class Decline(Output):
    """An adult's pre-bronchodilator FEV1 against their first good test's, or else their first."""

    baseline_report_id: str
    """The report of that test."""
    baseline_on: date
    """The day of that test."""
    baseline_fev1_l: float
    """Its FEV1, in L."""
    limit_percent: float
    """The largest fall beyond aging that the site accepts, in %."""
    reference: str | None = None
    """The reference set that gave the loss from aging."""
    limit_l: float | None = None
    """The lowest FEV1 that is no excessive decline at this test's age, in L."""
    fall_percent: float | None = None
    """The fall beyond aging, in % of the FEV1 that aging alone would leave. Negative for a rise."""
    excessive: bool | None = None
    """Whether FEV1 is under `limit_l`."""
    reason: str | None = None
    """Why `excessive` is null."""


class TrendPoint(Output):
    """One test in a patient's trend."""

    report_id: str
    """The `id` of the report's Result."""
    version: int
    """The report's latest version."""
    status: ReportStatus
    """That version's status."""
    performed_at: datetime
    """When the test was done."""
    age_years: float | None = None
    """Age at the test, in years."""
    reference: str
    """The reference set that scored the test."""
    flag: Flag = "uncertain"
    """That of the report's conclusion."""
    in_doubt: bool = False
    """The values may be mixed or wrongly measured, so they enter no slope, score or decline."""
    phases: dict[Phase, TrendPhase]
    """Results before and after bronchodilator."""
    change_score: ChangeScore | None = None
    """For a child with an earlier test."""
    decline: Decline | None = None
    """For an adult's comparable FEV1, after the first good test."""


class YearlyChange(Output):
    """The least-squares slope of FEV1 over time."""

    tests: int
    """How many tests the slope rests on."""
    span_years: float
    """Time from the first of them to the last, in years."""
    l_per_year: float | None = None
    """The slope, in L a year. Negative for a decline."""
    standard_error_l_per_year: float | None = None
    """The slope's standard error, in L a year. Needs three tests or more."""
    reason: str | None = None
    """Why there is no slope."""


class Trend(Output):
    """A patient's results over time."""

    points: list[TrendPoint]
    """Oldest first, without retracted reports."""
    fev1_change: dict[Phase, YearlyChange]
    """For `pre`, and for `post` if any test has one. The phases are never mixed."""
    warnings: list[Notice] = empty_list()
    """What limits the comparison of these tests."""


class Comparison(Output):
    """A test beside the patient's earlier ones, as its PDF shows them. Stored with the report."""

    points: list[TrendPoint]
    """The earlier tests, oldest first, and then the report's own. Empty without an earlier test."""
    changed: list[str] = empty_list()
    """The ids of those earlier reports that were corrected or retracted before this was signed."""

"""Gathers the maneuvers of each phase into its grades, reported values and advice."""

import math
from dataclasses import dataclass

from spirofhir.analysis.grading.acceptability import AssessedManeuver
from spirofhir.analysis.grading.advice import advice_for, stopped_early
from spirofhir.analysis.grading.completeness import WINDOWS_S
from spirofhir.analysis.grading.consistency import Split, split_of
from spirofhir.analysis.grading.falls import Fall, fall_of
from spirofhir.analysis.grading.grades import grades_of, repeatability_of
from spirofhir.analysis.grading.selection import reported_values
from spirofhir.analysis.guidelines import Guideline
from spirofhir.analysis.indices import PLATEAU_L
from spirofhir.analysis.interpretation.scoring import Scorer
from spirofhir.model.result import PhaseResult
from spirofhir.model.terms import Phase

_PHASES: tuple[Phase, ...] = ("pre", "post")


@dataclass(frozen=True)
class PhaseAssessment:
    """A phase's result, with the maneuvers that it rests on."""

    result: PhaseResult
    maneuvers: list[AssessedManeuver]
    best_values_only: bool
    """One set of values sums up a test whose maneuvers we never saw, so its grade says little."""
    fall: Fall | None = None
    """A fall from maneuver to maneuver so large that the test must stop."""
    stopped_early: tuple[int, ...] = ()
    """The maneuvers behind the reported FVC, if all of them stopped with air still flowing."""
    inconsistent: Split | None = None
    """Two groups of maneuvers that cannot be one person's in one state."""

    @property
    def forced(self) -> list[AssessedManeuver]:
        """The phase's forced maneuvers, in the order performed."""
        return [one for one in self.maneuvers if one.kind == "fvc"]

    @property
    def emptied_within_1s(self) -> bool:
        """Whether the reported FEV1 is the FVC of a maneuver that was over by then."""
        return any(
            one.values.get("fvc", math.inf) - one.values["fev1"] <= PLATEAU_L
            for one in self._brief_fev1_source()
        )

    def _brief_fev1_source(self) -> list[AssessedManeuver]:
        """The maneuver that gave the reported FEV1, if it lasted no more than 1 s."""
        fev1 = self.result.indices.get("fev1")
        return [
            one
            for one in self.forced
            if fev1
            and one.measured.number == fev1.maneuver
            and one.values.get("fet", math.inf) <= WINDOWS_S["fev1"]
        ]

    @property
    def fev(self) -> str:
        """The timed volume to interpret: FEV1, or a child's FEV0.75 where that says more."""
        indices = self.result.indices
        if "fev075" not in self.result.repeatability or "fev075" not in indices:
            return "fev1"
        scored = all(i in indices and indices[i].low is not None for i in ("fev075", "fev075_fvc"))
        stands_in = "fev1" not in indices or (scored and self._brief_fev1_source())
        return "fev075" if stands_in else "fev1"

    @property
    def capacity(self) -> str:
        """The volume to interpret as the whole: FVC, or FEV6 from a device that sends no FVC."""
        has_ratio = self.fev == "fev1" and "fev1_fev6" in self.result.indices
        return "fev6" if has_ratio and "fvc" not in self.result.repeatability else "fvc"

    @property
    def ratio(self) -> str:
        """The ratio to interpret."""
        return f"{self.fev}_{self.capacity}"


def assess_phases(
    assessed: list[AssessedManeuver], guideline: Guideline, scorer: Scorer
) -> dict[Phase, PhaseAssessment]:
    """Grades, scores and advises on each phase that has maneuvers."""
    assessed = [one for one in assessed if one.phase in _PHASES]
    upright_kinds = {one.kind for one in assessed if not one.is_supine}
    # Supine values are reported only where there are no upright ones to mix them with.
    counted = [one for one in assessed if not (one.is_supine and upright_kinds & {one.kind, "fvc"})]
    # A sender who gives several sets of values in one phase is giving single maneuvers throughout.
    stated = [one.phase for one in counted if one.kind == "fvc" and not one.measured.has_curve]
    summed_up = len(stated) == len(set(stated))
    return {
        phase: _assess(maneuvers, guideline, scorer, summed_up)
        for phase in _PHASES
        if (maneuvers := [one for one in counted if one.phase == phase])
    }


def _assess(
    maneuvers: list[AssessedManeuver], guideline: Guideline, scorer: Scorer, summed_up: bool
) -> PhaseAssessment:
    subject, rules = scorer.subject, guideline.quality
    forced = [one for one in maneuvers if one.kind == "fvc"]
    repeatability = repeatability_of(maneuvers, guideline, subject)
    best_values_only = summed_up and len(forced) == 1 and not forced[0].measured.has_curve
    can_advise = (
        forced and not best_values_only and repeatability.keys() & {"fev1", "fev075", "fvc"}
    )
    values = reported_values(maneuvers, rules)
    grades = grades_of(forced, repeatability, rules, subject)
    fall = fall_of(forced, rules, subject)
    result = PhaseResult(
        # A value that had to be left out has failed, whatever its maneuvers' statuses.
        grades={i: "F" if grade and i not in values else grade for i, grade in grades.items()},
        indices={index: scorer.score(index, reported) for index, reported in values.items()},
        repeatability=repeatability,
        advice=advice_for(forced, repeatability, rules, subject, fall) if can_advise else None,
    )
    return PhaseAssessment(
        result,
        maneuvers,
        best_values_only,
        fall=fall,
        stopped_early=tuple(
            sorted(b.measured.number for b in stopped_early(forced, rules, subject))
        ),
        inconsistent=split_of(forced),
    )

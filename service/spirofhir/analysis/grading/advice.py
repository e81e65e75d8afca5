"""Tells the operator whether to go on or stop (ATS/ERS 2019, "Between-Maneuver Evaluation")."""

from spirofhir.analysis.grading.acceptability import AssessedManeuver, tolerance
from spirofhir.analysis.grading.falls import SAFE_FALL_PERCENT, Fall
from spirofhir.analysis.grading.findings import KEEP_GOING
from spirofhir.analysis.grading.grades import is_complete, wanted_maneuvers
from spirofhir.analysis.grading.selection import largest_fvc
from spirofhir.analysis.guidelines import GradingRules
from spirofhir.analysis.phrases import index_name, listed
from spirofhir.analysis.precision import difference
from spirofhir.analysis.subject import Subject
from spirofhir.model.result import Advice, Repeatability

MOST_MANEUVERS = 8


def stopped_early(
    forced: list[AssessedManeuver], rules: GradingRules, subject: Subject
) -> list[AssessedManeuver]:
    """Lists the maneuvers that the reported FVC rests on, if none went on to the end."""
    if not any(one.stopped_early for one in forced):
        return []
    reported = largest_fvc(forced, rules)
    if reported is None:
        # With no FVC to report, an early stop in all of them is the reason.
        measured = [one for one in forced if "fvc" in one.values]
        return measured if all(one.stopped_early for one in measured) else []
    limit = tolerance(rules, subject, reported.value).of(reported.value)
    largest = [
        one
        for one in forced
        if one.counts("fvc")
        and (one is reported.source or not one.may_be_inflated)
        and difference(reported.value, one.values["fvc"]) <= limit
    ]
    return largest if all(one.stopped_early for one in largest) else []


def advice_for(
    forced: list[AssessedManeuver],
    repeatability: dict[str, Repeatability],
    rules: GradingRules,
    subject: Subject,
    fall: Fall | None,
) -> Advice:
    """Tells the operator what to do after the last of a phase's forced maneuvers."""
    if fall:
        start = "first" if fall.from_first else "best"
        message = (
            f"Stop for the patient's safety: {index_name(fall.index)} has fallen by"
            f" {SAFE_FALL_PERCENT}% or more from its {start} value."
        )
        return Advice(action="stop", message=message)
    fev = "fev075" if "fev075" in repeatability else "fev1"
    young = subject.is_under(rules.adult_counts_from_years)
    wanted = rules.child_maneuvers if young else wanted_maneuvers("fvc")
    judged = [index for index in (fev, "fvc") if index in repeatability]
    lacking = {i: repeatability[i] for i in judged if not is_complete(i, repeatability[i], wanted)}
    short = stopped_early(forced, rules, subject)
    can_go_longer = not all(one.measured.maneuver.could_not_continue for one in short)
    if not (lacking or can_go_longer):
        verb = "are" if len(judged) > 1 else "is"
        message = f"Stop: {listed(map(index_name, judged))} {verb} acceptable and repeatable."
        return Advice(action="stop", message=message)
    if len(forced) >= MOST_MANEUVERS and not young:
        message = (
            f"Stop: after {MOST_MANEUVERS} maneuvers, more are unlikely to improve the result."
        )
        return Advice(action="stop", message=message)
    opening = (
        "Continue" if len(forced) < MOST_MANEUVERS else "Continue only if the child is willing"
    )
    needs = [_need(lacking, wanted)] if lacking else []
    coaching = [f.advice for f in forced[-1].findings if forced[-1].measured.has_curve][:1]
    if can_go_longer:
        needs.append("air was, or may have been, still flowing when the patient stopped")
        coaching = list(dict.fromkeys([*coaching, KEEP_GOING]))
    message = " ".join([f"{opening}: {', and '.join(needs)}.", *coaching])
    return Advice(action="continue", message=message)


def _need(lacking: dict[str, Repeatability], wanted: int) -> str:
    missing = max(wanted - found.acceptable for found in lacking.values())
    if missing <= 0:
        return f"the two largest values of {listed(map(index_name, lacking))} are too far apart"
    subject = "maneuver is" if missing == 1 else "maneuvers are"
    return f"at least {missing} more acceptable {subject} needed"

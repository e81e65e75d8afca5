"""From a session to its Result. It is pure: the same input always gives the same output."""

from collections.abc import Mapping
from uuid import UUID, uuid5

from spirofhir.analysis.challenge.assessment import (
    ChallengeAssessment,
    assess_challenge,
    with_longer_withholding,
)
from spirofhir.analysis.challenge.checks import check_challenge
from spirofhir.analysis.grading.acceptability import MAIN_INDEX, AssessedManeuver, assess_maneuvers
from spirofhir.analysis.grading.measured_maneuvers import measure_maneuvers
from spirofhir.analysis.guidelines import Guideline, guideline_named
from spirofhir.analysis.interpretation.conclusion import Evidence, conclude
from spirofhir.analysis.interpretation.posture import posture_change_of, supine_statements
from spirofhir.analysis.interpretation.response import response_of
from spirofhir.analysis.interpretation.scoring import Scorer
from spirofhir.analysis.optional_rows import with_optional_rows
from spirofhir.analysis.phases import PhaseAssessment, assess_phases
from spirofhir.analysis.site import SiteRules, check_reference, default_site_rules
from spirofhir.analysis.subject import Subject, subject_of
from spirofhir.analysis.warnings.drugs import drug_warnings
from spirofhir.analysis.warnings.patient import patient_warnings
from spirofhir.analysis.warnings.recording import recording_warnings
from spirofhir.analysis.warnings.values import value_warnings
from spirofhir.model.conclusion import edit_warnings
from spirofhir.model.result import (
    Calibration,
    ManeuverResult,
    PhaseResult,
    Repeatability,
    Result,
    Rules,
    SoftwareVerdicts,
)
from spirofhir.model.session import Context, Session
from spirofhir.model.terms import Phase, Status
from spirofhir.model.trace import Analysis
from spirofhir.version import __version__

_RESULT_IDS = UUID("6f1d3c0e-5b7a-4c52-9a44-2f0c8e7d91b3")


def analyze_session(session: Session, site: SiteRules | None = None) -> Analysis:
    """Measures, grades, scores and interprets one test. Raises InputError for bad input."""
    check_challenge(session)
    site = site or default_site_rules()
    options = session.options
    guideline = guideline_named(options.guideline or site.guideline, path="options.guideline")
    reference = options.reference or site.reference or guideline.reference
    check_reference(site.references, reference, path="options.reference")
    site_time = site.site_time(session.performed_at)
    subject = subject_of(
        session.model_copy(update={"performed_at": site_time}) if site_time else session
    )
    scorer = Scorer(site.references, reference, subject, guideline.ratio_fallback)

    measured_maneuvers = measure_maneuvers(session, guideline.quality)
    assessed = assess_maneuvers(measured_maneuvers, guideline, subject)
    phases = assess_phases(assessed, guideline, scorer)
    response = challenge = None
    interpreted, routine = phases, assessed
    if session.challenge:
        challenge = assess_challenge(
            session, session.challenge, assessed, phases, guideline.quality, subject
        )
        interpreted = {"pre": phases["pre"]}
        routine = [one for one in assessed if one.phase == "pre"]
    elif len(phases) == 2:
        response = response_of(phases["pre"], phases["post"], guideline, subject)
    drug_rules = with_longer_withholding(guideline) if challenge else guideline
    warnings = [
        *(challenge.warnings if challenge else ()),
        *patient_warnings(session, interpreted, scorer),
        *value_warnings(assessed, interpreted),
        *drug_warnings(session, routine, drug_rules),
        *recording_warnings(session, assessed, phases, guideline.quality),
    ]
    supine = supine_statements(routine, interpreted, guideline.quality)
    evidence = Evidence(
        interpreted,
        response,
        supine,
        warnings,
        bool(session.inspiration_maximal),
        challenge.statements if challenge else [],
    )
    interpretation = conclude(evidence, guideline, scorer, session.interpretation)
    result = Result(
        **{name: getattr(session, name) for name in Context.model_fields},
        id=str(uuid5(_RESULT_IDS, f"{session.content_hash()} {guideline.key} {reference}")),
        session_id=session.id,
        issued_at=session.performed_at,
        site_time=site_time,
        software_version=__version__,
        guideline=guideline.key,
        reference=reference,
        rules=_titles(guideline, scorer, phases),
        age_years=subject.age_years,
        height=subject.height,
        bmi_kg_m2=subject.bmi_kg_m2,
        coded_comments=site.coded_comments(session.comment_codes, path="comment_codes"),
        maneuvers=_maneuver_results(assessed, guideline, subject, site),
        phases=_phase_results(phases, challenge),
        calibration=Calibration(),
        bronchodilator=response.result if response else None,
        challenge=challenge.result if challenge else None,
        posture_change=posture_change_of(routine, guideline.quality),
        interpretation=interpretation,
        warnings=warnings + edit_warnings(interpretation),
    )
    return Analysis(
        with_optional_rows(result, subject, site.extra_rows),
        {measured.number: measured.trace for measured in measured_maneuvers if measured.trace},
    )


def _phase_results(
    phases: Mapping[Phase, PhaseAssessment], challenge: ChallengeAssessment | None
) -> dict[Phase, PhaseResult]:
    """Once a challenge is past its baseline, its own advice is the only one."""
    superseded = challenge and (challenge.result.steps or "post" in phases)
    results = {name: _with_all_keys(phase) for name, phase in phases.items()}
    if not superseded:
        return results
    return {name: result.model_copy(update={"advice": None}) for name, result in results.items()}


def _with_all_keys(phase: PhaseAssessment) -> PhaseResult:
    """Programs rely on finding `fev1` and `fvc` in any phase that has a forced maneuver."""
    result = phase.result
    unsent = [index for index in ("fev1", "fvc") if phase.forced and index not in result.grades]
    if not unsent:
        return result
    no_values = dict.fromkeys(unsent, Repeatability(acceptable=0, usable=0))
    return result.model_copy(
        update={
            "grades": result.grades | dict.fromkeys(unsent),
            "repeatability": result.repeatability | no_values,
            "not_sent": unsent,
        }
    )


def _titles(guideline: Guideline, scorer: Scorer, phases: Mapping[Phase, PhaseAssessment]) -> Rules:
    used = (index.reference for phase in phases.values() for index in phase.result.indices.values())
    names = dict.fromkeys(name for name in (scorer.reference, *used) if name)
    return Rules(
        guideline=guideline.title,
        quality=guideline.quality.title,
        interpretation=guideline.interpretation.title,
        references={name: scorer.library.title(name) for name in names},
    )


def _maneuver_results(
    assessed: list[AssessedManeuver], guideline: Guideline, subject: Subject, site: SiteRules
) -> list[ManeuverResult]:
    """In the order sent."""
    measured_maneuvers = [one.measured for one in assessed]
    software = {}
    if any(measured.maneuver.override for measured in measured_maneuvers):
        software = {
            one.measured.number: SoftwareVerdicts(phase=one.phase, **_status_fields(one))
            for one in assess_maneuvers(measured_maneuvers, guideline, subject, overrides=False)
            if one.measured.maneuver.override
        }
    return [
        _maneuver_result(one, software.get(one.measured.number), site)
        for one in sorted(assessed, key=lambda one: one.measured.number)
    ]


def _maneuver_result(
    one: AssessedManeuver, software: SoftwareVerdicts | None, site: SiteRules
) -> ManeuverResult:
    measured, maneuver = one.measured, one.measured.maneuver
    codes_path = f"maneuvers[{measured.number - 1}].comment_codes"
    is_step = one.phase == "challenge"
    return ManeuverResult(
        number=measured.number,
        kind=maneuver.kind,
        phase=one.phase,
        dose=maneuver.dose if is_step else None,
        minutes_after=maneuver.minutes_after if is_step else None,
        source="curve" if measured.has_curve else "values",
        performed_at=maneuver.performed_at,
        posture=measured.posture,
        values=one.values,
        eofe=one.ending,
        findings=one.findings,
        btps_factor=measured.btps_factor,
        override=maneuver.override,
        software_verdicts=software,
        device_values=maneuver.device_values,
        device_verdict=maneuver.device_verdict,
        comments=maneuver.comments,
        coded_comments=site.coded_comments(maneuver.comment_codes, path=codes_path),
        **_status_fields(one),
    )


def _status_fields(one: AssessedManeuver) -> dict[str, Status | None]:
    if one.kind != "fvc":
        return {"status": one.statuses[MAIN_INDEX[one.kind]]}
    return {f"{index}_status": one.statuses.get(index) for index in ("fev1", "fvc", "fev075")}

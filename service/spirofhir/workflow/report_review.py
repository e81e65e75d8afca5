"""Amends, signs and retracts. Each makes a new version and leaves the old ones as they are."""

from dataclasses import dataclass, replace

from spirofhir.access.caller import Caller
from spirofhir.analysis.report_review import amend_session
from spirofhir.analysis.site import SiteRules
from spirofhir.model.conclusion import without_stray_severity
from spirofhir.model.errors import ConflictError, InputError, StaleVersionError
from spirofhir.model.report_review import Amendment, Retraction, Signing
from spirofhir.model.result import Calibration, Notice, Result, Revision, Signature
from spirofhir.model.session import Session, device_id_of
from spirofhir.model.trace import Analysis
from spirofhir.store import documents, reports
from spirofhir.workflow import issue, metrics
from spirofhir.workflow.analyze import analyze, with_options, with_result_fields
from spirofhir.workflow.device_qc.registry import calibration_status_at
from spirofhir.workflow.orders.matching import Match, answer_orders, match_amended, match_signed
from spirofhir.workflow.patient_identity.survivors import under_survivor
from spirofhir.workflow.read import find_report, stored_session, with_curves
from spirofhir.workflow.render import UPDATED_IN_PLACE, Format
from spirofhir.workflow.service import Service

_STALE = "The report has changed since that version. Read it again, then repeat the change"
_FILED_BY = ("order", "order_number", "referrer", "encounter", "indication")
_BEST_TO_WORST = ("verified", "unknown", "overdue", "failed")


@dataclass(frozen=True)
class _Latest:
    result: Result
    session: Session
    documents: dict[Format, bytes]


def amend(
    service: Service, caller: Caller, report_id: str, version: int, amendment: Amendment
) -> issue.ReportVersion:
    """Applies a reviewer's changes, analyzes the test anew, and issues the next version."""
    latest = _latest(service, caller, report_id, version)
    by, now = _actor(caller, amendment), service.local_now()
    session = amend_session(latest.session, amendment, by=by, at=now)
    with service.database.read() as tx:
        match = match_amended(tx, report_id, latest.session, session, amendment.patient)
        session = under_survivor(tx, match.session)
    rules = _with_comments_as_issued(service.site.rules, latest.result)
    analysis = analyze(service, caller, _under_same_rules(session, latest), rules)
    revision = Revision(
        version=version + 1,
        action="amended",
        status="preliminary" if latest.result.status == "preliminary" else "amended",
        at=now,
        by=by,
        reason=amendment.reason,
    )
    return _issue(service, caller, latest, revision, analysis, session, match)


def sign(
    service: Service, caller: Caller, report_id: str, version: int, signing: Signing
) -> issue.ReportVersion:
    """Signs a report as it was read, unless its device's records have since put it in doubt."""
    latest = _latest(service, caller, report_id, version)
    if service.settings.only_people_sign:
        caller.require_person()
    if latest.result.signature:
        raise ConflictError("This version is signed already", code="already_signed")
    _require_current_calibration(service, latest.result)
    revision = Revision(
        version=version + 1,
        action="signed",
        status="amended" if latest.result.status == "amended" else "final",
        at=service.local_now(),
        by=_actor(caller, signing),
    )
    with service.database.read() as tx:
        match = match_signed(tx, report_id, latest.session)
        session = under_survivor(tx, match.session)
    return _issue(service, caller, latest, revision, _refiled(latest, session), session, match)


def _refiled(latest: _Latest, session: Session) -> Analysis:
    """The analysis as it was issued, under the identifier, order and visit that now hold."""
    result = latest.result
    analysis = with_curves(result, latest.session)
    if session == latest.session:
        return analysis
    notes = [note for note in session.source_notes if note not in latest.session.source_notes]
    return with_result_fields(
        analysis,
        **{name: getattr(session, name) for name in _FILED_BY},
        patient=result.patient.model_copy(update={"identifier": session.patient.identifier}),
        warnings=[*result.warnings, *(Notice(code="source_note", message=note) for note in notes)],
    )


def retract(
    service: Service, caller: Caller, report_id: str, version: int, retraction: Retraction
) -> issue.ReportVersion:
    """Withdraws a report as entered in error. Its versions stay readable."""
    latest = _latest(service, caller, report_id, version)
    revision = Revision(
        version=version + 1,
        action="retracted",
        status="entered-in-error",
        at=service.local_now(),
        by=_actor(caller, retraction),
        reason=retraction.reason,
    )
    as_issued = with_curves(latest.result, latest.session)
    return _issue(service, caller, latest, revision, as_issued, latest.session)


def _latest(service: Service, caller: Caller, report_id: str, version: int) -> _Latest:
    caller.require("review")
    with service.database.read() as tx:
        report = find_report(tx, caller, report_id)
        if report.version != version:
            raise StaleVersionError(_STALE)
        if report.status == "entered-in-error":
            raise ConflictError("A retracted report cannot change", code="retracted")
        return _Latest(
            without_stray_severity(reports.result(tx, report_id, version)),
            stored_session(tx, report_id, version),
            {each: documents.get(tx, report_id, version, each).body for each in UPDATED_IN_PLACE},
        )


def _actor(caller: Caller, request: Signing) -> str:
    if name := caller.name or request.by:
        return name
    raise InputError("Required while authentication is off", path="by")


def _require_current_calibration(service: Service, result: Result) -> None:
    """Refuses to sign a report that leaves out what is now known against its device."""
    if (device_id := device_id_of(result)) is None:
        return
    at, zone = result.performed_at, service.site.timezone
    now = calibration_status_at(service.database, device_id, at, zone)
    reported = result.calibration
    if _BEST_TO_WORST.index(now.status) > _BEST_TO_WORST.index(reported.status):
        news = f"gives the device's calibration as {reported.status}, but its records now say"
        news += f" {now.status}"
    elif now.status != "failed" and _later_failures(now) - _later_failures(reported):
        news = "does not say that the device failed a check after the test"
    else:
        return
    raise ConflictError(
        f"The report {news}. {now.message} Amend the report, with a reason alone, then sign it",
        code="stale_calibration",
    )


def _later_failures(calibration: Calibration) -> set[str]:
    return {check.kind for check in calibration.later_failed_checks}


def _with_comments_as_issued(rules: SiteRules, result: Result) -> SiteRules:
    """The site may since have reworded or dropped what the operator chose."""
    chosen = [*result.coded_comments, *(c for m in result.maneuvers for c in m.coded_comments)]
    return replace(rules, comments={each.code: each.message for each in chosen})


def _under_same_rules(session: Session, latest: _Latest) -> Session:
    """A site that changes its defaults must not change the rules of a report that it corrects."""
    before, now, result = latest.session.options, session.options, latest.result
    if now.guideline not in (before.guideline, result.guideline):
        return session
    reference = result.reference if now.reference == before.reference else None
    return with_options(session, guideline=result.guideline, reference=reference)


def _issue(
    service: Service,
    caller: Caller,
    latest: _Latest,
    revision: Revision,
    analysis: Analysis,
    session: Session,
    match: Match | None = None,
) -> issue.ReportVersion:
    signature = None
    if revision.action == "signed" and revision.by:
        signature = Signature(by=revision.by, staff_id=caller.staff_id, at=revision.at)
    analysis = with_result_fields(
        analysis,
        id=latest.result.id,
        version=revision.version,
        status=revision.status,
        issued_at=revision.at,
        signature=signature,
        history=[*latest.result.history, revision],
    )
    version = issue.render_version(
        service,
        analysis,
        session,
        session_is_new=session != latest.session,
        previous=latest.documents,
    )
    version = replace(version, former_patient_id=issue.require_patient_id(latest.result))
    with service.database.write() as tx:
        if not reports.advance(tx, version.result, patient_id=version.patient_id):
            raise StaleVersionError(_STALE)
        answer_orders(tx, [(version.result.id, match)])
        issue.store_versions(tx, service, caller, version)
    metrics.count_version(version.result)
    return version

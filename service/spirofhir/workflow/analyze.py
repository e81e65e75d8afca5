"""Analyzes a test and adds its device's calibration status, storing nothing."""

from dataclasses import replace
from typing import Any

from spirofhir.access.caller import Caller
from spirofhir.analysis.pipeline import analyze_session
from spirofhir.analysis.site import SiteRules
from spirofhir.model.computed_once import sharing_results
from spirofhir.model.conclusion import with_record_doubts
from spirofhir.model.session import Session, device_id_of
from spirofhir.model.trace import Analysis
from spirofhir.workflow.device_qc.registry import calibration_status_at
from spirofhir.workflow.service import Service


@sharing_results()
def analyze(
    service: Service, caller: Caller, session: Session, rules: SiteRules | None = None
) -> Analysis:
    """Analyzes a test and adds its device's status. `rules` default to the site's."""
    device_id = device_id_of(session)
    caller.require_device(device_id)
    analysis = analyze_session(session, rules or service.site.rules)
    if device_id is None:
        return analysis
    at, zone = session.performed_at, service.site.timezone
    status = calibration_status_at(service.database, device_id, at, zone)
    return with_result_fields(analysis, calibration=status)


def with_result_fields(analysis: Analysis, **fields: Any) -> Analysis:
    """Copies an analysis with these fields of its Result replaced, and the conclusion to match."""
    return replace(analysis, result=with_record_doubts(analysis.result.model_copy(update=fields)))


def with_options(session: Session, **options: object) -> Session:
    """Copies a test with these options in place of its own. None changes nothing."""
    given = {name: value for name, value in options.items() if value is not None}
    if not given:
        return session
    return session.model_copy(update={"options": session.options.model_copy(update=given)})

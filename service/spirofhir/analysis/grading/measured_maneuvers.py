"""Turns each maneuver, a curve or values, into numbers at the Result's precision."""

from collections import defaultdict
from contextlib import suppress
from dataclasses import dataclass

from spirofhir.analysis.artifacts.comparison import compare_maneuvers
from spirofhir.analysis.artifacts.detection import Detection
from spirofhir.analysis.forced import measure_forced, measurement_of
from spirofhir.analysis.grading.values import at_precision, stated_values, with_ratios
from spirofhir.analysis.guidelines import GradingRules
from spirofhir.analysis.measurement import Measurement
from spirofhir.analysis.mvv import measure_mvv
from spirofhir.analysis.precision import round_value
from spirofhir.analysis.signal import to_signal
from spirofhir.analysis.slow import measure_slow
from spirofhir.model.errors import InputError
from spirofhir.model.maneuver import Curve, Maneuver
from spirofhir.model.result import Finding
from spirofhir.model.session import Session
from spirofhir.model.terms import ManeuverPhase, Posture
from spirofhir.model.trace import Trace

# A maneuver for PEF alone is short by design, so only its start means anything.
_PEF_INDICES = {"pef", "time_zero", "rise_time", "dwell_time", "time_to_pef", "hesitation_time"}
_PEF_FINDINGS = {"no_expiration", "cough", "zero_flow", "obstructed_mouthpiece"}


@dataclass(frozen=True)
class MeasuredManeuver:
    """A measured maneuver that no rule has judged yet."""

    number: int
    maneuver: Maneuver
    posture: Posture | None
    values: dict[str, float]
    findings: list[Finding]
    plateau: bool | None
    """None when only values came, and the device did not say."""
    duration_s: float | None
    trace: Trace | None = None
    btps_factor: float | None = None

    @property
    def has_curve(self) -> bool:
        """Whether a curve was sent, not values alone."""
        return self.maneuver.curve is not None


def measure_maneuvers(session: Session, rules: GradingRules) -> list[MeasuredManeuver]:
    """Measures every maneuver, and compares the forced curves of each phase, step and posture."""
    positions = range(len(session.maneuvers))
    return _compared([_measure_alone(session, position, rules) for position in positions], rules)


def traces_of(session: Session, rules: GradingRules) -> dict[int, Trace]:
    """Gives the curves to draw beside a stored Result, by maneuver number, cut as in analysis."""
    readable = []
    for position in range(len(session.maneuvers)):
        # A curve that this release would refuse loses its plot, and must not lock the report.
        with suppress(InputError):
            readable.append(_measure_alone(session, position, rules))
    return {one.number: one.trace for one in _compared(readable, rules) if one.trace}


def _compared(
    singly: list[tuple[MeasuredManeuver, Detection | None]], rules: GradingRules
) -> list[MeasuredManeuver]:
    by_number = {measured.number: measured for measured, _ in singly}
    detections = {
        measured.number: detection
        for measured, detection in singly
        if detection and measured.maneuver.kind == "fvc"
    }
    sets: dict[tuple[ManeuverPhase, float | None, bool], list[MeasuredManeuver]] = defaultdict(list)
    for measured in in_order_performed(list(by_number.values())):
        if measured.number in detections:
            phase = measured.maneuver.final_phase
            step = measured.maneuver.step_key if phase == "challenge" else None
            sets[phase, step, measured.posture == "supine"].append(measured)
    for members in sets.values():
        alone = [detections[measured.number] for measured in members]
        compared = compare_maneuvers(alone, [_is_trusted(measured, rules) for measured in members])
        for one, before, after in zip(members, alone, compared, strict=True):
            if after is not before:
                by_number[one.number] = _from_curve(
                    one.number, one.maneuver, one.posture, measurement_of(after), one.btps_factor
                )
    return list(by_number.values())


def in_order_performed(measured_maneuvers: list[MeasuredManeuver]) -> list[MeasuredManeuver]:
    """Sorts by time, if every maneuver has one. Some devices export their best first."""
    times = {e.number: at for e in measured_maneuvers if (at := e.maneuver.performed_at)}
    return (
        sorted(measured_maneuvers, key=lambda e: times[e.number])
        if len(times) == len(measured_maneuvers)
        else measured_maneuvers
    )


def _is_trusted(measured: MeasuredManeuver, rules: GradingRules) -> bool:
    """Whether neither a person nor a hesitant start speaks against comparing others with it."""
    if override := measured.maneuver.override:
        statuses = (override.status, override.fev1_status, override.fvc_status)
        if override.confirmed_findings or "rejected" in (*statuses, override.fev075_status):
            return False
    return measured.values["bev"] <= rules.bev_limit.of(measured.values["fvc"])


def _measure_alone(
    session: Session, position: int, rules: GradingRules
) -> tuple[MeasuredManeuver, Detection | None]:
    maneuver, path = session.maneuvers[position], f"maneuvers[{position}]"
    which = position + 1, maneuver, maneuver.posture or session.posture
    if maneuver.curve is None:
        values, findings = stated_values(maneuver, f"{path}.values")
        return MeasuredManeuver(*which, values, findings, maneuver.plateau, values.get("fet")), None
    measurement, factor = _measure(session, maneuver, maneuver.curve, rules, f"{path}.curve")
    btps_factor = None if factor is None else round(factor, 4)
    return _from_curve(*which, measurement, btps_factor), measurement.detection


def _from_curve(
    number: int,
    maneuver: Maneuver,
    posture: Posture | None,
    measurement: Measurement,
    btps_factor: float | None,
) -> MeasuredManeuver:
    values, findings = with_ratios(at_precision(measurement.values)), measurement.findings
    if maneuver.kind == "pef":
        values = {index: value for index, value in values.items() if index in _PEF_INDICES}
        findings = [finding for finding in findings if finding.code in _PEF_FINDINGS]
    effort_s = measurement.effort_s
    return MeasuredManeuver(
        number,
        maneuver,
        posture,
        values,
        findings,
        plateau=measurement.plateau,
        duration_s=None if effort_s is None else round_value("fet", effort_s),
        trace=measurement.trace,
        btps_factor=btps_factor,
    )


def _measure(
    session: Session, maneuver: Maneuver, curve: Curve, rules: GradingRules, path: str
) -> tuple[Measurement, float | None]:
    device_type = session.device.type if session.device else None
    signal = to_signal(curve, session.ambient, device_type, path=path)
    if maneuver.kind in ("fvc", "pef"):
        return measure_forced(signal, time_zero=rules.time_zero, path=path), signal.btps_factor
    measure = measure_slow if maneuver.kind == "svc" else measure_mvv
    return measure(signal, path=path), signal.btps_factor

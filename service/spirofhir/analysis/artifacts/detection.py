"""Runs every detector over one maneuver, and cuts it where an artifact has ended it."""

from dataclasses import dataclass, replace

from spirofhir.analysis.artifacts.cough import cough
from spirofhir.analysis.artifacts.drift import drift
from spirofhir.analysis.artifacts.extra_breath import (
    NoseBreath,
    breath_through_mouth,
    breath_through_nose,
)
from spirofhir.analysis.artifacts.resampled import ResampledCurve, resample
from spirofhir.analysis.artifacts.steps import glottic_closure, obstructed_mouthpiece
from spirofhir.analysis.artifacts.variable_effort import variable_effort
from spirofhir.analysis.indices import plateau_end
from spirofhir.analysis.landmarks import ForcedCurve
from spirofhir.model.result import Finding


@dataclass(frozen=True)
class Detection:
    """The artifacts of one maneuver, and what they leave of it."""

    forced: ForcedCurve
    """As far as it counts."""
    curve: ResampledCurve
    plateau: int | None
    """The last sample of a true plateau."""
    findings: list[Finding]


def detect_artifacts(
    forced: ForcedCurve, *, nose: NoseBreath | None = None, repeated: bool = False
) -> Detection:
    """Finds what one curve shows.

    The other maneuvers may have revealed a breath by the `nose`, or `repeated` its FVC.
    """
    curve = resample(forced)
    if nose := nose or breath_through_nose(curve):
        forced = replace(_ended(forced, nose.sample), inspiration_end=None)
        curve = resample(forced)
    plateau = plateau_end(forced)
    extra = nose.finding if nose else breath_through_mouth(forced, plateau=plateau is not None)
    if extra:
        # That breath in is no FIVC.
        forced = replace(forced, inspiration_end=None)

    closure = glottic_closure(curve, repeated=repeated)
    # One break in the flow has one cause, so the gravest is named.
    interruption = cough(curve)
    if interruption and closure and closure.explains(interruption):
        interruption = None
    if not (interruption or closure):
        interruption = obstructed_mouthpiece(curve) or variable_effort(curve)
    # Flow also stops at once when air goes in by the nose.
    closed = closure and not (nose and closure.explains(nose.finding))
    found = (interruption, closure.finding if closure and closed else None, extra, drift(curve))
    if closure and closure.final_sample is not None:
        forced, plateau = replace(forced, closed=closure.final_sample), None
    return Detection(forced, curve, plateau, [finding for finding in found if finding])


def _ended(forced: ForcedCurve, stop: int) -> ForcedCurve:
    stop = max(stop, forced.peak + 1)
    end = forced.peak + int(forced.volume_l[forced.peak : stop + 1].argmax())
    return replace(forced, end=end, stop=stop, fvc_l=forced.volume_l.item(end))

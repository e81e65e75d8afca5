"""An extra breath: the patient takes in air, and then goes on with the maneuver."""

from typing import NamedTuple

import numpy as np

from spirofhir.analysis.artifacts.flow_shape import runs
from spirofhir.analysis.artifacts.messages import suspected
from spirofhir.analysis.artifacts.resampled import ResampledCurve, mean_flows, ticks
from spirofhir.analysis.expiration import turning_point
from spirofhir.analysis.landmarks import ForcedCurve
from spirofhir.analysis.sampling import first, highest, last, steps
from spirofhir.model.result import Finding

# Through the mouth. A breath in of more than this share of FVC starts a new maneuver.
_MOST_REFILL_SHARE = 0.6
# Quiet breathing after a maneuver stays well above where that ended. Going back down to there
# takes effort: this share of the breath in, or all of it once a plateau had ended the maneuver.
_REGAINED_SHARE = 0.75
_REGAINED_AFTER_PLATEAU_SHARE = 0.95
# A mere sip, under this share of FVC, cannot be a return to quiet breathing.
_SIP_SHARE = 0.15
_AFTER_SIP_L = 0.05
_RESUMED_WITHIN_S = 3.0

# Through the nose, the sensor sees a pause, and then more flow than the lungs had left to give.
_SNIFF_S = 0.4
# Where a flow of this size stops, the breath began at the stop.
_CUT_OFF_L_S = 0.25
# The flow before the pause is taken over this long, and the flow after it over this long.
_BEFORE_S = 0.3
_AFTER_S = 0.3
# The air that a breath adds is counted for this long.
_SURGE_S = 1.2
# A second breath out is sustained, where coughs are bursts: its median flow is near its mean.
_SUSTAINED_SHARE = 0.5


class _Surge(NamedTuple):
    """What a pause, and the flow after it, must reach to show a breath."""

    excess_l: float
    """How far the FVC must exceed the patient's others."""
    pause_s: float
    pause_l_s: float
    flow_l_s: float
    times_earlier: float
    volume_l: float


# The tails of good maneuvers hold puffs too, so one curve alone must show most. The larger the
# excess, or the longer and more complete the pause, the less need follow it.
_SURGES = (
    _Surge(0.0, 0.15, 0.08, 0.38, 1.3, 0.2),
    _Surge(0.1, 0.15, 0.08, 0.38, 0.0, 0.2),
    _Surge(0.1, 0.25, 0.035, 0.12, 0.0, 0.12),
    _Surge(0.1, 0.35, 0.015, 0.06, 1.3, 0.06),
    _Surge(0.25, 0.15, 0.25, 0.6, 1.3, 0.3),
)


class NoseBreath(NamedTuple):
    """A breath by the nose, and where it cut the maneuver."""

    finding: Finding
    sample: int
    """Where the maneuver broke off."""


def breath_through_mouth(forced: ForcedCurve, *, plateau: bool) -> Finding | None:
    """Finds a partial breath in that more breathing out follows."""
    if forced.inspiration_end is None:
        return None
    volume, trough = forced.volume_l, forced.inspiration_end
    inspired_l = float(volume[forced.stop] - volume[trough])
    # Early in a maneuver little is out yet, so the measure is also what comes afterwards.
    crest = trough + turning_point(volume[trough:])
    if not 0 < inspired_l <= _MOST_REFILL_SHARE * max(forced.fvc_l, volume[crest]):
        return None
    soon = min(trough + steps(_RESUMED_WITHIN_S, forced.signal.sample_interval_s), crest)
    resumed_l = volume[soon] - volume[trough]
    regained = (volume[crest] - volume[trough]) / inspired_l
    if plateau:
        extra = regained >= _REGAINED_AFTER_PLATEAU_SHARE
    else:
        extra = regained >= _REGAINED_SHARE or inspired_l <= _SIP_SHARE * forced.fvc_l
    if not extra or resumed_l < _AFTER_SIP_L:
        return None
    seen = "{size} is breathed in, and the maneuver then goes on"
    return suspected("extra_breath", forced.time_of(forced.stop), inspired_l, seen)


def breath_through_nose(curve: ResampledCurve, *, excess_l: float = 0) -> NoseBreath | None:
    """Finds a pause that a fresh flow follows.

    A weaker sign will do where the FVC exceeds the patient's others by `excess_l`.
    """
    for least in _SURGES:
        if excess_l >= least.excess_l and (found := _surge_after_pause(curve, least)):
            return found
    return None


def _surge_after_pause(curve: ResampledCurve, least: _Surge) -> NoseBreath | None:
    begin = curve.tick_at(curve.forced.time_of(curve.forced.peak))
    # Most tails never come near the flow that it takes.
    slow = begin + (first(curve.smooth_l_s[begin:] <= least.pause_l_s) or 0)
    if slow >= curve.smooth_l_s.size or highest(curve.smooth_l_s[slow:]) < least.flow_l_s:
        return None
    pause, after = ticks(least.pause_s), ticks(_AFTER_S)
    brief = mean_flows(curve.volume_l, pause)
    paused = first(brief[begin:] <= least.pause_l_s)
    if paused is None:
        return None
    paused += begin
    later = mean_flows(curve.volume_l[paused:], after)
    for entry, leave in runs(later >= least.flow_l_s):
        surge = paused + entry + int(later[entry:leave].argmax())
        surge_l_s = later.item(surge - paused)
        resumed = last(brief[: surge + 1] <= least.pause_l_s) or 0
        slowed = last(brief[:resumed] > least.pause_l_s) or 0
        # A trickle before the breath still counts, so the cut is no sooner than a sniff takes.
        broke = max(slowed + 1, resumed - ticks(_SNIFF_S))
        added_l = curve.forced.fvc_l - curve.volume_l.item(broke)
        earlier_l_s = curve.mean_flow(slowed - ticks(_BEFORE_S), slowed)
        surged_l = curve.mean_flow(resumed, resumed + ticks(_SURGE_S)) * _SURGE_S
        typical_l_s = np.median(curve.flow_l_s[surge : surge + after])
        if (
            surge_l_s >= least.times_earlier * earlier_l_s
            and min(surged_l, added_l) >= least.volume_l
            and typical_l_s >= _SUSTAINED_SHARE * surge_l_s
        ):
            seen = "after a pause {size} more comes out, as after a breath by the nose"
            began = slowed + pause // 2 if earlier_l_s >= _CUT_OFF_L_S else broke
            finding = suspected("extra_breath", curve.time_of(began), added_l, seen)
            return NoseBreath(finding, curve.sample_at(broke))
    return None

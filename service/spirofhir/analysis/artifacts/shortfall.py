"""Finds where a maneuver falls short of the same person's best flow-volume curve.

All limits are our own.
"""

from collections.abc import Sequence
from statistics import median
from typing import NamedTuple

import numpy as np

from spirofhir.analysis.artifacts.detection import Detection
from spirofhir.analysis.artifacts.messages import suspected
from spirofhir.analysis.artifacts.resampled import SMOOTH_TICKS, TICK_S, ResampledCurve, ticks
from spirofhir.analysis.sampling import first, highest, last, value_at
from spirofhir.model.result import Finding
from spirofhir.model.trace import Samples

# Flow is read at even steps of the median FVC, each time as the mean over a few steps.
_STEPS = 50
_WINDOW = 2
_SHARES = np.linspace(0, 1, _STEPS + 1)
# Good maneuvers start from slightly different volumes, so curves may slide by this many steps.
_SLIDE = 2
# The rise to the peak is left to BEV and the rise time.
_FIRST_STEP = 5
# Beyond this share of a curve, its flow says more about its FVC than about its shape.
_COMPARED_SHARE = 0.8
# Flows under this, or under this share of the peak, are too unsteady to compare.
_LEAST_L_S = 0.22
_LEAST_PEAK_SHARE = 0.09

# A peak under this share of the best is weak, and so is a later flow under this share.
_WEAK_PEAK_SHARE = 0.84
_WEAK_FLOW_SHARE = 0.76
_LEAST_SHORTFALL_L_S = 0.13
# A flat top keeps this share of its peak until the best curve has fallen to this share of its own.
_FLAT_SHARE = 0.85
_FALLEN_SHARE = 0.75
# Flow that falls from its level to `_WEAK_FLOW_SHARE` within the window was blocked, not eased.
_LEVEL_SHARE = 0.93

# A maneuver has stopped once no more than this is to come, and must then stay so for this long.
_STOPPED_L = 0.025
_STILL_S = 0.5
# It stopped early if the best went on to give this much more, and this share of FVC.
_MISSING_L = 0.15
_MISSING_SHARE = 0.04
# The glottis closes within this time, on a flow of at least this. Giving up takes longer.
_CLOSING_S = 0.2
_CLOSED_ON_L_S = 0.25
# An FVC and an FEV1 under these shares of the best are short throughout.
_SMALL_FVC_SHARE = 0.9
_SMALL_FEV1_SHARE = 0.95
# A breath in that matches the best FVC to this share shows that the lungs did empty.
_REFILL_SHARE = 0.07


class FlowVolume(NamedTuple):
    """A maneuver's flow at the volumes that are common to its set."""

    curve: ResampledCurve
    peak_l_s: float
    """The highest mean over 100 ms."""
    ticks_at: Samples
    """When each window of volume begins."""
    flow_l_s: Samples
    """In each window, or 0 near and beyond the FVC."""
    least_l_s: Samples
    """The lowest flow within `_SLIDE` steps, or 0 where it is too low to compare."""

    @property
    def last_sample(self) -> int:
        """The sample of the record at which flow has stopped."""
        return self.curve.sample_at(_stop_tick(self.curve))

    def matches(self, other: "FlowVolume", share: float) -> bool:
        """Whether each keeps to `share` of the other's flow, wherever both have any."""
        both = (self.flow_l_s > 0) & (other.flow_l_s > 0)
        under = (self.flow_l_s < share * other.least_l_s) | (
            other.flow_l_s < share * self.least_l_s
        )
        return not (under & both).any()


class Best(NamedTuple):
    """The most that a person's clean maneuvers reached."""

    peak_l_s: float
    flow_l_s: Samples
    least_l_s: Samples
    largest: ResampledCurve
    """The one with the largest FVC."""


def flow_volumes(detections: Sequence[Detection]) -> list[FlowVolume]:
    """Puts the maneuvers of a set on one volume axis, from full inflation."""
    volumes_l = _SHARES * median(one.forced.fvc_l for one in detections)
    curves = [one.curve for one in detections]
    # One row for each maneuver.
    ticks_at = np.array([curve.ticks_to(volumes_l) for curve in curves])
    ends_l = np.array([[_COMPARED_SHARE * curve.forced.fvc_l] for curve in curves])
    spans_s = np.maximum(ticks_at[:, _WINDOW:] - ticks_at[:, :-_WINDOW], 1e-6) * TICK_S
    flow = volumes_l[_WINDOW] / spans_s * (volumes_l[_WINDOW:] < ends_l)
    least = np.zeros(flow.shape)
    least[:, _FIRST_STEP:-_SLIDE] = np.minimum(
        np.minimum(flow[:, _FIRST_STEP - _SLIDE : -2 * _SLIDE], flow[:, _FIRST_STEP + _SLIDE :]),
        flow[:, _FIRST_STEP:-_SLIDE],
    )
    peaks_l_s = [_peak_l_s(curve) for curve in curves]
    least *= least >= np.array([[max(_LEAST_L_S, _LEAST_PEAK_SHARE * peak)] for peak in peaks_l_s])
    return list(map(FlowVolume, curves, peaks_l_s, ticks_at, flow, least))


def best_of(curves: Sequence[FlowVolume]) -> Best:
    """The envelope of the curves."""
    return Best(
        max(one.peak_l_s for one in curves),
        np.maximum.reduce([one.flow_l_s for one in curves]),
        np.maximum.reduce([one.least_l_s for one in curves]),
        max((one.curve for one in curves), key=lambda curve: curve.forced.fvc_l),
    )


def shortfall(one: FlowVolume, best: Best) -> Finding | None:
    """Names the way in which a maneuver falls short of the best, if it does."""
    return (
        _leak_at_lips(one, best)
        or _low_peak(one, best)
        or _early_stop(one, best)
        or _low_flow(one, best)
        or _small(one, best)
    )


def _peak_l_s(curve: ResampledCurve) -> float:
    return highest(curve.smooth_l_s) if curve.smooth_l_s.size else curve.forced.pef_l_s


def _stop_tick(curve: ResampledCurve) -> int:
    return int(curve.most_out_l.searchsorted(curve.most_out_l.item(-1) - _STOPPED_L))


def _leak_at_lips(one: FlowVolume, best: Best) -> Finding | None:
    """The sensor missed air throughout, yet the breath in shows that the lungs gave it all."""
    forced, best_l = one.curve.forced, best.largest.forced.fvc_l
    if forced.inspiration_end is None or not _is_small(one.curve, best.largest):
        return None
    fivc_l = float(forced.volume_l[forced.stop] - forced.volume_l[forced.inspiration_end])
    if abs(fivc_l - best_l) > _REFILL_SHARE * best_l or forced.fvc_l > _SMALL_FVC_SHARE * fivc_l:
        return None
    seen = "{size} less is breathed out than in, as when air escapes or the lungs were not full"
    return suspected("leak", 0, fivc_l - forced.fvc_l, seen)


def _low_peak(one: FlowVolume, best: Best) -> Finding | None:
    if one.peak_l_s >= _WEAK_PEAK_SHARE * best.peak_l_s:
        return None
    short_l_s = best.peak_l_s - one.peak_l_s
    fallen = (last(best.flow_l_s >= _FALLEN_SHARE * best.peak_l_s) or _FIRST_STEP) + 1
    top = one.flow_l_s[_FIRST_STEP - _SLIDE : max(fallen, _STEPS // 3)]
    if top.min() >= _FLAT_SHARE * one.peak_l_s:
        seen = "flow is flat, {size} under the peak of the patient's best maneuver"
        return suspected("obstructed_mouthpiece", 0, short_l_s, seen)
    seen = "the peak is {size} under the patient's best, from less effort or narrower airways"
    advice = (
        "Stop if the patient wheezes or is short of breath."
        " Otherwise ask for a blast as hard as possible from the very start."
    )
    return suspected("variable_effort", 0, short_l_s, seen, advice=advice)


def _early_stop(one: FlowVolume, best: Best) -> Finding | None:
    """Flow ends, and the record runs on, at a time when the best maneuver had much to give."""
    curve, other = one.curve, best.largest
    least_l = max(_MISSING_L, _MISSING_SHARE * other.forced.fvc_l)
    missing_l = other.forced.fvc_l - curve.forced.fvc_l
    if missing_l < least_l:
        return None
    stop = _stop_tick(curve)
    at_s = curve.time_of(stop)
    to_come_l = other.forced.fvc_l - value_at(other.most_out_l, other.tick_at(at_s))
    if to_come_l < least_l or curve.volume_l.size - stop < ticks(_STILL_S):
        return None
    began = stop - ticks(_CLOSING_S)
    flow_l_s = curve.mean_flow(began - SMOOTH_TICKS, began)
    volumes_l = np.array([value_at(curve.volume_l, began - SMOOTH_TICKS // 2), curve.forced.fvc_l])
    then_l_s, end_l_s = (
        other.mean_flow(round(tick) - SMOOTH_TICKS, round(tick) + SMOOTH_TICKS)
        for tick in other.ticks_to(volumes_l).tolist()
    )
    on_track = _WEAK_FLOW_SHARE * then_l_s <= flow_l_s <= then_l_s / _WEAK_FLOW_SHARE
    if on_track and end_l_s >= max(_CLOSED_ON_L_S, flow_l_s / 2):
        seen = "a flow of {size} stops, where the patient's best maneuver goes on"
        return suspected("glottic_closure", at_s, flow_l_s, seen)
    seen = "flow dies away {size} short of the patient's best maneuver"
    advice = "Ask the patient to go on pushing, without easing off, until told to stop."
    return suspected("variable_effort", at_s, missing_l, seen, unit="L", advice=advice)


def _low_flow(one: FlowVolume, best: Best) -> Finding | None:
    flow = one.flow_l_s
    limit = np.minimum(_WEAK_FLOW_SHARE * best.least_l_s, best.least_l_s - _LEAST_SHORTFALL_L_S)
    low = (flow < limit) & (flow > 0)
    step = first(low)
    if step is None:
        return None
    at_s = max(one.curve.time_of(one.ticks_at.item(step + 1)), 0)
    short_l_s = highest((best.flow_l_s - flow) * low)
    before = step - _WINDOW - 1
    if flow[before] >= _LEVEL_SHARE * best.flow_l_s[before]:
        seen = "flow drops quickly, to {size} under the patient's best at the same volume"
        return suspected("obstructed_mouthpiece", at_s, short_l_s, seen)
    seen = "flow is up to {size} under the patient's best at the same volume"
    return suspected("variable_effort", at_s, short_l_s, seen)


def _is_small(curve: ResampledCurve, other: ResampledCurve) -> bool:
    """Whether less air came out than from the other, both in 1 s and in the same whole time."""
    first_l, their_first_l = (value_at(one.most_out_l, one.tick_at(1)) for one in (curve, other))
    if first_l > _SMALL_FEV1_SHARE * their_first_l:
        return False
    by_then_l = value_at(other.most_out_l, other.tick_at(curve.forced.effort_s))
    return curve.forced.fvc_l <= min(_SMALL_FVC_SHARE * by_then_l, by_then_l - _MISSING_L)


def _small(one: FlowVolume, best: Best) -> Finding | None:
    curve, other = one.curve, best.largest
    if not _is_small(curve, other):
        return None
    seen = "{size} less comes out than in the patient's best maneuver"
    advice = "Ask the patient to fill the lungs completely, and to seal the lips on the mouthpiece."
    short_l = other.forced.fvc_l - curve.forced.fvc_l
    return suspected("variable_effort", 0, short_l, seen, unit="L", advice=advice)

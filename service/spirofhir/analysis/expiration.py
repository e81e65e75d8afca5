"""Finds the forced expiration among the breaths of a record."""

from typing import NamedTuple

import numpy as np

from spirofhir.analysis.plausibility import LEAST_EXPIRATION_L, LEAST_PEAK_L_S
from spirofhir.analysis.sampling import SLOPE_WINDOW_S, first, highest, last, lowest, steps
from spirofhir.model.trace import Samples

# All limits here are our own.
# Volume must turn back by this much to end a breath. Good maneuvers end by sagging up to 70 mL.
REVERSAL_L = 0.1
# Only so many of the fastest breaths are weighed, which keeps the work linear in the samples.
_MOST_CANDIDATES = 12
# A breath continues the one before it if that was this fast, and this little was breathed back.
_RESUMED_FLOW_SHARE = 0.25
_RESUMED_REFILL_SHARE = 0.6
# The skew of a breath: the time from 50% to 95% of its volume over that from 5% to 50%.
# It is 3.6 for a lung that empties exponentially, more in obstruction, and near 1 breathing in.
_SURELY_OUT_SKEW = 3.2
_FORCED_SKEW = 1.8
_SKEW_MARGIN = 1.3
_EVEN_SKEW = 1.3
# A blast is up to speed within this time, and this many times sooner than a breath in.
_BLAST_S = 0.17
_RISE_MARGIN = 1.7
_RIVAL_VOLUME_SHARE = 0.5
# Another breath is forced too if it has this share of the volume and of the peak flow, and is up
# to speed within this time, which a slow VC is not.
_SECOND_VOLUME_SHARE = 0.6
_SECOND_PEAK_SHARE = 0.5
_SECOND_RISE_S = 0.2


class Expiration(NamedTuple):
    """One breath out, by sample index."""

    start: int
    """The last sample at its lowest volume."""
    end: int
    """The first sample at its highest volume."""
    steepest: int
    """The first sample of its steepest 80 ms."""
    volume_l: float
    peak_l_s: float
    """The mean flow over the steepest 80 ms."""


def find_forced_expiration(volume: Samples, interval_s: float) -> Expiration | None:
    """The breath out with the largest product of volume and peak flow, if it is a maneuver at all.

    Volume alone would pick a slow VC, and flow alone a cough among the tidal breaths.
    """
    span = steps(SLOPE_WINDOW_S, interval_s)
    if volume.size <= span:
        return None
    chords = (volume[span:] - volume[:-span]) * (1 / (span * interval_s))
    # A record that is one straight line is a sensor's offset.
    if _span(chords) < LEAST_PEAK_L_S / 2:
        return None
    unseen = chords.copy()
    most_l = _span(volume)
    found: list[Expiration] = []
    best_score = 0.0
    for _ in range(_MOST_CANDIDATES):
        steepest = int(unseen.argmax())
        peak_l_s = float(unseen[steepest])
        if peak_l_s < LEAST_PEAK_L_S or peak_l_s * most_l <= best_score:
            break
        breath = _around(volume, steepest, span, peak_l_s)
        unseen[max(min(breath.start, steepest) - span // 2, 0) : max(breath.end, steepest + 1)] = 0
        if breath.volume_l >= LEAST_EXPIRATION_L:
            found.append(breath)
            best_score = max(best_score, peak_l_s * breath.volume_l)
    if not found:
        return None
    best = max(found, key=lambda breath: breath.peak_l_s * breath.volume_l)
    return _interrupted_before(best, volume, chords, span) or best


def second_forced_expiration(
    volume: Samples, interval_s: float, forced: Expiration
) -> Expiration | None:
    """Another full forced breath out, before or after `forced`."""
    least_l, span = _SECOND_VOLUME_SHARE * forced.volume_l, steps(SLOPE_WINDOW_S, interval_s)
    least_rise_l = _SECOND_PEAK_SHARE * forced.peak_l_s * span * interval_s
    for offset, part in ((0, volume[: forced.start + 1]), (forced.end, volume[forced.end :])):
        if part.size <= span or highest(part[span:] - part[:-span]) < least_rise_l:
            continue
        other = find_forced_expiration(part, interval_s)
        if (
            other is not None
            and other.volume_l >= least_l
            and other.peak_l_s >= _SECOND_PEAK_SHARE * forced.peak_l_s
            and _rise_s(part, interval_s, other) <= _SECOND_RISE_S
        ):
            start, end, steepest = (offset + index for index in other[:3])
            return other._replace(start=start, end=end, steepest=steepest)
    return None


def turning_point(volume: Samples) -> int:
    """The first sample at the highest volume, before volume first falls back by `REVERSAL_L`."""
    # Nothing beyond the highest point of all can be the answer.
    top = int(volume.argmax())
    rise = volume[: top + 1]
    turned = first(np.maximum.accumulate(rise) - rise > REVERSAL_L)
    return top if turned is None else int(rise[:turned].argmax())


def looks_inverted(volume: Samples, interval_s: float, forced: Expiration | None) -> bool:
    """Whether a breath in has the shape of a forced maneuver, and `forced` has not."""
    skew = _skew(volume, forced) if forced else 0
    if skew >= _SURELY_OUT_SKEW:
        return False
    inverted = -volume
    rival = find_forced_expiration(inverted, interval_s)
    if rival is None or forced is None:
        return rival is not None
    if rival.volume_l < _RIVAL_VOLUME_SHARE * forced.volume_l:
        return False
    rival_skew = _skew(inverted, rival)
    rival_rise_s = _rise_s(inverted, interval_s, rival)
    if rival_rise_s > _BLAST_S:
        return False
    if rival_skew >= max(_FORCED_SKEW, _SKEW_MARGIN * skew):
        return True
    # A flat-topped maneuver has little skew, and is told by its blast alone.
    slower = _rise_s(volume, interval_s, forced) >= max(_BLAST_S, _RISE_MARGIN * rival_rise_s)
    return slower and rival_skew > skew and skew < _EVEN_SKEW


def _span(samples: Samples) -> float:
    return highest(samples) - lowest(samples)


def _around(volume: Samples, steepest: int, span: int, peak_l_s: float) -> Expiration:
    middle = steepest + span // 2
    start = middle - turning_point(-volume[middle::-1])
    end = middle + turning_point(volume[middle:])
    return Expiration(start, end, steepest, float(volume[end] - volume[start]), peak_l_s)


def _interrupted_before(
    breath: Expiration, volume: Samples, chords: Samples, span: int
) -> Expiration | None:
    """The true start of the maneuver, when `breath` is only what followed an early extra breath."""
    least_l_s = _RESUMED_FLOW_SHARE * breath.peak_l_s
    if breath.start <= span or chords[chords[: breath.start - span].argmax()] < least_l_s:
        return None
    end = breath.start - turning_point(volume[breath.start :: -1])
    start = end - turning_point(-volume[end::-1])
    volume_l = float(volume[end] - volume[start])
    refill_l = volume[end] - volume[breath.start]
    if (
        end - start < span
        or volume_l < LEAST_EXPIRATION_L
        or refill_l > _RESUMED_REFILL_SHARE * volume_l
    ):
        return None
    steepest = start + int(chords[start : end - span + 1].argmax())
    peak_l_s = float(chords[steepest])
    return Expiration(start, end, steepest, volume_l, peak_l_s) if peak_l_s >= least_l_s else None


def _skew(volume: Samples, breath: Expiration) -> float:
    out = np.maximum.accumulate(volume[breath.start : breath.end + 1])
    levels = [out[0] + share * breath.volume_l for share in (0.05, 0.5, 0.95)]
    early, half, late = out.searchsorted(levels).tolist()
    return float(late - half) / max(int(half - early), 1)


def _rise_s(volume: Samples, interval_s: float, breath: Expiration) -> float:
    """From 20% to 80% of the peak, in flow over 80 ms."""
    span = steps(SLOPE_WINDOW_S, interval_s)
    part = volume[max(min(breath.start, breath.steepest) - span, 0) : breath.steepest + span + 1]
    shares = (part[span:] - part[:-span]) / (span * interval_s * breath.peak_l_s)
    high = first(shares >= 0.8) or 0
    return (high - (last(shares[:high] <= 0.2) or 0)) * interval_s

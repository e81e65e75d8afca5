"""Tells lungs that had emptied from a maneuver that stopped with air still flowing.

ATS/ERS 2019 dropped the minimum FET, and asks for vigilance instead. Every limit here is our own.
"""

import math

import numpy as np

from spirofhir.analysis.grading.measured_maneuvers import MeasuredManeuver
from spirofhir.analysis.precision import Allowance
from spirofhir.analysis.sampling import positions_of, value_at
from spirofhir.analysis.subject import ADULT_FROM_YEARS, Subject
from spirofhir.model.computed_once import computed_once
from spirofhir.model.trace import Trace

LONG_ENOUGH_S = 15.0  # ATS/ERS 2019, Table 7
WINDOWS_S = {"fev1": 1.0, "fev075": 0.75, "fev05": 0.5}

# A maneuver stopped early if this much was still to come, at this flow or more.
_LEAST_FLOW_L_S, _MISSING = 0.1, Allowance(0.100, 8)
# Or if flow was still brisk. Complete maneuvers end on a trickle.
# A patient who gives up lets the flow fade first, so earlier points are tried too, but only in the
# curve's tail. Each point: windows before the end, a brisk flow in L/s, the highest share of PEF.
_POINTS = ((0.5, 0.16, 1.0), (1, 0.25, 0.16), (2, 0.4, 0.16))
# Unless the lungs empty with a time constant under this: their flow plunges to its end.
_FAST_S, _MISSING_IF_FAST = 0.42, Allowance(0.100, 10)
# A slower fade shows as a break in the flow-volume curve, at one of these percentages of FVC.
_BREAKS_PCT = range(80, 98)
# Over this much of FVC before it, the curve is flatter by this factor than since the early point.
_BREAK_SPAN_PCT, _EARLY_PCT, _LEVELING = 12, 35, 1.05
# It breaks from a flow in this range, with this much to come.
_BREAK_L_S, _BREAK_PEF_SHARE, _BREAK_MISSING = 0.35, 0.35, Allowance(0.100, 6)
# And the maneuver is over within this many time constants.
_OVER_WITHIN = 1.6
# An adult with more than this FVC seldom empties within this time.
_SMALL_LUNGS_L, _BRIEF_S = 2.2, 1.25
# Such a curve ends abruptly if, at this late point of FVC, the air left is leaving at this rate a
# second, and this many times as fast as at the middle point. An exponential keeps one rate.
_LATE_PCT, _MIDDLE_PCT, _ABRUPT_RATE, _ABRUPT_TIMES_MIDDLE = 96.5, 70, 5.5, 2.0
# Lungs that empty fast end at under this share of PEF.
_EMPTY_PEF_SHARE = 0.1
# The last milliliters are noise, which may go on long after the patient has stopped.
_NOISE_L = 0.02
# Flow is averaged over this long, or over this share of a short maneuver.
_WINDOW_S, _WINDOW_SHARE = 0.5, 0.125
# Without a curve: lungs empty as 1 - exp(-(t / T) ** k), ever more slowly than an exponential.
_SLOWING = 0.75
_SHORT_FET_S = 6.0
_HALF_PERCENTS = np.linspace(0, 1, 201)


def stopped_early(measured: MeasuredManeuver) -> bool:
    """Whether much air was still to come, be the record cut there or run on flat."""
    fvc, fet = measured.values.get("fvc"), measured.values.get("fet")
    if fvc is None or fet is None or fet >= LONG_ENOUGH_S:
        return False
    if measured.trace:
        return _curve_stopped_early(_volume_time(measured.trace), measured.values["pef"])
    return _missing_from_values(measured) > _MISSING.of(fvc)


def may_have_given_up(measured: MeasuredManeuver, subject: Subject) -> bool:
    """Whether an adult's maneuver is so brief that giving up cannot be told from fast emptying.

    Stiff or weak lungs that end like this are small, and children's are left alone at any size.
    """
    fvc, fet = measured.values.get("fvc", 0.0), measured.values.get("fet", math.inf)
    if subject.is_under(ADULT_FROM_YEARS) or fvc <= _SMALL_LUNGS_L:
        return False
    if not measured.trace:
        return fet < _BRIEF_S
    volume = _volume_time(measured.trace)
    if volume.time_at(volume.fvc_l - _NOISE_L) >= _BRIEF_S:
        return False
    late, middle = (volume.flow_at(at, 2.5) / (1 - at / 100) for at in (_LATE_PCT, _MIDDLE_PCT))
    return late >= max(_ABRUPT_RATE * volume.fvc_l, _ABRUPT_TIMES_MIDDLE * middle)


def emptied_by(measured: MeasuredManeuver, time_s: float) -> bool:
    """Whether there is evidence that the lungs were empty by then. A short FET alone is none."""
    values = measured.values
    if "fvc" not in values or values.get("fet", math.inf) > time_s or stopped_early(measured):
        return False
    if measured.trace is None:
        return _values_show_emptying(values, plateau=bool(measured.plateau))
    volume = _volume_time(measured.trace)
    end_s = volume.time_at(volume.fvc_l - 0.002)
    most_l_s = _EMPTY_PEF_SHARE * values["pef"]
    return bool(measured.plateau) or volume.flow_l_s(end_s - 0.06, end_s) < most_l_s


def _values_show_emptying(values: dict[str, float], *, plateau: bool) -> bool:
    """Judges the mean flow since the last timed volume."""
    timed = [(values[index], at_s) for index, at_s in WINDOWS_S.items() if index in values]
    earlier = [(volume_l, at_s) for volume_l, at_s in timed if at_s < values["fet"]]
    if not earlier:
        return plateau
    volume_l, at_s = earlier[0]
    last_l_s = (values["fvc"] - volume_l) / (values["fet"] - at_s)
    if plateau:
        # The device's word stands, unless the values show that flow had not slowed at all.
        return last_l_s < volume_l / at_s
    # Where PEF was not sent, it is at least the mean flow up to any timed volume.
    pef_l_s = values.get("pef") or max(volume_l / at_s for volume_l, at_s in timed)
    return last_l_s < _EMPTY_PEF_SHARE * pef_l_s


class _VolumeTime:
    """The largest volume out by each time after time zero."""

    def __init__(self, trace: Trace) -> None:
        self._volume_l = np.maximum.accumulate(trace.volume_l[trace.start : trace.end + 1])
        self._interval_s = trace.sample_interval_s
        self._first_s = trace.start * trace.sample_interval_s - trace.time_zero_s
        self.fvc_l = float(self._volume_l.item(-1))
        positions = positions_of(self._volume_l, _HALF_PERCENTS * (self.fvc_l - _NOISE_L / 2))
        self.times_s: list[float] = (self._first_s + positions * self._interval_s).tolist()
        """When each half percent of FVC is out."""

    def time_at(self, volume_l: float) -> float:
        return self._first_s + int(self._volume_l.searchsorted(volume_l)) * self._interval_s

    def at(self, time_s: float) -> float:
        return value_at(self._volume_l, (time_s - self._first_s) / self._interval_s)

    def flow_l_s(self, from_s: float, to_s: float) -> float:
        return (self.at(to_s) - self.at(from_s)) / (to_s - from_s)

    def flow_at(self, percent: float, reach: float) -> float:
        """The mean flow in L/s within `reach` of a percentage of FVC. Both go in half percents."""
        span_s = self.times_s[int(2 * (percent + reach))] - self.times_s[int(2 * (percent - reach))]
        return reach / 50 * self.fvc_l / (span_s if span_s > 1e-3 else 1e-3)


@computed_once
def _volume_time(trace: Trace) -> _VolumeTime:
    return _VolumeTime(trace)


def _curve_stopped_early(volume: _VolumeTime, pef_l_s: float) -> bool:
    end_s = volume.time_at(volume.fvc_l - _NOISE_L)
    if end_s <= 0:
        return False
    window_s = min(_WINDOW_S, _WINDOW_SHARE * end_s)
    return _breaks_away(volume, end_s, pef_l_s) or any(
        _would_go_on(volume, end_s - windows * window_s, window_s, brisk_l_s, share * pef_l_s)
        for windows, brisk_l_s, share in _POINTS
    )


def _breaks_away(volume: _VolumeTime, end_s: float, pef_l_s: float) -> bool:
    """Whether a flow-volume curve that was leveling out turns down, as when the effort fades.

    The fastest parts of a lung empty first, so under full effort its time constant only grows.
    """
    early_l_s = volume.flow_at(_EARLY_PCT, 5)
    for percent in reversed(_BREAKS_PCT):
        time_s = volume.times_s[2 * percent]
        # At most, the flow is taken to last as long again.
        if end_s - time_s > _OVER_WITHIN * time_s:
            break
        if (flow_l_s := volume.flow_at(percent, 1.5)) < _BREAK_L_S:
            continue
        flow_l_s = min(flow_l_s, volume.flow_at(percent - 3, 1.5))
        before_l_s = volume.flow_at(percent - _BREAK_SPAN_PCT, 3)
        if not _BREAK_L_S <= flow_l_s <= _BREAK_PEF_SHARE * pef_l_s or before_l_s <= flow_l_s:
            continue
        slope = 100 * (before_l_s - flow_l_s) / _BREAK_SPAN_PCT
        earlier_slope = 100 * (early_l_s - before_l_s) / (percent - _BREAK_SPAN_PCT - _EARLY_PCT)
        constant_s = min(volume.fvc_l / slope, time_s)
        missing_l = flow_l_s * constant_s - (1 - percent / 100) * volume.fvc_l
        if (
            earlier_slope >= _LEVELING * slope
            # After a mere bump, the tail goes on for several time constants.
            and end_s - time_s <= _OVER_WITHIN * constant_s
            and missing_l > _BREAK_MISSING.of(volume.fvc_l)
        ):
            return True
    return False


def _would_go_on(
    volume: _VolumeTime, late_s: float, window_s: float, brisk_l_s: float, most_l_s: float
) -> bool:
    """Extends the flow-volume curve from a late point to zero flow, and compares that with FVC."""
    times_s = (late_s / 2, late_s - 1.5 * window_s, late_s)
    late_l_s = volume.flow_l_s(late_s - window_s / 2, late_s + window_s / 2)
    if late_l_s < _LEAST_FLOW_L_S:
        return False
    flows = [volume.flow_l_s(at_s - window_s / 2, at_s + window_s / 2) for at_s in times_s[:2]]
    # A last puff is no lasting flow.
    flow_l_s, late_l = min(*flows, late_l_s), volume.at(late_s)
    if not _LEAST_FLOW_L_S <= flow_l_s <= most_l_s:
        return False
    brisk = flow_l_s >= brisk_l_s
    # Only a brisk flow shows above the noise that it is plunging to its end, as a child's does.
    earlier = zip(times_s[: 2 if brisk else 1], flows, strict=False)
    constants_s = [
        (late_l - volume.at(at_s)) / (then_l_s - flow_l_s)
        for at_s, then_l_s in earlier
        if then_l_s > flow_l_s
    ]
    # At most, the flow is taken to last as long again.
    constant_s = min([late_s, *constants_s])
    missing_l = late_l + flow_l_s * constant_s - volume.fvc_l
    if constant_s < _FAST_S:
        return missing_l > _MISSING_IF_FAST.of(volume.fvc_l)
    return brisk or missing_l > _MISSING.of(volume.fvc_l)


def _missing_from_values(measured: MeasuredManeuver) -> float:
    """Fits the emptying of a lung to FEV1, FVC and FET."""
    fev1, fvc, fet = measured.values.get("fev1"), measured.values["fvc"], measured.values["fet"]
    if fev1 is None or fet <= 1 or fvc - fev1 <= _MISSING.of(fvc):
        return 0.0
    if fet >= _SHORT_FET_S and measured.plateau is not False:
        return 0.0
    # The share that is left in the lungs at 1 s, by bisection.
    stretch, low, high = fet**_SLOWING, 0.0, 1.0
    for _ in range(20):
        left = (low + high) / 2
        if (1 - left) / (1 - left**stretch) > fev1 / fvc:
            low = left
        else:
            high = left
    return fev1 / (1 - low) - fvc

"""A cough: flow that falls and quickly rises again, or that bursts up.

Past its peak, a maximal maneuver is limited by the airways and can only slow as the lungs empty.
"""

from typing import NamedTuple

import numpy as np

from spirofhir.analysis.artifacts.flow_shape import dip_depths, runs
from spirofhir.analysis.artifacts.messages import suspected
from spirofhir.analysis.artifacts.resampled import (
    FLOW_TICKS,
    SMOOTH_TICKS,
    TICK_S,
    ResampledCurve,
    ticks,
)
from spirofhir.analysis.sampling import first, highest, last, moving_mean, noise
from spirofhir.model.result import Finding
from spirofhir.model.trace import Samples

# ATS/ERS 2019, Table 7: only a cough in the first second counts against a maneuver.
_COUGH_BEFORE_S = 1.0
_REBOUND_BY_S = 1.5
# A cough rebounds by all of these: in L/s, as a share of PEF, and of the flow that it returns to.
_COUGH_L_S = 0.45
_COUGH_PEF_SHARE = 0.15
_COUGH_DEPTH_SHARE = 0.2
# Less will do after the peak if flow loses this share, which no open airway does.
_NEAR_STOP_DEPTH_SHARE = 0.6
_NEAR_STOP_L_S = 0.35
_NEAR_STOP_PEF_SHARE = 0.06
# A puff before time zero with under this share of PEF is a hesitant start, which BEV measures.
_FALSE_START_SHARE = 0.3
# Flow that loses this share has stopped, however gently it starts again.
_STOP_DEPTH_SHARE = 0.75
# A cough is quick: its dip or else its burst is no wider than this, at half height.
_DIP_S = 0.25
_BURST_S = 0.15
# The glottis regains this share of the flow in 40 ms. The breathing muscles are slower, so a
# gentler rebound counts only after a dip this brief, and if the flow does not waver elsewhere.
_QUICK_RISE_SHARE = 0.42
_GENTLE_DIP_S = 0.16
# To waver is to sag again by this share of the dip.
_WAVER_SHARE = 0.25
_WAVER_NOISE_MARGIN = 1.5
# A spike stands above the flow this long before and after it, by this much and this share of PEF.
_SPIKE_REACH_S = 0.06
_SPIKE_L_S = 0.58
_SPIKE_PEF_SHARE = 0.12
# Flutter gives crests too, but of less than this share of their own flow.
_SPIKE_CREST_SHARE = 0.18
_SPIKE_NOISE_MARGIN = 5.5
# Each of its two sides must have this share of that height.
_SPIKE_SIDE_SHARE = 0.8
# Sooner after time zero, a spike is the peak itself.
_SPIKE_FROM_S = 0.16
# After the first second a burst must reach this flow and this share of PEF. It must be no wider
# than this, and gain this share of its height in 40 ms.
_LATE_BURST_L_S = 0.52
_LATE_BURST_PEF_SHARE = 0.08
_LATE_BURST_S = 0.2
_LATE_RISE_SHARE = 0.55
# Flow that loses this much, and this share, in 40 ms has been cut.
_CUT_L_S = 0.15
_CUT_SHARE = 0.45
# A rebound must stand clear of the whole maneuver's noise, and of any flutter around it.
_NOISE_MARGIN = 7
_FLUTTER_MARGIN = 3
# Averaging over twice as long leaves no less than this share of the noise.
_SMOOTHED_NOISE_SHARE = 0.55


class _Dip(NamedTuple):
    start: int
    rose: int
    """Where flow is halfway up again."""
    width_s: float
    burst_s: float
    """The width of the rebound that follows."""
    lowest_l_s: float
    depth_l_s: float


def cough(curve: ResampledCurve) -> Finding | None:
    """Finds the first cough. After the first second only a burst is taken for one."""
    early = curve.tick_at(_REBOUND_BY_S)
    found = _early_cough(curve, curve.flow_l_s[:early], curve.noise_l_s)
    if not found and _NOISE_MARGIN * curve.noise_l_s > _COUGH_L_S:
        # Noise could hide a cough, so look again at a calmer flow.
        calm = moving_mean(curve.flow_l_s, FLOW_TICKS // 2)
        noise_l_s = max(noise(calm, 2 * FLOW_TICKS), _SMOOTHED_NOISE_SHARE * curve.noise_l_s)
        found = _early_cough(curve, calm[:early], noise_l_s)
    return found or _spike(curve, curve.flow_l_s[:early]) or _late_cough(curve)


def _early_cough(curve: ResampledCurve, flow: Samples, noise_l_s: float) -> Finding | None:
    depths = dip_depths(flow)
    if not depths.size or highest(depths) < max(_NEAR_STOP_L_S, _NOISE_MARGIN * noise_l_s):
        return None
    peak_l_s = float(flow.max())
    shoulders = flow + depths
    deep = depths >= np.maximum(
        _COUGH_DEPTH_SHARE * shoulders, max(_COUGH_L_S, _COUGH_PEF_SHARE * peak_l_s)
    )
    near_stop = depths >= np.maximum(
        _NEAR_STOP_DEPTH_SHARE * shoulders, max(_NEAR_STOP_L_S, _NEAR_STOP_PEF_SHARE * peak_l_s)
    )
    near_stop[: int(flow.argmax())] = False
    deep |= near_stop
    floor_l_s = max(_NOISE_MARGIN * noise_l_s, _FLUTTER_MARGIN * noise(flow, FLOW_TICKS - 1))
    for entry, leave in runs(deep & (depths >= floor_l_s)):
        dip = _dip(flow, depths, entry, leave)
        at_s = curve.time_of(dip.start + FLOW_TICKS / 2)
        false_start = at_s < 0 and dip.lowest_l_s + dip.depth_l_s < _FALSE_START_SHARE * peak_l_s
        if at_s < _COUGH_BEFORE_S and not false_start and _is_cough(curve, dip):
            return suspected("cough", at_s, dip.depth_l_s, "flow drops, then rebounds by {size}")
    return None


def _is_cough(curve: ResampledCurve, dip: _Dip) -> bool:
    shoulder_l_s = dip.lowest_l_s + dip.depth_l_s
    stopped = dip.depth_l_s >= _STOP_DEPTH_SHARE * shoulder_l_s
    around = curve.flow_l_s[max(dip.rose - 2 * FLOW_TICKS, 0) : dip.rose + 2 * FLOW_TICKS]
    rise_l_s = (around[FLOW_TICKS:] - around[:-FLOW_TICKS]).max(initial=0) - curve.noise_l_s
    if rise_l_s >= _QUICK_RISE_SHARE * shoulder_l_s:
        return stopped or dip.width_s <= _DIP_S or dip.burst_s <= _BURST_S
    if stopped:
        return dip.width_s <= _DIP_S
    return dip.width_s <= _GENTLE_DIP_S and not _wavers(curve, dip)


def _wavers(curve: ResampledCurve, dip: _Dip) -> bool:
    """Whether the smoothed flow also sags and picks up away from this dip."""
    flow = curve.smooth_l_s[: curve.tick_at(_REBOUND_BY_S)]
    depths = dip_depths(flow)
    least_l_s = max(_WAVER_SHARE * dip.depth_l_s, _WAVER_NOISE_MARGIN * curve.noise_l_s)
    low = depths >= np.maximum(_COUGH_DEPTH_SHARE * (flow + depths), least_l_s)
    low[max(dip.rose - ticks(dip.width_s) - SMOOTH_TICKS, 0) : dip.rose + FLOW_TICKS] = False
    return bool(low.any())


def _spike(curve: ResampledCurve, flow: Samples) -> Finding | None:
    """A burst with no dip before it. It may top the peak, or barely rise from a steep slope."""
    reach = ticks(_SPIKE_REACH_S)
    begin = curve.tick_at(_SPIKE_FROM_S) - FLOW_TICKS // 2
    end = min(curve.tick_at(_COUGH_BEFORE_S) + FLOW_TICKS, flow.size - reach)
    if not 2 * reach <= begin < end:
        return None
    crest = flow[begin:end]
    rise = crest - flow[begin - reach : end - reach]
    fall = crest - flow[begin + reach : end + reach]
    heights = (rise + fall) / 2
    pef_l_s = highest(flow)
    least_l_s = max(_SPIKE_L_S, _SPIKE_PEF_SHARE * pef_l_s, _SPIKE_NOISE_MARGIN * curve.noise_l_s)
    if highest(heights) < least_l_s:
        return None
    # The maneuver's own peak ends a rise, and a shoulder only falls. A spike leaps from its trend.
    trend = flow[begin - reach : end - reach] - flow[begin - 2 * reach : end - 2 * reach]
    heights = np.minimum(heights - np.maximum(trend, 0), (rise - trend) / _SPIKE_SIDE_SHARE)
    top = int((heights * (rise > 0)).argmax())
    height_l_s = heights.item(top)
    if height_l_s < least_l_s or fall[top] < _SPIKE_SIDE_SHARE * height_l_s:
        return None
    flutter_l_s = _SPIKE_NOISE_MARGIN * noise(flow, FLOW_TICKS - 1)
    if height_l_s < max(flutter_l_s, _SPIKE_CREST_SHARE * crest.item(top)):
        return None
    at_s = curve.time_of(begin + top - FLOW_TICKS / 2)
    return suspected("cough", at_s, height_l_s, "flow bursts up by {size}")


def _late_cough(curve: ResampledCurve) -> Finding | None:
    begin = curve.tick_at(_COUGH_BEFORE_S)
    flow = curve.flow_l_s[begin:]
    if not flow.size or highest(flow) < _LATE_BURST_L_S:
        return None
    rises = flow - np.maximum(np.minimum.accumulate(flow), 0)
    top = int(rises.argmax())
    burst_l_s = float(rises[top])
    least_l_s = max(_LATE_BURST_L_S, _LATE_BURST_PEF_SHARE * curve.forced.pef_l_s)
    # Noise both lowers the trough and raises the crest.
    if burst_l_s < max(least_l_s + 3 * curve.noise_l_s, _NOISE_MARGIN * curve.noise_l_s):
        return None
    low = rises < burst_l_s / 2
    rose = last(low[:top]) or 0
    if (top + (first(low[top:]) or flow.size) - rose) * TICK_S > _LATE_BURST_S:
        return None
    rising = curve.flow_l_s[max(begin + rose - FLOW_TICKS, 0) : begin + top + FLOW_TICKS]
    if (rising[FLOW_TICKS:] - rising[:-FLOW_TICKS]).max(initial=0) < _LATE_RISE_SHARE * burst_l_s:
        return None
    at_s = curve.time_of(begin + rose + FLOW_TICKS / 2)
    return suspected("cough", at_s, burst_l_s, "flow bursts up by {size}")


def _dip(flow: Samples, depths: Samples, entry: int, leave: int) -> _Dip:
    lowest = entry + int(depths[entry:leave].argmax())
    depth_l_s = float(depths[lowest])
    high = flow >= flow[lowest] + depth_l_s / 2
    fell = last(high[:lowest]) or 0
    rose = lowest + (first(high[lowest:]) or 0)
    burst = first(~high[rose:]) or flow.size
    start = fell
    if (lowest - fell) * TICK_S > _BURST_S:
        # A long way down is the maneuver's own slope: the fault begins at a cut, or with the burst.
        slope = flow[fell : lowest + 1]
        falls = slope[:-FLOW_TICKS] - slope[FLOW_TICKS:]
        cut = first(falls >= np.maximum(_CUT_SHARE * slope[:-FLOW_TICKS], _CUT_L_S))
        start = rose - FLOW_TICKS // 2 if cut is None else fell + cut
    return _Dip(start, rose, (rose - fell) * TICK_S, burst * TICK_S, float(flow[lowest]), depth_l_s)

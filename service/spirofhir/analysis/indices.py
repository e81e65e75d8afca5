"""The indices of a forced maneuver (ATS/ERS 2019)."""

import math

import numpy as np

from spirofhir.analysis.landmarks import ForcedCurve
from spirofhir.analysis.sampling import crossing, first, last, lowest, steps, value_at
from spirofhir.model.trace import Samples

# ATS/ERS 2019, first indicator of the end of forced expiration.
PLATEAU_S = 1.0
PLATEAU_L = 0.025
# Volumes are compared in whole milliliters.
_HALF_ML = 0.0005
# Our own: a pause after which more than this still comes out was not the end of the maneuver.
_MOST_AFTER_PLATEAU_L = 0.15
# Our own: a record that stops at over half of PIF, this far short of FVC, has cut FIVC off.
_CUT_OFF_FIVC_SHARE = 0.9
_LONGEST_DWELL_S = 3.0

_TIMED_VOLUMES = {"fev05": 0.5, "fev075": 0.75, "fev1": 1.0, "fev3": 3.0, "fev6": 6.0}


def plateau_end(curve: ForcedCurve) -> int | None:
    """The last sample of the first second in which volume moves by no more than 25 mL."""
    span = math.ceil(PLATEAU_S / curve.signal.sample_interval_s - 1e-6)
    volume = curve.volume_l[curve.peak : curve.stop + 1]
    if volume.size <= span:
        return None
    highest = np.maximum.accumulate(volume)[span:]
    late = int(highest.searchsorted(curve.fvc_l - _MOST_AFTER_PLATEAU_L))
    moved = highest[late:] - np.minimum(volume[late:-span], volume[late + span :])
    level = first(moved < PLATEAU_L + _HALF_ML)
    return None if level is None else curve.peak + late + level + span


def indices_of(curve: ForcedCurve, plateau: int | None) -> dict[str, float]:
    """Computes a forced maneuver's indices, but no ratio. `plateau` is a plateau's last sample."""
    most_out = np.maximum.accumulate(curve.volume_l[curve.start : curve.end + 1])
    values = {
        "fvc": curve.fvc_l,
        "pef": curve.pef_l_s,
        "fet": _fet_s(curve, most_out, plateau),
        "bev": _volume_out(curve, most_out, 0),
        "time_zero": curve.time_zero_s,
    }
    lasted_s = math.inf if plateau is not None else curve.effort_s + 1e-6
    for key, time_s in _TIMED_VOLUMES.items():
        if time_s <= lasted_s:
            values[key] = _volume_out(curve, most_out, time_s)
    if curve.inflated is not None:
        values["hesitation_time"] = max(-curve.time_of(curve.inflated), 0.0)
    return values | _mid_flows(curve, most_out) | _peak_times(curve) | _inspiratory(curve)


def _volume_out(curve: ForcedCurve, most_out: Samples, time_s: float) -> float:
    """The largest volume out by `time_s` after time zero."""
    interval_s, flow = curve.signal.sample_interval_s, curve.signal.flow_l_s
    position = max((curve.time_zero_s + time_s) / interval_s, curve.start)
    if position >= curve.end:
        return curve.fvc_l
    index, part = int(position), position % 1
    # Volume bends between samples as flow changes: worth up to 30 mL of BEV at 25 Hz.
    bend_l = part * (1 - part) * interval_s * (flow.item(index + 1) - flow.item(index)) / 2
    so_far, by_next = most_out.item(index - curve.start), most_out.item(index - curve.start + 1)
    return float(min(max(value_at(curve.volume_l, position) - bend_l, so_far), by_next))


def _fet_s(curve: ForcedCurve, most_out: Samples, plateau: int | None) -> float:
    """To the end of the plateau or of the maneuver, less any zero flow before that."""
    final = min(plateau or curve.closed or curve.end, curve.end)
    wander_l = 0.0
    if plateau is not None:
        # Noise goes on nudging the volume upward for as long as the sensor is at rest.
        wander_l = 2 * curve.flow_noise_l_s * math.sqrt(curve.signal.sample_interval_s * PLATEAU_S)
    level_l = most_out.item(final - curve.start) - min(wander_l, PLATEAU_L / 2) - 1e-9
    return max(curve.time_of(curve.start + int(most_out.searchsorted(level_l))), 0.0)


def _mid_flows(curve: ForcedCurve, most_out: Samples) -> dict[str, float]:
    levels = [share * curve.fvc_l for share in (0.25, 0.5, 0.75)]
    positions = [
        crossing(curve.volume_l, curve.start + index - 1, level)
        for index, level in zip(most_out.searchsorted(levels).tolist(), levels, strict=True)
    ]
    flows = {
        key: value_at(curve.signal.flow_l_s, position)
        for key, position in zip(("fef25", "fef50", "fef75"), positions, strict=True)
    }
    middle_s = (positions[2] - positions[0]) * curve.signal.sample_interval_s
    if middle_s > 0:
        flows["fef25_75"] = curve.fvc_l / 2 / middle_s
    return {key: flow for key, flow in flows.items() if flow > 0}


def _peak_times(curve: ForcedCurve) -> dict[str, float]:
    interval_s, flow = curve.signal.sample_interval_s, curve.signal.flow_l_s
    low, high = 0.1 * curve.pef_l_s, 0.9 * curve.pef_l_s
    times = {"time_to_pef": max(curve.time_of(curve.peak), 0.0)}
    # A late cough may be as high as the peak, and is no part of it.
    latest = min(curve.peak + steps(_LONGEST_DWELL_S, interval_s), curve.end)
    above = (flow[curve.start : latest + 1] >= high).nonzero()[0]
    up, down = curve.start + int(above[0]), curve.start + int(above[-1])
    rose, fell = crossing(flow, up - 1, high), crossing(flow, down, high)
    if up > 0:
        times["dwell_time"] = (fell - rose - (down + 1 - up - above.size)) * interval_s
    resting = last(flow[:up] <= low)
    if resting is not None:
        times["rise_time"] = (rose - crossing(flow, resting, low)) * interval_s
    return times


def _inspiratory(curve: ForcedCurve) -> dict[str, float]:
    if curve.inspiration_end is None:
        return {}
    volume, flow = curve.volume_l, curve.signal.flow_l_s
    part = slice(curve.stop, curve.inspiration_end + 1)
    fivc_l = volume.item(curve.stop) - volume.item(curve.inspiration_end)
    pif_l_s = -lowest(flow[part])
    cut_off = curve.inspiration_end == flow.size - 1 and -flow[-1] > pif_l_s / 2
    if cut_off and fivc_l < _CUT_OFF_FIVC_SHARE * curve.fvc_l:
        return {}
    level_l = volume.item(curve.stop) - fivc_l / 2
    half = curve.stop + (first(volume[part] <= level_l) or 0)
    fif50_l_s = -value_at(flow, crossing(volume, half - 1, level_l))
    values = {"fivc": fivc_l, "pif": pif_l_s, "fif50": fif50_l_s}
    return {key: value for key, value in values.items() if value > 0}

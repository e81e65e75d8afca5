"""The landmarks of a forced maneuver: peak, time zero, and the breaths in on either side."""

from dataclasses import dataclass
from typing import Literal

from spirofhir.analysis.expiration import REVERSAL_L, Expiration, turning_point
from spirofhir.analysis.sampling import SLOPE_WINDOW_S, first, last, noise, steps
from spirofhir.analysis.signal import Signal
from spirofhir.model.trace import Samples

TimeZeroMethod = Literal["peak_flow", "steepest_80ms"]

# All limits here are our own.
# A spike this long after a quarter of the volume is out is a late cough, not the peak.
_LATEST_PEAK_S = 1.0
# Breathing in is faster than this, or than this share of a weak maneuver's peak. A leak is slower.
_INSPIRATION_L_S = 0.4
_INSPIRATION_PEAK_SHARE = 0.25
_INSPIRATION_WINDOW_S = 0.2
# A slower fall is a breath too if it is blown out again, or refills this share of FVC this soon.
_REFILL_SHARE = 0.85
_REFILL_S = 2.2
# Flow this close to zero is rest.
_REST_L_S = 0.025


@dataclass(frozen=True)
class ForcedCurve:
    """A record with its forced expiration marked. Whole numbers are sample indices."""

    signal: Signal
    volume_l: Samples
    """0 at full inflation."""
    start: int
    peak: int
    end: int
    """The first sample at the largest volume."""
    stop: int
    """The start of the next breath in, or else the last sample before any other breath."""
    time_zero_s: float
    flow_noise_l_s: float
    inflated: int | None
    """Where the breath in before the maneuver ended, if it is on record."""
    inspiration_end: int | None
    fvc_l: float
    """The volume at `end`."""
    pef_l_s: float
    """The flow at `peak`."""
    closed: int | None = None
    """Where glottic closure ended the maneuver, which may be long before `stop`."""

    @property
    def effort_s(self) -> float:
        """How long the maneuver was kept up, from time zero."""
        return max(self.time_of(self.stop if self.closed is None else self.closed), 0.0)

    def time_of(self, position: float) -> float:
        """Converts a sample's position to seconds from time zero."""
        return position * self.signal.sample_interval_s - self.time_zero_s


def find_landmarks(signal: Signal, breath: Expiration, method: TimeZeroMethod) -> ForcedCurve:
    """Marks the peak, time zero and the breaths in around a forced expiration."""
    interval_s, flow = signal.sample_interval_s, signal.flow_l_s
    start, end = breath.start, breath.end
    volume = signal.volume_l - signal.volume_l[start]
    quarter = start + int((volume[start : end + 1] >= breath.volume_l / 4).argmax())
    latest = min(quarter + steps(_LATEST_PEAK_S, interval_s), end)
    peak = start + int(flow[start : latest + 1].argmax())
    inward_l_s = min(_INSPIRATION_L_S, _INSPIRATION_PEAK_SHARE * breath.peak_l_s)
    refill_l = _REFILL_SHARE * breath.volume_l
    after = _inspiration(volume[end:], interval_s, inward_l_s, refill_l)
    # Backwards and upside down, the breath in before the maneuver looks like the one after it.
    before = _inspiration(-volume[start::-1], interval_s, inward_l_s, refill_l)
    # A slope taken over 80 ms shows its noise only between samples half as far apart.
    lag = 1 if signal.signal == "flow" else steps(SLOPE_WINDOW_S / 2, interval_s)
    noise_l_s = noise(flow[start : end + after[0] + 1], lag)
    if method == "peak_flow":
        position, slope_l_s = _peak_tangent(flow, start, peak, noise_l_s)
    else:
        position, slope_l_s = _steepest_chord(volume[: latest + 1], start, interval_s)
    time_zero_s = position * interval_s - float(volume[position]) / max(slope_l_s, 1e-3)
    return ForcedCurve(
        signal=signal,
        volume_l=volume,
        start=start,
        peak=peak,
        end=end,
        stop=end + after[0],
        time_zero_s=max(time_zero_s, start * interval_s),
        flow_noise_l_s=noise_l_s,
        inflated=None if before[1] is None else start - before[0],
        inspiration_end=None if after[1] is None else end + after[1],
        fvc_l=volume.item(end),
        pef_l_s=flow.item(peak),
    )


def _peak_tangent(flow: Samples, start: int, peak: int, noise_l_s: float) -> tuple[int, float]:
    """Touches where flow first comes within noise of its peak.

    On a flat top the highest sample may fall anywhere, and a late one would inflate BEV.
    """
    pef_l_s = float(flow[peak])
    below = last(flow[start:peak] < pef_l_s - min(6 * noise_l_s, 0.1 * pef_l_s))
    return start if below is None else start + below + 1, pef_l_s


def _steepest_chord(volume: Samples, start: int, interval_s: float) -> tuple[int, float]:
    span = max(min(steps(SLOPE_WINDOW_S, interval_s), volume.size - 1 - start), 1)
    rises = volume[start + span :] - volume[start:-span]
    steepest = int(rises.argmax())
    return start + steepest, float(rises[steepest]) / (span * interval_s)


def _inspiration(
    volume: Samples, interval_s: float, least_l_s: float, refill_l: float
) -> tuple[int, int | None]:
    """The start and end of the breath in that follows volume's high point at sample 0.

    Without one: the last sample before the record ends or breathing out starts again, and None.
    """
    if volume.item(0) - volume.item(volume.argmin()) <= REVERSAL_L:
        return volume.size - 1, None
    trough = turning_point(-volume)
    span = min(steps(_INSPIRATION_WINDOW_S, interval_s), trough)
    if not span or volume.item(0) - volume.item(trough) <= REVERSAL_L:
        return trough, None
    falls = volume[: trough + 1 - span] - volume[span : trough + 1]
    fast = first(falls >= least_l_s * span * interval_s)
    if fast is None and _is_slow_breath(volume, trough, interval_s, refill_l):
        fast = first(falls >= falls.max() / 2)
    if fast is None:
        return trough, None
    # Back from there to where it began: at rest, or no faster than any drift that came before.
    short = min(steps(0.04, interval_s), span)
    falls = volume[: fast + span + 1 - short] - volume[short : fast + span + 1]
    drift_l_s = (volume.item(0) - volume.item(fast)) / max(fast * interval_s, 1)
    resting = last(falls <= (_REST_L_S + drift_l_s) * short * interval_s)
    return (0 if resting is None else resting + short), trough


def _is_slow_breath(volume: Samples, trough: int, interval_s: float, refill_l: float) -> bool:
    """A leak never turns round, and takes longer to lose as much."""
    if volume[trough:].max() - volume[trough] > REVERSAL_L:
        return True
    span = min(steps(_REFILL_S, interval_s), trough)
    return bool((volume[: trough + 1 - span] - volume[span : trough + 1]).max() >= refill_l)

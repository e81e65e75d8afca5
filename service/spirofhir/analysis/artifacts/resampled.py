"""A maneuver on one time grid, so that no detector depends on the signal or its sampling rate."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from spirofhir.analysis.landmarks import ForcedCurve
from spirofhir.analysis.sampling import noise, positions_of
from spirofhir.model.trace import Samples

TICK_S = 0.01
# Long enough to calm a sensor's noise, and short enough to keep a cough.
FLOW_TICKS = 4
SMOOTH_TICKS = 10
# A cough or a false start can come this long before time zero.
_LEAD_S = 0.6


def ticks(duration_s: float) -> int:
    """Converts seconds to ticks of the grid."""
    return round(duration_s / TICK_S)


@dataclass(frozen=True)
class ResampledCurve:
    """A maneuver on the grid of 10 ms ticks, from just before time zero to the next breath."""

    forced: ForcedCurve
    first_s: float
    """The time of tick 0, from time zero."""
    volume_l: Samples
    flow_l_s: Samples
    """The mean over the 40 ms that follow each tick."""
    smooth_l_s: Samples
    """The same over 100 ms."""
    noise_l_s: float
    """Of `flow_l_s`: the sensor's noise and the patient's own tremor."""

    def time_of(self, tick: float) -> float:
        """Converts a tick to seconds from time zero."""
        return self.first_s + tick * TICK_S

    def tick_at(self, time_s: float) -> int:
        """Converts seconds from time zero to the nearest tick."""
        return ticks(time_s - self.first_s) if time_s > self.first_s else 0

    def sample_at(self, tick: int) -> int:
        """The nearest sample of the record."""
        forced = self.forced
        return round((self.time_of(tick) + forced.time_zero_s) / forced.signal.sample_interval_s)

    @cached_property
    def most_out_l(self) -> Samples:
        """The largest volume so far, at each tick."""
        return np.maximum.accumulate(self.volume_l)

    def ticks_to(self, volumes_l: Samples) -> Samples:
        """The fractional tick at which each volume is out, or the last if it never is."""
        return positions_of(self.most_out_l, volumes_l)

    def mean_flow(self, start: int, end: int) -> float:
        """The mean flow in L/s between two ticks, or 0 outside the curve."""
        start, end = max(start, 0), min(end, self.volume_l.size - 1)
        if end <= start:
            return 0.0
        rise_l: float = self.volume_l.item(end) - self.volume_l.item(start)
        return rise_l / ((end - start) * TICK_S)


def resample(forced: ForcedCurve) -> ResampledCurve:
    """Puts a maneuver on the detectors' 10 ms grid."""
    interval_s = forced.signal.sample_interval_s
    start = max(int((forced.time_zero_s - _LEAD_S) / interval_s), forced.start)
    volume = forced.volume_l[start : forced.stop + 1]
    if (noisy := forced.signal.noisy_volume_l) is not None:
        # Averaging would blunt a step, and hide how much noise to allow for.
        volume = noisy[start : forced.stop + 1] - forced.signal.volume_l[forced.start]
    if interval_s != TICK_S:
        positions = np.arange(0, volume.size - 1 + 1e-6, TICK_S / interval_s)
        volume = np.interp(positions, np.arange(volume.size), volume)
    flow = mean_flows(volume, FLOW_TICKS)
    lasting = mean_flows(volume, SMOOTH_TICKS)
    return ResampledCurve(
        forced, forced.time_of(start), volume, flow, lasting, noise(flow, FLOW_TICKS)
    )


def mean_flows(volume_l: Samples, span: int) -> Samples:
    """The mean flow over the `span` ticks that follow each tick."""
    return (volume_l[span:] - volume_l[:-span]) * (1 / (span * TICK_S))

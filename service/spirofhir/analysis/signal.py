"""Turns a curve as sent into flow and volume: L/s and L, at BTPS, with breathing out positive."""

from dataclasses import dataclass

import numpy as np

from spirofhir.analysis.btps import curve_factors
from spirofhir.analysis.plausibility import (
    LEAST_EXPIRATION_L,
    MOST_FLOW_L_S,
    check_not_too_small,
    too_fast,
)
from spirofhir.analysis.sampling import (
    highest,
    integral,
    last,
    lowest,
    moving_mean,
    noise,
    slope,
    steps,
)
from spirofhir.model.errors import InputError
from spirofhir.model.maneuver import CURVE_UNITS, Curve
from spirofhir.model.packed_samples import packed_samples
from spirofhir.model.session import Ambient
from spirofhir.model.trace import Samples

# Beyond this no unit makes sense of a sample, and sums of samples could overflow.
_LARGEST_SAMPLE = 1e12
# Our own. FVC runs from the lowest sample to the highest, so noise on volume always adds to it.
_HARMLESS_NOISE_L = 0.001
_NOISE_REACH_S = 0.06
_STILL_L_S = 0.2
_JUMP_RATIO = 5


@dataclass(frozen=True)
class Signal:
    """A curve as both flow and volume, in L/s and L at BTPS."""

    signal: str
    """Which of `flow` and `volume` was sent; the other is derived."""
    sample_interval_s: float
    volume_l: Samples
    """From about 0 at the first sample."""
    flow_l_s: Samples
    btps_factor: float | None = None
    """The factor applied to breathing out. None for a curve that came as BTPS."""
    device_type: str | None = None
    """What the sensor measures, if the sender said so."""
    noisy_volume_l: Samples | None = None
    """The volume as sent, where `volume_l` had its noise averaged out."""


def to_signal(
    curve: Curve,
    ambient: Ambient | None = None,
    device_type: str | None = None,
    *,
    path: str = "curve",
) -> Signal:
    """Converts a curve as sent to flow and volume at BTPS.

    Raises InputError for flows that no human produces, or if BTPS cannot be worked out.
    """
    interval_s = curve.sample_interval_s
    samples, largest = _in_liters(curve, path)
    is_flow = curve.signal == "flow"
    flow = samples if is_flow else slope(samples - samples[0], interval_s)
    peak_l_s = largest if is_flow else _largest_size(flow)
    if peak_l_s > MOST_FLOW_L_S:
        raise too_fast(peak_l_s, curve.unit, path)
    check_not_too_small(flow, interval_s, peak_l_s, curve.unit, path)
    volume = integral(flow, interval_s) if is_flow else samples - samples[0]
    factor = None
    if curve.conditions != "btps":
        flow_sensor = (device_type or curve.signal) == "flow"
        factor, factor_in = curve_factors(curve, ambient, flow_sensor=flow_sensor, path=path)
        extra_in = np.minimum(flow, 0) * (factor_in - factor)
        volume = volume * factor + integral(extra_in, interval_s)
        flow = flow * factor + extra_in
    if is_flow or noise(volume) <= _HARMLESS_NOISE_L:
        return Signal(curve.signal, interval_s, volume, flow, factor, device_type)
    calm = _calmed(volume, flow, interval_s)
    return Signal(curve.signal, interval_s, calm, flow, factor, device_type, volume)


def _in_liters(curve: Curve, path: str) -> tuple[Samples, float]:
    """Also gives the size of the largest."""
    factor = CURVE_UNITS[curve.unit][1]
    samples = np.frombuffer(packed_samples(curve.samples), "<f8")
    samples = samples * (factor if curve.expiration == "positive" else -factor)
    if not (largest := _largest_size(samples)) <= _LARGEST_SAMPLE * factor:
        raise InputError(
            f"A sample is not a number within ±{_LARGEST_SAMPLE:g}, so it fits no unit;"
            f" human flows stay under {MOST_FLOW_L_S:g} L/s",
            path=f"{path}.samples",
        )
    return samples if curve.signal == "flow" else _unpadded(samples), largest


def _largest_size(samples: Samples) -> float:
    """The largest absolute value, or NaN if any sample is that."""
    return max(highest(samples), -lowest(samples))


def _unpadded(volume: Samples) -> Samples:
    """Drops zeros that fill up a record: volume jumps to them, where a breath in would slope."""
    final = last(volume != 0) if volume[-1] == 0 else None
    if not final:
        return volume
    jump_l, step_l = abs(volume[final]), abs(volume[final] - volume[final - 1])
    return volume[: final + 1] if jump_l > max(LEAST_EXPIRATION_L, _JUMP_RATIO * step_l) else volume


def _calmed(volume: Samples, flow: Samples, interval_s: float) -> Samples:
    """Averages a noisy volume where it is nearly still, as at its lowest and its highest."""
    stillness = np.clip(2 - np.abs(flow) / _STILL_L_S, 0, 1)
    return volume + stillness * (moving_mean(volume, steps(_NOISE_REACH_S, interval_s)) - volume)

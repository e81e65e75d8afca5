"""Arithmetic on evenly spaced samples."""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from spirofhir.model.trace import Samples

# ATS 1994 takes flow from a volume signal over 80 ms, and ATS/ERS 2005 takes time zero so.
SLOPE_WINDOW_S = 0.08
# The median size of a second difference of white noise, in standard deviations.
_MEDIAN_BEND = 0.6745 * math.sqrt(6)
_NOISE_SAMPLES = 200


def steps(duration_s: float, interval_s: float) -> int:
    """The nearest whole number of sample intervals, and at least one."""
    return round(duration_s / interval_s) or 1


def first(mask: NDArray[np.bool_]) -> int | None:
    """Finds the first index at which `mask` holds, if any."""
    index = mask.tobytes().find(True)
    return None if index < 0 else index


def last(mask: NDArray[np.bool_]) -> int | None:
    """Finds the last index at which `mask` holds, if any."""
    index = mask.tobytes().rfind(True)
    return None if index < 0 else index


def highest(samples: Samples) -> float:
    """Gives the largest sample. On a short array this is several times quicker than `max`."""
    return float(samples.item(samples.argmax()))


def lowest(samples: Samples) -> float:
    """Gives the smallest sample."""
    return float(samples.item(samples.argmin()))


def positions_of(rising: Samples, levels: Samples) -> Samples:
    """The fractional index at which each level is reached, or the last if it never is."""
    return np.asarray(np.interp(levels, rising, np.arange(rising.size, dtype=np.float64)))


def value_at(samples: Samples, position: float) -> float:
    """Linear interpolation at a fractional index, held level beyond the ends."""
    if not 0 <= position < samples.size - 1:
        return float(samples.item(0 if position < 0 else -1))
    index = int(position)
    left: float = samples.item(index)
    right: float = samples.item(index + 1)
    return left + (right - left) * (position - index)


def crossing(samples: Samples, index: int, level: float) -> float:
    """The fractional index at which `level` is passed between `index` and the next sample."""
    if not 0 <= index < samples.size - 1:
        return max(index, 0)
    left: float = samples.item(index)
    right: float = samples.item(index + 1)
    return index + (min(max((level - left) / (right - left), 0), 1) if right != left else 0)


def integral(flow: Samples, interval_s: float) -> Samples:
    """Integrates samples by trapezoids, from 0."""
    volume = np.empty_like(flow)
    volume[0] = 0
    np.add.accumulate(flow[1:] + flow[:-1], out=volume[1:])
    volume *= interval_s / 2
    return volume


def slope(volume: Samples, interval_s: float) -> Samples:
    """The least-squares slope over 80 ms, centered on each sample."""
    return _filtered(volume, _slope_weights(interval_s))


def moving_mean(samples: Samples, reach: int) -> Samples:
    """The mean of each sample and `reach` neighbors on either side."""
    return _filtered(samples, np.full(2 * reach + 1, 1 / (2 * reach + 1)))


def noise(samples: Samples, lag: int = 1) -> float:
    """The standard deviation of what changes within `lag` samples, blind to trends and events."""
    count = samples.size - 2 * lag
    if count < 1:
        return 0.0
    stride = count // _NOISE_SAMPLES + 1
    middle = samples[lag:-lag:stride]
    bends = np.abs(samples[:count:stride] + samples[2 * lag :: stride] - middle - middle)
    bends.partition(bends.size // 2)
    return float(bends[bends.size // 2]) / _MEDIAN_BEND


@lru_cache(maxsize=16)
def _slope_weights(interval_s: float) -> Samples:
    reach = max(SLOPE_WINDOW_S / 2 / interval_s, 1)
    whole = math.ceil(reach - 1e-6)
    offsets = np.arange(-whole, whole + 1, dtype=np.float64)
    # The outermost samples count in part where 80 ms is no whole number of them.
    weights = offsets * np.minimum(reach + 1 - np.abs(offsets), 1)
    return weights / (float(weights @ offsets) * interval_s)


def _filtered(samples: Samples, weights: Samples) -> Samples:
    reach = weights.size // 2
    if samples.size <= reach:
        padded = np.pad(samples, reach, mode="edge")
    else:
        # Mirrored through each end point, a curve keeps its level and its slope there.
        head = 2 * samples[0] - samples[reach:0:-1]
        tail = 2 * samples[-1] - samples[-2 : -reach - 2 : -1]
        padded = np.concatenate((head, samples, tail))
    return np.correlate(padded, weights)

"""Finds the peaks, dips and stretches of a flow curve."""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from spirofhir.analysis.sampling import first
from spirofhir.model.trace import Samples

# No detector weighs more stretches than this, which bounds the work on a ragged curve.
_MOST_RUNS = 24


def dip_depths(flow: Samples) -> Samples:
    """How far each sample lies below the lower of the highest flows before and after it."""
    return np.minimum(np.maximum.accumulate(flow), np.maximum.accumulate(flow[::-1])[::-1]) - flow


def runs(mask: NDArray[np.bool_]) -> Iterator[tuple[int, int]]:
    """The start and the end of each stretch in which `mask` holds."""
    leave = 0
    for _ in range(_MOST_RUNS):
        if (offset := first(mask[leave:])) is None:
            return
        entry = leave + offset
        leave = entry + (first(~mask[entry:]) or mask.size - entry)
        yield entry, leave

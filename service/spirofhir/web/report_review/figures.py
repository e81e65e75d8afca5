"""The review page's plots: the report's own, with every maneuver and at a screen's proportions."""

import math
from collections.abc import Sequence

from spirofhir.documents.plots import curves, svg
from spirofhir.documents.plots.axes import ACROSS_MM, DOWN_MM
from spirofhir.documents.plots.curves import Predicted, Recording
from spirofhir.documents.plots.summary import GAP_MM, predicted_values
from spirofhir.documents.plots.z_scale import scale_labels
from spirofhir.model.trace import Analysis

WIDTH_MM = 186.0
Z_SCALE_MM = 50.0
_LOOP_MM = (78.0, 84.0)
_LINE_MM = 0.3
_LONGEST_S = 30  # our own: a longer axis would squeeze every maneuver for the sake of one


def overlay(analysis: Analysis) -> svg.Plot | None:
    """Plots every forced maneuver, or without any the peak flows, on one pair of plots."""
    recordings = curves.recordings_of(analysis, "fvc") or curves.recordings_of(analysis, "pef")
    if not recordings:
        return None
    predicted = predicted_values(analysis.result)
    loop = _flow_volume(recordings, predicted)
    until_s = min(
        math.ceil(max(2, *(recording.duration_s for recording in recordings)) + 0.3), _LONGEST_S
    )
    mm_per_s = (WIDTH_MM - loop.width_mm - ACROSS_MM) / (until_s + curves.LEAD_IN_S)
    liters = curves.volume_time_axes(recordings, predicted, 1, mm_per_s, until_s).y.length_mm
    mm_per_l = (_LOOP_MM[1] - DOWN_MM) / liters
    axes = curves.volume_time_axes(recordings, predicted, mm_per_l, mm_per_s, until_s)
    course = curves.volume_time(axes, recordings, predicted, _LINE_MM)
    return svg.side_by_side("Flow-volume and volume-time plots of every maneuver", loop, course)


def _flow_volume(recordings: Sequence[Recording], predicted: Predicted) -> svg.Plot:
    unit = curves.flow_volume_axes(recordings, predicted, 1)
    mm_per_l = min(
        (_LOOP_MM[0] - ACROSS_MM) / unit.x.length_mm, (_LOOP_MM[1] - DOWN_MM) / unit.y.length_mm
    )
    axes = curves.flow_volume_axes(recordings, predicted, mm_per_l)
    loop = curves.flow_volume(axes, recordings, predicted, _LINE_MM)
    return svg.Plot(loop.title, loop.width_mm + GAP_MM, loop.height_mm, loop.body, loop.labels)


def z_scale_heading() -> svg.Plot:
    """Draws the labels that stand above the z scales."""
    labels = (svg.Label(x, 3, words, "middle") for x, words in scale_labels(Z_SCALE_MM))
    return svg.Plot("z-score, from -5 to 3", Z_SCALE_MM, 3.6, "", tuple(labels))

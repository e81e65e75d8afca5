"""Flow-volume and volume-time plots of maneuvers.

Each maneuver is a group with the classes `maneuver` and its phase, and with `data-maneuver`. Inside
it, a finding's mark has the class `finding` and `data-finding`.
"""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from spirofhir.documents import wording
from spirofhir.documents.plots import svg
from spirofhir.documents.plots.axes import Axes, Axis, flow_axis, span
from spirofhir.documents.plots.svg import Plot
from spirofhir.model.result import IndexResult, ManeuverResult
from spirofhir.model.trace import Analysis, Samples, Trace

LEAD_IN_S = 1.0  # ATS/ERS 2019: the volume-time plot starts a second before time zero
VOLUME_TITLE, TIME_TITLE = "Volume (L)", "Time (s)"
_FLOW_FRACTIONS = {"pef": 0.0, "fef25": 0.25, "fef50": 0.5, "fef75": 0.75}
_TIMED_VOLUMES_S = {"fev075": 0.75, "fev1": 1.0}

Predicted = Mapping[str, IndexResult]


class Recording(NamedTuple):
    """A maneuver together with its curve."""

    maneuver: ManeuverResult
    trace: Trace

    @property
    def loop(self) -> slice:
        """The samples of the forced expiration and of the inspiration after it."""
        return slice(self.trace.start, (self.trace.inspiration_end or self.trace.end) + 1)

    @property
    def duration_s(self) -> float:
        """The time from time zero to the end of the measured part."""
        return self.trace.end * self.trace.sample_interval_s - self.trace.time_zero_s

    def sample_at(self, time_s: float) -> int:
        """Finds the sample nearest to a time, counted from time zero."""
        sample = round((self.trace.time_zero_s + time_s) / self.trace.sample_interval_s)
        return min(max(sample, 0), len(self.trace.volume_l) - 1)


def recordings_of(analysis: Analysis, *kinds: str) -> list[Recording]:
    """Lists the maneuvers of those kinds that have curves, in order."""
    return [
        Recording(maneuver, analysis.traces[maneuver.number])
        for maneuver in analysis.result.maneuvers
        if maneuver.kind in kinds and maneuver.number in analysis.traces
    ]


def _predictions(predicted: Predicted, indices: Iterable[str]) -> list[float]:
    return [value for i in indices if i in predicted and (value := predicted[i].predicted)]


def _extent(parts: Sequence[Samples], more: Sequence[float], step: float) -> tuple[float, float]:
    values = np.concatenate([*parts, [0.0, *more]])
    return span(float(values.min()), float(values.max()) * 1.02, step)


def flow_volume_axes(
    recordings: Sequence[Recording], predicted: Predicted, mm_per_l: float
) -> Axes:
    """Makes flow-volume axes that hold all the loops and the predicted values."""
    volumes = [recording.trace.volume_l[recording.loop] for recording in recordings]
    flows = [recording.trace.flow_l_s[recording.loop] for recording in recordings]
    return Axes(
        Axis(VOLUME_TITLE, *_extent(volumes, _predictions(predicted, ["fvc"]), 0.5), mm_per_l),
        flow_axis(*_extent(flows, _predictions(predicted, _FLOW_FRACTIONS), 1), mm_per_l),
    )


def volume_time_axes(
    recordings: Sequence[Recording],
    predicted: Predicted,
    mm_per_l: float,
    mm_per_s: float,
    until_s: float,
) -> Axes:
    """Makes volume-time axes that hold all the volumes and the predicted FVC, up to `until_s`."""
    volumes = [b.trace.volume_l[b.sample_at(-LEAD_IN_S) : b.trace.end + 1] for b in recordings]
    return Axes(
        Axis(TIME_TITLE, -LEAD_IN_S, until_s, mm_per_s),
        Axis(VOLUME_TITLE, *_extent(volumes, _predictions(predicted, ["fvc"]), 0.5), mm_per_l),
    )


def _mark(axes: Axes, x: float, y: float, code: str, rank: int) -> str:
    """A ring on the curve, and the finding's name below it."""
    left, top = axes.point(x, y)
    ring = f'<circle cx="{left:.2f}" cy="{top:.2f}" r="1.2" fill="none" stroke="{svg.ALERT}"'
    bottom = axes.point(0, axes.y.low)[1]
    label = ""
    if rank:
        name = wording.finding_label(code)
        on_left = left + 1.8 + len(name) * svg.FONT_MM * 0.52 > axes.width_mm
        # On the left, the rising curve would run through a name that stood as close.
        below = top + (3.5 if on_left else 1) + 2.6 * rank
        label = svg.text(
            left - 1 if on_left else left + 1.8,
            below if below < bottom else top + 0.6 - 2.6 * rank,
            name,
            "end" if on_left else "start",
            svg.ALERT,
        )
    return f'<g class="finding" data-finding="{code}">{ring} stroke-width="0.3"/>{label}</g>'


def _marks(axes: Axes, recording: Recording, *, over_time: bool) -> str:
    marks: list[str] = []
    for finding in recording.maneuver.findings:
        if finding.at_s is None:
            continue
        sample = recording.sample_at(finding.at_s)
        volume, flow = (
            float(recording.trace.volume_l[sample]),
            float(recording.trace.flow_l_s[sample]),
        )
        x, y = (finding.at_s, volume) if over_time else (volume, flow)
        y = min(max(y, axes.y.low), axes.y.high)
        if axes.holds(x, y):
            marks.append(_mark(axes, x, y, finding.code, (len(marks) + 1) * over_time))
    return "".join(marks)


def _group(recording: Recording, body: str) -> str:
    maneuver = recording.maneuver
    return f'<g class="maneuver {maneuver.phase}" data-maneuver="{maneuver.number}">{body}</g>'


def predicted_mark(at: tuple[float, float], limit: tuple[float, float] | None) -> str:
    """Draws an open square at the predicted value, with a bar to the LLN."""
    x, y = at
    square = svg.shape(f"M{x - 0.75:.2f} {y - 0.75:.2f}h1.5v1.5h-1.5z", "#fff", svg.INK)
    if limit is None:
        return square
    cap = "m0 -0.9v1.8" if limit[1] == y else "m-0.9 0h1.8"
    bar = f"M{x:.2f} {y:.2f}L{limit[0]:.2f} {limit[1]:.2f}{cap}"
    return svg.stroke(bar, svg.INK, 0.25) + square


def _predicted_heights(axes: Axes, predicted: Predicted, places: Mapping[str, float]) -> str:
    marks = []
    for index, x in places.items():
        scored = predicted.get(index)
        if scored and scored.predicted and axes.holds(x, scored.predicted):
            limit = None if scored.lln is None else axes.point(x, max(scored.lln, 0))
            marks.append(predicted_mark(axes.point(x, scored.predicted), limit))
    return "".join(marks)


def _predicted_names(
    axes: Axes, predicted: Predicted, places: Mapping[str, float], recordings: Sequence[Recording]
) -> Iterator[svg.Label]:
    """Each beside the end of its bar, or lower where a curve would run through it."""
    for index, x in places.items():
        if (scored := predicted.get(index)) and scored.lln and axes.holds(x, scored.lln):
            left, top = axes.point(x, scored.lln)
            name = wording.INDEX_LABELS[index]
            width_mm = len(name) * svg.FONT_MM * 0.65
            if index == "fvc":
                baseline = _clear_baseline(axes, recordings, left - 1.5 - width_mm, width_mm, top)
                yield svg.Label(left - 1.5, baseline, name, "end")
            else:
                baseline = _clear_baseline(axes, recordings, left + 1.5, width_mm, top)
                yield svg.Label(left + 1.5, baseline, name)


def _clear_baseline(
    axes: Axes, recordings: Sequence[Recording], left: float, width_mm: float, top: float
) -> float:
    """The baseline nearest to `top` at which a name crosses no volume-time curve."""
    times_s = [(x - axes.point(0, 0)[0]) / axes.x.mm_per_unit for x in (left, left + width_mm)]
    crossings = (
        sorted(
            axes.point(0, one.trace.volume_l.item(min(one.sample_at(at_s), one.trace.end)))[1]
            for at_s in times_s
        )
        for one in recordings
    )
    wanted = top + 0.8
    taken = [(highest - 0.6, lowest + svg.FONT_MM) for highest, lowest in crossings]
    edges = [wanted, *(edge for span in taken for edge in span)]
    clear = (y for y in edges if not any(above < y < below for above, below in taken))
    return min(clear, key=lambda y: abs(y - wanted))


def _predicted_flow_volume(axes: Axes, predicted: Predicted) -> str:
    fvc = predicted.get("fvc")
    if fvc is None or fvc.predicted is None:
        return ""
    places = {index: share * fvc.predicted for index, share in _FLOW_FRACTIONS.items()}
    limit = None if fvc.lln is None else axes.point(fvc.lln, 0)
    volume = predicted_mark(axes.point(fvc.predicted, 0), limit)
    return _predicted_heights(axes, predicted, places) + volume


def flow_volume(
    axes: Axes, recordings: Sequence[Recording], predicted: Predicted, line_mm: float = 0.45
) -> Plot:
    """Plots flow against volume, with expiration up and to the right."""
    parts = [f'<g class="predicted">{_predicted_flow_volume(axes, predicted)}</g>']
    for recording in recordings:
        points = axes.points(
            recording.trace.volume_l[recording.loop], recording.trace.flow_l_s[recording.loop]
        )
        line = svg.phase_line(svg.polyline(points), recording.maneuver.phase, line_mm)
        parts.append(_group(recording, line + _marks(axes, recording, over_time=False)))
    return axes.plot("Flow-volume plot", "".join(parts))


def _over_time(axes: Axes, recording: Recording, first: int, last: int) -> str:
    """Path data for those samples, or nothing if they make no line."""
    if last <= first:
        return ""
    trace = recording.trace
    times = np.arange(first, last + 1) * trace.sample_interval_s - trace.time_zero_s
    return svg.polyline(axes.points(times, trace.volume_l[first : last + 1]))


def _unmeasured(axes: Axes, recording: Recording, first: int, last: int) -> str:
    """The record beside the measured part, in gray, for as long as it stays on the plot."""
    volumes = recording.trace.volume_l[first : last + 1]
    outside = (volumes < axes.y.low - 0.05) | (volumes > axes.y.high)
    path = _over_time(
        axes, recording, first, first + int(outside.argmax()) - 1 if outside.any() else last
    )
    return path and svg.stroke(path, svg.RULE, 0.25, 'class="unmeasured"')


def is_cut(axes: Axes, recordings: Sequence[Recording]) -> bool:
    """Tells whether a maneuver goes on beyond the time axis."""
    return any(recording.duration_s > axes.x.high for recording in recordings)


def _cut_note(axes: Axes, recordings: Sequence[Recording]) -> list[svg.Label]:
    if not is_cut(axes, recordings):
        return []
    longest = max(recording.duration_s for recording in recordings)
    right, bottom = axes.point(axes.x.high, 0)
    note = f"First {axes.x.high:g} s of {longest:.1f} s"
    return [svg.Label(right - 1, bottom - 1.3, note, "end")]


def volume_time(
    axes: Axes,
    recordings: Sequence[Recording],
    predicted: Predicted,
    line_mm: float = 0.45,
    *,
    whole: bool = False,
) -> Plot:
    """Plots volume against time from time zero. `whole` adds what followed the measured part."""
    timed = "fev075" if _predictions(predicted, ["fev075"]) and "fev1" not in predicted else "fev1"
    ending_s = max(
        [min(2.0, axes.x.high - 0.2), *(recording.duration_s for recording in recordings)]
    )
    # The predicted FVC stands at the end of the maneuver, so a plot that is cut short has none.
    places = {timed: _TIMED_VOLUMES_S[timed], "fvc": ending_s}
    parts = [f'<g class="predicted">{_predicted_heights(axes, predicted, places)}</g>']
    for recording in recordings:
        edge = recording.sample_at(axes.x.high)
        path = _over_time(
            axes, recording, recording.sample_at(axes.x.low), min(recording.trace.end, edge)
        )
        line = path and svg.phase_line(path, recording.maneuver.phase, line_mm)
        after = _unmeasured(axes, recording, recording.trace.end, edge) if whole else ""
        parts.append(_group(recording, after + line + _marks(axes, recording, over_time=True)))
    labels = [*_predicted_names(axes, predicted, places, recordings), *_cut_note(axes, recordings)]
    return axes.plot("Volume-time plot", "".join(parts), *labels)


def spirogram(breaths: Recording, width_mm: float, height_mm: float) -> Plot:
    """Plots the whole record of a slow VC or an MVV, with its measured part in color."""
    trace, last = breaths.trace, len(breaths.trace.volume_l) - 1
    start_s = math.floor(-trace.time_zero_s)
    end_s = max(1, math.ceil(last * trace.sample_interval_s - trace.time_zero_s))
    low, high = _extent([trace.volume_l], [], 0.5)
    axes = Axes(
        Axis(TIME_TITLE, start_s, end_s, width_mm / (end_s - start_s)),
        Axis("Volume out (L)", low, high, height_mm / (high - low)),
    )
    first, final = sorted((trace.start, trace.end))
    rest = _over_time(axes, breaths, 0, first) + _over_time(axes, breaths, final, last)
    measured = _over_time(axes, breaths, first, final)
    parts = [
        rest and svg.stroke(rest, svg.MUTED, 0.2, 'class="unmeasured"'),
        measured and svg.phase_line(measured, breaths.maneuver.phase, 0.3),
        _marks(axes, breaths, over_time=True),
    ]
    title = f"{wording.KIND_LABELS[breaths.maneuver.kind]}: volume over time"
    return axes.plot(title, _group(breaths, "".join(parts)))

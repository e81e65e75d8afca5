"""SVG pieces, measured in millimeters.

Looks are presentation attributes, never styles: a strict content security policy allows them, and
a page's style sheet can still overrule them by class.
"""

from dataclasses import dataclass
from html import escape
from typing import Literal, NamedTuple

import numpy as np
import orjson

from spirofhir.documents.plots.decimate import Points, decimate

INK = "#1b2430"
MUTED = "#56616f"
RULE = "#b4bcc6"
GRID = "#e1e5ea"
ALERT = "#b3261e"
PHASE_COLORS = {"pre": "#17457a", "post": "#c4520a", "challenge": "#6b3fa0"}
FONT_MM = 2.3
_DASHES = {"post": (4, 1.6), "challenge": (9, 1.4)}


class Label(NamedTuple):
    """A piece of gray text on a plot. `y` is its baseline."""

    x: float
    y: float
    words: str
    anchor: Literal["start", "middle", "end"] = "start"


@dataclass(frozen=True)
class Plot:
    """A drawing with its size on paper, for a page or a PDF."""

    title: str
    width_mm: float
    height_mm: float
    body: str
    labels: tuple[Label, ...] = ()
    """Kept apart from the body because a PDF sets them far faster as its own text."""

    @property
    def svg(self) -> str:
        """The whole SVG element, for a file or for a place inside a page."""
        return self._element(self.body + "".join(text(*label) for label in self.labels))

    @property
    def unlabeled_svg(self) -> str:
        """The SVG element without its labels, which a PDF sets itself."""
        return self._element(self.body)

    def _element(self, content: str) -> str:
        width, height = f"{self.width_mm:.2f}", f"{self.height_mm:.2f}"
        return (
            f'<svg xmlns="http://www.w3.org/2000/svg" class="plot" role="img"'
            f' aria-label="{escape(self.title)}" width="{width}mm" height="{height}mm"'
            f' viewBox="0 0 {width} {height}" font-family="Noto Sans, sans-serif"'
            f' font-size="{FONT_MM}" stroke-linejoin="round">{content}</svg>'
        )


def moved(body: str, x: float, y: float) -> str:
    """Shifts a drawing right by `x` and down by `y`."""
    return f'<g transform="translate({x:.2f} {y:.2f})">{body}</g>'


def side_by_side(title: str, left: Plot, right: Plot) -> Plot:
    """Joins two plots into one, with their tops level."""
    x = left.width_mm
    return Plot(
        title,
        x + right.width_mm,
        max(left.height_mm, right.height_mm),
        left.body + moved(right.body, x, 0),
        left.labels + tuple(Label(x + one.x, *one[1:]) for one in right.labels),
    )


def text(x: float, y: float, words: str, anchor: str = "start", color: str = MUTED) -> str:
    """Draws text with its baseline at `y`."""
    place = f'x="{x:.2f}" y="{y:.2f}" text-anchor="{anchor}"'
    return f'<text {place} fill="{color}">{escape(words)}</text>'


def stroke(path: str, color: str, width: float, attributes: str = "") -> str:
    """Draws a path as a line."""
    return f'<path d="{path}" fill="none" stroke="{color}" stroke-width="{width}" {attributes}/>'


def area(x: float, y: float, width: float, height: float, color: str) -> str:
    """Draws a filled rectangle."""
    return f'<path d="M{x:.2f} {y:.2f}h{width:.2f}v{height:.2f}H{x:.2f}z" fill="{color}"/>'


def shape(path: str, fill: str, outline: str) -> str:
    """Draws a path as a filled shape with an outline."""
    return f'<path d="{path}" fill="{fill}" stroke="{outline}" stroke-width="0.3"/>'


def polyline(points: Points) -> str:
    """Makes path data for a curve, without the points that the eye cannot tell apart."""
    numbers = decimate(points).view(np.float64).round(2)
    return f"M{orjson.dumps(numbers, option=orjson.OPT_SERIALIZE_NUMPY)[1:-1].decode()}"


def phase_line(path: str, phase: str, width: float) -> str:
    """Draws a line in its phase's color. The dashes differ too, for gray print."""
    pattern = " ".join(f"{width * length:.2f}" for length in _DASHES.get(phase, ()))
    dashes = pattern and f'stroke-dasharray="{pattern}"'
    return stroke(path, PHASE_COLORS[phase], width, f'class="line" {dashes}')


def phase_marker(x: float, y: float, phase: str) -> str:
    """Draws a phase's marker: a disc for pre, a triangle for a step, an open diamond for post."""
    color = PHASE_COLORS[phase]
    if phase == "pre":
        return f'<circle cx="{x:.2f}" cy="{y:.2f}" r="0.95" fill="{color}"/>'
    if phase == "challenge":
        return shape(f"M{x:.2f} {y + 0.9:.2f}l0.9-1.5h-1.8z", color, color)
    return shape(f"M{x:.2f} {y - 1.1:.2f}l1.1 1.1-1.1 1.1-1.1-1.1z", "#fff", color)

"""The report's two kinds of chart, as vector drawings."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from reportlab.graphics.shapes import Circle, Drawing, Line, Polygon, Rect, String
from reportlab.lib.colors import Color, HexColor, white

from dicom_profiles.outputs.rendering.fonts import drawable
from dicom_profiles.outputs.report.blocks import BOLD, GAP, INK, MUTED, REGULAR, RULE, WIDTH
from pipeline.result import DISSECTION_RANGE_MM

BAND = HexColor("#e3e7ec")
SCALE_MM = (10, 45)  # widened when a value lies outside
PLOT_COLUMNS = 3
PLOT_STEPS = 4


@dataclass(frozen=True)
class Curve:
    """One line of a profile plot. A value of None leaves a gap."""

    label: str
    values: Sequence[float | None]
    colour: Color
    dashed: bool = False
    levels: bool = False  # each run of equal values is one mean, so the runs are not joined and have no dots


def tip_scale(
    tip_mm: float, range_mm: tuple[float, float], others_mm: Sequence[float], shown: Sequence[float], colour: Color
) -> Drawing:
    """Return a chart of a tip and its range against the range in dissections. The axis holds all of `shown`."""
    drawing = Drawing(WIDTH / 2 - 12, 42)
    low = min(SCALE_MM[0], 5 * math.floor(min(shown) / 5))
    high = max(SCALE_MM[1], 5 * math.ceil(max(shown) / 5))

    def x(mm: float) -> float:
        return 6 + (mm - low) / (high - low) * (drawing.width - 12)

    near, far = DISSECTION_RANGE_MM
    drawing.add(Rect(x(near), 12, x(far) - x(near), 29, fillColor=BAND, strokeColor=None))
    drawing.add(_label((x(near) + x(far)) / 2, 33, f"Dissections: {near:g} to {far:g} mm"))
    drawing.add(Line(x(low), 12, x(high), 12, strokeColor=MUTED, strokeWidth=0.5))
    for mm in range(low, high + 1, 5):
        drawing.add(Line(x(mm), 9, x(mm), 12, strokeColor=MUTED, strokeWidth=0.5))
        drawing.add(_label(x(mm), 1, str(mm)))
    drawing.add(Rect(x(range_mm[0]), 17, x(range_mm[1]) - x(range_mm[0]), 9, fillColor=colour, strokeColor=None))
    for at in map(x, others_mm):
        drawing.add(Polygon([at - 4, 21.5, at, 27, at + 4, 21.5, at, 16], fillColor=white, strokeColor=INK))
    drawing.add(Circle(x(tip_mm), 21.5, 3.6, fillColor=INK, strokeColor=white))
    return drawing


def profile_plot(title: str, curves: Sequence[Curve]) -> Drawing:
    """Return a plot of along-tract samples, with gaps for missing values, that fits a grid of `PLOT_COLUMNS`."""
    drawing = Drawing(WIDTH / PLOT_COLUMNS - GAP, 112)
    left, right, bottom, top = 26, drawing.width - 6, 26, 96
    known = [value for curve in curves for value in curve.values if value is not None]
    levels = _round_levels(min([0, *known]), max(known, default=0) or 1)
    count = max(len(curve.values) for curve in curves)

    def x(index: int) -> float:
        return left + 3 + index / max(count - 1, 1) * (right - left - 6)

    def y(value: float) -> float:
        return float(bottom + (value - levels[0]) / (levels[-1] - levels[0]) * (top - bottom))

    drawing.add(String(2, top + 7, drawable(title), fontName=BOLD, fontSize=7, fillColor=INK))
    for level in levels:
        drawing.add(Line(left, y(level), right, y(level), strokeColor=RULE, strokeWidth=0.4))
        drawing.add(_label(left - 3, y(level) - 2, f"{level:g}", "end"))
    for index in range(0, count, math.ceil(count / 9) or 1):
        drawing.add(_label(x(index), bottom - 9, str(index + 1)))
    for place, curve in enumerate(curves):
        _draw_curve(drawing, curve, [None if v is None else (x(i), y(v)) for i, v in enumerate(curve.values)])
        start = 4 + place * drawing.width * 0.85 / max(len(curves), 3)
        _draw_curve(drawing, curve, [(start, 7), (start + 9, 7)])
        drawing.add(_label(start + 13, 5, curve.label, "start"))
    return drawing


def _round_levels(low: float, high: float) -> list[float]:
    """Return evenly spaced round values that span a range in about `PLOT_STEPS` steps."""
    least = (high - low) / PLOT_STEPS or 1
    unit = 10 ** math.floor(math.log10(least))
    step = next(factor * unit for factor in (1, 2, 2.5, 5, 10) if factor * unit >= least)
    first = math.floor(low / step)
    return [step * index for index in range(first, max(math.ceil(high / step), first + 1) + 1)]


def _draw_curve(drawing: Drawing, curve: Curve, points: Sequence[tuple[float, float] | None]) -> None:
    dashes = (2, 2) if curve.dashed else None
    for start, end in pairwise(points):
        if start and end and (start[1] == end[1] or not curve.levels):
            drawing.add(Line(*start, *end, strokeColor=curve.colour, strokeWidth=1.1, strokeDashArray=dashes))
    for point in () if curve.levels else filter(None, points):
        drawing.add(Circle(*point, 0.9 if curve.dashed else 1.3, fillColor=curve.colour, strokeColor=None))


def _label(x: float, y: float, words: str, anchor: str = "middle") -> String:
    return String(x, y, drawable(words), fontName=REGULAR, fontSize=6.5, fillColor=MUTED, textAnchor=anchor)

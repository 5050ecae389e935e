"""Draws the tip of Meyer's loop, with a ruler that runs posteriorly from the temporal pole along the axis of ML-TP."""

import numpy as np

from dicom_profiles.outputs.rendering.canvas import WHITE, Canvas
from dicom_profiles.outputs.rendering.scene import Scene, Size
from dicom_profiles.outputs.rendering.view import SAGITTAL, View, ViewPlane
from dicom_profiles.outputs.segments import SIDE_COLOURS, Colour
from dicom_profiles.outputs.wording import millimetres, span
from pipeline.result import Radiation
from pipeline.side import Side

POSTERIOR = np.array([0.0, -1.0, 0.0])
HEIGHT_MM = 86.0
RULER_MM = 60
# From the tip to the ruler, which lies below or beside the loop and hides none of it.
RULER_OFFSET_MM = 22.0
OPINION_COLOUR = (255, 130, 220)
ROUND, DIAMOND = 24, 4


def tip_picture(scene: Scene, side: Side, radiation: Radiation, plane: ViewPlane, size: Size) -> Canvas:
    """Return a sagittal or axial slice through the tip. The pole is seldom in it, so its level is drawn as a line."""
    tip, pole = scene.in_head(radiation.tip), scene.in_head(radiation.temporal_pole)
    outward = np.array([0.0, 0.0, -1.0] if plane is SAGITTAL else [side.sign, 0.0, 0.0])
    level_with_pole = np.array([tip[0], pole[1], tip[2]])
    centre = level_with_pole + POSTERIOR * (32 if plane is SAGITTAL else 25)
    canvas, legend = scene.overlaid(View(scene.result.to_head, plane, centre, size, HEIGHT_MM))

    zero = level_with_pole + outward * RULER_OFFSET_MM
    _ruler(canvas, zero, outward, radiation, SIDE_COLOURS[side])
    canvas.dashed(zero, level_with_pole - outward * 10)
    canvas.dashed(tip + outward * RULER_OFFSET_MM, tip)
    canvas.write(canvas.at(level_with_pole - outward * 11), "Pole", _anchor(canvas, -outward), scale=0.9)
    for opinion in scene.result.opinions:
        if opinion.side is side:
            canvas.mark(scene.in_head(opinion.tip), OPINION_COLOUR, DIAMOND)
            legend.append((f"◆ Tip by {opinion.method}: {millimetres(opinion.ml_tp_mm)}", OPINION_COLOUR))
    canvas.mark(tip, WHITE, ROUND)
    canvas.legend([*legend, ("● Tip", WHITE)], on_right=outward @ plane.right < 0)
    distance, spread = f"ML-TP {millimetres(radiation.ml_tp_mm)}", f"Range {span(radiation.ml_tp_range_mm)}"
    canvas.title(side.upper(), distance, spread, colour=SIDE_COLOURS[side])
    return canvas


def _ruler(canvas: Canvas, zero: np.ndarray, outward: np.ndarray, radiation: Radiation, colour: Colour) -> None:
    near, far = (zero + POSTERIOR * mm - outward for mm in radiation.ml_tp_range_mm)
    canvas.line(near, far, colour, width=round(2 * canvas.view.pixels_per_mm))
    canvas.line(zero, zero + POSTERIOR * RULER_MM)
    canvas.line(zero, zero + POSTERIOR * radiation.ml_tp_mm, width=6)
    for mm in range(0, RULER_MM + 1, 5):
        at = zero + POSTERIOR * mm
        canvas.line(at, at + outward * (1 if mm % 10 else 2))
        if mm % 10 == 0:
            canvas.write(canvas.at(at + outward * 2.8), str(mm), _anchor(canvas, outward), scale=0.9)


def _anchor(canvas: Canvas, direction: np.ndarray) -> str:
    """Return the anchor for text that extends from its point in `direction`."""
    across, down, _ = canvas.view.plane.axes @ direction
    return {(1, 0): "lm", (-1, 0): "rm", (0, 1): "mt", (0, -1): "mb"}[round(across), round(down)]

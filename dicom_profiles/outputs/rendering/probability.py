"""The probability map of an optic radiation, as a colour wash over the T1."""

import numpy as np
from PIL import Image as Pillow

from dicom_profiles.outputs.rendering.canvas import WHITE, Canvas
from dicom_profiles.outputs.rendering.scene import Scene, Size
from dicom_profiles.outputs.rendering.tip import ROUND
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, View, cropped
from dicom_profiles.outputs.segments import MARGIN_COLOURS, SIDE_COLOURS
from pipeline.image import Image
from pipeline.result import Radiation
from pipeline.side import Side

SIZE: Size = (520, 440)
HEIGHT_MM = 56.0
# Each slice passes this far posterior to the tip, and is centred there.
BEHIND_THE_TIP_MM = {SAGITTAL: 8.0, AXIAL: 8.0, CORONAL: 4.0}
MIN_SHOWN = 0.05
OPACITY = 0.75
# Evenly spaced colours of van der Walt and Smith's "plasma", whose lightness rises steadily.
_STOPS = np.array([(13, 8, 135), (106, 0, 168), (177, 42, 144), (225, 100, 98), (252, 166, 54), (240, 249, 33)])
_PALETTE = np.column_stack([np.interp(range(256), np.linspace(0, 255, len(_STOPS)), c) for c in _STOPS.T]).astype(
    np.uint8
)


def probability_pictures(scene: Scene, side: Side, radiation: Radiation, probability: Image) -> list[Pillow.Image]:
    """Return sagittal, axial and coronal close-ups of the loop, each with the margin's outline and a colour bar."""
    tip, margin, bitmaps = scene.in_head(radiation.tip), cropped(radiation.margin), []
    for plane, behind_mm in BEHIND_THE_TIP_MM.items():
        view = View(scene.result.to_head, plane, tip - np.array([0, behind_mm, 0]), SIZE, HEIGHT_MM)
        canvas = scene.t1_canvas(view)
        levels = np.asarray(view.grey(probability, 1.0, Pillow.Resampling.BILINEAR))
        opacity = (255 * OPACITY * (levels >= 255 * MIN_SHOWN)).astype(np.uint8)
        canvas.bitmap.paste(Pillow.fromarray(_PALETTE[levels]), mask=Pillow.fromarray(opacity))
        canvas.overlay(margin, MARGIN_COLOURS[side])
        if plane is not CORONAL:
            canvas.mark(tip, WHITE, ROUND)
        canvas.mark_edges()
        canvas.title(side.upper(), plane.name, colour=SIDE_COLOURS[side])
        _colour_bar(canvas)
        bitmaps.append(canvas.bitmap)
    return bitmaps


def _colour_bar(canvas: Canvas) -> None:
    left, top, width = canvas.em, SIZE[1] - canvas.em, SIZE[0] // 3
    canvas.bitmap.paste(Pillow.fromarray(_PALETTE[None]).resize((width, canvas.em // 2)), (left, top))
    for level in (0, 0.5, 1):
        canvas.write((left + level * width, top - 5), f"{level:g}", "mb")

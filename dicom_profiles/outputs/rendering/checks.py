"""Pictures that let a reader judge the registrations, the distortion correction and the ROIs."""

from dataclasses import replace

import numpy as np
from PIL.Image import Image as Bitmap

from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.scene import TRACT_TINT, Scene, middle_of
from dicom_profiles.outputs.rendering.view import AXIAL, CORONAL, SAGITTAL, View, cropped
from pipeline.result import RoiUse
from pipeline.side import Side

TILE = (400, 400)
# An ROI's picture is printed a seventh of life size, so it needs less detail.
ROI_TILE, ROI_SAMPLE_MM = (220, 220), 1.6
OUTLINE = (255, 200, 0)
TEMPLATE_OUTLINE = (0, 200, 255)
USER_ROI_OUTLINE = (255, 130, 220)
# In a b0, CSF is about three times as bright as white matter.
B0_WHITE = 3.2
FA_WHITE = 0.8
# From the middle of the brain to the temporal stem, for a side without a tip.
TEMPORAL_STEM_MM = np.array([33.0, 12.0, -24.0])


def alignment_rows(scene: Scene) -> dict[str, list[Bitmap]]:
    """Return the rows of registration pictures by caption, each with four slices through the temporal lobes."""
    evidence = scene.result.evidence
    views = _views(scene)
    b0_white = B0_WHITE * scene.level_in_white_matter(evidence.b0_corrected)
    uncorrected_white = B0_WHITE * scene.level_in_white_matter(evidence.b0_uncorrected)
    own, template = (evidence.white_matter, OUTLINE), (evidence.template_white_matter, TEMPLATE_OUTLINE)
    rows = {
        "Diffusion (b = 0) before correction, with the T1's white matter": (
            evidence.b0_uncorrected,
            uncorrected_white,
            own,
        ),
        "Diffusion (b = 0) as tracked, with the T1's white matter": (evidence.b0_corrected, b0_white, own),
        "Fractional anisotropy, with the T1's white matter": (evidence.fa, FA_WHITE, own),
        "T1, with the template's white matter": (scene.result.t1, scene.t1_white, template),
    }
    tiles: dict[str, list[Bitmap]] = {caption: [] for caption in rows}
    for caption, (image, white, outline) in rows.items():
        for title, view in views.items():
            canvas = Canvas(view, view.grey(image, white))
            canvas.overlay(*outline, level=0.5)
            canvas.mark_edges()
            canvas.title(title)
            tiles[caption].append(canvas.bitmap)
    return tiles


def roi_tile(scene: Scene, roi: RoiUse) -> Bitmap:
    """Return a picture of an ROI in the plane across which it is thinnest, so that a flat ROI is seen face on."""
    points = scene.points_of(roi.mask)
    plane = (SAGITTAL, CORONAL, AXIAL)[2 - int(np.argmin(np.ptp(points, axis=0)[::-1]))]
    view = scene.whole_brain(plane, middle_of(points), ROI_TILE)
    canvas = scene.t1_canvas(replace(view, sample_mm=ROI_SAMPLE_MM))
    canvas.overlay(cropped(roi.mask), USER_ROI_OUTLINE if roi.supplied else OUTLINE, TRACT_TINT)
    canvas.mark_edges()
    if roi.supplied:
        canvas.title("Supplied", colour=USER_ROI_OUTLINE)
    return canvas.bitmap


def _views(scene: Scene) -> dict[str, View]:
    stems = {side: _temporal_stem(scene, side) for side in Side}
    between = (stems[Side.LEFT] + stems[Side.RIGHT]) / 2
    views = {plane.name: scene.whole_brain(plane, between, TILE, surround_mm=10) for plane in (AXIAL, CORONAL)}
    for side, stem in stems.items():
        views[side.capitalize()] = View(scene.result.to_head, SAGITTAL, stem + np.array([0, -12, 8]), TILE, 115)
    return views


def _temporal_stem(scene: Scene, side: Side) -> np.ndarray:
    radiation = scene.result.radiations.get(side)
    return scene.in_head(radiation.tip) if radiation else scene.centre + TEMPORAL_STEM_MM * (side.sign, 1, 1)

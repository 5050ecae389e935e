"""The report's coronal pictures of each radiation's three bundles, after Sherbondy et al. (2008)."""

import numpy as np
from PIL.Image import Image as Bitmap
from reportlab.platypus import Flowable, KeepTogether

from dicom_profiles.outputs.rendering.scene import Scene
from dicom_profiles.outputs.rendering.view import CORONAL, View, cropped
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.segments import SIDE_COLOURS
from dicom_profiles.outputs.wording import words
from pipeline.image import transform
from pipeline.result import Radiation
from pipeline.side import Side

# From Okabe and Ito's palette, but neither side's colour.
COLOURS = {"meyer": (240, 228, 66), "central": (0, 200, 140), "direct": (230, 120, 200)}
SIZE = (340, 340)
HEIGHT_MM = 64.0
TINT = 0.25
# Of the way from the tip to the back of the tract: the loop, the LGN, the trigone, and the occipital horn.
FRACTIONS = (0.08, 0.25, 0.5, 0.75)
EXPLANATION = (
    "Coronal slices from front to back. Meyer's bundle (yellow) carries the upper visual field, the central bundle "
    "(green) the fovea, and the direct bundle (pink) the lower field. They are told apart by the direction in which "
    "streamlines leave the LGN, and overlap where those mingle, so they do not map this patient's visual field."
)


def bundles_section(scene: Scene) -> list[Flowable]:
    """Return a row of pictures for each side that has bundles, or nothing."""
    rows = [
        blocks.pictures(_pictures(scene, side, radiation), len(FRACTIONS))
        for side, radiation in scene.result.radiations.items()
        if radiation and COLOURS.keys() & radiation.bundles.keys()
    ]
    lead = [blocks.heading("Bundles"), blocks.text(EXPLANATION, blocks.LEAD_IN)]
    return [KeepTogether([*lead, *rows])] if rows else []


def _pictures(scene: Scene, side: Side, radiation: Radiation) -> list[Bitmap]:
    masks = {name: cropped(radiation.bundles[name].mask) for name in COLOURS if name in radiation.bundles}
    points = transform(scene.result.to_head, np.concatenate([mask.occupied_points() for mask in masks.values()]))
    tip_mm, bitmaps = scene.in_head(radiation.tip)[1], []
    for fraction in FRACTIONS:
        behind_mm = round(fraction * float(tip_mm - points[:, 1].min()))
        away_mm = abs(points[:, 1] - (tip_mm - behind_mm))
        x, _, z = points[away_mm <= away_mm.min() + 2].mean(axis=0)
        canvas = scene.t1_canvas(
            View(scene.result.to_head, CORONAL, np.array([x, tip_mm - behind_mm, z]), SIZE, HEIGHT_MM)
        )
        shown = [name for name, mask in masks.items() if canvas.overlay(mask, COLOURS[name], TINT)]
        canvas.mark_edges()
        canvas.title(side.upper(), f"{behind_mm} mm behind the tip", colour=SIDE_COLOURS[side])
        canvas.legend([(words(name), COLOURS[name]) for name in shown])
        bitmaps.append(canvas.bitmap)
    return bitmaps

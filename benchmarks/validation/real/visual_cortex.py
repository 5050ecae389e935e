"""Checks the anatomical visual cortex against a V1 that pycortex's authors drew on their subject S1."""

import numpy as np

from benchmarks.support.real import SHARED
from benchmarks.support.targets import Targets
from pipeline.image import Image
from pipeline.optic_radiation.find import RECIPE
from pipeline.preparation import load_anatomy
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.rois import place_rois


def check_visual_cortex(targets: Targets) -> None:
    """Check that the ROI of both sides together holds 80% of the drawn V1 in at most 35 mL."""
    t1, drawn = (Image.load(SHARED / "studies" / "images" / f"s1-{name}.nii.gz") for name in ("t1", "v1"))
    anatomy = load_anatomy(t1)
    held, volume_ml = [], 0.0
    for side, label in ((Side.LEFT, 1), (Side.RIGHT, 2)):
        cortex = place_rois(Recipe.load(RECIPE), side, anatomy).image("visual_cortex")
        held.append(cortex.sample(drawn.with_data(drawn.data == label).occupied_points(), order=0))
        volume_ml += np.count_nonzero(cortex.data) * cortex.grid.voxel_mm3 / 1000
    fraction = np.concatenate(held).mean()
    measured = f"{fraction:.0%} (left {held[0].mean():.0%}, right {held[1].mean():.0%}) in {volume_ml:.1f} mL"
    met = fraction >= 0.8 and volume_ml <= 35
    targets.check("s1, the visual cortex holds 80% of the drawn V1 in at most 35 mL", measured, met)

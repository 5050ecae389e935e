"""Carries a mask into MNI space, where patients can be compared."""

import numpy as np

from pipeline.anatomy.mni import MniMap
from pipeline.image import Image, Space, grid_around
from pipeline.result import Result


def mask_in_mni(mask: Image, mni: MniMap) -> Image:
    """Return a patient's mask in MNI space, on the part of the template's 1 mm grid that contains it."""
    grid = grid_around(mni.to_mni(mask.occupied_points()), 1.0, float(mask.grid.spacing_mm.max()))
    return Image(mask.sample(mni.to_patient(grid.points()), order=0), grid.affine, Space.MNI)


def masks_in_mni(result: Result, mni: MniMap) -> dict[str, Image]:
    """Return the mask of each tract, bundle and nucleus of a result in MNI space, by the name of its file."""
    masks = {tract.name: mask_in_mni(tract.mask, mni) for tract in result.tracts}
    for side, radiation in result.radiations.items():
        if radiation:
            whole = masks[radiation.tract.name]
            # A bundle lies within its radiation, so only that one's voxels need to be looked up.
            points = mni.to_patient(whole.occupied_points())
            for bundle in radiation.bundles.values():
                masks[bundle.name] = whole.with_data(np.zeros_like(whole.data))
                masks[bundle.name].data[whole.data] = bundle.mask.sample(points, order=0)
            for name, nucleus in radiation.nuclei.items():
                masks.setdefault(f"{name}_{side}", mask_in_mni(nucleus, mni))
    return masks

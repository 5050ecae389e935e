"""Carries a mask into MNI space, where patients can be compared."""

from pipeline.anatomy.mni import MniMap
from pipeline.image import Image, Space, grid_around


def mask_in_mni(mask: Image, mni: MniMap) -> Image:
    """Return a patient's mask in MNI space, on the part of the template's 1 mm grid that contains it."""
    grid = grid_around(mni.to_mni(mask.occupied_points()), 1.0, float(mask.grid.spacing_mm.max()))
    return Image(mask.sample(mni.to_patient(grid.points()), order=0), grid.affine, Space.MNI)

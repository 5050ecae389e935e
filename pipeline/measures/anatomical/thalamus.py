"""Outlines the thalamus in the patient's own T1 and FA. The template only says where to look."""

import numpy as np
from scipy import ndimage

from pipeline.anatomy.brain import largest_component
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.core.tissue import Tissue
from pipeline.diffusion.tensor import fit_tensors
from pipeline.image import Image, grid_around
from pipeline.measures.lgn import NUCLEUS_FA
from pipeline.preprocessing import Corrected
from pipeline.side import Side
from pipeline.tracking.recipe import Tube

# In MNI millimetres, for the right side: the template's thalamus, and about 2 mm around it.
SEARCH = Tube(points=((7.5, -10, 7), (11, -18, 7), (15.5, -26, 5)), radius=11.3)
VOXEL_MM = 1.0
MAX_CSF_FRACTION = 0.5
# Thinner parts are bridges to the caudate, the fornix and the midbrain.
BRIDGE_RADIUS_MM = 3.0


def find_thalamus(anatomy: Anatomy, diffusion: Corrected, side: Side) -> Image | None:
    """Return the thalamus as a boolean mask on a grid of its own, or None if it is not imaged whole or not found.

    The ventricles and cisterns bound it in the T1, and the internal capsule by its FA (Renauld et al. 2016).
    """
    mirror = np.array([side.sign, 1, 1])
    lattice = grid_around(SEARCH.corners(), 2.0).points()
    grid = grid_around(anatomy.mni.to_patient(lattice[SEARCH.holds(lattice)] * mirror), VOXEL_MM, 2.0, anatomy.to_head)
    points = grid.points()
    in_mni = anatomy.mni.to_mni(points) * mirror
    inside = SEARCH.holds(in_mni) & (in_mni[..., 0] > 0)
    csf = anatomy.tissues.with_data(anatomy.tissues.data[..., Tissue.CSF])
    inside[inside] = csf.sample(points[inside]) < MAX_CSF_FRACTION
    if not (inside.any() and diffusion.covers(points[inside]).all()):
        return None
    fa = fit_tensors(diffusion.sample(points[inside]), diffusion.bvals, diffusion.bvecs).fa
    inside[inside] = (fa > NUCLEUS_FA[0]) & (fa < NUCLEUS_FA[1])
    # Noise takes single voxels out of the range.
    inside = ndimage.uniform_filter(inside.astype(np.float32), 3) > 0.5
    core = ndimage.distance_transform_edt(inside, VOXEL_MM) > BRIDGE_RADIUS_MM
    if not core.any():
        return None
    from_core_mm = ndimage.distance_transform_edt(~largest_component(core), VOXEL_MM)
    return Image(ndimage.binary_fill_holes(inside & (from_core_mm <= BRIDGE_RADIUS_MM + VOXEL_MM)), grid.affine)

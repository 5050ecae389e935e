"""Finds the tip of the temporal horn in the patient's T1."""

import numpy as np

from pipeline.anatomy.brain import largest_component
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.core.tissue import Tissue
from pipeline.image import Grid, grid_around
from pipeline.side import Side
from pipeline.tracking.recipe import Tube

# In MNI millimetres, for the right side. It passes between the cisterns and the collateral sulcus,
# and goes on 10 mm past the template's own horn.
HORN_SEARCH = Tube(points=((36, -15, -18), (34, -10, -23), (31, -4, -26), (30, 2, -27)), radius=5.5)
# A healthy horn is a slit that seldom fills a voxel.
HORN_CSF_FRACTION = 0.3
WALL_QUANTILE = 0.75  # about half of the horn's surroundings are white matter, so this is typical of the rest
HORN_VOXEL_MM = 0.5
# Less CSF than this is as likely a vessel or noise.
MIN_HORN_MM3 = 8.0


def horn_tip(anatomy: Anatomy, side: Side) -> np.ndarray | None:
    """Return the most anterior point of the temporal horn's CSF in the aligned head, or None if it is collapsed."""
    grid, inside, csf = _csf_within(HORN_SEARCH, anatomy, side, HORN_VOXEL_MM)
    # An amygdala that is darker than the cortex reads as part CSF, so the horn's fraction counts from that level.
    walls = csf[inside & (csf < 0.5)]
    floor = np.quantile(walls, WALL_QUANTILE) if len(walls) else 0.0
    horn = largest_component(inside & (csf > floor + HORN_CSF_FRACTION * (1 - floor)), corners=True)
    points = grid.to_world(np.argwhere(horn))
    if len(points) * grid.voxel_mm3 < MIN_HORN_MM3:
        return None
    anterior_mm = anatomy.anterior_mm(points)
    return points[anterior_mm > anterior_mm.max() - HORN_VOXEL_MM / 2].mean(axis=0)


def _csf_within(shape: Tube, anatomy: Anatomy, side: Side, voxel_mm: float) -> tuple[Grid, np.ndarray, np.ndarray]:
    """Return a grid around the shape, which of its voxels are inside the shape, and their CSF fractions."""
    mirror = np.array([side.sign, 1, 1])
    lattice = grid_around(shape.corners(), 2.0).points()
    grid = grid_around(anatomy.mni.to_patient(lattice[shape.holds(lattice)] * mirror), voxel_mm, 2.0, anatomy.to_head)
    points = grid.points()
    csf = anatomy.tissues.with_data(anatomy.tissues.data[..., Tissue.CSF]).sample(points)
    return grid, shape.holds(anatomy.mni.to_mni(points) * mirror), csf

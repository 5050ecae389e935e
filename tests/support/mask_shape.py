"""Checks on the shape of a delivered mask and its margin, which need no true tip."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.image import bounding_box
from pipeline.result import Radiation

ANTERIOR_MM = 30
SLAB_MM = 2


def split_slabs(radiation: Radiation, anatomy: Anatomy) -> int:
    """Return how many coronal slabs of the anterior 30 mm hold the mask in two or more parts."""
    mask = radiation.tract.mask.cropped(bounding_box(radiation.tract.mask.data))
    posterior_mm = anatomy.anterior_mm(radiation.tip) - anatomy.anterior_mm(mask.grid.points())
    slabs = np.floor((posterior_mm + 1e-3) / SLAB_MM)
    touching = np.ones((3, 3, 3))
    return sum(ndimage.label(mask.data & (slabs == slab), touching)[1] > 1 for slab in range(ANTERIOR_MM // SLAB_MM))


def posterior_margin_mm(radiation: Radiation, anatomy: Anatomy) -> float:
    """Return the margin's maximum distance from the mask, over 30 mm posterior to the tip."""
    points = radiation.margin.occupied_points()
    posterior = points[anatomy.anterior_mm(points) < anatomy.anterior_mm(radiation.tip) - ANTERIOR_MM]
    return float(KDTree(radiation.tract.mask.occupied_points()).query(posterior)[0].max())


def crosses_midline(radiation: Radiation, anatomy: Anatomy) -> bool:
    """Return whether any of the margin lies in the other hemisphere."""
    lateral_mm = anatomy.mni.to_mni(radiation.margin.occupied_points())[:, 0] * radiation.tract.side.sign
    return bool(lateral_mm.min() < 0)

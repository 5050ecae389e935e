"""The temporal and occipital poles, found in the patient's own T1. The template only says where to look."""

import numpy as np
from scipy import ndimage

from pipeline.anatomy.brain import largest_component
from pipeline.anatomy.mni import MniMap
from pipeline.image import Image, grid_around, transform
from pipeline.side import Side

# Opposite corners in MNI millimetres, on the right. The first lies below the frontal lobe, the second above the
# cerebellum.
TEMPORAL_SEARCH = np.array([[24.0, 0.0, -48.0], [56.0, 36.0, -26.0]])
OCCIPITAL_SEARCH = np.array([[3.0, -118.0, -14.0], [32.0, -84.0, 16.0]])
SEARCH_VOXEL_MM = 0.5
# Dura and vessels on the cortex are thinner than twice this.
OPENING_MM = 2.0


def temporal_pole(tissue: Image, mni: MniMap, to_head: np.ndarray, side: Side) -> np.ndarray | None:
    """Return the temporal lobe's most anterior point along the aligned head's axis, or None if there is no tissue.

    `tissue` is the sum of the grey and white matter fractions.
    """
    return _furthest_tissue(tissue, mni, to_head, TEMPORAL_SEARCH * [side.sign, 1, 1], 1)


def occipital_pole(tissue: Image, mni: MniMap, to_head: np.ndarray, side: Side) -> np.ndarray | None:
    """Return the occipital lobe's most posterior point, or None, in the same way as `temporal_pole`."""
    return _furthest_tissue(tissue, mni, to_head, OCCIPITAL_SEARCH * [side.sign, 1, 1], -1)


def _furthest_tissue(
    tissue: Image, mni: MniMap, to_head: np.ndarray, corners: np.ndarray, y_sign: int
) -> np.ndarray | None:
    grid = grid_around(mni.to_patient(grid_around(corners, 4.0).points()), SEARCH_VOXEL_MM, axes=to_head)
    points = grid.points()
    radius = OPENING_MM / SEARCH_VOXEL_MM
    core = ndimage.distance_transform_edt(tissue.sample(points) > 0.5) > radius
    where = mni.to_mni(points[core])
    core[core] = np.all((where >= corners.min(axis=0)) & (where <= corners.max(axis=0)), axis=-1)
    if not core.any():
        return None
    centres = transform(to_head, points[largest_component(core)])
    extent_mm = y_sign * centres[:, 1]
    pole = centres[extent_mm > extent_mm.max() - 2 * SEARCH_VOXEL_MM].mean(axis=0)
    # The surface lies between the last voxel of tissue and the first without.
    pole[1] = y_sign * (extent_mm.max() + OPENING_MM + SEARCH_VOXEL_MM / 2)
    return transform(np.linalg.inv(to_head), pole)

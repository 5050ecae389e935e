"""Tells whether points lie in the head that a T1 shows."""

import numpy as np
from scipy import ndimage
from scipy.spatial import ConvexHull, QhullError

from pipeline.image import Image

HEAD_VOXEL_MM = 4.0
# Of the T1's brightest tissue: above the noise in air, and below the brain.
HEAD_LEVEL = 0.1
# The hull is coarse, and a T1 may have been stripped of its skull or face.
HEAD_TOLERANCE_MM = 10.0
MAX_POINTS = 2000


def head_hull(t1: Image) -> np.ndarray | None:
    """Return the planes of the head's convex hull, which includes the sinuses and orbits, or None without a head."""
    strides = np.maximum(np.rint(HEAD_VOXEL_MM / t1.grid.spacing_mm), 1).astype(int)
    coarse = np.nan_to_num(t1.data[tuple(slice(None, None, stride) for stride in strides)])
    bright = ndimage.binary_opening(coarse > HEAD_LEVEL * np.percentile(coarse, 99.5))
    try:
        return ConvexHull(t1.grid.to_world(np.argwhere(bright) * strides)).equations
    except (QhullError, ValueError):
        return None


def share_outside(hull: np.ndarray, points: np.ndarray) -> float:
    """Return the fraction of the points that lie clearly outside the hull, judged from an even sample of them."""
    points = points[:: len(points) // MAX_POINTS + 1]
    return float(np.mean(np.max(points @ hull[:, :3].T + hull[:, 3], axis=1) > HEAD_TOLERANCE_MM))

"""How far behind the temporal pole a resection stays clear of the safety margin."""

import math

import numpy as np

from pipeline.image import bounding_box, transform
from pipeline.result import Radiation


def clear_resection_mm(radiation: Radiation, to_head: np.ndarray) -> float:
    """Return the longest resection, in whole tenths of a millimetre, that does not enter the safety margin.

    A resection removes all that is anterior to a plane, as in `Radiation.resections`. The result is 0 if the margin
    reaches the level of the pole, and then no resection is clear.
    """
    margin = radiation.margin.cropped(bounding_box(radiation.margin.data))
    front_mm = transform(to_head, margin.occupied_points())[:, 1].max()
    depth_mm = transform(to_head, radiation.temporal_pole)[1] - front_mm
    # A resection that ends exactly at the margin's first voxel enters it.
    return max(math.ceil(round(10 * depth_mm, 6)) - 1, 0) / 10

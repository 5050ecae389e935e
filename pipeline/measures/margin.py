"""The safety margin, and what resections of different lengths would reach."""

import numpy as np
from scipy import ndimage

from pipeline.anatomy.survey import Anatomy
from pipeline.image import Image, bounding_box
from pipeline.result import Resection

RESECTION_LENGTHS_MM = range(20, 61, 5)


def safety_margin(mask: Image, anatomy: Anatomy, front_mm: float, least_mm: float) -> tuple[Image, float]:
    """The mask grown evenly, by at least `least_mm` and until it reaches forward to `front_mm`; and by how much."""
    spacing = mask.grid.spacing_mm
    shortfall_mm = front_mm - anatomy.forward_mm(mask.occupied_points()).max()
    box = bounding_box(mask.data, pad=int(max(least_mm, shortfall_mm) / spacing.min()) + 4)
    near = mask.cropped(box)
    distance = ndimage.distance_transform_edt(~near.data, sampling=spacing)
    ahead = anatomy.forward_mm(near.grid.points()) >= front_mm
    width_mm = np.ceil(10 * max(least_mm, distance[ahead].min() if ahead.any() else shortfall_mm)) / 10
    margin = np.zeros_like(mask.data)
    margin[box] = distance <= width_mm + 1e-3
    return mask.with_data(margin), float(width_mm)


def resections(margin_depth_mm: float, loop_depths_mm: np.ndarray) -> tuple[Resection, ...]:
    """Depths are behind the temporal pole: of the margin's front, and of each loop streamline's."""
    return tuple(
        Resection(float(length), bool(length >= margin_depth_mm), round(float(np.mean(loop_depths_mm <= length)), 3))
        for length in RESECTION_LENGTHS_MM
    )

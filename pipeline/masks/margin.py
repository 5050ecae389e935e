"""The safety margin, and what resections of different lengths would reach."""

import numpy as np
from scipy import ndimage
from scipy.spatial import KDTree

from pipeline.anatomy.brain import largest_component
from pipeline.anatomy.t1_processing import Anatomy
from pipeline.image import Image, bounding_box, transform
from pipeline.result import ResectionEffect
from pipeline.side import Side

RESECTION_LENGTHS_MM = range(20, 61, 5)
# The uncertainty of the tip is that of the loop, and has faded this far posterior to it, at the level of the LGN.
TAPER_MM = 22.0
# The loop's path past the tip is unknown too, so the margin widens by this fraction of how far it is carried.
FLARE = 0.25
MIN_RADIUS_MM = 2.0  # of the ball that is swept, since a thinner trail could pass between the voxels
STEP_MM = 0.5
# Voxels of the loop that are at least this probable join the margin.
MIN_PROBABILITY = 0.1


def safety_margin(
    mask: Image, probability: Image, anatomy: Anatomy, side: Side, anterior_mm: float, min_mm: float
) -> tuple[Image, float]:
    """Return the margin, and its width at the tip, where it is widest.

    The margin is `min_mm` wide where the tract is certain. Over the loop it is carried anteriorly until it reaches
    `anterior_mm`, and includes what `probability` shows as possible. It stops at the midline.
    """
    spacing_mm = mask.grid.spacing_mm
    tract = transform(anatomy.to_head, mask.occupied_points())
    tip = tract[tract[:, 1].argmax()]
    box = bounding_box(mask.data, pad=int(max(min_mm, anterior_mm - tip[1]) / spacing_mm.min()) + 4)
    near = mask.cropped(box)
    points = near.grid.points()
    in_head, distance_mm = transform(anatomy.to_head, points), ndimage.distance_transform_edt(~near.data, spacing_mm)

    width_mm = _width_mm(in_head[in_head[..., 1] >= anterior_mm - 5e-5] - tip, anterior_mm - tip[1], min_mm)
    inside = distance_mm <= min_mm + 1e-3
    around_loop = ~inside & (distance_mm <= width_mm + 1e-3) & (in_head[..., 1] > tip[1] - TAPER_MM)
    possible = (probability.data[box] >= MIN_PROBABILITY) & (in_head[..., 1] <= anterior_mm)
    inside[around_loop] = possible[around_loop] | _swept(tract, in_head[around_loop], width_mm, min_mm)
    inside[inside] = anatomy.mni.to_mni(points[inside])[:, 0] * side.sign > 0

    margin = np.zeros_like(mask.data)
    margin[box] = largest_component(inside | near.data, corners=True) | near.data
    return mask.with_data(margin), width_mm


def _radius_mm(reach_mm: float, min_mm: float) -> float:
    """Return the radius of the ball that ends `reach_mm` anterior to a voxel of the tract."""
    return min(reach_mm, max(min_mm + FLARE * (reach_mm - min_mm), MIN_RADIUS_MM))


def _width_mm(offsets: np.ndarray, shortfall_mm: float, min_mm: float) -> float:
    """Return how far the margin must reach from the tip to hold a voxel at one of these offsets from it."""
    widths_mm = np.ceil(10 * max(shortfall_mm, min_mm) - 1e-3) / 10 + np.arange(50) / 10
    nearest = offsets[np.argsort(np.linalg.norm(offsets, axis=1))[:500]]
    for width_mm in widths_mm:
        radius_mm = _radius_mm(width_mm, min_mm)
        if np.any(np.linalg.norm(nearest - (0, width_mm - radius_mm, 0), axis=1) <= radius_mm + 1e-4):
            return round(float(width_mm), 1)
    return round(float(widths_mm[0]), 1)  # the T1 ends first


def _swept(tract: np.ndarray, points: np.ndarray, width_mm: float, min_mm: float) -> np.ndarray:
    """Return which points the tract sweeps as it is carried anteriorly: fully at the tip, and less behind it."""
    behind_mm, steps = tract[:, 1].max() - tract[:, 1], int(np.ceil((width_mm - min_mm) / STEP_MM))
    swept = np.zeros(len(points), dtype=bool)
    for step, reach_mm in enumerate(np.linspace(min_mm, width_mm, steps + 1)[1:]):
        radius_mm = _radius_mm(reach_mm, min_mm)
        moved = tract[behind_mm < TAPER_MM * (1 - (step + 0.5) / steps)] + (0, reach_mm - radius_mm, 0)
        swept[~swept] = np.isfinite(KDTree(moved).query(points[~swept], distance_upper_bound=radius_mm + 1e-3)[0])
    return swept


def resections(margin_depth_mm: float, loop_depths_mm: np.ndarray) -> tuple[ResectionEffect, ...]:
    """Return the effect of a resection of each standard length.

    The depths are distances posterior to the temporal pole: of the margin's most anterior point, and of that of each
    streamline in the loop.
    """
    return tuple(
        ResectionEffect(
            float(length), bool(length >= margin_depth_mm), round(float(np.mean(loop_depths_mm <= length)), 3)
        )
        for length in RESECTION_LENGTHS_MM
    )

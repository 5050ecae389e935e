"""Thresholds a smooth support map into the delivered mask, and measures the overlap of two masks."""

import numpy as np

from pipeline.anatomy.brain import largest_component
from pipeline.image import Grid, Image, bounding_box

# The centres of a grid this much coarser would miss a thin tip, so there every voxel with any support counts.
COARSE_RATIO = 1.4
# The probability map is zero further than this beyond the box around its mask.
PROBABILITY_REACH_MM = 12.0


def mask_on(grid: Grid, support: Image) -> Image:
    """Return the largest connected set of voxels of `grid` in which `support` reaches 1. It may be empty."""
    mask = Image(np.zeros(grid.shape, dtype=bool), grid.affine, support.space)
    indices = np.rint(grid.to_voxel(support.with_data(support.data >= 1).occupied_points())).astype(int)
    mask.data[tuple(indices[np.all((indices >= 0) & (indices < grid.shape), axis=1)].T)] = True
    if mask.data.any():
        box = bounding_box(mask.data, pad=int(support.grid.spacing_mm.max() / grid.spacing_mm.min()) + 2)
        inside = support.on(mask.cropped(box).grid).data >= 1
        if grid.spacing_mm.max() > COARSE_RATIO * support.grid.spacing_mm.max():
            inside |= mask.data[box]
        mask.data[box] = largest_component(inside, corners=True)
    return mask


def probability_on(mask: Image, support: Image) -> Image:
    """Return half of `support` on the grid of its mask, so that the mask is exactly where it reaches one half."""
    probability = np.zeros(mask.data.shape, dtype=np.float32)
    box = bounding_box(mask.data, pad=int(PROBABILITY_REACH_MM / mask.grid.spacing_mm.min()))
    values = np.round(support.on(mask.cropped(box).grid).data / 2, 2)  # more digits would only fill the file
    probability[box] = np.where(mask.data[box], np.clip(values, 0.5, 1), np.clip(values, 0, 0.49))
    return mask.with_data(probability)


def dice(first: np.ndarray, second: np.ndarray) -> float:
    """Return the Dice overlap of two boolean arrays, or 0 if both are empty."""
    return float(2 * np.count_nonzero(first & second) / (np.count_nonzero(first) + np.count_nonzero(second) or 1))

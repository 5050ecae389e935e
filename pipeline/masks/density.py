"""Streamline density, and how stable the mask made from it is."""

from itertools import combinations

import numpy as np

from pipeline.core.streamlines import Streamlines
from pipeline.image import Grid, Image, bounding_box, transform
from pipeline.masks.threshold import dice
from pipeline.numerics.jit import compiled
from pipeline.numerics.separable import gaussian

BOOTSTRAP_PARTS = 24
BOOTSTRAP_DRAWS = 12  # which make 66 pairs
SMOOTHING_VOXELS = 0.7


def density(streamlines: Streamlines, grid: Grid) -> Image:
    """Return an image of the number of streamlines that enter each voxel of `grid`."""
    return Image(_counts_by_part(streamlines, grid, 1)[0], grid.affine, streamlines.space)


def smooth_support(streamlines: Streamlines, grid: Grid, threshold: float) -> Image:
    """Return the smoothed streamline density, scaled to reach 1 where the fraction `threshold` of them runs."""
    counts = density(streamlines, grid)
    return counts.with_data(_smoothed(counts.data / (threshold * len(streamlines))))


def repeat_dice(streamlines: Streamlines, grid: Grid, threshold: float) -> float:
    """Return the Dice overlap that the `smooth_support` masks of two such trackings would exceed 95% of the time.

    This is Tractogram Bootstrapping, after Reid, Cespedes and Pannek (2020). The streamlines are split into parts,
    which are drawn with replacement.
    """
    parts = _counts_by_part(streamlines, grid, BOOTSTRAP_PARTS)
    x, y, z = bounding_box(parts.max(axis=0), pad=2)
    parts = parts[:, x, y, z]
    evenly = np.full(BOOTSTRAP_PARTS, 1 / BOOTSTRAP_PARTS)
    draws = np.random.default_rng(0).multinomial(BOOTSTRAP_PARTS, evenly, BOOTSTRAP_DRAWS).astype(np.float32)
    levels = np.tensordot(draws, parts, 1) / (threshold * len(streamlines))
    masks = [_smoothed(level) >= 1 for level in levels]
    return float(np.quantile([dice(*pair) for pair in combinations(masks, 2)], 0.05))


def _smoothed(level: np.ndarray) -> np.ndarray:
    # Capped first, so that a dense core cannot push the edge outward.
    return gaussian(np.minimum(level, 2), [SMOOTHING_VOXELS] * 3, "reflect", truncate=2 / SMOOTHING_VOXELS)


def _counts_by_part(streamlines: Streamlines, grid: Grid, parts: int) -> np.ndarray:
    counts = np.zeros((parts, *grid.shape), dtype=np.float32)
    _count(transform(np.linalg.inv(grid.affine).astype(np.float32), streamlines.points), streamlines.offsets, counts)
    return counts


@compiled
def _count(voxels: np.ndarray, offsets: np.ndarray, counts: np.ndarray) -> None:
    parts, size_i, size_j, size_k = counts.shape
    last_visitor = np.full((size_i, size_j, size_k), -1, dtype=np.int32)
    for line in range(len(offsets) - 1):
        for point in range(offsets[line], offsets[line + 1]):
            following = min(point + 1, offsets[line + 1] - 1)
            x, y, z = voxels[point, 0], voxels[point, 1], voxels[point, 2]
            dx, dy, dz = voxels[following, 0] - x, voxels[following, 1] - y, voxels[following, 2] - z
            samples = int(2.5 * max(abs(dx), abs(dy), abs(dz))) + 1
            for sample in range(samples):
                along = sample / samples
                i, j, k = round(x + along * dx), round(y + along * dy), round(z + along * dz)
                if 0 <= i < size_i and 0 <= j < size_j and 0 <= k < size_k and last_visitor[i, j, k] != line:
                    last_visitor[i, j, k] = line
                    counts[line % parts, i, j, k] += 1

"""Streamline density, and how stable the mask made from it is."""

import numba
import numpy as np

from pipeline.image import Grid, Image
from pipeline.streamlines import Streamlines

BOOTSTRAP_PARTS = 40
BOOTSTRAP_REPEATS = 100


def density(streamlines: Streamlines, grid: Grid) -> Image:
    """How many streamlines enter each voxel."""
    return Image(_counts_by_part(streamlines, grid, 1)[0], grid.affine)


def repeat_dice(streamlines: Streamlines, grid: Grid, threshold: float) -> float:
    """The Dice overlap that the masks of two trackings like this one would exceed 95% of the time.

    Tractogram Bootstrapping, after Reid, Cespedes and Pannek (2020). The streamlines are dealt into parts, which
    are drawn with replacement. `threshold` is the share of the streamlines that puts a voxel in the mask.
    """
    parts = _counts_by_part(streamlines, grid, BOOTSTRAP_PARTS).reshape(BOOTSTRAP_PARTS, -1)
    parts = parts[:, parts.any(axis=0)]
    evenly = np.full(BOOTSTRAP_PARTS, 1 / BOOTSTRAP_PARTS)
    draws = np.random.default_rng(0).multinomial(BOOTSTRAP_PARTS, evenly, size=(2, BOOTSTRAP_REPEATS))
    first, second = draws.astype(np.float32) @ parts >= threshold * len(streamlines)
    dice = 2 * (first & second).sum(axis=1) / np.maximum(first.sum(axis=1) + second.sum(axis=1), 1)
    return float(np.quantile(dice, 0.05))


def _counts_by_part(streamlines: Streamlines, grid: Grid, parts: int) -> np.ndarray:
    counts = np.zeros((parts, *grid.shape), dtype=np.float32)
    _count(grid.to_voxel(streamlines.points), streamlines.offsets, counts)
    return counts


@numba.njit(cache=True, nogil=True)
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

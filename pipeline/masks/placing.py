"""Puts a small image on a large grid, such as the T1's, without sampling the whole of that."""

import numpy as np

from pipeline.image import Grid, Image


def placed_on(grid: Grid, image: Image) -> Image:
    """Return the image resampled onto `grid`, with zeros around it. A mask stays one, and ends at one half."""
    placed = Image(np.zeros(grid.shape, bool if image.data.dtype == bool else np.float32), grid.affine, image.space)
    corners = np.array(list(np.ndindex(2, 2, 2))) * (np.array(image.grid.shape) + 1) - 1
    voxels = grid.to_voxel(image.grid.to_world(corners))
    low, high = (np.clip(np.ceil(edge), 0, grid.shape).astype(int) for edge in (voxels.min(axis=0), voxels.max(axis=0)))
    box = tuple(map(slice, low, high))
    values = image.with_data(image.data.astype(np.float32)).on(placed.cropped(box).grid).data
    placed.data[box] = values >= 0.5 if image.data.dtype == bool else values.round(3)
    return placed

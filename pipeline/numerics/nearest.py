"""Nearest-neighbour interpolation. It needs no compiler, so `plan` does not wait for one."""

import numpy as np

POINTS_PER_BLOCK = 16384  # a block's working arrays stay in the processor's cache


def nearest(data: np.ndarray, to_voxel: np.ndarray, points: np.ndarray, outside: float | None) -> np.ndarray:
    """Return the value of the voxel nearest to each of the points (n, 3), which `to_voxel` takes to indices.

    Points beyond the image get the value `outside`, or the nearest edge value if that is None.
    """
    values = np.empty((len(points), *data.shape[3:]), data.dtype)
    last = np.array(data.shape[:3])[:, None] - 1.0
    for start in range(0, len(points), POINTS_PER_BLOCK):
        block = slice(start, start + POINTS_PER_BLOCK)
        wanted = np.floor(to_voxel[:3, :3] @ points[block].T + (to_voxel[:3, 3:] + 0.5))
        within = np.fmin(np.fmax(wanted, 0), last)
        values[block] = data[*within.astype(np.intp)]
        if outside is not None:
            values[block][(within != wanted).any(axis=0)] = outside
    return values

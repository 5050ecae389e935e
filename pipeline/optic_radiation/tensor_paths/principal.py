"""Deterministic tracking along the tensors' principal direction. Positions are in voxels of the ROIs' grid."""

from typing import NamedTuple

import numpy as np

from pipeline.numerics.jit import compiled

STEP_VOXELS = 1.0
MAX_STEPS = 200  # each way from the seed
MIN_TURN_COSINE = float(np.cos(np.radians(45)))


class DirectionField(NamedTuple):
    """The principal directions, and the two ROIs that a fibre must pass."""

    directions: np.ndarray  # (i, j, k, 3) unit vectors; zero where a streamline ends
    to_start_mm: np.ndarray  # each voxel's distance from the two ROIs
    to_end_mm: np.ndarray
    start_within_mm: float
    end_within_mm: float


@compiled
def connecting_fibres(field: DirectionField, seeds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Track both ways from each seed, and keep the part between the two ROIs of each fibre that passes both.

    Return the points of all those parts, and the number of points in each.
    """
    fibre = np.empty((2 * MAX_STEPS + 1, 3), dtype=np.float32)
    points = np.empty((len(seeds) * len(fibre), 3), dtype=np.float32)
    counts = np.empty(len(seeds), dtype=np.int64)
    stored = kept = 0
    for seed in range(len(seeds)):
        for axis in range(3):
            fibre[MAX_STEPS, axis] = seeds[seed, axis]
        first, last = _extend(field.directions, fibre, -1), _extend(field.directions, fibre, 1)
        start = _nearest(field.to_start_mm, fibre, first, last, field.start_within_mm)
        if start < 0:
            continue
        # From the fibre's far end inwards, so that of equally near points the furthest along is taken.
        far, near = (last, first) if start - first < last - start else (first, last)
        end = _nearest(field.to_end_mm, fibre, far, near, field.end_within_mm)
        if end < 0 or abs(end - start) < 2:
            continue
        counts[kept] = abs(end - start) + 1
        for step in range(counts[kept]):
            for axis in range(3):
                points[stored + step, axis] = fibre[start + step if end > start else start - step, axis]
        stored, kept = stored + counts[kept], kept + 1
    return points[:stored].copy(), counts[:kept].copy()


@compiled
def _nearest(distance_mm: np.ndarray, fibre: np.ndarray, first: int, last: int, within_mm: float) -> int:
    """Return the index of the fibre's first point at its minimum distance, or -1 if that exceeds `within_mm`."""
    nearest, min_mm, way = -1, within_mm + 1e-3, 1 if last >= first else -1
    for at in range(first, last + way, way):
        here_mm = distance_mm[int(fibre[at, 0] + 0.5), int(fibre[at, 1] + 0.5), int(fibre[at, 2] + 0.5)]
        if here_mm < min_mm:
            nearest, min_mm = at, here_mm
    return nearest


@compiled
def _extend(directions: np.ndarray, fibre: np.ndarray, way: int) -> int:
    """Extend the fibre from its middle point in one direction, and return the index of its last point.

    Each step takes its direction from half a step ahead, because plain steps drift to the outside of a bend.
    """
    at = MAX_STEPS
    x, y, z = fibre[at, 0], fibre[at, 1], fibre[at, 2]
    i, j, k = int(x + 0.5), int(y + 0.5), int(z + 0.5)
    dx, dy, dz = way * directions[i, j, k, 0], way * directions[i, j, k, 1], way * directions[i, j, k, 2]
    half = STEP_VOXELS / 2
    for _ in range(MAX_STEPS):
        i, j, k = int(x + half * dx + 0.5), int(y + half * dy + 0.5), int(z + half * dz + 0.5)
        nx, ny, nz = directions[i, j, k, 0], directions[i, j, k, 1], directions[i, j, k, 2]
        cosine = nx * dx + ny * dy + nz * dz
        if abs(cosine) < MIN_TURN_COSINE:
            break
        dx, dy, dz = (nx, ny, nz) if cosine > 0 else (-nx, -ny, -nz)
        x, y, z, at = x + STEP_VOXELS * dx, y + STEP_VOXELS * dy, z + STEP_VOXELS * dz, at + way
        fibre[at, 0], fibre[at, 1], fibre[at, 2] = x, y, z
    return at

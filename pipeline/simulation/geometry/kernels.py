"""The simulator's compiled loops. Coordinates here are voxel indices."""

import numpy as np
from numba import njit

# A fibre's signal is smooth enough up to b = 3000 to be a polynomial of this degree in its direction.
DEGREE = 8
MOMENTS = (DEGREE + 1) * (DEGREE + 2) // 2


@njit(cache=True, fastmath=True, inline="always")
def _trilinear(volume: np.ndarray, x: float, y: float, z: float, out: np.ndarray) -> None:
    """Write every channel of `volume` at one point to `out`. The edge values continue outside."""
    x = min(max(x, 0.0), volume.shape[0] - 1.0001)
    y = min(max(y, 0.0), volume.shape[1] - 1.0001)
    z = min(max(z, 0.0), volume.shape[2] - 1.0001)
    i, j, k = int(x), int(y), int(z)
    u, v, w = x - i, y - j, z - k
    for c in range(len(out)):
        low = (1 - v) * ((1 - w) * volume[i, j, k, c] + w * volume[i, j, k + 1, c])
        low += v * ((1 - w) * volume[i, j + 1, k, c] + w * volume[i, j + 1, k + 1, c])
        high = (1 - v) * ((1 - w) * volume[i + 1, j, k, c] + w * volume[i + 1, j, k + 1, c])
        high += v * ((1 - w) * volume[i + 1, j + 1, k, c] + w * volume[i + 1, j + 1, k + 1, c])
        out[c] = (1 - u) * low + u * high


@njit(cache=True, fastmath=True)
def pull(volume: np.ndarray, lattice: np.ndarray, step: int, out: np.ndarray) -> None:
    """Fill `out` from `volume`. `lattice` holds where in `volume` every `step`th voxel of `out` lies."""
    at = np.empty(3, np.float32)
    values = np.empty(out.shape[3], np.float32)
    for i in range(out.shape[0]):
        for j in range(out.shape[1]):
            for k in range(out.shape[2]):
                _trilinear(lattice, i / step, j / step, k / step, at)
                _trilinear(volume, at[0], at[1], at[2], values)
                for c in range(len(values)):
                    out[i, j, k, c] = values[c]


@njit(cache=True, fastmath=True)
def nearest_balls(centres: np.ndarray, radii: np.ndarray, distance: np.ndarray, nearest: np.ndarray) -> None:
    """Lower `distance` to each voxel's signed distance from the union of balls, and note the ball that gave it."""
    for ball in range(len(radii)):
        x, y, z = centres[ball]
        extent = radii[ball] + 0.5
        for i in range(max(0, int(x - extent)), min(distance.shape[0], int(x + extent) + 1)):
            for j in range(max(0, int(y - extent)), min(distance.shape[1], int(y + extent) + 1)):
                for k in range(max(0, int(z - extent)), min(distance.shape[2], int(z + extent) + 1)):
                    gap = np.sqrt((i - x) ** 2 + (j - y) ** 2 + (k - z) ** 2) - radii[ball]
                    if gap < distance[i, j, k]:
                        distance[i, j, k] = gap
                        nearest[i, j, k] = ball


@njit(cache=True, fastmath=True)
def add_moments(moments: np.ndarray, rows: np.ndarray, directions: np.ndarray, weights: np.ndarray) -> None:
    """Add each direction's monomials of degree `DEGREE`, weighted, to its row."""
    powers = np.ones((3, DEGREE + 1))
    for entry in range(len(rows)):
        for axis in range(3):
            for power in range(DEGREE):
                powers[axis, power + 1] = powers[axis, power] * directions[entry, axis]
        column = 0
        for a in range(DEGREE + 1):
            for b in range(DEGREE + 1 - a):
                moments[rows[entry], column] += weights[entry] * powers[0, a] * powers[1, b] * powers[2, DEGREE - a - b]
                column += 1


@njit(cache=True, fastmath=True, inline="always")
def _cubic(volume: np.ndarray, x: float, y: float, z: float, taps: np.ndarray) -> float:
    """Interpolate by Catmull-Rom, because linear interpolation would blur just the volumes that moved."""
    i, j, k = int(np.floor(x)), int(np.floor(y)), int(np.floor(z))
    if min(i, j, k) < 1 or i > volume.shape[0] - 3 or j > volume.shape[1] - 3 or k > volume.shape[2] - 3:
        return 0.0
    for axis, t in enumerate((x - i, y - j, z - k)):
        taps[axis, 0] = t * (t * (1 - 0.5 * t) - 0.5)
        taps[axis, 1] = t * t * (1.5 * t - 2.5) + 1
        taps[axis, 2] = t * (t * (2 - 1.5 * t) + 0.5)
        taps[axis, 3] = t * t * (0.5 * t - 0.5)
    total = 0.0
    for a in range(4):
        for b in range(4):
            line = 0.0
            for c in range(4):
                line += taps[2, c] * volume[np.uint32(i + a - 1), np.uint32(j + b - 1), np.uint32(k + c - 1)]
            total += taps[0, a] * taps[1, b] * line
    return total


@njit(cache=True, fastmath=True)
def displace(still: np.ndarray, to_still: np.ndarray, field: np.ndarray, eddy: np.ndarray, out: np.ndarray) -> None:
    """Move the head, then shift it along axis 1 and pile up or thin out its signal, in one resampling.

    `to_still` maps the voxels of `out` to those of `still` and of `field`, the shift that travels with the head.
    `eddy` holds the four coefficients of the shift that stays with the scanner.
    """
    edges = np.arange(out.shape[1] + 1) - 0.5
    shifted, value, taps = np.empty_like(edges), np.empty(1, np.float32), np.empty((3, 4))
    dx, dy, dz = to_still[0, 1], to_still[1, 1], to_still[2, 1]
    for i in range(out.shape[0]):
        for k in range(out.shape[2]):
            x, y, z = to_still[:3, 0] * i + to_still[:3, 2] * k + to_still[:3, 3]
            for j, edge in enumerate(edges):
                _trilinear(field, x + dx * edge, y + dy * edge, z + dz * edge, value)
                shifted[j] = edge + value[0] + eddy[0] * i + eddy[1] * edge + eddy[2] * k + eddy[3]
            sources = np.interp(edges, shifted, edges)
            for j in range(out.shape[1]):
                at = (sources[j] + sources[j + 1]) / 2
                signal = _cubic(still, x + dx * at, y + dy * at, z + dz * at, taps)
                out[i, j, k] = signal * (sources[j + 1] - sources[j])

"""Trilinear interpolation at scattered points."""

import numpy as np

from pipeline.numerics.jit import compiled, inlined


def trilinear(data: np.ndarray, to_voxel: np.ndarray, points: np.ndarray, outside: float | None) -> np.ndarray:
    """Return float32 values at the points (n, 3), which `to_voxel` takes to indices. `data` may have a fourth axis.

    Beyond the image the values fade to `outside` within a voxel, or continue those of the edge if it is None.
    """
    volumes = np.asarray(data, np.float32).reshape(*data.shape[:3], -1)
    # The kernel is given the voxels in their order in memory, so that it is compiled once and copies nothing.
    order = np.argsort([-abs(stride) for stride in volumes.strides], kind="stable")
    stored = np.require(volumes.transpose(order), requirements=["C", "W"])
    strides = np.array(stored.strides)[np.argsort(order)] // stored.itemsize
    points = np.require(points, np.float32 if points.dtype == np.float32 else np.float64, ["C", "W"])
    values = np.empty((len(points), volumes.shape[3]), np.float32)
    geometry = np.array(volumes.shape), strides, np.array(to_voxel, np.float64, order="C")
    _interpolate(stored.ravel(), *geometry, points, outside is None, float(outside or 0), values)
    return values.reshape(len(points), *data.shape[3:])


@inlined
def _taps(position: float, size: int, stride: int, extend: bool) -> tuple[int, int, float, float]:
    """Return the offsets and the weights of the two voxels along one axis. One outside the image weighs nothing."""
    if 0.0 <= position < size - 1:
        low = int(position)
        return low * stride, (low + 1) * stride, 1.0 - (position - low), position - low
    edge = size - 1 if position > 0.0 else 0
    beyond = abs(position - edge)
    return edge * stride, edge * stride, 1.0 if extend else 1.0 - beyond if beyond < 1.0 else 0.0, 0.0


@compiled
def _interpolate(
    data: np.ndarray,
    shape: np.ndarray,
    strides: np.ndarray,
    m: np.ndarray,
    points: np.ndarray,
    extend: bool,
    outside: float,
    values: np.ndarray,
) -> None:
    for n in range(len(points)):
        x, y, z = points[n, 0], points[n, 1], points[n, 2]
        i0, i1, u0, u1 = _taps(m[0, 0] * x + m[0, 1] * y + m[0, 2] * z + m[0, 3], shape[0], strides[0], extend)
        j0, j1, v0, v1 = _taps(m[1, 0] * x + m[1, 1] * y + m[1, 2] * z + m[1, 3], shape[1], strides[1], extend)
        k0, k1, w0, w1 = _taps(m[2, 0] * x + m[2, 1] * y + m[2, 2] * z + m[2, 3], shape[2], strides[2], extend)
        covered = (u0 + u1) * (v0 + v1) * (w0 + w1)
        rest = (1.0 - covered) * outside if covered < 1.0 - 1e-12 else 0.0
        for volume in range(shape[3]):
            a, b = k0 + volume * strides[3], k1 + volume * strides[3]
            near = v0 * (w0 * data[np.uint64(i0 + j0 + a)] + w1 * data[np.uint64(i0 + j0 + b)])
            near += v1 * (w0 * data[np.uint64(i0 + j1 + a)] + w1 * data[np.uint64(i0 + j1 + b)])
            far = v0 * (w0 * data[np.uint64(i1 + j0 + a)] + w1 * data[np.uint64(i1 + j0 + b)])
            far += v1 * (w0 * data[np.uint64(i1 + j1 + a)] + w1 * data[np.uint64(i1 + j1 + b)])
            values[n, volume] = u0 * near + u1 * far + rest if covered else outside

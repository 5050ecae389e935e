"""Cubic B-spline interpolation of images and their gradients at scattered points (Unser 1999)."""

from __future__ import annotations

from dataclasses import dataclass

import numba
import numpy as np
from scipy import ndimage

from pipeline.image import Grid, Image


@dataclass(frozen=True, eq=False)
class Spline:
    """An image as cubic B-spline coefficients. Beyond the grid, the value at its edge continues."""

    coefficients: np.ndarray  # float32, three axes, contiguous
    affine: np.ndarray

    @staticmethod
    def through(image: Image) -> Spline:
        """Return the spline that passes through every voxel's value."""
        return Spline(ndimage.spline_filter(image.data, 3, np.float32, "mirror"), image.affine)

    @staticmethod
    def blurred(image: Image, sigma_mm: float) -> Spline:
        """Return a smoothed spline for registration.

        Without a prefilter, noise is smoothed alike on and between voxels, so that no shift is favoured.
        """
        return Spline(blur(image, sigma_mm).data, image.affine)

    @property
    def grid(self) -> Grid:
        """The grid of the coefficients."""
        return Grid(self.coefficients.shape, self.affine)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the values (n,) at points (n, 3)."""
        return self.with_slopes(points)[0]

    def with_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values (n,) and their gradients per millimetre (n, 3) at points (n, 3)."""
        return _evaluate(self.coefficients, np.linalg.inv(self.affine), np.ascontiguousarray(points, np.float64))


def blur(image: Image, sigma_mm: float) -> Image:
    """Return the image as float32, smoothed with a Gaussian."""
    data = np.ascontiguousarray(image.data, np.float32)
    return image.with_data(ndimage.gaussian_filter(data, sigma_mm / image.grid.spacing_mm, mode="nearest", truncate=3))


def inside(grid: Grid, points: np.ndarray, margin_voxels: float = 0.5) -> np.ndarray:
    """Return whether each point lies no further than the margin beyond the outermost voxel centres."""
    indices = grid.to_voxel(points)
    return np.all((indices >= -margin_voxels) & (indices <= np.array(grid.shape) - 1 + margin_voxels), axis=-1)


@numba.njit(inline="always", fastmath=True)
def _taps(to_voxel: np.ndarray, point: np.ndarray, axis: int, size: int) -> tuple:
    """Return the four voxels along one axis that contribute to a point, their weights, and the weights' derivatives."""
    row = to_voxel[axis]
    wanted = row[0] * point[0] + row[1] * point[1] + row[2] * point[2] + row[3]
    last = size - 1
    position = min(wanted, float(last)) if wanted > 0.0 else 0.0
    i = max(min(int(position), last - 1), 0)
    t = position - i
    u = 1.0 - t
    voxels = (min(abs(i - 1), last), i, min(i + 1, last), i + 2 if i + 2 <= last else i)
    weights = (u * u * u / 6, 2 / 3 - t * t * (1 - t / 2), 2 / 3 - u * u * (1 - u / 2), t * t * t / 6)
    return voxels, weights, (-u * u / 2, t * (1.5 * t - 2), -u * (1.5 * u - 2), t * t / 2)


@numba.njit(cache=True, nogil=True, fastmath=True)
def _evaluate(coefficients: np.ndarray, to_voxel: np.ndarray, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    values = np.empty(len(points), np.float32)
    slopes = np.empty((len(points), 3), np.float32)
    for n in range(len(points)):
        xs, wx, dx = _taps(to_voxel, points[n], 0, coefficients.shape[0])
        ys, wy, dy = _taps(to_voxel, points[n], 1, coefficients.shape[1])
        zs, wz, dz = _taps(to_voxel, points[n], 2, coefficients.shape[2])
        z0, z1, z2, z3 = np.uint64(zs[0]), np.uint64(zs[1]), np.uint64(zs[2]), np.uint64(zs[3])
        value = along_x = along_y = along_z = 0.0
        for i in range(4):
            plane = plane_y = plane_z = 0.0
            for j in range(4):
                line = coefficients[np.uint64(xs[i]), np.uint64(ys[j])]
                a, b, c, d = line[z0], line[z1], line[z2], line[z3]
                on_line = a * wz[0] + b * wz[1] + c * wz[2] + d * wz[3]
                plane += wy[j] * on_line
                plane_y += dy[j] * on_line
                plane_z += wy[j] * (a * dz[0] + b * dz[1] + c * dz[2] + d * dz[3])
            value += wx[i] * plane
            along_x += dx[i] * plane
            along_y += wx[i] * plane_y
            along_z += wx[i] * plane_z
        values[n] = value
        for axis in range(3):
            slopes[n, axis] = along_x * to_voxel[0, axis] + along_y * to_voxel[1, axis] + along_z * to_voxel[2, axis]
    return values, slopes

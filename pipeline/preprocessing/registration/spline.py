"""Cubic B-spline interpolation of images and their gradients at scattered points."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pipeline.image import Grid, Image
from pipeline.numerics.cubic import cubic
from pipeline.numerics.separable import gaussian, spline_coefficients


@dataclass(frozen=True, eq=False)
class Spline:
    """An image as cubic B-spline coefficients. Beyond the grid, the value at its edge continues."""

    coefficients: np.ndarray  # float32, three axes, contiguous
    affine: np.ndarray

    @staticmethod
    def through(image: Image) -> Spline:
        """Return the spline that passes through every voxel's value."""
        return Spline(spline_coefficients(image.data), image.affine)

    @staticmethod
    def blurred(image: Image, sigma_mm: float, voxel_mm: float = 0.0) -> Spline:
        """Return a smoothed spline for registration, on a coarser grid if `voxel_mm` is given.

        Without a prefilter, noise is smoothed alike on and between voxels, so that no shift is favoured.
        """
        smooth = blur(image, sigma_mm, voxel_mm)
        return Spline(smooth.data, smooth.affine)

    @property
    def grid(self) -> Grid:
        """The grid of the coefficients."""
        return Grid(self.coefficients.shape, self.affine)

    def at(self, points: np.ndarray) -> np.ndarray:
        """Return the values (n,) at points (n, 3)."""
        return cubic(self.coefficients, np.linalg.inv(self.affine), points, with_slopes=False)[0]

    def with_slopes(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the values (n,) and their gradients per millimetre (n, 3) at points (n, 3)."""
        return cubic(self.coefficients, np.linalg.inv(self.affine), points, with_slopes=True)


def blur(image: Image, sigma_mm: float, voxel_mm: float = 0.0) -> Image:
    """Return the image as float32, smoothed with a Gaussian, and downsampled by whole steps to about `voxel_mm`."""
    steps = np.maximum(np.round(voxel_mm / image.grid.spacing_mm), 1).astype(int)
    smooth = gaussian(image.data, sigma_mm / image.grid.spacing_mm, "nearest", truncate=3, steps=steps)
    return Image(smooth, image.affine @ np.diag([*steps, 1]), image.space)


def inside(grid: Grid, points: np.ndarray, margin_voxels: float = 0.5) -> np.ndarray:
    """Return whether each of the points (n, 3) lies no further than the margin beyond the outermost voxel centres."""
    to_voxel, half = np.linalg.inv(grid.affine), (np.array(grid.shape)[:, None] - 1) / 2
    from_centre = to_voxel[:3, :3] @ points.T
    from_centre += to_voxel[:3, 3:] - half
    return np.all(np.abs(from_centre, out=from_centre) <= half + margin_voxels, axis=0)

"""Greedy symmetric normalisation (SyN, Avants et al. 2008) by mutual information. A test checks it against ANTs.

Both images are warped towards a middle space. ANTs inverts both warps at every step, on one thread if it is to repeat
its result. Here only the warps out of the middle are kept, and they are inverted once, at the end.
"""

import numpy as np

from pipeline.anatomy.registration.metrics import mutual_information
from pipeline.image import Grid, Image
from pipeline.numerics.cubic import cubic
from pipeline.numerics.separable import gaussian, spline_coefficients

# Each level's shrink factor, smoothing in voxels of the images, and iterations.
LEVELS = ((4, 2.0, 12), (2, 1.0, 12), (1, 0.0, 6))
# The longest displacement of one step, and the smoothing of each step, in voxels of the level.
STEP_VOXELS = 0.25
STEP_SMOOTHING_VOXELS = np.sqrt(3)
INVERSE_TOLERANCE_MM = 0.02
MAX_INVERSE_ITERATIONS = 40


def register_syn(fixed: Image, moving: Image) -> tuple[Image, Image]:
    """Return the displacements in millimetres from the fixed image to the moving one, and those back.

    The images share one isotropic grid whose axes are those of space, and their values lie between 0 and 1.
    """
    warps = [fixed.with_data(np.zeros((1, 1, 1, 3), np.float32))] * 2
    for shrink, smoothing, iterations in LEVELS:
        grid = _shrunk(fixed.grid, shrink)
        points, splines = grid.points(), [_spline(image, smoothing) for image in (fixed, moving)]
        warps = [Image(warp.sample(points, outside=None), grid.affine) for warp in warps]
        for iteration in range(iterations):
            (one, one_slopes), (other, other_slopes) = (
                cubic(spline, np.linalg.inv(fixed.affine), (points + warp.data).reshape(-1, 3), with_slopes=True)
                for spline, warp in zip(splines, warps, strict=True)
            )
            # Steps of one length would swing about the optimum, so they shorten in a level's second half.
            step_mm = STEP_VOXELS * float(grid.spacing_mm[0]) * min(1, 2 * (1 - iteration / iterations))
            # Each image goes against the other's ascent. By their own, both would drift towards more entropy.
            ascents = _ascent(one, other, other_slopes, grid), _ascent(other, one, one_slopes, grid)
            warps = [_after(-step_mm * ascent, warp, points) for ascent, warp in zip(ascents, warps, strict=True)]
    to_fixed, to_moving = warps
    points = fixed.grid.points()
    return _after(_inverse(to_fixed, points), to_moving, points), _after(_inverse(to_moving, points), to_fixed, points)


def _shrunk(grid: Grid, factor: int) -> Grid:
    shape = np.array(grid.shape) // factor
    affine = grid.affine @ np.diag([factor, factor, factor, 1])
    affine[:3, 3] = grid.to_world((np.array(grid.shape) - 1 - factor * (shape - 1)) / 2)
    return Grid(tuple(shape), affine)


def _spline(image: Image, smoothing: float) -> np.ndarray:
    return gaussian(image.data, [smoothing] * 3, "reflect") if smoothing else spline_coefficients(image.data)


def _ascent(target: np.ndarray, values: np.ndarray, slopes: np.ndarray, grid: Grid) -> np.ndarray:
    """Return smooth displacements that bring `values` nearer to `target`: at most 1 long, and 0 on the grid's faces."""
    force = (slopes.T * mutual_information(target, values)[1]).reshape(3, *grid.shape)
    force = gaussian(force, [STEP_SMOOTHING_VOXELS] * 3, "nearest")
    force[:, [0, -1]] = force[:, :, [0, -1]] = force[:, :, :, [0, -1]] = 0
    longest = float(np.sqrt(np.einsum("i...,i...->...", force, force).max()))
    return np.stack(list(force / (longest or 1.0)), axis=-1)


def _after(first: np.ndarray, warp: Image, points: np.ndarray) -> Image:
    """Return the displacements of `first` and then `warp`, on the warp's grid, whose voxels lie at `points`."""
    return warp.with_data(first + warp.sample(points + first, outside=None))


def _inverse(warp: Image, points: np.ndarray) -> np.ndarray:
    """Return the displacements that undo the warp, by a damped fixed-point iteration on the points still in error."""
    inverse, origins = -warp.data.reshape(-1, 3), points.reshape(-1, 3)
    unsettled = np.arange(len(inverse))
    for _ in range(MAX_INVERSE_ITERATIONS):
        guess = inverse.take(unsettled, axis=0)
        error = guess + warp.sample(origins.take(unsettled, axis=0) + guess, outside=None)
        inverse[unsettled] = guess - 0.6 * error
        unsettled = unsettled[np.einsum("ni,ni->n", error, error) > INVERSE_TOLERANCE_MM**2]
    return inverse.reshape(points.shape)

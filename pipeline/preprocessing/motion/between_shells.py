"""Rigid registration between the mean images of two shells.

CSF is bright in one and dark in the other, while iron and the bias field darken both. So no one function maps their
intensities, and they are compared in small blocks, each with a slope of its own.
"""

import numpy as np
from scipy import sparse

from pipeline.image import Image, transform
from pipeline.preprocessing.registration.masks import dilate, erode, estimate_bias_field, points_in
from pipeline.preprocessing.registration.rigid import Fit, Target, has_converged, register, rigid_matrix, rigid_slopes
from pipeline.preprocessing.registration.spline import Spline, inside

# Capped at this fraction of the tissue's signal, both images show the same outline, which captures a large move.
OUTLINE_CAP = 0.6
# CSF around the brain shows in one shell and not in the next, so the blocks lie at least this deep in the brain.
DEPTH_MM = 6.0
BLOCK_MM = 16.0
MIN_BLOCK_POINTS = 20
ITERATIONS = 20


def register_shells(fixed: Image, moving: Image, brain: Image) -> np.ndarray:
    """Return the rigid matrix that takes points of the fixed shell's mean image to the moving shell's."""
    fixed, moving = (image.with_data(image.data / estimate_bias_field(image, brain).data) for image in (fixed, moving))
    points = points_in(erode(brain, DEPTH_MM), 24000)
    points = points[inside(fixed.grid, points, -1.0)]
    values, spline = Spline.blurred(fixed, 1.0).at(points), Spline.blurred(moving, 1.0)
    fits = [_by_blocks(points, values, spline, start) for start in (np.eye(4), _by_outline(fixed, moving, brain))]
    return max(fits, key=lambda fit: fit.explained).matrix


def _by_outline(fixed: Image, moving: Image, brain: Image) -> np.ndarray:
    one, other = (Spline.blurred(i.with_data(np.minimum(i.data, OUTLINE_CAP)), 4.0) for i in (fixed, moving))
    points = points_in(dilate(brain, 8.0), 4000)
    return register(Target(points, np.column_stack([one.at(points), np.ones(len(points))])), [other], np.eye(4)).matrix


def _by_blocks(points: np.ndarray, fixed: np.ndarray, moving: Spline, matrix: np.ndarray) -> Fit:
    """Register by Gauss-Newton on the sum over blocks of log(unexplained / total variance)."""
    _, block, counts = np.unique(points // BLOCK_MM @ [1, 1e3, 1e6], return_inverse=True, return_counts=True)
    averager = sparse.csr_matrix((1 / counts[block], (block, np.arange(len(block)))))

    def block_mean(values: np.ndarray) -> np.ndarray:
        return (averager @ values)[block]

    fixed = (fixed - block_mean(fixed))[:, None]
    fixed /= np.sqrt(block_mean(fixed**2) + 1e-12)
    counted, centre, explained = counts[block] >= MIN_BLOCK_POINTS, points.mean(axis=0), 0.0
    for _ in range(ITERATIONS):
        moved = transform(matrix, points)
        values, slopes = moving.with_slopes(moved)
        reading = np.column_stack([values, rigid_slopes(moved - centre, slopes)])
        centred = reading - block_mean(reading)
        residual = centred - fixed * block_mean(fixed * centred)
        unexplained, total = (block_mean(part[:, 0] ** 2) + 1e-6 for part in (residual, centred))
        explained = float(1 - np.mean((unexplained / total)[counted]))
        weighted = residual[:, 1:].T * (counted / unexplained)
        gradient = weighted @ residual[:, 0] - centred[:, 1:].T @ (centred[:, 0] * counted / total)
        step = -np.linalg.lstsq(weighted @ residual[:, 1:], gradient, rcond=1e-12)[0]
        matrix = rigid_matrix(step, centre) @ matrix
        if has_converged(step):
            break
    return Fit(matrix, explained)

"""Registers one T1 rigidly to another, and measures whether they show the same brain."""

from dataclasses import dataclass

import numpy as np

from pipeline.anatomy.template import template
from pipeline.image import Image, grid_around, transform
from pipeline.preprocessing.registration.rigid import Target, register
from pipeline.preprocessing.registration.spline import Spline, blur

VOXEL_MM = 2.0
_BOX_MM = np.array([[-84, -120, -70], [84, 88, 96]])
# The template is larger than most brains. Shrunk by this much it stays inside them, clear of a craniotomy.
CORE_SCALE = 0.85
# Subtracting a blur of this width leaves the cortical folds, which differ even between twins.
HIGH_PASS_MM = 4.0
BLOCKS_PER_AXIS = 3
MIN_BLOCK_POINTS = 200


@dataclass(frozen=True, eq=False)
class Alignment:
    """The rigid registration of two T1s, and their similarity after it."""

    matrix: np.ndarray  # from the first T1's millimetres to the second's
    similarity: (
        float  # the folds' correlation, as the median over blocks of the brain so that a resection cannot lower it
    )


def align_t1s(first: Image, first_to_head: np.ndarray, second: Image, second_to_head: np.ndarray) -> Alignment:
    """Return the rigid registration of two T1s, starting from each one's matrix to the aligned head."""
    fixed, moving = _high_pass(first, first_to_head), _high_pass(second, second_to_head)
    points, matrix = _core_points(), np.eye(4)
    for sigma_mm in (3.0, 0.0):
        values = Spline.blurred(fixed, sigma_mm).at(points)
        target = Target(points, np.column_stack([values, np.ones(len(values))]))
        matrix = register(target, [Spline.blurred(moving, sigma_mm)], matrix).matrix
    similarity = _similarity(points, fixed.sample(points), moving.sample(transform(matrix, points)))
    return Alignment(np.linalg.inv(second_to_head) @ matrix @ first_to_head, similarity)


def _high_pass(t1: Image, to_head: np.ndarray) -> Image:
    """Return the T1 in the aligned head, relative to its local mean, which removes the bias field."""
    fine = blur(Image(t1.data, to_head @ t1.affine), VOXEL_MM / 2).on(grid_around(_BOX_MM, VOXEL_MM))
    around = blur(fine, HIGH_PASS_MM).data
    return fine.with_data((fine.data - around) / (around + 0.1 * around.mean() + 1e-9))


def _core_points() -> np.ndarray:
    brain = template("t1")
    points = brain.grid.to_world(4 * np.argwhere(brain.data[::4, ::4, ::4]))
    points += np.random.default_rng(0).uniform(-2, 2, points.shape)
    return points.mean(axis=0) + CORE_SCALE * (points - points.mean(axis=0))


def _similarity(points: np.ndarray, first: np.ndarray, second: np.ndarray) -> float:
    cells = ((points - points.min(axis=0)) / (np.ptp(points, axis=0) + 1e-6) * BLOCKS_PER_AXIS).astype(int)
    numbers = np.ravel_multi_index(tuple(cells.T), (BLOCKS_PER_AXIS,) * 3)
    blocks = [numbers == number for number in np.flatnonzero(np.bincount(numbers) >= MIN_BLOCK_POINTS)]
    with np.errstate(invalid="ignore", divide="ignore"):  # a blank block counts as zero correlation
        return float(np.median(np.nan_to_num([np.corrcoef(first[block], second[block])[0, 1] for block in blocks])))

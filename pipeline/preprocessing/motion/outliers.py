"""Outlier detection: finds volumes that no transform can correct, from slice dropout or motion within them."""

from collections.abc import Sequence

import numpy as np

from pipeline.image import Image, transform
from pipeline.preprocessing.motion.eddy import Motion
from pipeline.preprocessing.motion.prediction import predict_volumes
from pipeline.preprocessing.registration.masks import points_in
from pipeline.preprocessing.registration.spline import inside
from pipeline.runtime.threads import in_threads

POINTS = 50000
# A slice through less of the brain than this is too small to judge, and holds no optic radiation.
MIN_SLICE_FRACTION = 0.006
# A slice has dropped out when it lacks this fraction of its predicted signal, and stands out from the other slices.
DROPOUT_LOSS = 0.15
DROPOUT_DEVIATIONS = 6.0
# A volume is also an outlier when its residual is this many times the median, and this fraction of the signal.
MAX_RESIDUAL_RATIO = 2.0
MAX_RESIDUAL_FRACTION = 0.15


def find_outliers(volumes: Sequence[Image], bvecs: np.ndarray, motion: Motion, brain: Image) -> np.ndarray:
    """Return a mask of the outliers among volumes of one contrast. A single volume is never an outlier."""
    if len(volumes) == 1:
        return np.zeros(1, bool)
    grid, poses = brain.grid, motion.poses
    points = points_in(brain, POINTS)
    unseen = in_threads(lambda pose: ~inside(grid, transform(pose, points)), poses)
    points = points[np.sum(unseen, axis=0) <= len(poses) // 20]
    to_voxel, last = np.linalg.inv(grid.affine), np.array(grid.shape)[:, None] - 1

    def nearest_voxels(pose: np.ndarray) -> np.ndarray:
        matrix = to_voxel @ pose
        return np.clip(np.rint(matrix[:3, :3] @ points.T + matrix[:3, 3:]), 0, last).astype(np.int16)

    voxels = in_threads(nearest_voxels, poses)
    signal = np.array(in_threads(lambda v: volumes[v].data[*voxels[v]], range(len(volumes)))).T
    levels = signal.mean(axis=0)
    blank = levels <= 0
    signal = signal / np.where(blank, 1, levels)
    expected = np.asfortranarray(predict_volumes(signal, motion.rotate_bvecs(bvecs)))

    # Storage order is arbitrary, so any axis may be that of the slices.
    losses = [
        np.concatenate([_slice_losses(at[axis], signal[:, v], expected[:, v]) for axis in range(3)])
        for v, at in enumerate(voxels)
    ]
    usual = 1.4826 * np.median(np.abs(np.concatenate(losses) - np.median(np.concatenate(losses))))
    dropped_out = np.array([loss.max(initial=0) for loss in losses]) > max(DROPOUT_LOSS, DROPOUT_DEVIATIONS * usual)
    misfit = np.abs(signal - expected).mean(axis=0)
    return blank | dropped_out | (misfit > max(MAX_RESIDUAL_RATIO * np.median(misfit), MAX_RESIDUAL_FRACTION))


def _slice_losses(slices: np.ndarray, signal: np.ndarray, expected: np.ndarray) -> np.ndarray:
    """Return the fraction of its predicted signal that each slice lacks."""
    large = np.bincount(slices) >= MIN_SLICE_FRACTION * len(slices)
    ratios = np.bincount(slices, signal)[large] / np.maximum(np.bincount(slices, expected)[large], 1e-6)
    # The upper quartile is a valid slice even when every second one dropped out.
    losses = 1 - ratios / max(np.percentile(ratios, 75), 1e-6)
    return losses[1:-1]  # at either end, a slight misalignment looks like a loss

"""Runs motion correction and outlier rejection shell by shell, and makes mean images of the corrected volumes."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.image import Image
from pipeline.preprocessing.motion.between_shells import register_shells
from pipeline.preprocessing.motion.eddy import Motion, fit_motion
from pipeline.preprocessing.motion.outliers import find_outliers
from pipeline.preprocessing.motion.prediction import group_by_contrast
from pipeline.preprocessing.registration.masks import dilate
from pipeline.preprocessing.registration.spline import Spline
from pipeline.runtime.threads import in_threads

# Summary images of the weighted volumes reach this far beyond the brain.
AROUND_BRAIN_MM = 14.0
# This fraction of a shell cannot have led the other volumes far astray, so their motion is only refined.
FEW_OUTLIERS = 0.1


@dataclass(frozen=True, eq=False)
class MeanImages:
    """Summary images of the motion-corrected volumes."""

    b0: Image
    weighted: Image  # the mean of the lowest shell
    anisotropy: Image  # (x, y, z, 3, 3): the traceless quadratic form of the signal over directions, all shells summed


def estimate_motion_by_shell(
    volumes: Sequence[Image], bvals: np.ndarray, bvecs: np.ndarray, brain: Image, phase: np.ndarray
) -> tuple[Motion, np.ndarray]:
    """Return each volume's motion about the mean pose of its shell, and a mask of the valid volumes.

    Where a shell has outliers, its motion is estimated again without them.
    """
    motion, valid = Motion.none(len(volumes)), np.zeros(len(volumes), bool)
    for group in group_by_contrast(bvals):
        fit = fit_motion([volumes[v] for v in group], bvecs[group], brain, phase)
        outliers = find_outliers([volumes[v] for v in group], bvecs[group], fit.motion, brain)
        if outliers.all():
            continue
        if outliers.any():
            start = fit.parameters[~outliers] if outliers.mean() <= FEW_OUTLIERS else None
            group = group[~outliers]
            fit = fit_motion([volumes[v] for v in group], bvecs[group], brain, phase, start)
        motion.head[group], motion.eddy[group], valid[group] = fit.motion.head, fit.motion.eddy, True
    return motion, valid


def chain_shells(
    volumes: Sequence[Spline],
    bvals: np.ndarray,
    bvecs: np.ndarray,
    motion: Motion,
    b0: Image,
    brain: Image,
    are_aligned: bool = False,
) -> tuple[Motion, MeanImages]:
    """Register every shell to the mean `b0`, and return the combined motion and the mean images.

    Each shell is registered to the one below, whose contrast is nearest. With `are_aligned` no shell is moved.
    """
    _, *shells = group_by_contrast(bvals)
    around = dilate(brain, AROUND_BRAIN_MM)
    head, means, form = motion.head.copy(), [b0], np.zeros((*brain.data.shape, 3, 3), np.float32)
    for shell in shells:
        splines = [volumes[v] for v in shell]
        if not are_aligned:
            head[shell] = head[shell] @ register_shells(
                means[-1], mean_image(splines, motion.poses[shell], around), brain
            )
        motion_corrected = Motion(head, motion.eddy).of(shell)
        signal = _resample(splines, motion_corrected.poses, around)
        means.append(_fill_mask(signal.mean(axis=0), around))
        form[around.data] += _quadratic_form(signal, bvecs[shell])
    return Motion(head, motion.eddy), MeanImages(b0, means[1], brain.with_data(form))


def mean_image(volumes: Sequence[Spline], poses: np.ndarray, where: Image | None = None) -> Image:
    """Return the mean of the volumes, each resampled through its pose, inside the mask `where` or everywhere."""
    where = where or Image(np.ones(volumes[0].grid.shape, bool), volumes[0].affine)
    return _fill_mask(_resample(volumes, poses, where).mean(axis=0), where)


def _resample(volumes: Sequence[Spline], poses: np.ndarray, where: Image) -> np.ndarray:
    points = where.occupied_points()
    signal = np.empty((len(volumes), len(points)), np.float32)

    def read(v: int) -> None:
        signal[v] = Spline(volumes[v].coefficients, np.linalg.solve(poses[v], volumes[v].affine)).at(points)

    in_threads(read, range(len(volumes)))
    return signal


def _fill_mask(values: np.ndarray, where: Image) -> Image:
    data = np.zeros(where.data.shape, np.float32)
    data[where.data] = values
    return where.with_data(data)


def _quadratic_form(signal: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """Fit the traceless quadratic form to `signal` (volumes, points), weighted by the number of volumes."""
    products = np.einsum("vi,vj->vij", bvecs, bvecs) - np.eye(3) / 3
    design = np.column_stack([products.reshape(-1, 9), np.ones(len(bvecs))])
    fit = len(bvecs) * np.linalg.pinv(design, rcond=0.02)[:9].astype(np.float32)
    levels = np.maximum(signal.mean(axis=1), 1e-6)
    return ((fit * (levels.mean() / levels)) @ signal).T.reshape(-1, 3, 3)

"""Motion correction from shell to shell, and the summary images that the steadied volumes give."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pipeline.image import Image, transform
from pipeline.preprocessing.motion.between_shells import register_shells
from pipeline.preprocessing.motion.eddy import Motion, estimate_motion
from pipeline.preprocessing.motion.outliers import find_outliers
from pipeline.preprocessing.motion.prediction import groups_of
from pipeline.preprocessing.registration.masks import dilate
from pipeline.preprocessing.registration.spline import Spline
from pipeline.runtime.threads import in_threads

# Summary images of the weighted volumes reach this far beyond the brain.
AROUND_BRAIN_MM = 14.0


@dataclass(frozen=True, eq=False)
class MeanImages:
    b0: Image
    weighted: Image  # the mean of the lowest shell
    anisotropy: Image  # (x, y, z, 3, 3): the traceless quadratic form of the signal over directions, all shells summed


def estimate_motion_by_shell(
    volumes: Sequence[Image], bvals: np.ndarray, bvecs: np.ndarray, brain: Image, phase: np.ndarray
) -> tuple[Motion, np.ndarray]:
    """Each volume's movement about the mean pose of its shell, and whether it is sound."""
    movement, sound = Motion.none(len(volumes)), np.zeros(len(volumes), bool)
    for group in groups_of(bvals):
        found = estimate_motion([volumes[v] for v in group], bvecs[group], brain, phase)
        spoilt = find_outliers([volumes[v] for v in group], bvecs[group], found, brain)
        if spoilt.all():
            continue
        if spoilt.any():
            group = group[~spoilt]
            found = estimate_motion([volumes[v] for v in group], bvecs[group], brain, phase)
        movement.head[group], movement.eddy[group], sound[group] = found.head, found.eddy, True
    return movement, sound


def chain_shells(
    volumes: Sequence[Spline],
    bvals: np.ndarray,
    bvecs: np.ndarray,
    movement: Motion,
    brain: Image,
    are_aligned: bool = False,
) -> tuple[Motion, MeanImages]:
    """Bring every shell to the unweighted volumes, each by way of the shell below, whose contrast is nearest."""
    unweighted, *shells = groups_of(bvals)
    around = dilate(brain, AROUND_BRAIN_MM)
    b0 = mean_image([volumes[v] for v in unweighted], movement.poses[unweighted])
    head, means, form = movement.head.copy(), [b0], np.zeros((*brain.data.shape, 3, 3), np.float32)
    for shell in shells:
        splines = [volumes[v] for v in shell]
        if not are_aligned:
            head[shell] = head[shell] @ register_shells(
                means[-1], mean_image(splines, movement.poses[shell], around), brain
            )
        motion_corrected = Motion(head, movement.eddy).of(shell)
        signal = _resampled(splines, motion_corrected.poses, around)
        means.append(_painted(signal.mean(axis=0), around))
        form[around.data] += _quadratic_form(signal, bvecs[shell])
    return Motion(head, movement.eddy), MeanImages(b0, means[1], brain.with_data(form))


def mean_image(volumes: Sequence[Spline], poses: np.ndarray, where: Image | None = None) -> Image:
    where = where or Image(np.ones(volumes[0].grid.shape, bool), volumes[0].affine)
    return _painted(_resampled(volumes, poses, where).mean(axis=0), where)


def _resampled(volumes: Sequence[Spline], poses: np.ndarray, where: Image) -> np.ndarray:
    points = where.occupied_points()
    return np.array(in_threads(lambda v: volumes[v].at(transform(poses[v], points)), range(len(volumes))))


def _painted(values: np.ndarray, where: Image) -> Image:
    data = np.zeros(where.data.shape, np.float32)
    data[where.data] = values
    return where.with_data(data)


def _quadratic_form(signal: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """From signal (volumes, points). Each shell counts by its number of volumes."""
    products = np.einsum("vi,vj->vij", bvecs, bvecs) - np.eye(3) / 3
    design = np.column_stack([products.reshape(-1, 9), np.ones(len(bvecs))])
    fit = len(bvecs) * np.linalg.pinv(design, rcond=0.02)[:9].astype(np.float32)
    levels = np.maximum(signal.mean(axis=1), 1e-6)
    return ((fit * (levels.mean() / levels)) @ signal).T.reshape(-1, 3, 3)

"""Motion and eddy-current correction within one shell, the job of FSL's eddy.

All volumes of a shell are moved at once, by Gauss-Newton, until each agrees best with what the others predict for its
direction. No weighted volume is ever compared with a b0: only the shells' means are registered, and rigidly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from pipeline.image import Grid, Image, transform
from pipeline.numerics.jit import compiled
from pipeline.preprocessing.motion.prediction import precision
from pipeline.preprocessing.registration.masks import dilate, points_in
from pipeline.preprocessing.registration.rigid import HEAD_RADIUS_MM, rigid_matrix
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.runtime.threads import in_threads

# Blur and voxel size in millimetres, points, and maximum iterations. The first level captures a centimetre, and the
# last refines.
LEVELS = ((4.0, 4.0, 4000, 12), (1.5, 0.0, 16000, 8))
CONVERGED_MM = 0.03
POINTS_PER_BLOCK = 2000


@dataclass(frozen=True, eq=False)
class Motion:
    """The transforms from the motion-corrected head into each volume."""

    head: np.ndarray  # (volumes, 4, 4), rigid
    eddy: np.ndarray  # (volumes, 4, 4), applied after it: shears and a scaling along the phase-encoding axis

    @property
    def poses(self) -> np.ndarray:
        """Each volume's whole transform: head motion, and then eddy currents."""
        return self.eddy @ self.head

    @staticmethod
    def none(count: int) -> Motion:
        """Return identity transforms for `count` volumes."""
        return Motion(*np.tile(np.eye(4), (2, count, 1, 1)))

    def of(self, volumes: np.ndarray) -> Motion:
        """Return the transforms of the chosen volumes."""
        return Motion(self.head[volumes], self.eddy[volumes])

    def rotate_bvecs(self, bvecs: np.ndarray) -> np.ndarray:
        """Return the scanner's gradient directions in the motion-corrected head's axes (Leemans and Jones 2009)."""
        return np.einsum("vi,vij->vj", bvecs, self.head[:, :3, :3])


@dataclass(frozen=True, eq=False)
class MotionFit:
    """The motion of one shell, and the parameters of each volume, from which a later fit can start."""

    motion: Motion
    parameters: np.ndarray


def fit_motion(
    volumes: Sequence[Image], bvecs: np.ndarray, brain: Image, phase: np.ndarray, start: np.ndarray | None = None
) -> MotionFit:
    """Fit the motion and eddy currents of volumes of one contrast, about their mean pose.

    `phase` is the direction of phase encoding. For b0 volumes only motion is estimated. Parameters that are given as
    `start` are only refined.
    """
    parameters = np.zeros((len(volumes), 9 if bvecs.any() else 6)) if start is None else start - start.mean(axis=0)
    if len(volumes) == 1:
        return MotionFit(Motion.none(1), parameters)
    centre, around = brain.occupied_points().mean(axis=0), dilate(brain, 4.0)
    for blur_mm, voxel_mm, count, iterations in LEVELS if start is None else LEVELS[-1:]:
        splines = in_threads(partial(Spline.blurred, sigma_mm=blur_mm, voxel_mm=voxel_mm), volumes)
        points = points_in(around, count)
        for _ in range(iterations):
            motion = _motion_from(parameters, centre, phase)
            step = _gauss_newton_step(splines, volumes[0].grid, motion, bvecs, points, centre, phase)
            parameters = _apply_step(parameters, step)
            if np.abs(step).max() < CONVERGED_MM:
                break
    if bvecs.any():
        return MotionFit(_separate_eddy_from_motion(parameters, bvecs, centre, phase), parameters)
    return MotionFit(_motion_from(parameters, centre, phase), parameters)


def _motion_from(parameters: np.ndarray, centre: np.ndarray, phase: np.ndarray) -> Motion:
    """Build the transforms from translation, rotation and any eddy-current terms, all in millimetres at the cortex."""
    head = [rigid_matrix(np.r_[row[:3], row[3:6] / HEAD_RADIUS_MM], centre) for row in parameters]
    eddy = np.tile(np.eye(4), (len(parameters), 1, 1))
    if parameters.shape[1] > 6:
        slopes = parameters[:, 6:] / HEAD_RADIUS_MM
        eddy[:, :3] += phase[:, None] * np.column_stack([slopes, -slopes @ centre])[:, None]
    return Motion(np.array(head), eddy)


def _separate_eddy_from_motion(
    parameters: np.ndarray, bvecs: np.ndarray, centre: np.ndarray, phase: np.ndarray
) -> Motion:
    """Separate eddy currents from motion where the images cannot, given that they are linear in the gradient."""
    line = np.linalg.pinv(np.column_stack([np.ones(len(bvecs)), bvecs]), rcond=0.02)
    # Eddy currents cause no scaling or shear that is common to all volumes.
    slopes = parameters[:, 6:] - line[0] @ parameters[:, 6:]
    motion = _motion_from(np.hstack([parameters[:, :6], slopes]), centre, phase)
    # A shift that follows the gradient is no motion of the head.
    shift = np.tile(np.eye(4), (len(bvecs), 1, 1))
    shift[:, :3, 3] = np.outer(bvecs @ line[1:] @ parameters[:, :3] @ phase, phase)
    return Motion(np.linalg.inv(shift) @ motion.head, motion.eddy @ shift)


def _apply_step(parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
    stepped = parameters + step
    before, change = (Rotation.from_rotvec(values[:, 3:6] / HEAD_RADIUS_MM) for values in (parameters, step))
    stepped[:, 3:6] = (change * before).as_rotvec() * HEAD_RADIUS_MM
    return stepped


def _gauss_newton_step(
    splines: Sequence[Spline],
    slab: Grid,
    motion: Motion,
    bvecs: np.ndarray,
    points: np.ndarray,
    centre: np.ndarray,
    phase: np.ndarray,
) -> np.ndarray:
    poses, width = motion.poses, 9 if bvecs.any() else 6

    signal = np.empty((len(poses), len(points)), np.float32)
    columns = np.empty((len(poses), width, len(points)), np.float32)
    offsets = np.ascontiguousarray((points - centre).T / HEAD_RADIUS_MM, np.float32)

    def read(volume: int) -> np.ndarray:
        imaged = transform(poses[volume], points)
        values, slopes = splines[volume].with_slopes(imaged)
        level = values.mean() or np.float32(1)
        signal[volume] = values / level
        _fill_columns(poses[volume, :3, :3].astype(np.float32) @ offsets, slopes / level, phase, columns[volume])
        return ~inside(slab, imaged, -0.5)

    # A volume that moved far out of the slab is an outlier, and must not cost the other volumes their points.
    usable = np.sum(in_threads(read, range(len(poses))), axis=0) <= len(poses) // 20
    if not usable.any():
        return np.zeros((len(poses), width))
    inverse = precision(signal[:, usable].T, motion.rotate_bvecs(bvecs))
    pull = inverse @ signal
    misfit = np.maximum(np.sum(pull * signal, axis=0), 0)
    root_weights = (usable / np.sqrt(1 + misfit / (2 * np.median(misfit[usable]) + 1e-12))).astype(np.float32)

    def sums(start: int) -> tuple[np.ndarray, np.ndarray]:
        block = slice(start, start + POINTS_PER_BLOCK)
        weighted = columns[:, :, block] * root_weights[block]
        flat = weighted.reshape(len(poses) * width, -1)
        return weighted @ (pull[:, block] * root_weights[block]).astype(np.float32)[..., None], flat @ flat.T

    gradient, products = map(sum, zip(*in_threads(sums, range(0, len(points), POINTS_PER_BLOCK)), strict=True))
    hessian = products * np.kron(inverse, np.ones((width, width)))
    # The data do not determine the volumes' mean pose, so it is held fixed.
    scale = np.trace(hessian) / len(hessian) or 1.0
    hessian += scale * (np.kron(np.full(inverse.shape, 1e3), np.eye(width)) + 1e-4 * np.eye(len(hessian)))
    return -np.linalg.solve(hessian, np.ravel(gradient)).reshape(-1, width)


@compiled
def _fill_columns(arms: np.ndarray, slopes: np.ndarray, phase: np.ndarray, columns: np.ndarray) -> None:
    """Fill in the derivatives by translation, rotation and, if `columns` has room, the eddy-current terms."""
    for axis in range(3):
        after, before = (axis + 1) % 3, (axis + 2) % 3
        for n in range(len(slopes)):
            columns[axis, n] = slopes[n, axis]
            columns[3 + axis, n] = arms[after, n] * slopes[n, before] - arms[before, n] * slopes[n, after]
        if len(columns) > 6:
            for n in range(len(slopes)):
                along_phase = slopes[n, 0] * phase[0] + slopes[n, 1] * phase[1] + slopes[n, 2] * phase[2]
                columns[6 + axis, n] = arms[axis, n] * along_phase

"""Head motion and eddy currents.

All volumes of a shell are moved at once, by Gauss-Newton, until each agrees best with what the others predict for its
direction. No volume is ever compared with an unweighted one: only the shells' means are linked, and rigidly.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation

from pipeline.image import Image, transform
from pipeline.preprocessing.motion.prediction import precision
from pipeline.preprocessing.registration.masks import dilate, points_in
from pipeline.preprocessing.registration.rigid import (
    HEAD_RADIUS_MM,
    rigid_matrix,
    rigid_slopes,
)
from pipeline.preprocessing.registration.spline import Spline, inside
from pipeline.runtime.threads import in_threads

# Blur in millimetres, points, and most iterations: the first level catches a centimetre, the last is exact.
LEVELS = ((4.5, 4000, 12), (1.5, 16000, 8))
SETTLED_MM = 0.03


@dataclass(frozen=True, eq=False)
class Motion:
    """From the steady head into each volume."""

    head: np.ndarray  # (volumes, 4, 4), rigid
    eddy: np.ndarray  # (volumes, 4, 4), applied after it: shears and a stretch along the phase-encoding axis

    @property
    def poses(self) -> np.ndarray:
        return self.eddy @ self.head

    @staticmethod
    def none(count: int) -> Motion:
        return Motion(*np.tile(np.eye(4), (2, count, 1, 1)))

    def of(self, volumes: np.ndarray) -> Motion:
        return Motion(self.head[volumes], self.eddy[volumes])

    def turned(self, bvecs: np.ndarray) -> np.ndarray:
        """The scanner's gradient directions as the steady head felt them (Leemans and Jones 2009)."""
        return np.einsum("vi,vij->vj", bvecs, self.head[:, :3, :3])


def estimate_motion(volumes: Sequence[Image], bvecs: np.ndarray, brain: Image, phase: np.ndarray) -> Motion:
    """Of volumes of one contrast, about their mean pose. `phase` is the direction of phase encoding."""
    if len(volumes) == 1:
        return Motion.none(1)
    centre, around = brain.occupied_points().mean(axis=0), dilate(brain, 4.0)
    parameters = np.zeros((len(volumes), 9 if bvecs.any() else 6))
    for blur_mm, count, iterations in LEVELS:
        splines = in_threads(partial(Spline.blurred, sigma_mm=blur_mm), volumes)
        points = points_in(around, count)
        for _ in range(iterations):
            step = _step(splines, _movement(parameters, centre, phase), bvecs, points, centre, phase)
            parameters = _stepped(parameters, step)
            if np.abs(step).max() < SETTLED_MM:
                break
    return _with_eddy_apart(parameters, bvecs, centre, phase) if bvecs.any() else _movement(parameters, centre, phase)


def _movement(parameters: np.ndarray, centre: np.ndarray, phase: np.ndarray) -> Motion:
    """Parameters are all in millimetres at the cortex: translation, rotation and, if weighted, eddy currents."""
    head = [rigid_matrix(np.r_[row[:3], row[3:6] / HEAD_RADIUS_MM], centre) for row in parameters]
    eddy = np.tile(np.eye(4), (len(parameters), 1, 1))
    if parameters.shape[1] > 6:
        slopes = parameters[:, 6:] / HEAD_RADIUS_MM
        eddy[:, :3] += phase[:, None] * np.column_stack([slopes, -slopes @ centre])[:, None]
    return Motion(np.array(head), eddy)


def _with_eddy_apart(parameters: np.ndarray, bvecs: np.ndarray, centre: np.ndarray, phase: np.ndarray) -> Motion:
    """Eddy currents are linear in the gradient, which settles two things that the images cannot."""
    line = np.linalg.pinv(np.column_stack([np.ones(len(bvecs)), bvecs]), rcond=0.02)
    # No stretch is common to all volumes.
    slopes = parameters[:, 6:] - line[0] @ parameters[:, 6:]
    movement = _movement(np.hstack([parameters[:, :6], slopes]), centre, phase)
    # A shift that follows the gradient is no motion of the head.
    shift = np.tile(np.eye(4), (len(bvecs), 1, 1))
    shift[:, :3, 3] = np.outer(bvecs @ line[1:] @ parameters[:, :3] @ phase, phase)
    return Motion(np.linalg.inv(shift) @ movement.head, movement.eddy @ shift)


def _stepped(parameters: np.ndarray, step: np.ndarray) -> np.ndarray:
    stepped = parameters + step
    before, change = (Rotation.from_rotvec(values[:, 3:6] / HEAD_RADIUS_MM) for values in (parameters, step))
    stepped[:, 3:6] = (change * before).as_rotvec() * HEAD_RADIUS_MM
    return stepped


def _step(
    splines: Sequence[Spline],
    movement: Motion,
    bvecs: np.ndarray,
    points: np.ndarray,
    centre: np.ndarray,
    phase: np.ndarray,
) -> np.ndarray:
    poses, width = movement.poses, 9 if bvecs.any() else 6

    def read(volume: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        imaged = transform(poses[volume], points)
        values, slopes = splines[volume].with_slopes(imaged)
        arms = ((points - centre) @ poses[volume, :3, :3].T / HEAD_RADIUS_MM).astype(np.float32)
        columns = np.hstack([rigid_slopes(arms, slopes), arms * (slopes @ phase.astype(np.float32))[:, None]])
        level = values.mean() or np.float32(1)
        return values / level, columns[:, :width] / level, inside(splines[volume].grid, imaged, -0.5)

    signal, columns, seen = (np.stack(part, axis=1) for part in zip(*in_threads(read, range(len(poses))), strict=True))
    # A volume that ran far out of the slab is spoilt, and must not take the others' points with it.
    usable = (~seen).sum(axis=1) <= len(poses) // 20
    if not usable.any():
        return np.zeros((len(poses), width))
    signal, columns = signal[usable], columns[usable]
    inverse = precision(signal, movement.turned(bvecs))
    pull = signal @ inverse
    misfit = np.maximum(np.sum(pull * signal, axis=1), 0)
    root_weights = np.sqrt(1 / (1 + misfit / (2 * np.median(misfit) + 1e-12))).astype(np.float32)
    columns *= root_weights[:, None, None]
    gradient = np.einsum("pvk,pv->vk", columns, (pull * root_weights[:, None]).astype(np.float32))
    flat = columns.reshape(len(columns), -1)
    hessian = (flat.T @ flat) * np.kron(inverse, np.ones((width, width)))
    # The volumes' mean pose is not theirs to decide: hold it still.
    scale = np.trace(hessian) / len(hessian) or 1.0
    hessian += scale * (np.kron(np.full(inverse.shape, 1e3), np.eye(width)) + 1e-4 * np.eye(len(hessian)))
    return -np.linalg.solve(hessian, gradient.ravel()).reshape(-1, width)

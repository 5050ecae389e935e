"""Affine registration of two skull-stripped brains: rigid by correlation first, then affine by mutual information."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize
from scipy.spatial.transform import Rotation

from pipeline.anatomy.registration.metrics import correlation, mutual_information
from pipeline.image import Image, transform
from pipeline.numerics.cubic import cubic

# Each level's spacing of points and its smoothing, in voxels.
RIGID_LEVELS = ((6, 3.0), (4, 2.0))
AFFINE_LEVELS = ((4, 2.0), (3, 1.0))
# The rigid search starts from each of these nods, since a head coil leaves most room for that rotation.
START_NODS_DEG = (0, -25, 25)
# Turns rotations and scalings into the millimetres that they move the cortex.
HEAD_RADIUS_MM = 60.0
MAX_ITERATIONS = 60

Metric = Callable[[np.ndarray, np.ndarray], tuple[float, np.ndarray]]


def register_affine(fixed: Image, moving: Image) -> np.ndarray:
    """Return the matrix that takes points of the fixed brain to the moving one. Values lie between 0 and 1."""
    origin, centre = _centre_of_mass(fixed), _centre_of_mass(moving)
    poses = [np.r_[centre, np.radians(nod) * HEAD_RADIUS_MM, 0, 0] for nod in START_NODS_DEG]
    for spacing, smoothing in RIGID_LEVELS:
        level = _Level(fixed, moving, origin, spacing, smoothing)
        poses = [min((level.optimise(correlation, _rigid, pose) for pose in poses), key=lambda fit: fit[0])[1]]
    elements = _rigid(poses[0]).ravel()
    for spacing, smoothing in AFFINE_LEVELS:
        level = _Level(fixed, moving, origin, spacing, smoothing)
        elements = level.optimise(mutual_information, lambda values: values.reshape(4, 3), elements)[1]
    matrix = np.eye(4)
    matrix[:3, :3] = elements[:9].reshape(3, 3).T / HEAD_RADIUS_MM
    matrix[:3, 3] = elements[9:] - matrix[:3, :3] @ origin
    return matrix


class _Level:
    """The two images at one resolution. A map is the 4×3 matrix that takes a row of `arms` to a moving point."""

    def __init__(self, fixed: Image, moving: Image, origin: np.ndarray, spacing: int, smoothing: float) -> None:
        fixed, self.moving = (image.smoothed(smoothing * image.grid.spacing_mm[0]) for image in (fixed, moving))
        # The points are centred on the image, so that a mirrored brain meets the same ones.
        axes = [np.arange((length - 1) % spacing / 2, length, spacing) for length in fixed.grid.shape]
        indices = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, 3)
        self.values = cubic(fixed.data, np.eye(4), indices, with_slopes=False)[0]
        self.arms = np.column_stack(
            [(transform(fixed.affine, indices) - origin) / HEAD_RADIUS_MM, np.ones(len(indices))]
        )

    def optimise(
        self, metric: Metric, to_map: Callable[[np.ndarray], np.ndarray], start: np.ndarray
    ) -> tuple[float, np.ndarray]:
        """Return the lowest cost near the parameters `start`, and the parameters that give it."""
        to_voxel, nudges = np.linalg.inv(self.moving.affine), 1e-4 * np.eye(len(start))

        def cost(parameters: np.ndarray) -> tuple[float, np.ndarray]:
            values, slopes = cubic(self.moving.data, to_voxel, self.arms @ to_map(parameters), with_slopes=True)
            agreement, by_value = metric(self.values, values)
            by_element = (self.arms.T * by_value) @ slopes
            changes = [(to_map(parameters + nudge) - to_map(parameters - nudge)) / 2e-4 for nudge in nudges]
            return -agreement, -np.tensordot(changes, by_element)

        options = {"maxiter": MAX_ITERATIONS, "ftol": 1e-7, "gtol": 1e-6}
        fit = minimize(cost, start, jac=True, method="L-BFGS-B", options=options)
        return float(fit.fun), fit.x


def _rigid(pose: np.ndarray) -> np.ndarray:
    return np.vstack([HEAD_RADIUS_MM * Rotation.from_rotvec(pose[3:] / HEAD_RADIUS_MM).as_matrix().T, pose[:3]])


def _centre_of_mass(image: Image) -> np.ndarray:
    profiles = (image.data.sum(axis=others, dtype=float) for others in ((1, 2), (0, 2), (0, 1)))
    return image.grid.to_world(np.array([np.average(np.arange(len(p)), weights=p) for p in profiles]))

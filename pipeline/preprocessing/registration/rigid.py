"""Rigid registration across contrasts, by Gauss-Newton on scattered points.

The fixed image is given as features at the points. Each moving channel is regressed on them, and the pose is the one
that leaves the least variance unexplained: a correlation ratio (Roche et al. 1998) with robust weights.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.spatial.transform import Rotation

from pipeline.image import transform
from pipeline.preprocessing.registration.distortion import Distortion, distort
from pipeline.preprocessing.registration.spline import Spline, inside

# A pose with a smaller fraction of the points inside the slab cannot be compared with other poses.
MIN_OVERLAP = 0.2
CONVERGED_MM = 0.01
# Turns radians into the millimetres that they move the cortex.
HEAD_RADIUS_MM = 60.0


@dataclass(frozen=True, eq=False)
class Target:
    """The fixed image of a registration, as features at scattered points."""

    points: np.ndarray  # (n, 3)
    features: np.ndarray  # (n, k), which can add up to a constant


@dataclass(frozen=True, eq=False)
class Fit:
    """The result of a rigid registration."""

    matrix: np.ndarray  # from the target's millimetres to the moving image's
    explained: float  # the fraction of the channels' variance, 0 to 1


def rigid_matrix(parameters: np.ndarray, centre: np.ndarray) -> np.ndarray:
    """Return the 4×4 matrix of a translation in millimetres and a rotation vector in radians about `centre`."""
    matrix = np.eye(4)
    matrix[:3, :3] = Rotation.from_rotvec(parameters[3:6]).as_matrix()
    matrix[:3, 3] = centre + parameters[:3] - matrix[:3, :3] @ centre
    return matrix


def rigid_slopes(arms: np.ndarray, slopes: np.ndarray) -> np.ndarray:
    """Return the derivatives by the six rigid parameters, from image gradients at offsets `arms` from the centre."""
    return np.hstack([slopes, np.cross(arms, slopes)])


def has_converged(step: np.ndarray) -> bool:
    """Return whether a step of the rigid parameters moves the cortex by less than `CONVERGED_MM`."""
    return bool(np.linalg.norm(step[:3]) + HEAD_RADIUS_MM * np.linalg.norm(step[3:6]) < CONVERGED_MM)


def robust_weights(residuals: np.ndarray, width: float = 3.0) -> np.ndarray:
    """Return Cauchy weights, which halve at `width` robust standard deviations, so that lesions do not bias a fit."""
    scale = width * 1.4826 * np.median(np.abs(residuals))
    return 1 / (1 + (residuals / scale) ** 2) if scale > 0 else np.ones_like(residuals)


def regress(features: np.ndarray, values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return weighted least-squares coefficients. The features may be linearly dependent."""
    weighted = features.T * weights
    return np.linalg.lstsq(weighted @ features, weighted @ values, rcond=1e-10)[0]


def intensity_features(values: np.ndarray, count: int = 8) -> np.ndarray:
    """Return overlapping triangular basis functions, which span the piecewise linear functions of the intensity."""
    knots = np.unique(np.quantile(values, np.linspace(0.005, 0.995, count)))
    return np.stack([np.interp(values, knots, peak) for peak in np.eye(len(knots))], axis=1)


def register(
    target: Target,
    channels: Sequence[Spline],
    start: np.ndarray,
    distortion: Distortion | None = None,
    iterations: int = 25,
) -> Fit:
    """Register the channels rigidly to the target from the matrix `start`, through `distortion` if one is given.

    The fit explains 0 if too few of the target's points lie in the channels' field of view.
    """
    matrix, explained = start, 0.0
    for _ in range(iterations):
        points = transform(matrix, target.points)
        centre = points.mean(axis=0)
        displacement, jacobian = distort(distortion, points)
        seen = inside(channels[0].grid, points + displacement, 0.0)
        if seen.mean() < MIN_OVERLAP:
            return Fit(matrix, 0.0)
        imaged, arms, features = (points + displacement)[seen], points[seen] - centre, target.features[seen]
        readings = [
            np.column_stack([values, rigid_slopes(arms, slopes)]) * jacobian[seen, None]
            for values, slopes in (channel.with_slopes(imaged) for channel in channels)
        ]
        step, explained = gauss_newton_step(readings, features)
        matrix = rigid_matrix(step, centre) @ matrix
        if has_converged(step):
            break
    return Fit(matrix, explained)


def gauss_newton_step(readings: Sequence[np.ndarray], features: np.ndarray) -> tuple[np.ndarray, float]:
    """Return the step that lowers the channels' log(unexplained / total variance), and the fraction explained so far.

    A channel's reading holds its values at the points in the first column, and their derivatives in the others.
    """
    count = readings[0].shape[1] - 1
    hessian, gradient, explained = np.zeros((count, count)), np.zeros(count), 0.0
    values = np.column_stack([reading[:, 0] for reading in readings])
    misfits = values - features @ regress(features, values, np.ones(len(values)))
    for reading, misfit in zip(readings, misfits.T, strict=True):
        if not (misfit.any() and reading[:, 0].std()):
            continue
        weights = robust_weights(misfit)
        residual = reading - features @ regress(features, reading, weights)
        centred = reading - np.average(reading, axis=0, weights=weights)
        unexplained, total = (residual.T * weights) @ residual, (centred[:, 0] * weights) @ centred
        hessian += unexplained[1:, 1:] / unexplained[0, 0]
        gradient += unexplained[0, 1:] / unexplained[0, 0] - total[1:] / total[0]
        explained += float(1 - misfit.var() / reading[:, 0].var()) / len(readings)
    return -np.linalg.lstsq(hessian, gradient, rcond=1e-12)[0], explained

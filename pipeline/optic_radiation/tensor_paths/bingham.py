"""ConTrack's model of a path (Sherbondy et al. 2008, doi 10.1167/8.9.15): how well the tensors support it."""

from typing import NamedTuple

import numpy as np
from scipy import special

from pipeline.diffusion.tensor import Tensors, decompose, tensor_design, tensor_volumes
from pipeline.numerics.jit import compiled
from pipeline.runtime.threads import in_threads

# The published constants. A tensor less linear than η says little about direction, and gets up to 100° more spread.
MIN_UNCERTAINTY = np.radians(4)
ETA, ETA_WIDTH = 0.175, 0.015
SHAPELESS_SPREAD = np.radians(100)
SMOOTHNESS = np.radians(14)
PRIOR_CONCENTRATION = float(1 / np.sin(SMOOTHNESS) ** 2)
BOOTSTRAP_REPEATS = 16  # gives the uncertainty to about an eighth of itself
QUADRATURE_NODES = 24


class Binghams(NamedTuple):
    """A Bingham distribution of fibre directions for each voxel."""

    axes: np.ndarray  # (n, 3, 3) as in Tensors
    concentrations: np.ndarray  # (n, 3) against leaning towards each axis; 0 for the first
    log_peaks: np.ndarray  # of the density, which integrates to 1 over the sphere


def direction_uncertainty(signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """Return the uncertainty of each principal direction in radians, by the wild bootstrap (Whitcher et al. 2008)."""
    used = tensor_volumes(bvals)
    design = tensor_design(bvals[used], bvecs[used])
    fit = np.linalg.pinv(design)
    logs = np.log(np.maximum(signal[:, used], np.maximum(1e-3 * signal.max(axis=1, keepdims=True), 1e-9)))
    solution = logs @ fit.T
    leverage = np.einsum("vi,iv->v", design, fit)
    residuals = (logs - solution @ design.T) / np.sqrt(np.maximum(1 - leverage, 0.05))
    principal = decompose(solution[:, :6]).principal

    def squared_sine(signs: np.ndarray) -> np.ndarray:
        again = decompose((solution + (residuals * signs) @ fit.T)[:, :6]).principal
        return 1 - np.sum(again * principal, axis=1) ** 2

    draws = np.random.default_rng(0).choice([-1.0, 1.0], (BOOTSTRAP_REPEATS, len(design)))
    return np.arcsin(np.sqrt(np.clip(np.mean(in_threads(squared_sine, draws), axis=0), 0, 1)))


def binghams(tensors: Tensors, uncertainty: np.ndarray) -> Binghams:
    """Return each voxel's Bingham distribution, from its tensor's shape and the uncertainty of its direction."""
    values = tensors.values.astype(float) + 1e-6
    linearity = (values[:, 0] - values[:, 1]) / values.sum(axis=1)
    shapeless = SHAPELESS_SPREAD * special.expit((ETA - linearity) / ETA_WIDTH)
    by_shape = shapeless[:, None] * values[:, 1:] / values[:, 1:].sum(axis=1, keepdims=True)
    spreads = np.minimum(np.maximum(uncertainty, MIN_UNCERTAINTY)[:, None] + by_shape, np.pi / 2)
    concentrations = np.column_stack([np.zeros(len(values)), 1 / np.sin(spreads) ** 2])
    return Binghams(
        np.ascontiguousarray(tensors.axes, np.float32),
        concentrations.astype(np.float32),
        -np.log(_integrals(concentrations[:, 1:2], concentrations[:, 2:])).astype(np.float32),
    )


def _integrals(second: np.ndarray, third: np.ndarray) -> np.ndarray:
    """Integrate exp(−second y² − third z²) over the sphere. Around each parallel it is a Bessel function."""
    nodes, weights = np.polynomial.legendre.leggauss(QUADRATURE_NODES)
    z = (nodes + 1) / 2
    return 2 * np.pi * (np.exp(-third * z**2) * special.i0e(second * (1 - z**2) / 2)) @ weights


@compiled
def log_scores(points: np.ndarray, offsets: np.ndarray, rows: np.ndarray, model: Binghams) -> np.ndarray:
    """Return each path's score: the logarithm of the geometric mean of data and prior over its points.

    It is the same from either end, and does not depend on length. `points` are in voxels of `rows`, which holds each
    voxel's row of `model`.
    """
    scores = np.zeros(len(offsets) - 1)
    for path in range(len(scores)):
        for at in range(offsets[path] + 1, offsets[path + 1] - 1):
            row = rows[int(points[at, 0] + 0.5), int(points[at, 1] + 0.5), int(points[at, 2] + 0.5)]
            before = after = shared = chord = second = third = 0.0
            for axis in range(3):
                inward, onward = points[at, axis] - points[at - 1, axis], points[at + 1, axis] - points[at, axis]
                before, after, shared = before + inward**2, after + onward**2, shared + inward * onward
                chord += (inward + onward) ** 2
                second += (inward + onward) * model.axes[row, axis, 1]
                third += (inward + onward) * model.axes[row, axis, 2]
            leaning = model.concentrations[row, 1] * second**2 + model.concentrations[row, 2] * third**2
            # As the squared sine for small turns, but still rising past a right angle.
            bending = 2 * (1 - shared / np.sqrt(before * after))
            scores[path] += model.log_peaks[row] - leaning / chord - PRIOR_CONCENTRATION * bending
        scores[path] /= max(offsets[path + 1] - offsets[path] - 2, 1)
    return scores

"""The receive coil's bias field: the smooth factor by which the b0 differs from what the T1's tissues predict.

Knowing the tissues (as in Van Leemput et al. 1999) keeps the broad contrast of a b0 from being taken for bias.
"""

from itertools import product

import numpy as np
from numpy.polynomial.legendre import legvander

from pipeline.core.tissue import Tissue
from pipeline.image import Grid
from pipeline.preprocessing.registration.rigid import regress, robust_weights
from pipeline.preprocessing.registration.spline import Spline

# This degree follows an array coil's fall-off towards the centre, but not the contrast of a lobe.
DEGREE = 4
KNOTS_MM = 8.0
# The signal of CSF varies with its flow and the repetition time, so points with more of it are left out.
MAX_CSF_FRACTION = 0.1


def smooth_terms(points: np.ndarray, span: np.ndarray) -> np.ndarray:
    """Return polynomial terms at the points, without the constant. They level off outside the box around `span`."""
    low, high = span.min(axis=0), span.max(axis=0)
    x, y, z = legvander(np.clip(2 * (points - low) / (high - low) - 1, -1, 1).T, DEGREE)
    powers = [p for p in product(range(DEGREE + 1), repeat=3) if 0 < sum(p) <= DEGREE]
    return np.column_stack([x[:, i] * y[:, j] * z[:, k] for i, j, k in powers])


def fit_bias_field(points: np.ndarray, signal: np.ndarray, features: np.ndarray, over: Grid) -> Spline:
    """Return the bias field on the grid `over`, from the signal and the T1's features at points of the brain.

    The field's geometric mean in the brain is 1.
    """
    solid = (features[:, Tissue.GREY] + features[:, Tissue.WHITE] > 1 - MAX_CSF_FRACTION) & (signal > 0)
    points, logs, features = points[solid], np.log(signal[solid]), features[solid]
    smooth = smooth_terms(points, points)
    design, weights = np.hstack([smooth, features]), np.ones(len(points))
    for _ in range(4):
        coefficients = regress(design, logs, weights)
        weights = robust_weights(logs - design @ coefficients, 2.0)
    coefficients = coefficients[: smooth.shape[1]]
    in_brain = smooth @ coefficients
    scale = KNOTS_MM / over.spacing_mm
    knots = Grid(tuple(np.ceil(over.shape / scale).astype(int) + 1), over.affine @ np.diag([*scale, 1]))
    # A polynomial diverges outside the brain, so it is clipped to its range inside.
    field = np.clip(smooth_terms(knots.points().reshape(-1, 3), points) @ coefficients, in_brain.min(), in_brain.max())
    return Spline(np.exp(field - in_brain.mean()).reshape(knots.shape).astype(np.float32), knots.affine)

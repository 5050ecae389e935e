"""Predicts each volume of a shell from the others (after Andersson and Sotiropoulos 2015).

The signal is a Gaussian process over directions. Its covariance depends only on the angle between two of them, so it
cannot learn a misalignment as if it were anatomy, and a flipped gradient axis does not change it.
"""

import numpy as np
from scipy.optimize import nnls
from scipy.special import eval_legendre

from pipeline.core.scans import B0_THRESHOLD, shells_of

# A shell of fewer volumes cannot predict its own, and is pooled with the next.
MIN_GROUP_VOLUMES = 6
# Keeps the prediction from trusting any one volume, when there is next to no noise.
MIN_NOISE_FRACTION = 0.05


def group_by_contrast(bvals: np.ndarray) -> list[np.ndarray]:
    """Return the indices of the volumes of each contrast, by rising b-value. The b0 volumes come first."""
    shell = shells_of(bvals)[1]
    groups: list[np.ndarray] = []
    for members in (np.flatnonzero(shell == number) for number in np.unique(shell[bvals > B0_THRESHOLD])):
        if groups and min(len(groups[-1]), len(members)) < MIN_GROUP_VOLUMES:
            members = np.sort(np.r_[groups.pop(), members])
        groups.append(members)
    return [np.flatnonzero(bvals <= B0_THRESHOLD), *groups]


def precision(signal: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """Return the inverse covariance between the volumes of `signal` (points, volumes), with each point's mean free."""
    count = len(bvecs)
    centring = np.eye(count) - 1 / count
    observed = centring @ (signal.T @ signal).astype(np.float64) @ centring / len(signal)
    if not (observed.any() and bvecs.any()):
        return centring
    kernels = [np.eye(count), *(eval_legendre(order, bvecs @ bvecs.T) for order in (2, 4))]
    design = np.stack([(centring @ kernel @ centring).ravel() for kernel in kernels], axis=1)
    variances = nnls(design, observed.ravel())[0]
    variances[0] = max(variances[0], MIN_NOISE_FRACTION * np.trace(observed) / count)
    inverse = np.linalg.inv(np.tensordot(variances, kernels, 1))
    return inverse - np.outer(inverse.sum(axis=0), inverse.sum(axis=0)) / inverse.sum()


def predict_volumes(signal: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """Return each volume of `signal` (points, volumes) as predicted from the other volumes alone."""
    inverse = precision(signal, bvecs)
    return signal - signal @ inverse / np.diag(inverse)

"""Fits a linear model with autoregressive noise, whose coefficients are estimated as in Worsley et al. 2002.

Coefficients from one voxel's residuals are too low and too scattered in a short run, which lets chance pass for
activation. So they are corrected for the model's own effect on the residuals, and smoothed in space.
"""

import numpy as np
from nilearn.glm import ARModel, RegressionResults
from scipy import ndimage

# A response at other times than the model's is smooth, and a first order would leave enough of it to be found.
ORDER = 2
SMOOTHING_VOXELS = 1.5
# Voxels whose coefficients round to the same multiples of this share one whitened model.
STEP = 0.05
MAX_PARTIAL_CORRELATION = 0.9


class _StationaryModel(ARModel):
    """nilearn's model from two partial correlations. It whitens the first two volumes too, which nilearn leaves."""

    def __init__(self, design: np.ndarray, first: float, second: float) -> None:
        self._start = np.sqrt(1 - second**2) * np.array([[np.sqrt(1 - first**2), 0], [-first, 1]])
        super().__init__(design, np.array([first * (1 - second), second]))

    def whiten(self, values: np.ndarray) -> np.ndarray:
        """Return the columns with their autocorrelation removed."""
        return np.concatenate([self._start @ values[:ORDER], super().whiten(values)[ORDER:]])


def fit_whitened(
    signal: np.ndarray, design: np.ndarray, voxels: np.ndarray
) -> tuple[np.ndarray, dict[int, RegressionResults]]:
    """Return each voxel's class of noise and each class's fit, as nilearn's `compute_contrast` takes them.

    `signal` has a column for each voxel of the mask `voxels`, and a row for each row of `design`.
    """
    first, second = (_smoothed(values, voxels) for values in autocorrelations(signal, design))
    first = np.clip(first, -MAX_PARTIAL_CORRELATION, MAX_PARTIAL_CORRELATION)
    partial = np.clip((second - first**2) / (1 - first**2), -MAX_PARTIAL_CORRELATION, MAX_PARTIAL_CORRELATION)
    classes, labels = np.unique(STEP * np.rint((first + 1j * partial) / STEP), return_inverse=True)
    models = (_StationaryModel(design, one.real, one.imag) for one in classes)
    return labels, {label: model.fit(signal[:, labels == label]) for label, model in enumerate(models)}


def autocorrelations(signal: np.ndarray, design: np.ndarray) -> np.ndarray:
    """Return the noise's autocorrelation at lags 1 and 2 for each column, without the bias that fitting leaves."""
    count = len(design)
    to_residuals = np.eye(count) - design @ np.linalg.pinv(design)
    residuals = to_residuals @ signal
    lags = range(ORDER + 1)
    products = np.array([np.einsum("tv,tv->v", residuals[lag:], residuals[: count - lag]) for lag in lags])
    shifts = [np.eye(count, k=lag) for lag in lags]
    leaked = [to_residuals @ np.maximum(shift, shift.T) @ to_residuals for shift in shifts]
    covariances = np.linalg.solve([[np.sum(shift * leak) for leak in leaked] for shift in shifts], products)
    return covariances[1:] / np.maximum(covariances[0], 1e-12)


def _smoothed(values: np.ndarray, voxels: np.ndarray) -> np.ndarray:
    volume = np.zeros(voxels.shape)
    volume[voxels] = values
    total, weight = (ndimage.gaussian_filter(data, SMOOTHING_VOXELS)[voxels] for data in (volume, voxels * 1.0))
    return total / weight

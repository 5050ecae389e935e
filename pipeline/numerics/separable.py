"""Filters that act on each axis in turn, as matrix products, which BLAS runs several times faster than SciPy's loops.

Each matrix is SciPy's own filter applied to the identity, so the results are SciPy's to single precision. The values
must be finite, since one NaN would spread along its whole line.
"""

from collections.abc import Iterable, Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

# Smaller weights change nothing in single precision, and their products would be denormal numbers, which are slow.
NEGLIGIBLE_WEIGHT = 1e-9


def along_each_axis(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Return the values with one matrix (new length, old length) applied along each of their last three axes."""
    first, second, third = matrices
    *batch, x, y, z = values.shape
    values = second @ (values.reshape(-1, z) @ third.T).reshape(-1, y, len(third))
    return (first @ values.reshape(-1, x, len(second) * len(third))).reshape(*batch, *map(len, matrices))


def gaussian(
    values: np.ndarray, sigmas: Iterable[float], mode: str, truncate: float = 4.0, steps: Iterable[int] = (1, 1, 1)
) -> np.ndarray:
    """Return `scipy.ndimage.gaussian_filter` of the last three axes, as float32, at every `steps`-th voxel."""
    axes = zip(values.shape[-3:], sigmas, steps, strict=True)
    matrices = [_gaussian_matrix(length, float(sigma), mode, truncate)[::step] for length, sigma, step in axes]
    return along_each_axis(matrices, np.ascontiguousarray(values, np.float32))


def spline_coefficients(values: np.ndarray) -> np.ndarray:
    """Return the float32 coefficients of the cubic B-spline through the values, which is mirrored at the edges."""
    return along_each_axis([_prefilter(length) for length in values.shape], np.ascontiguousarray(values, np.float32))


@lru_cache(maxsize=64)
def _gaussian_matrix(length: int, sigma: float, mode: str, truncate: float) -> np.ndarray:
    return _single(ndimage.gaussian_filter(np.eye(length), (sigma, 0), mode=mode, truncate=truncate))


@lru_cache(maxsize=16)
def _prefilter(length: int) -> np.ndarray:
    return _single(ndimage.spline_filter1d(np.eye(length), 3, axis=0, mode="mirror"))


def _single(matrix: np.ndarray) -> np.ndarray:
    return np.where(np.abs(matrix) > NEGLIGIBLE_WEIGHT, matrix, 0).astype(np.float32)

"""Filters that act on each axis in turn, as matrix products, which BLAS runs several times faster than SciPy's loops.

Each matrix is SciPy's own filter applied to the identity, so the results are SciPy's to single precision. The values
must be finite, since a NaN would spread far beyond the filter's reach.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np
from scipy import ndimage

# Smaller weights change nothing in single precision, and their products would be denormal numbers, which are slow.
NEGLIGIBLE_WEIGHT = 1e-9
BAND_ROWS = 32


def along_each_axis(matrices: Sequence[np.ndarray], values: np.ndarray) -> np.ndarray:
    """Return the values with one matrix (new length, old length) applied along each of their last three axes."""
    first, second, third = matrices
    *batch, x, y, z = values.shape
    values = _apply(first, values.reshape(-1, x, y * z))
    values = _apply(second, values.reshape(-1, y, z)).reshape(-1, z)
    filtered = np.empty((len(values), len(third)), np.result_type(third, values))
    for rows, columns in _bands(third):
        np.matmul(values[:, columns], third[rows, columns].T, out=filtered[:, rows])
    return filtered.reshape(*batch, *map(len, matrices))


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


def _apply(matrix: np.ndarray, stack: np.ndarray) -> np.ndarray:
    product = np.empty((len(stack), len(matrix), stack.shape[2]), np.result_type(matrix, stack))
    for rows, columns in _bands(matrix):
        np.matmul(matrix[rows, columns], stack[:, columns], out=product[:, rows])
    return product


def _bands(matrix: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield blocks of rows, each with the columns outside which it is zero. A narrow filter is mostly zeros."""
    for start in range(0, len(matrix), BAND_ROWS):
        rows = slice(start, start + BAND_ROWS)
        used = np.asarray(matrix[rows].any(axis=0))
        yield rows, slice(used.argmax(), len(used) - used[::-1].argmax())


@lru_cache(maxsize=64)
def _gaussian_matrix(length: int, sigma: float, mode: str, truncate: float) -> np.ndarray:
    return _single(ndimage.gaussian_filter(np.eye(length), (sigma, 0), mode=mode, truncate=truncate))


@lru_cache(maxsize=16)
def _prefilter(length: int) -> np.ndarray:
    return _single(ndimage.spline_filter1d(np.eye(length), 3, axis=0, mode="mirror"))


def _single(matrix: np.ndarray) -> np.ndarray:
    return np.where(np.abs(matrix) > NEGLIGIBLE_WEIGHT, matrix, 0).astype(np.float32)

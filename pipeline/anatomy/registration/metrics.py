"""Measures of how well two images agree at the same points. Each comes with its derivative by every moving value."""

import numpy as np

from pipeline.numerics.jit import compiled

BINS = 32
PADDING_BINS = 2  # the reach of the cubic Parzen window


def correlation(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, np.ndarray]:
    """Return Pearson's correlation of the values, and its derivatives. It is 0 if either image is constant."""
    fixed, moving = (values - values.mean(dtype=float) for values in (fixed, moving))
    scale = np.sqrt((fixed @ fixed) * (moving @ moving))
    if not scale > 0:
        return 0.0, np.zeros_like(moving)
    value = float(fixed @ moving / scale)
    return value, fixed / scale - value * moving / (moving @ moving)


def mutual_information(fixed: np.ndarray, moving: np.ndarray) -> tuple[float, np.ndarray]:
    """Return the mutual information of Mattes et al. 2003, and its derivatives. The values lie between 0 and 1."""
    fixed, moving = (np.require(values, np.float32, ["C", "W"]) for values in (fixed, moving))
    joint = _joint_histogram(fixed, moving) / len(fixed)
    independent = np.outer(joint.sum(axis=1), joint.sum(axis=0))
    logs = np.log(np.divide(joint, independent, out=np.ones_like(joint), where=joint > 1e-16))
    return float(np.sum(joint * logs)), _derivatives(fixed, moving, logs * (BINS - 2 * PADDING_BINS) / len(fixed))


@compiled
def _bin(value: float) -> tuple[int, float]:
    """Return the bin of a value, and how far into that bin the value lies."""
    position = PADDING_BINS + (BINS - 2 * PADDING_BINS) * (min(value, 1.0) if value > 0.0 else 0.0)
    index = min(int(position), BINS - PADDING_BINS - 1)
    return index, position - index


@compiled
def _joint_histogram(fixed: np.ndarray, moving: np.ndarray) -> np.ndarray:
    joint = np.zeros((BINS, BINS))
    for n in range(len(fixed)):
        row, (column, t) = _bin(fixed[n])[0], _bin(moving[n])
        u = 1.0 - t
        joint[row, column - 1] += u * u * u * (1 / 6)
        joint[row, column] += 2 / 3 - t * t * (1 - t / 2)
        joint[row, column + 1] += 2 / 3 - u * u * (1 - u / 2)
        joint[row, column + 2] += t * t * t * (1 / 6)
    return joint


@compiled
def _derivatives(fixed: np.ndarray, moving: np.ndarray, logs: np.ndarray) -> np.ndarray:
    derivatives = np.empty(len(fixed), np.float32)
    for n in range(len(fixed)):
        row, (column, t) = _bin(fixed[n])[0], _bin(moving[n])
        u = 1.0 - t
        outer = t * t * logs[row, column + 2] - u * u * logs[row, column - 1]
        derivatives[n] = outer / 2 + t * (1.5 * t - 2) * logs[row, column] - u * (1.5 * u - 2) * logs[row, column + 1]
    return derivatives

"""Linear algebra on many tiny matrices, for which a call to LAPACK costs more than the arithmetic."""

import numpy as np

from pipeline.numerics.jit import compiled

MAX_SWEEPS = 8
# Off the diagonal, this fraction of the diagonal is lost in single precision.
NEGLIGIBLE = 1e-8


@compiled
def solve_positive(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """Solve each positive definite system (n, k, k) for its vector (n, k), by elimination. Both are overwritten."""
    size = vectors.shape[1]
    for n in range(len(vectors)):
        for pivot in range(size):
            for row in range(pivot + 1, size):
                factor = matrices[n, pivot, row] / matrices[n, pivot, pivot]
                vectors[n, row] -= factor * vectors[n, pivot]
                for column in range(row, size):
                    matrices[n, row, column] -= factor * matrices[n, pivot, column]
        for row in range(size - 1, -1, -1):
            for column in range(row + 1, size):
                vectors[n, row] -= matrices[n, row, column] * vectors[n, column]
            vectors[n, row] /= matrices[n, row, row]
    return vectors


@compiled
def falling_eigenpairs(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the eigenvalues (n, 3) of symmetric matrices (n, 3, 3), falling, and their eigenvectors as columns.

    The matrices are overwritten by Jacobi's rotations.
    """
    values, axes = np.empty((len(matrices), 3), np.float32), np.empty((len(matrices), 3, 3), np.float32)
    turned = np.empty((3, 3))
    for n in range(len(matrices)):
        a = matrices[n]
        for row in range(3):
            for column in range(3):
                turned[row, column] = row == column
        for _ in range(MAX_SWEEPS):
            if abs(a[0, 1]) + abs(a[0, 2]) + abs(a[1, 2]) <= NEGLIGIBLE * (abs(a[0, 0]) + abs(a[1, 1]) + abs(a[2, 2])):
                break
            for p in range(3):
                _rotate(a, turned, p, (p + 1) % 3, (p + 2) % 3)
        first = 0 if a[0, 0] >= a[1, 1] and a[0, 0] >= a[2, 2] else 1 if a[1, 1] >= a[2, 2] else 2
        second, third = (first + 1) % 3, (first + 2) % 3
        order = (first, second, third) if a[second, second] >= a[third, third] else (first, third, second)
        for rank in range(3):
            values[n, rank] = a[order[rank], order[rank]]
            for row in range(3):
                axes[n, row, rank] = turned[row, order[rank]]
    return values, axes


@compiled
def _rotate(a: np.ndarray, turned: np.ndarray, p: int, q: int, r: int) -> None:
    """Rotate the axes `p` and `q` of both matrices by the angle that makes `a[p, q]` zero."""
    if a[p, q] == 0:
        return
    gap = (a[q, q] - a[p, p]) / 2
    tangent = a[p, q] / (gap + np.copysign(np.sqrt(gap * gap + a[p, q] * a[p, q]), gap))
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    sine = tangent * cosine
    a[p, p], a[q, q] = a[p, p] - tangent * a[p, q], a[q, q] + tangent * a[p, q]
    a[p, q] = a[q, p] = 0
    a[r, p], a[r, q] = cosine * a[r, p] - sine * a[r, q], sine * a[r, p] + cosine * a[r, q]
    a[p, r], a[q, r] = a[r, p], a[r, q]
    for row in range(3):
        along_p, along_q = turned[row, p], turned[row, q]
        turned[row, p], turned[row, q] = cosine * along_p - sine * along_q, sine * along_p + cosine * along_q

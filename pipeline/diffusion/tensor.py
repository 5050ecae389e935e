"""Diffusion tensors by weighted least squares."""

from dataclasses import dataclass

import numpy as np

from pipeline.core.scans import MAX_TENSOR_B_VALUE, shells_of
from pipeline.numerics.small_matrices import falling_eigenpairs, solve_positive
from pipeline.runtime.threads import in_threads

BLOCK_VOXELS = 4096
_LOWER = np.array([[0, 1, 3], [1, 2, 4], [3, 4, 5]])


@dataclass(frozen=True, eq=False)
class Tensors:
    """Diffusion tensors as eigenvalues and eigenvectors."""

    values: np.ndarray  # (n, 3) eigenvalues in µm²/ms, falling
    axes: np.ndarray  # (n, 3, 3); axes[:, :, i] belongs to values[:, i]

    @property
    def principal(self) -> np.ndarray:
        """The principal eigenvectors (n, 3)."""
        return self.axes[:, :, 0]

    @property
    def md(self) -> np.ndarray:
        """The mean diffusivity in µm²/ms."""
        return self.values.mean(axis=1)

    @property
    def fa(self) -> np.ndarray:
        """The fractional anisotropy."""
        spread = np.linalg.norm(self.values - self.md[:, None], axis=1)
        return np.sqrt(1.5) * spread / np.maximum(np.linalg.norm(self.values, axis=1), 1e-9)


def tensor_volumes(bvals: np.ndarray) -> np.ndarray:
    """Return a mask of the volumes that a tensor is fitted to: the b0s and the shells up to `MAX_TENSOR_B_VALUE`.

    If every shell is higher, the lowest is used. Preprocessing reports that with the finding `high_b_value`.
    """
    shell_b, shell = shells_of(bvals)
    return shell_b[shell] <= max(MAX_TENSOR_B_VALUE, shell_b[1])


def tensor_design(bvals: np.ndarray, bvecs: np.ndarray) -> np.ndarray:
    """Return the matrix that takes (Dxx, Dxy, Dyy, Dxz, Dyz, Dzz, log S0) to the logarithm of each volume's signal."""
    x, y, z = bvecs.T
    products = np.stack([x * x, 2 * x * y, y * y, 2 * x * z, 2 * y * z, z * z], axis=1)
    return np.column_stack([-bvals[:, None] / 1000 * products, np.ones(len(bvals))])


def decompose(elements: np.ndarray) -> Tensors:
    """Return the tensors for rows of (Dxx, Dxy, Dyy, Dxz, Dyz, Dzz), with negative eigenvalues set to zero."""
    values, axes = falling_eigenpairs(np.ascontiguousarray(elements[:, _LOWER], float))
    return Tensors(np.maximum(values, 0), axes)


def fit_tensors(signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray) -> Tensors:
    """Return a tensor for each row of `signal` (voxels, volumes). dipy's fit is the same, but several times slower."""
    used = tensor_volumes(bvals)
    design = tensor_design(bvals[used], bvecs[used])
    projection, products = design @ np.linalg.pinv(design), np.einsum("vi,vj->vij", design, design).reshape(-1, 49)

    def fit(block: np.ndarray) -> Tensors:
        floor = np.maximum(1e-3 * block.max(axis=1, keepdims=True), 1e-9)
        logs = np.log(np.maximum(block[:, used], floor), dtype=np.float32).astype(float)
        predicted = logs @ projection
        weights = np.exp(2 * (predicted - predicted.max(axis=1, keepdims=True)), dtype=np.float32)
        normal = (weights @ products).reshape(-1, 7, 7) + 1e-10 * np.eye(7)
        return decompose(solve_positive(normal, (weights * logs) @ design)[:, :6])

    parts = in_threads(fit, np.split(signal, range(BLOCK_VOXELS, len(signal), BLOCK_VOXELS)))
    return Tensors(np.concatenate([part.values for part in parts]), np.concatenate([part.axes for part in parts]))

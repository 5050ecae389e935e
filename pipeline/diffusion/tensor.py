"""Diffusion tensors by weighted least squares, for all voxels at once."""

from dataclasses import dataclass

import numpy as np

from pipeline.core.scans import MAX_TENSOR_B_VALUE, shells_of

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
    values, axes = np.linalg.eigh(elements[:, _LOWER])
    return Tensors(np.maximum(values[:, ::-1], 0).astype(np.float32), axes[:, :, ::-1].astype(np.float32))


def fit_tensors(signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray) -> Tensors:
    """Return a tensor for each row of `signal` (voxels, volumes). dipy's fit is the same, but several times slower."""
    used = tensor_volumes(bvals)
    design = tensor_design(bvals[used], bvecs[used])
    floor = np.maximum(1e-3 * signal.max(axis=1, keepdims=True), 1e-9)
    logs = np.log(np.maximum(signal[:, used], floor), dtype=float)
    predicted = logs @ (design @ np.linalg.pinv(design))
    weights = np.exp(2 * (predicted - predicted.max(axis=1, keepdims=True)))
    normal = (weights @ np.einsum("vi,vj->vij", design, design).reshape(-1, 49)).reshape(-1, 7, 7)
    solution = np.linalg.solve(normal + 1e-10 * np.eye(7), ((weights * logs) @ design)[..., None])
    return decompose(solution[:, :6, 0])

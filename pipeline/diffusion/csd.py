"""Three-tissue constrained spherical deconvolution.

Several shells are solved at once (Jeurissen et al. 2014). One shell cannot tell three tissues apart, so there two
fits of two tissues alternate (Dhollander and Connelly 2016). The constrained fit is by ADMM: every voxel shares one
factorisation, so an iteration over a block of voxels is two matrix products in single precision.
"""

from dataclasses import dataclass

import numba
import numpy as np

from pipeline.core.scans import shells_of
from pipeline.diffusion.responses import Responses
from pipeline.diffusion.sphere import INTEGRAL_PER_COEFFICIENT, ORDER_OF_COEFFICIENT, harmonics, hemisphere
from pipeline.runtime.threads import in_threads

COEFFICIENTS = len(ORDER_OF_COEFFICIENT)
CONSTRAINED_DIRECTIONS = 158  # with the two isotropic tissues, ten vector registers wide
BLOCK_VOXELS = 128  # a block's working arrays stay in the core's own cache
ITERATIONS = 60
SINGLE_SHELL_ROUNDS = 3
# The b = 0 volumes together count for this fraction of the weighted ones in the single-shell fit, as published.
SINGLE_SHELL_B0_WEIGHT = 0.1
# ADMM's penalty, relative to the data's weight on the order-4 harmonics, and its over-relaxation: both set the
# speed of convergence, not the solution.
PENALTY = 0.3
RELAXATION = 1.8


@dataclass(frozen=True, eq=False)
class Fods:
    """The tissue compartments, with a row for each voxel. An amount is 1 where a voxel holds just that response."""

    coefficients: np.ndarray  # of the white matter's FOD, in the axes of the gradient directions
    grey: np.ndarray
    csf: np.ndarray

    @property
    def white(self) -> np.ndarray:
        """The amount of white matter, which is the FOD's integral."""
        return self.coefficients[:, 0] * INTEGRAL_PER_COEFFICIENT


def deconvolve(signal: np.ndarray, bvals: np.ndarray, bvecs: np.ndarray, responses: Responses) -> Fods:
    """Return the white matter FOD and the amounts of grey matter and CSF for `signal` (voxels, volumes)."""
    shell_b, shell = shells_of(bvals)
    convolution = responses.white[shell][:, ORDER_OF_COEFFICIENT // 2] * np.sqrt(
        4 * np.pi / (2 * ORDER_OF_COEFFICIENT + 1)
    )
    design = np.column_stack([harmonics(bvecs) * convolution, responses.grey[shell], responses.csf[shell]])
    solve = _MultiShell(design) if len(shell_b) > 2 else _SingleShell(design, shell == 0)
    signal = np.asarray(signal, dtype=np.float32)
    batch = 16 * BLOCK_VOXELS
    solution = np.concatenate(in_threads(solve, np.split(signal, range(batch, len(signal), batch))))
    return Fods(solution[:, :COEFFICIENTS], *np.maximum(solution[:, COEFFICIENTS:], 0).T)


class _ConstrainedFit:
    """Least squares for an FOD and isotropic tissues, none of which may be negative."""

    def __init__(self, design: np.ndarray) -> None:
        normal = design.T @ design
        isotropic = design.shape[1] - COEFFICIENTS
        penalty = PENALTY * np.diag(normal)[:COEFFICIENTS][ORDER_OF_COEFFICIENT == 4].mean()
        constraints = np.zeros((CONSTRAINED_DIRECTIONS + 2, design.shape[1]))
        constraints[:-2, :COEFFICIENTS] = harmonics(hemisphere(CONSTRAINED_DIRECTIONS))
        constraints[:-2] *= np.sqrt(4 * np.pi / CONSTRAINED_DIRECTIONS)
        constraints[-isotropic:, COEFFICIENTS:] = np.eye(isotropic) / INTEGRAL_PER_COEFFICIENT
        inverse = np.linalg.inv(normal + penalty * constraints.T @ constraints)
        self._from_signal, self._from_state, self._to_amplitudes = (
            np.ascontiguousarray(matrix, dtype=np.float32)
            for matrix in (design @ inverse, penalty * constraints @ inverse, constraints.T)
        )

    def cold_start(self, voxels: int) -> np.ndarray:
        return np.zeros((voxels, len(self._from_state)), dtype=np.float32)

    def __call__(self, signal: np.ndarray, state: np.ndarray, iterations: int) -> np.ndarray:
        """Return the solution, and leave `state` as a warm start for a similar signal."""
        return _admm(signal @ self._from_signal, self._from_state, self._to_amplitudes, state, iterations)


class _MultiShell:
    def __init__(self, design: np.ndarray) -> None:
        self._fit = _ConstrainedFit(design)

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        return self._fit(signal, self._fit.cold_start(len(signal)), ITERATIONS)


class _SingleShell:
    def __init__(self, design: np.ndarray, is_b0: np.ndarray) -> None:
        b0_weight = np.sqrt(SINGLE_SHELL_B0_WEIGHT * np.sum(~is_b0) / np.sum(is_b0))
        self._weights = np.where(is_b0, b0_weight, 1).astype(np.float32)
        self._design = design.astype(np.float32) * self._weights[:, None]
        self._white_and_grey = _ConstrainedFit(self._design[:, :-1].astype(float))
        self._grey_and_csf = np.linalg.pinv(self._design[:, COEFFICIENTS:]).T

    def __call__(self, signal: np.ndarray) -> np.ndarray:
        signal = signal * self._weights
        state = self._white_and_grey.cold_start(len(signal))
        solution = np.zeros((len(signal), COEFFICIENTS + 2), dtype=np.float32)
        for _ in range(SINGLE_SHELL_ROUNDS):
            without_white = signal - solution[:, :COEFFICIENTS] @ self._design[:, :COEFFICIENTS].T
            solution[:, -1] = np.maximum((without_white @ self._grey_and_csf)[:, 1], 0)
            without_csf = signal - solution[:, -1:] * self._design[:, -1]
            solution[:, :-1] = self._white_and_grey(without_csf, state, ITERATIONS // SINGLE_SHELL_ROUNDS)
        return solution


@numba.njit(cache=True, nogil=True, fastmath=True)
def _admm(
    free: np.ndarray, from_state: np.ndarray, to_amplitudes: np.ndarray, state: np.ndarray, iterations: int
) -> np.ndarray:
    """Run ADMM.

    `state` holds the clipped amplitudes as its positive part and their multipliers as its negative part.
    """
    solution = np.empty_like(free)
    relaxation, zero = np.float32(RELAXATION), np.float32(0)
    for start in range(0, len(free), BLOCK_VOXELS):
        block = slice(start, start + BLOCK_VOXELS)
        fitted, pull = solution[block], np.abs(state[block])
        amplitudes = np.empty_like(pull)
        flat_state, flat_pull, flat_amplitudes = state[block].ravel(), pull.ravel(), amplitudes.ravel()
        flat_fitted, flat_free = fitted.ravel(), free[block].ravel()
        for _ in range(iterations):
            np.dot(pull, from_state, fitted)
            for index in range(len(flat_fitted)):
                flat_fitted[index] += flat_free[index]
            np.dot(fitted, to_amplitudes, amplitudes)
            for index in range(len(flat_state)):
                value = flat_state[index] + relaxation * (flat_amplitudes[index] - max(flat_state[index], zero))
                flat_state[index] = value
                flat_pull[index] = abs(value)
    return solution

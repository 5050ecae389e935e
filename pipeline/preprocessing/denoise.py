"""Denoising by Marchenko-Pastur PCA (Veraart et al. 2016), with the estimator of Cordero-Grande et al. 2019.

Overlapping patches are averaged, as in Manjón et al. 2013. Only components that noise alone could have made are
removed, so a thin tract stays thin.
"""

from functools import partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from pipeline.numerics.jit import compiled
from pipeline.runtime.threads import in_threads

MIN_PATCH_VOXELS = 5
PATCHES_PER_TASK = 16
TASKS_PER_ROUND = 16  # bounds the memory held between two rounds


def denoise(volumes: np.ndarray, where: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the volumes (n, x, y, z) denoised in and around the mask `where`, and the noise's sigma (x, y, z)."""
    size = max(MIN_PATCH_VOXELS, int(np.ceil((1.5 * len(volumes)) ** (1 / 3))))
    size = min(size, *where.shape)
    corners = _corners(where, size)
    tasks = [corners[i : i + PATCHES_PER_TASK] for i in range(0, len(corners), PATCHES_PER_TASK)]
    work = partial(_denoise_patches, sliding_window_view(volumes, (len(volumes), size, size, size))[0])
    total = np.zeros(volumes.shape, volumes.dtype)
    noise, count = np.zeros((2, *where.shape), np.float32)
    for first in range(0, len(tasks), TASKS_PER_ROUND):
        some = tasks[first : first + TASKS_PER_ROUND]
        for task, (patches, sigmas) in zip(some, in_threads(work, some), strict=True):
            for corner, patch, sigma in zip(task, patches, sigmas, strict=True):
                box = tuple(slice(start, start + size) for start in corner)
                total[:, *box] += patch
                noise[box] += sigma
                count[box] += 1
    total /= np.maximum(count, 1)
    np.copyto(total, volumes, where=count == 0)
    return total, noise / np.maximum(count, 1)


def _corners(where: np.ndarray, size: int) -> np.ndarray:
    """Return the corners of patches in the mask. They overlap, and reach every edge of the grid."""
    # Larger patches, for many volumes, take far longer to decompose and gain less from being averaged.
    stride = size - 1 if size > MIN_PATCH_VOXELS else max(size - 2, 1)
    starts = [np.unique([*range(0, length - size, stride), length - size]) for length in where.shape]
    corners = np.stack(np.meshgrid(*starts, indexing="ij"), axis=-1).reshape(-1, 3)
    return corners[sliding_window_view(where, (size,) * 3)[*corners.T].mean(axis=(1, 2, 3)) > 0.1]


def _denoise_patches(windows: np.ndarray, corners: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    patches = windows[*corners.T]
    signal = patches.reshape(*patches.shape[:2], -1).astype(np.float32, copy=False)
    mean = signal.mean(axis=2, keepdims=True)
    signal -= mean
    energies, components = _decompose(np.ascontiguousarray(signal))
    noise_count, variance = _noise_components(np.maximum(energies, 0), signal.shape[2] - 1)
    kept = (components * (np.arange(signal.shape[1]) >= noise_count[:, None])[:, None])[:, :, noise_count.min() :]
    clean = kept @ (kept.transpose(0, 2, 1) @ signal) + mean
    return clean.reshape(patches.shape), np.sqrt(variance)


@compiled
def _decompose(signal: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return each patch's rising eigenvalues and its components, in single precision, which numpy does not offer."""
    count, volumes, _ = signal.shape
    energies, components = np.empty((count, volumes)), np.empty((count, volumes, volumes), np.float32)
    for patch in range(count):
        energies[patch], components[patch] = np.linalg.eigh(signal[patch] @ signal[patch].T)
    return energies, components


def _noise_components(energies: np.ndarray, voxels: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of noise components, and the noise's variance, for each row of rising eigenvalues.

    The number is the largest for which the eigenvalues span no more than pure noise of their mean would.
    """
    counts = np.arange(1, energies.shape[1] + 1)
    free_voxels = np.maximum(voxels - (energies.shape[1] - counts), 1)
    by_mean = np.cumsum(energies, axis=1) / (counts * free_voxels)
    by_span = (energies - energies[:, :1]) / (4 * np.sqrt(counts * free_voxels))
    noise_count = np.max(np.where(by_span <= by_mean, counts, 1), axis=1)
    return noise_count, by_mean[np.arange(len(energies)), noise_count - 1]

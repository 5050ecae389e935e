"""Coarse copies of a scan's volumes, in which noise and a little motion do not show."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from pipeline.core.scans import DiffusionScan
from pipeline.image import Image

_VOXEL_MM = 6.0
_MIN_VOXELS = 10


def thumbnails_of(image: Image) -> Image:
    """Return each volume averaged over boxes of about 6 mm. They lie symmetrically, so that flips commute with this."""
    shape = np.array(image.grid.shape)
    sizes = np.minimum(shape, np.maximum(np.rint(shape * image.grid.spacing_mm / _VOXEL_MM), _MIN_VOXELS)).astype(int)
    data = np.empty((*sizes, image.data.shape[3]), np.float32)
    weights = [_box_weights(*pair) for pair in zip(shape, sizes, strict=True)]
    for index in range(data.shape[3]):
        volume = image.data[..., index].T
        for matrix in weights:
            volume = np.moveaxis(volume @ matrix, 2, 0)
        data[..., index] = volume.T
    to_voxels = np.diag([*(shape / sizes), 1])
    to_voxels[:3, 3] = (shape / sizes - 1) / 2
    return Image(np.maximum(data, 0), image.affine @ to_voxels)


def patterns_of(volumes: np.ndarray) -> np.ndarray:
    """Return the volumes (x, y, z, n) normalised so that the sum of the product of two is their correlation."""
    # The root keeps CSF and the eyes from outweighing the rest of the head.
    roots = np.sqrt(volumes, dtype=float)
    roots -= roots.mean(axis=(0, 1, 2))
    return roots / np.maximum(np.sqrt((roots**2).sum(axis=(0, 1, 2))), 1e-12)


def mean_pattern(patterns: np.ndarray) -> np.ndarray:
    """Return the mean of the patterns, normalised again."""
    mean = patterns.mean(axis=3)
    return mean / max(float(np.linalg.norm(mean)), 1e-12)


def correlations(patterns: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return the correlation of each of `patterns` with `pattern`."""
    return np.tensordot(pattern, patterns, 3)


def with_volumes(scan: DiffusionScan, chosen: np.ndarray) -> DiffusionScan:
    """Return the scan with only the volumes that the mask chooses."""
    if chosen.all():
        return scan
    image = scan.image.with_data(scan.image.data[..., chosen])
    return replace(scan, image=image, bvals=scan.bvals[chosen], bvecs=scan.bvecs[chosen])


def describe_volumes(chosen: Iterable[bool]) -> str:
    """Name the volumes of a mask for a message, counting from 1."""
    *others, last = [str(number) for number, is_chosen in enumerate(chosen, 1) if is_chosen]
    return f"volumes {', '.join(others)} and {last}" if others else f"volume {last}"


def _box_weights(voxels: int, boxes: int) -> np.ndarray:
    edges, starts = np.linspace(0, voxels, boxes + 1), np.arange(voxels)[:, None]
    overlap = np.maximum(np.minimum(starts + 1, edges[1:]) - np.maximum(starts, edges[:-1]), 0)
    return (overlap / overlap.sum(axis=0)).astype(np.float32)

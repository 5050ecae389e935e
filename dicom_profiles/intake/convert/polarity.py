"""Finds from the images the gradient signs that Canon's classic files do not record.

Reversed phase encoding turns the sequence's axes half a turn about the slice normal. Canon records neither the polarity
nor its effect, so an AP and a PA series carry one table, which is right for only one of them.
"""

from dataclasses import replace

import numpy as np

from pipeline.core.gradient_table import MIN_DIRECTIONS, count_axes
from pipeline.core.scans import DiffusionScan
from pipeline.image import Image

# Far enough to leave a voxel, and near enough for a fibre to run straight.
_STEP_MM = 4.0
_SAME_FIBRE_COSINE = 0.9
_FIBROUS_PERCENTILE = 75
# The lead that the rotated table needs, in standard deviations of a fair coin. With less, the recorded table stays, and
# the pipeline's gradient check judges it.
_CLEAR_LEAD = 5.0


def with_polarity_settled(scan: DiffusionScan) -> DiffusionScan:
    """Return the scan with its gradients rotated by 180° about the slice normal, if that clearly fits better.

    Under the right table, more fibres continue in the direction in which they point (Schilling et al. 2019).
    """
    if not scan.is_b0.any() or count_axes(scan.bvecs) < MIN_DIRECTIONS:
        return scan
    normal = scan.image.affine[:3, 2] / scan.image.grid.spacing_mm[2]
    half_turn = 2 * np.outer(normal, normal) - np.eye(3)
    fibres = fibre_directions(scan)
    as_recorded, turned = continuing(fibres, np.eye(3)), continuing(fibres, half_turn)
    is_clear = turned.sum() - as_recorded.sum() > _CLEAR_LEAD * np.sqrt((turned != as_recorded).sum())
    return replace(scan, bvecs=scan.bvecs @ half_turn) if is_clear else scan


def fibre_directions(scan: DiffusionScan) -> Image:
    """Return the tensor's principal eigenvector in the most anisotropic part of the head, and zero elsewhere."""
    b0 = scan.image.data[..., scan.is_b0].mean(axis=3)
    head, weighted = b0 >= max(b0.mean(), 1e-9), ~scan.is_b0
    vectors = scan.bvecs[weighted] * np.sqrt(scan.bvals[weighted] / 1000)[:, None]
    design = (vectors[:, :, None] * vectors[:, None]).reshape(-1, 9)
    decay = -np.log(np.maximum(scan.image.data[head][:, weighted] / b0[head, None], 1e-3))
    values, axes = np.linalg.eigh((decay @ np.linalg.pinv(design).T).reshape(-1, 3, 3))
    anisotropy = values.std(axis=1) / np.linalg.norm(values, axis=1).clip(1e-6)
    directions = np.zeros((*head.shape, 3))
    if head.any():
        directions[head] = axes[:, :, 2] * (anisotropy > np.percentile(anisotropy, _FIBROUS_PERCENTILE))[:, None]
    return scan.image.with_data(directions)


def continuing(fibres: Image, change: np.ndarray) -> np.ndarray:
    """Return for each fibre voxel whether its direction recurs one step ahead, with `change` applied to the table."""
    present = fibres.data.any(axis=3)
    here = fibres.data[present]
    ahead = np.rint(np.argwhere(present) + _STEP_MM * here @ change @ np.linalg.inv(fibres.affine[:3, :3]).T)
    there = fibres.data[*ahead.astype(int).clip(0, np.array(present.shape) - 1).T]
    return np.abs((here * there).sum(axis=1)) > _SAME_FIBRE_COSINE

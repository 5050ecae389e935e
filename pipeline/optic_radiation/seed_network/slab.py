"""The network's input: six axial slices of one hemisphere, affinely aligned to MNI space, with the left mirrored."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pipeline.diffusion.csd import deconvolve
from pipeline.image import Grid, Image, transform
from pipeline.preparation import Preparation
from pipeline.side import Side
from pipeline.tracking.field import MIN_TISSUE_TOTAL

# 1 mm voxels around the right optic tract, where it passes the cerebral peduncle.
SHAPE = (24, 24, 6)
CORNER_MM = np.array([7.0, -23.0, -12.5])
# The seed ends anterior to the LGN, and near enough to it for a streamline to get there.
SEED_Y_MM = (-17.5, -4.5)
# The T1, and the FOD's harmonics up to order 2: higher ones differ too much between protocols.
FOD_CHANNELS = 6
CHANNELS = 1 + FOD_CHANNELS
MAX_T1 = 1.3  # times white matter; the arteries beside the tract can be far brighter
FOD_GAIN = 4.0  # brings the coefficients to about the T1's range


@dataclass(frozen=True, eq=False)
class Slab:
    """The T1 and FOD channels around one optic tract."""

    grid: Grid  # in the patient
    channels: np.ndarray  # (CHANNELS, *grid.shape)

    @staticmethod
    def of(preparation: Preparation, side: Side, margin: int = 0) -> Slab:
        """Sample one side's slab. `margin` adds voxels all round, which augmentation moves into view."""
        in_mni = mni_grid(margin)
        to_patient = _to_patient(preparation, side)
        grid = Grid(in_mni.shape, to_patient @ in_mni.affine)
        points = grid.points().reshape(-1, 3)
        t1 = np.clip(preparation.anatomy.t1.sample(points), 0, MAX_T1)
        channels = np.column_stack([t1, FOD_GAIN * _fods(preparation, points, to_patient)])
        return Slab(grid, channels.T.reshape(CHANNELS, *grid.shape).astype(np.float32))

    def image(self, values: np.ndarray) -> Image:
        """Return `values`, one for each voxel of the slab, as an image in the patient."""
        return Image(values, self.grid.affine)


def mni_grid(margin: int = 0) -> Grid:
    """Return the grid of the right slab in MNI space, with `margin` voxels all round."""
    affine = np.eye(4)
    affine[:3, 3] = CORNER_MM - margin
    return Grid(tuple(size + 2 * margin for size in SHAPE), affine)


def seed_window() -> np.ndarray:
    """Return the voxels of a slab in which the tract counts as seed."""
    y_mm = mni_grid().points()[..., 1]
    return (y_mm > SEED_Y_MM[0]) & (y_mm < SEED_Y_MM[1])


def without_margin(data: np.ndarray) -> np.ndarray:
    """Return the part of the last three axes that the network sees."""
    margin = (data.shape[-1] - SHAPE[-1]) // 2
    x, y, z = (slice(margin, margin + size) for size in SHAPE)
    return data[..., x, y, z]


def _to_patient(preparation: Preparation, side: Side) -> np.ndarray:
    """Return the head's affine, shifted by the warp's mean over the slab: six slices leave no room for its error."""
    mni = preparation.anatomy.mni
    matrix = mni.affine @ np.diag([side.sign, 1, 1, 1])
    points = mni_grid().points().reshape(-1, 3)
    matrix[:3, 3] += (mni.to_patient(points * [side.sign, 1, 1]) - transform(matrix, points)).mean(axis=0)
    return matrix


def _fods(preparation: Preparation, points: np.ndarray, to_patient: np.ndarray) -> np.ndarray:
    """Return the FOD channels in the slab's axes. Mirroring the gradients mirrors the fibres."""
    left, _, right = np.linalg.svd(to_patient[:3, :3])
    diffusion = preparation.diffusion
    fods = deconvolve(diffusion.sample(points), diffusion.bvals, diffusion.bvecs @ left @ right, preparation.responses)
    total = np.maximum(fods.white + fods.grey + fods.csf, MIN_TISSUE_TOTAL)
    return fods.coefficients[:, :FOD_CHANNELS] / total[:, None]

"""The ground truth of a diffusion series, from which both its images and their perfect correction follow."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pipeline.image import Grid, Image, transform
from pipeline.simulation.acquisition.signal import Microstructure
from pipeline.simulation.geometry import kernels

PHASE_AXIS = 1
# The head goes on this far beyond the slab, so that motion brings in tissue and not zeros.
OVERSCAN_VOXELS = 4


def add_overscan(grid: Grid) -> Grid:
    """Return the grid with `OVERSCAN_VOXELS` more on every side."""
    corner = np.eye(4)
    corner[:3, 3] = -OVERSCAN_VOXELS
    return Grid(tuple(count + 2 * OVERSCAN_VOXELS for count in grid.shape), grid.affine @ corner)


def within_slab(data: np.ndarray) -> np.ndarray:
    """Return the data of an overscanned grid without the overscan."""
    return data[(slice(OVERSCAN_VOXELS, -OVERSCAN_VOXELS),) * 3]


@dataclass(frozen=True, eq=False)
class SimulatedSeries:
    """The true signal and artefacts of one diffusion series.

    Positions are scanner millimetres. The "still" head is the undistorted head where it lay for the first volume.
    """

    grid: Grid
    microstructure: Microstructure  # on the overscanned grid
    bvals: np.ndarray
    scanner_bvecs: np.ndarray  # what the headers say
    motion: np.ndarray  # (volumes, 4, 4), from the still head to where it lay for that volume
    eddy: np.ndarray  # (volumes, 4), the shift along y as coefficients of the moved (x, y, z, 1)
    susceptibility_mm: Image  # the shift along y at each point of the still head
    gain: Image  # of the coil, which stays with the scanner
    slice_gains: np.ndarray  # (volumes, slices)

    @property
    def bvecs(self) -> np.ndarray:
        """The gradient directions in the axes of the still head."""
        return np.einsum("vab,va->vb", self.motion[:, :3, :3], self.scanner_bvecs)

    @property
    def spoilt_volumes(self) -> list[int]:
        """The indices of the outlier volumes, which have slice dropout."""
        return np.flatnonzero((self.slice_gains < 1).any(axis=1)).tolist()

    @cached_property
    def clean(self) -> Image:
        """What a perfect correction would give: the still head under `bvecs`, without noise or artefacts."""
        volumes = [within_slab(self.microstructure.signal(b, g)) for b, g in zip(self.bvals, self.bvecs, strict=True)]
        return Image(np.moveaxis(np.array(volumes), 0, -1), self.grid.affine)

    def displacement_mm(self, volume: int, points: np.ndarray) -> np.ndarray:
        """Return how far the tissue at `points` (..., 3) of the still head moves in one volume, by all causes."""
        moved = transform(self.motion[volume], points)
        eddy_mm = moved @ self.eddy[volume, :3] + self.eddy[volume, 3]
        moved[..., PHASE_AXIS] += eddy_mm + self.susceptibility_mm.sample(points, outside=None)
        return moved - points

    def noiseless(self, volume: int) -> np.ndarray:
        """Return one volume with its artefacts, but without noise."""
        still = self.microstructure.signal(self.bvals[volume], self.bvecs[volume])
        return self._displace(still, volume) * self.gain.data * self.slice_gains[volume]

    def _displace(self, still: np.ndarray, volume: int) -> np.ndarray:
        motion, shift_mm = self.motion[volume], self.susceptibility_mm.data
        if np.allclose(motion, np.eye(4)) and not self.eddy[volume].any() and not shift_mm.any():
            return within_slab(still)
        grid, voxel_mm = self.microstructure.grid, float(self.grid.spacing_mm[PHASE_AXIS])
        to_still = np.linalg.inv(motion @ grid.affine) @ grid.affine
        displaced = np.empty(grid.shape, np.float32)
        field, eddy = shift_mm[..., None] / voxel_mm, self.eddy[volume] @ grid.affine / voxel_mm
        kernels.displace(still, to_still, field, eddy, displaced)
        return within_slab(displaced)

"""A diffusion series in the one voxel order that preprocessing works in."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from nibabel import orientations

from pipeline.core.scans import DiffusionScan
from pipeline.image import Grid, Image

ANTERIOR_POSTERIOR = 1


@dataclass(frozen=True, eq=False)
class DiffusionSeries:
    """A diffusion scan with its voxel axes reordered to RAS, and its phase encoding restated to match."""

    scan: DiffusionScan
    image: Image  # a view of the scan's voxels, with axes nearest to right, anterior and superior
    phase_axis: int  # anterior-posterior, by far the commonest, if the scan does not say
    phase_sign: int | None

    @staticmethod
    def of(scan: DiffusionScan) -> DiffusionSeries:
        """Return the scan in RAS voxel order, without copying its voxels."""
        order = orientations.io_orientation(scan.image.affine)
        affine = scan.image.affine @ orientations.inv_ornt_aff(order, scan.image.grid.shape)
        image = Image(orientations.apply_orientation(scan.image.data, order), affine)
        if scan.phase_axis is None:
            return DiffusionSeries(scan, image, ANTERIOR_POSTERIOR, None)
        axis, flip = order[scan.phase_axis].astype(int).tolist()
        return DiffusionSeries(scan, image, axis, scan.phase_sign and scan.phase_sign * flip)

    @property
    def grid(self) -> Grid:
        """The reordered voxel grid."""
        return self.image.grid

    @property
    def phase_direction(self) -> np.ndarray:
        """The unit vector along the phase-encoding axis, in RAS."""
        return self.grid.affine[:3, self.phase_axis] / self.grid.spacing_mm[self.phase_axis]

    @property
    def mm_per_hz(self) -> float | None:
        """The size of the shift that 1 Hz of off-resonance causes, or None without a readout time."""
        return self.scan.readout_s and self.scan.readout_s * float(self.grid.spacing_mm[self.phase_axis])

    def volume(self, index: int) -> Image:
        """Return a float32 copy of one volume, with zero for values that are not finite."""
        data = np.array(self.image.data[..., index], np.float32, order="C")
        return self.image.with_data(np.nan_to_num(data, copy=False, posinf=0, neginf=0))

    def mean(self, which: np.ndarray) -> Image:
        """Return the mean of up to eight of the volumes in the mask `which`, without motion correction."""
        return self.image.with_data(np.mean([self.volume(index).data for index in np.flatnonzero(which)[:8]], axis=0))

"""Images that carry their geometry. Coordinates are RAS millimetres everywhere inside the pipeline."""

from __future__ import annotations

from dataclasses import dataclass
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from pipeline.numerics.nearest import nearest

if TYPE_CHECKING:
    from nibabel import Nifti1Image

# Its own inverse: the only conversion between RAS and the LPS of DICOM and ITK.
RAS_LPS = np.diag([-1.0, -1.0, 1.0, 1.0])


class Space(StrEnum):
    """The coordinate system that the positions of an image or of streamlines are given in."""

    PATIENT = "patient"  # the scanner's RAS millimetres, which after registration are the T1's
    MNI = "mni"  # the template's RAS millimetres
    VOXEL = "voxel"  # indices into a grid


# NIfTI's sform and qform codes: NIFTI_XFORM_SCANNER_ANAT and NIFTI_XFORM_MNI_152.
_XFORM_CODES = {Space.PATIENT: 1, Space.MNI: 4}


def transform(matrix: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Apply a 4×4 matrix to points of shape (..., 3), and return the new points."""
    moved = np.ascontiguousarray(points).reshape(-1, 3) @ np.ascontiguousarray(matrix[:3, :3].T)
    for axis in range(3):  # numpy is several times slower to broadcast along so short an axis
        moved[:, axis] += matrix[axis, 3]
    return moved.reshape(np.shape(points))


@dataclass(frozen=True, eq=False)
class Grid:
    """The shape and the position of a three-dimensional array of voxels."""

    shape: tuple[int, ...]
    affine: np.ndarray  # voxel indices to millimetres

    @property
    def spacing_mm(self) -> np.ndarray:
        """The voxel size along each axis."""
        return np.linalg.norm(self.affine[:3, :3], axis=0)

    @property
    def voxel_mm3(self) -> float:
        """The volume of one voxel."""
        return float(abs(np.linalg.det(self.affine[:3, :3])))

    def to_world(self, indices: np.ndarray) -> np.ndarray:
        """Return the positions in millimetres of voxel indices (..., 3)."""
        return transform(self.affine, indices)

    def to_voxel(self, points: np.ndarray) -> np.ndarray:
        """Return the fractional voxel indices of positions (..., 3) in millimetres."""
        return transform(np.linalg.inv(self.affine), points)

    def points(self) -> np.ndarray:
        """Return the centre of every voxel, as an array of shape (*shape, 3)."""
        first = np.moveaxis(np.indices((1, *self.shape[1:]), dtype=np.float32), 0, -1)
        plane, step = self.to_world(first).ravel(), np.tile(self.affine[:3, 0], first.size // 3)
        points = np.empty((self.shape[0], len(plane)), np.float32)
        for index in range(len(points)):
            points[index] = plane + index * step
        return points.reshape(*self.shape, 3)


@dataclass(frozen=True, eq=False)
class Image:
    """Voxel data with their affine and their space.

    The data have three spatial axes, and a fourth if there are several volumes or components.
    """

    data: np.ndarray
    affine: np.ndarray
    space: Space = Space.PATIENT  # that `affine` maps voxel indices to

    @property
    def grid(self) -> Grid:
        """The grid of the three spatial axes."""
        return Grid(self.data.shape[:3], self.affine)

    def with_data(self, data: np.ndarray) -> Image:
        """Return an image of other data with the same affine and space."""
        return Image(data, self.affine, self.space)

    def sample(self, points: np.ndarray, order: int = 1, outside: float | None = 0.0) -> np.ndarray:
        """Return the values at `points` (..., 3), interpolated by a spline of `order`.

        Points beyond the image get the value `outside`, or the nearest edge value if that is None.
        """
        arguments = (self.data, np.linalg.inv(self.affine), points.reshape(-1, 3), outside)
        if order == 0:
            values = nearest(*arguments)
        elif order == 1:
            from pipeline.numerics.trilinear import trilinear

            values = trilinear(*arguments)
        else:
            values = self._sample_spline(points.reshape(-1, 3), order, outside)
        return values.reshape(points.shape[:-1] + self.data.shape[3:])

    def _sample_spline(self, points: np.ndarray, order: int, outside: float | None) -> np.ndarray:
        from scipy import ndimage

        indices, mode = self.grid.to_voxel(points).T, "nearest" if outside is None else "grid-constant"
        volumes = [self.data] if self.data.ndim == 3 else np.moveaxis(self.data, 3, 0)
        return np.stack(
            [ndimage.map_coordinates(v, indices, np.float32, order, mode, outside or 0) for v in volumes], 1
        )

    def on(self, grid: Grid, order: int = 1) -> Image:
        """Return the image resampled onto `grid`, which must be in the same space."""
        return Image(self.sample(grid.points(), order), grid.affine, self.space)

    def cropped(self, box: tuple[slice, ...]) -> Image:
        """Return the part of the image inside `box`. Its data are a view, not a copy."""
        affine = self.affine.copy()
        affine[:3, 3] = self.grid.to_world(np.array([part.start for part in box]))
        return Image(self.data[box], affine, self.space)

    def smoothed(self, sigma_mm: float) -> Image:
        """Return the image, which must be finite, smoothed by a Gaussian with a standard deviation of `sigma_mm`."""
        from pipeline.numerics.separable import gaussian

        volumes = np.moveaxis(self.data, (0, 1, 2), (-3, -2, -1))
        smooth = gaussian(volumes, sigma_mm / self.grid.spacing_mm, "reflect")
        return self.with_data(np.moveaxis(smooth, (-3, -2, -1), (0, 1, 2)))

    def occupied_points(self) -> np.ndarray:
        """Return the centres of the voxels that are not zero."""
        # np.argwhere gives the same indices, but takes several times as long.
        indices = np.unravel_index(np.flatnonzero(self.data != 0), self.data.shape)
        return self.grid.to_world(np.column_stack(indices))

    def canonical(self) -> Image:
        """Return the same voxels with their axes in RAS order, so that the storage order changes no result."""
        return self.ordered_like(np.eye(4))

    def ordered_like(self, affine: np.ndarray) -> Image:
        """Return the same voxels, flipped and transposed into the axis order of `affine`."""
        from nibabel import orientations

        change = orientations.ornt_transform(
            orientations.io_orientation(self.affine), orientations.io_orientation(affine)
        )
        data = np.ascontiguousarray(orientations.apply_orientation(self.data, change))
        return Image(data, self.affine @ orientations.inv_ornt_aff(change, self.data.shape[:3]), self.space)

    def save(self, path: Path) -> None:
        """Write the image as NIfTI. Raises `ValueError` for an image in voxel space."""
        import nibabel

        nibabel.save(self.as_nifti(), path)

    def as_nifti(self) -> Nifti1Image:
        """Return the image as NIfTI, with sform and qform codes that say scanner or MNI space.

        Raises `ValueError` for an image in voxel space.
        """
        import nibabel

        if self.space not in _XFORM_CODES:
            raise ValueError(f"NIfTI has no code for an image in {self.space} space.")
        nifti = nibabel.Nifti1Image(self.data.astype(np.uint8) if self.data.dtype == bool else self.data, self.affine)
        nifti.set_qform(self.affine, _XFORM_CODES[self.space])
        nifti.set_sform(self.affine, _XFORM_CODES[self.space])
        nifti.header.set_xyzt_units("mm")
        return nifti

    @staticmethod
    def load(path: Path) -> Image:
        """Read a NIfTI file that is known to be valid, in the space that its header names.

        A user's files go through `pipeline.io.nifti`, which checks them.
        """
        import nibabel

        nifti = nibabel.load(path)
        in_mni = (nifti.header["sform_code"] or nifti.header["qform_code"]) == _XFORM_CODES[Space.MNI]
        return Image(nifti.get_fdata(dtype=np.float32), nifti.affine, Space.MNI if in_mni else Space.PATIENT)


def grid_around(points: np.ndarray, spacing_mm: float, pad_mm: float = 0.0, axes: np.ndarray | None = None) -> Grid:
    """Return an isotropic grid that contains `points`, with `pad_mm` to spare.

    The grid's axes are those of the frame that the rigid matrix `axes` takes the points to.
    """
    axes = np.eye(4) if axes is None else axes
    turned = transform(axes, points.reshape(-1, 3))
    low = np.floor((turned.min(axis=0) - pad_mm) / spacing_mm)
    high = np.ceil((turned.max(axis=0) + pad_mm) / spacing_mm)
    affine = np.diag([spacing_mm] * 3 + [1.0])
    affine[:3, 3] = low * spacing_mm
    return Grid(tuple(int(n) for n in high - low + 1), np.linalg.inv(axes) @ affine)


def bounding_box(mask: np.ndarray, pad: int = 0) -> tuple[slice, ...]:
    """Return the slices that contain all of `mask`, with `pad` voxels around it where the array has them."""
    first = np.flatnonzero(mask.any(axis=(1, 2)))
    shadow = np.asarray(mask[first[0] : first[-1] + 1].any(axis=0))
    spans = [first, np.flatnonzero(shadow.any(axis=1)), np.flatnonzero(shadow.any(axis=0))]
    return tuple(slice(max(span[0] - pad, 0), span[-1] + 1 + pad) for span in spans)

"""The source T1's frames, and where each lies in the result's voxels."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from pydicom import Dataset, dcmread
from pydicom.filereader import read_partial

from pipeline.image import RAS_LPS, Grid, Image, transform

# Positions are rounded in the headers and in NIfTI. A true mismatch is half a voxel or more.
TOLERANCE_VOXELS = 0.2
LAST_IMAGE_GROUP = 0x0028


class GridMismatch(Exception):
    """Raised when a result does not lie on the voxels of the source T1."""


@dataclass(frozen=True, eq=False)
class T1Frame:
    """One frame of the source T1, in a classic or an Enhanced instance."""

    header: Dataset
    number: int | None  # within a multi-frame instance

    def value(self, group: str, keyword: str) -> Any:
        """Return an attribute from the functional `group` of an Enhanced image, or else from the top level."""
        if self.number is not None:
            shared = self.header.get("SharedFunctionalGroupsSequence") or []
            for groups in [self.header.PerFrameFunctionalGroupsSequence[self.number - 1], *shared]:
                if groups.get(group) and keyword in groups[group][0]:
                    return groups[group][0].get(keyword)
        return self.header.get(keyword)

    @property
    def position(self) -> Sequence[float]:
        """Return Image Position (Patient)."""
        return self.value("PlanePositionSequence", "ImagePositionPatient")

    @property
    def orientation(self) -> Sequence[float]:
        """Return Image Orientation (Patient)."""
        return self.value("PlaneOrientationSequence", "ImageOrientationPatient")

    @property
    def pixel_spacing(self) -> Sequence[float]:
        """Return Pixel Spacing."""
        return self.value("PixelMeasuresSequence", "PixelSpacing")

    @property
    def is_magnitude(self) -> bool:
        """Return whether the frame is a magnitude image, or does not say."""
        return self.value("MRImageFrameTypeSequence", "ComplexImageComponent") in (None, "MAGNITUDE")

    def corners(self) -> np.ndarray:
        """Return the RAS positions of the first pixel, the last of the first column and the last of the first row."""
        along_row, along_column = np.array(self.orientation, float).reshape(2, 3)
        down = along_column * float(self.pixel_spacing[0]) * (self.header.Rows - 1)
        across = along_row * float(self.pixel_spacing[1]) * (self.header.Columns - 1)
        return transform(RAS_LPS, np.array(self.position, float) + np.array([np.zeros(3), down, across]))


class T1Frames:
    """The source frame for each slice of `grid`, matched by position. Raises `GridMismatch` if they do not fit."""

    def __init__(self, files: Sequence[Path], grid: Grid) -> None:
        frames = [frame for path in files for frame in frames_of(_header(path)) if frame.is_magnitude]
        corners = voxels_at(np.array([frame.corners() for frame in frames]), grid)
        down, across = corners[0, 1:] - corners[0, 0]
        row_axis, column_axis = int(np.argmax(abs(down))), int(np.argmax(abs(across)))
        (slice_axis,) = {0, 1, 2} - {row_axis, column_axis}
        self._axes = (slice_axis, row_axis, column_axis)
        self._steps = (1, int(np.sign(down[row_axis])), int(np.sign(across[column_axis])))
        self._grid = grid
        self.slice_mm = float(grid.spacing_mm[slice_axis])

        slices = corners[:, 0, slice_axis].tolist()
        size = (frames[0].header.Rows, frames[0].header.Columns)
        if (
            sorted(set(slices)) != list(range(grid.shape[slice_axis]))
            or size != (grid.shape[row_axis], grid.shape[column_axis])
            or not np.array_equal(corners, [self._corners_of(index) for index in slices])
        ):
            raise GridMismatch(f"The source's {len(frames)} frames of {size} do not fill the T1 of {grid.shape}.")
        self.frames = [frames[slices.index(index)] for index in range(grid.shape[slice_axis])]

    @property
    def headers(self) -> list[Dataset]:
        """Return the header of each source instance, once."""
        return list({frame.header.SOPInstanceUID: frame.header for frame in self.frames}.values())

    def pixels(self, image: Image) -> np.ndarray:
        """Return an image on the T1's grid as (frame, row, column). Raises `GridMismatch` for another grid."""
        self.check(image)
        return image.data.transpose(self._axes)[:, :: self._steps[1], :: self._steps[2]]

    def check(self, image: Image) -> None:
        """Raise `GridMismatch` unless the image is on the T1's grid."""
        if image.data.shape != tuple(self._grid.shape) or not np.allclose(image.affine, self._grid.affine, atol=1e-3):
            raise GridMismatch("A mask of the result is not on the T1's grid.")

    def _corners_of(self, index: int) -> np.ndarray:
        corners = np.full((3, 3), index)
        for corner in (1, 2):
            axis = self._axes[corner]
            first, last = (0, self._grid.shape[axis] - 1)[:: self._steps[corner]]
            corners[:, axis] = first
            corners[corner, axis] = last
        return corners


def _header(path: Path) -> Dataset:
    """Read a header as far as its geometry. The rest of a classic image's is private, and slow to read."""
    with path.open("rb") as file:
        header = read_partial(file, stop_when=lambda tag, *_: tag.group > LAST_IMAGE_GROUP, force=True)
    return dcmread(path, stop_before_pixels=True, force=True) if "NumberOfFrames" in header else header


def frames_of(header: Dataset) -> Iterator[T1Frame]:
    """Yield each frame of a classic or Enhanced instance."""
    if "PerFrameFunctionalGroupsSequence" in header:
        yield from (T1Frame(header, index + 1) for index in range(len(header.PerFrameFunctionalGroupsSequence)))
    else:
        yield T1Frame(header, None)


def voxels_at(points: np.ndarray, grid: Grid) -> np.ndarray:
    """Return the voxel indices of RAS points. Raises `GridMismatch` if any is not at a voxel's centre."""
    indices = grid.to_voxel(points)
    error = np.abs(indices - np.rint(indices)).max()
    if not error <= TOLERANCE_VOXELS:
        raise GridMismatch(f"The source's frames lie up to {error:.2f} voxels off the T1's grid.")
    return np.rint(indices).astype(int)

"""Joins segments of a SEG into one mask. It reads the frames itself, as highdicom takes a second to index them."""

import math
from collections.abc import Collection

import numpy as np
from pydicom import Dataset

from pipeline.image import RAS_LPS, Image

# A frame may lie this fraction of a voxel off the grid, since positions are rounded.
TOLERANCE_VOXELS = 0.1
SAME_PLANE_MM = 0.01
# A head at 0.3 mm.
MAX_VOXELS = 2**29


def segment_numbers(dataset: Dataset) -> dict[str, list[int]]:
    """Return the numbers of the segments that have each label. A label map's background is none of them."""
    numbers: dict[str, list[int]] = {}
    background = dataset.get("PixelPaddingValue") or 0
    for segment in dataset.SegmentSequence:
        if segment.SegmentNumber != background:
            label = str(segment.get("SegmentLabel") or "").strip() or f"segment {segment.SegmentNumber}"
            numbers.setdefault(label, []).append(segment.SegmentNumber)
    return numbers


def join_segments(dataset: Dataset, numbers: Collection[int]) -> Image:
    """Return the union of the segments as a boolean mask. A fractional segment counts from one half.

    Raises `ValueError` if the frames form no regular grid.
    """
    groups = dataset.PerFrameFunctionalGroupsSequence
    pixels = dataset.pixel_array.reshape(len(groups), dataset.Rows, dataset.Columns)
    used = np.flatnonzero(pixels.any(axis=(1, 2))).tolist()
    if dataset.SegmentationType == "LABELMAP":
        frames = {index: np.isin(pixels[index], list(numbers)) for index in used}
    else:
        level = dataset.MaximumFractionalValue / 2 if dataset.SegmentationType == "FRACTIONAL" else 1
        owners = {index: _group(dataset, index, "SegmentIdentification").ReferencedSegmentNumber for index in used}
        frames = {index: pixels[index] >= level for index in used if owners[index] in numbers}
    if not frames:
        return Image(np.zeros((1, 1, 1), bool), np.eye(4))

    affine, corners = _placement(dataset, list(frames))
    shape = corners.max(axis=0) + np.array([1, dataset.Rows, dataset.Columns])
    if math.prod(shape.tolist()) > MAX_VOXELS:
        raise ValueError("frames too far apart")
    mask = np.zeros(shape, bool)
    for (plane, row, column), inside in zip(corners, frames.values(), strict=True):
        mask[plane, row : row + dataset.Rows, column : column + dataset.Columns] |= inside
    return Image(mask, RAS_LPS @ affine)


def _placement(dataset: Dataset, frames: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return the affine from (slice, row, column) to LPS, and the voxel at which each frame starts."""
    positions = np.array([_group(dataset, index, "PlanePosition").ImagePositionPatient for index in frames], float)
    cosines = np.array([_group(dataset, index, "PlaneOrientation").ImageOrientationPatient for index in frames], float)
    measures = [_group(dataset, index, "PixelMeasures") for index in frames]
    spacings = np.array([item.PixelSpacing for item in measures], float)
    if max(np.ptp(cosines, axis=0).max(), np.ptp(spacings, axis=0).max()) > 1e-3:
        raise ValueError("frames that differ in orientation or pixel spacing")
    across, down = cosines[0].reshape(2, 3)
    normal = np.cross(across, down)
    for slice_mm in _possible_spacings(measures[0], positions @ normal):
        axes = np.column_stack([normal * slice_mm, down * spacings[0, 0], across * spacings[0, 1]])
        voxels = (positions - positions[0]) @ np.linalg.inv(axes).T
        if abs(voxels - np.rint(voxels)).max() <= TOLERANCE_VOXELS:
            first, affine = np.rint(voxels).min(axis=0), np.eye(4)
            affine[:3, :3], affine[:3, 3] = axes, positions[0] + axes @ first
            return affine, np.rint(voxels - first).astype(int)
    raise ValueError("irregular frames")


def _possible_spacings(measures: Dataset, depths_mm: np.ndarray) -> list[float]:
    """Return the slice spacings to try. The stated ones come first, because empty frames may have been left out."""
    stated = [abs(float(measures.get(keyword) or 0)) for keyword in ("SpacingBetweenSlices", "SliceThickness")]
    gaps_mm = np.diff(np.sort(depths_mm))
    gaps_mm = gaps_mm[gaps_mm > SAME_PLANE_MM]
    measured = [np.ptp(depths_mm) / np.rint(gaps_mm / gaps_mm.min()).sum()] if len(gaps_mm) else []
    return [spacing for spacing in (*stated, *measured) if spacing]


def _group(dataset: Dataset, frame: int, name: str) -> Dataset:
    """Return a frame's functional group, which is its own or the shared one."""
    own = dataset.PerFrameFunctionalGroupsSequence[frame].get(f"{name}Sequence")
    return (own or dataset.SharedFunctionalGroupsSequence[0][f"{name}Sequence"].value)[0]

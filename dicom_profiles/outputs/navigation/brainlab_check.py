"""Reads karawun's objects back in patient coordinates, because it can corrupt them silently."""

from collections.abc import Sequence

import numpy as np
from pydicom import Dataset

from dicom_profiles.outputs.headers.t1_frames import T1Frame, frames_of, voxels_at
from dicom_profiles.outputs.profiles import CannotWrite
from pipeline.core.streamlines import Streamlines
from pipeline.image import RAS_LPS, Grid, Image, transform

# Far above the rounding of 32-bit coordinates, and far below anything that a surgeon could see.
FIBRE_TOLERANCE_MM = 1e-3


def check_t1(images: Sequence[Dataset], t1: Image, step: float) -> None:
    """Raise `CannotWrite` unless the images match the T1 to within `step`, the value of one stored unit."""
    found = np.full(t1.data.shape, np.nan, np.float32)
    for image in images:
        values = np.frombuffer(image.PixelData, "<i2" if image.PixelRepresentation else "<u2")
        rescaled = values * float(image.RescaleSlope) + float(image.RescaleIntercept)
        _place(found, t1.grid, T1Frame(image, None), rescaled.reshape(image.Rows, image.Columns))
    if not np.abs(found - t1.data).max() <= step:
        raise CannotWrite("karawun changed the T1's values")


def check_label(label: Dataset, mask: Image) -> None:
    """Raise `CannotWrite` unless the label object has exactly the mask's voxels."""
    found = np.zeros(mask.data.shape, bool)
    planes = label.pixel_array.reshape(-1, label.Rows, label.Columns)
    for frame, plane in zip(frames_of(label), planes, strict=True):
        _place(found, mask.grid, frame, plane > 0)
    if not np.array_equal(found, mask.data):
        raise CannotWrite("karawun changed a label object's voxels")


def check_fibres(bundle: Dataset, lines: Streamlines) -> None:
    """Raise `CannotWrite` unless the fibre object has the coordinates of the streamlines."""
    found = []
    for surface in bundle.SurfaceSequence:
        points = np.frombuffer(surface.SurfacePointsSequence[0].PointCoordinatesData, "<f4").reshape(-1, 3)
        for line in surface.SurfaceMeshPrimitivesSequence[0].LineSequence:
            found.append(points[np.frombuffer(line.PrimitivePointIndexList, "<u2") - 1])
    written = Streamlines.of(found)
    if not np.array_equal(written.offsets, lines.offsets) or not np.allclose(
        transform(RAS_LPS, written.points), lines.points, rtol=0, atol=FIBRE_TOLERANCE_MM
    ):
        raise CannotWrite("karawun changed the fibres' coordinates")


def _place(volume: np.ndarray, grid: Grid, frame: T1Frame, pixels: np.ndarray) -> None:
    first, *ends = voxels_at(frame.corners(), grid)
    down, across = np.sign(np.array(ends) - first)
    rows, columns = np.ogrid[: pixels.shape[0], : pixels.shape[1]]
    volume[tuple(first[axis] + down[axis] * rows + across[axis] * columns for axis in range(3))] = pixels

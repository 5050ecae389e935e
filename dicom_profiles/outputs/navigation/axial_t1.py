"""The T1 as the plainest axial MR series, with and without the tracts burned in, for navigation stations."""

import math
from collections.abc import Iterator, Sequence

import numpy as np
from pydicom import Dataset
from scipy import ndimage

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy, decimals, new_uid
from dicom_profiles.outputs.headers.t1_frames import T1Frame
from dicom_profiles.outputs.navigation.mr_image import mr_header
from dicom_profiles.outputs.rendering.view import box_corners, cropped
from dicom_profiles.outputs.segments import Segment
from pipeline.image import RAS_LPS, Grid, Image, transform

# Twelve bits, with wide gaps, so that a threshold on the station picks out the tracts, or the outlines with them.
TRACT_VALUE, OUTLINE_VALUE, BRIGHTEST_TISSUE = 4095, 3500, 3000
# The brightest hundredth of the head, fat and vessels, is squeezed above this value so that the brain is not dark.
KNEE_VALUE, KNEE_PERCENTILE = 2600, 99
COARSEST_MM = 1.0
LARGEST_MATRIX = 512
MATRIX_MULTIPLE = 16


class AxialT1:
    """The T1, resliced axially along the scanner's axes and scaled to twelve bits."""

    def __init__(self, t1: Image) -> None:
        self.grid = _axial_grid(t1)
        self.plain = _resample(_scale(t1), self.grid)

    def burned_in(self, segments: Sequence[Segment]) -> np.ndarray:
        """Return a copy of the volume with the tracts and the margins' outlines burned in."""
        volume = self.plain.copy()
        # Tracts go in last, so that no outline hides one.
        for segment in sorted(segments, key=lambda segment: not segment.is_margin):
            box, inside = self._mask(segment.mask)
            if segment.is_margin:
                volume[box][inside & ~ndimage.binary_erosion(inside)] = OUTLINE_VALUE
            else:
                volume[box][inside] = TRACT_VALUE
        return volume

    def images(
        self, study: OutputStudy, series: OutputSeries, source: T1Frame, volume: np.ndarray, remark: str
    ) -> Iterator[Dataset]:
        """Yield an MR image for each slice of `volume`, with `remark` as its Derivation Description."""
        shared = mr_header(study, series, source)
        shared.DerivationDescription = study.text(remark)
        shared.ImageOrientationPatient = ["1", "0", "0", "0", "1", "0"]
        shared.PixelSpacing = decimals(self.grid.spacing_mm[1:].round(6))
        shared.SliceThickness = shared.SpacingBetweenSlices = decimals(self.grid.spacing_mm.round(6))[0]
        shared.Rows, shared.Columns = volume.shape[1:]
        shared.BitsStored, shared.HighBit = 12, 11
        shared.WindowCenter, shared.WindowWidth = "2048", "4096"
        del shared.SOPInstanceUID, shared.InstanceNumber
        for index, pixels in enumerate(volume):
            image = Dataset(dict(shared.items()))
            image.file_meta = shared.file_meta
            image.SOPInstanceUID, image.InstanceNumber = new_uid(), index + 1
            position = transform(RAS_LPS, self.grid.to_world(np.array([index, 0, 0])))
            image.ImagePositionPatient = decimals(position.round(6))
            image.SliceLocation = image.ImagePositionPatient[2]
            image.add_new("PixelData", "OW", pixels.astype("<u2").tobytes())
            yield image

    def _mask(self, mask: Image) -> tuple[tuple[slice, ...], np.ndarray]:
        """Return the box of the volume that holds `mask`, and the mask resampled into it by nearest neighbour."""
        small = cropped(mask)
        corners = self.grid.to_voxel(small.grid.to_world(box_corners(small, beyond=0.5)))
        low = np.maximum(np.floor(corners.min(axis=0)), 0).astype(int)
        high = np.minimum(np.ceil(corners.max(axis=0)) + 1, self.grid.shape).astype(int)
        box = tuple(map(slice, low, high))
        return box, small.on(Image(self.plain, self.grid.affine).cropped(box).grid, order=0).data > 0


def _axial_grid(t1: Image) -> Grid:
    """Return a (slice, row, column) grid along the scanner's axes.

    It holds the whole T1, because skin registration needs the nose and ears.
    """
    corners = transform(RAS_LPS, t1.grid.to_world(box_corners(t1, beyond=0.5)))
    low, extent = corners.min(axis=0), np.ptp(corners, axis=0).round(3)
    spacing = t1.grid.spacing_mm.round(4)
    pixel_mm = max(min(spacing.min(), COARSEST_MM), math.ceil(extent[:2].max() / LARGEST_MATRIX * 1e4) / 1e4)
    slice_mm = max(min(spacing.max(), COARSEST_MM), pixel_mm)
    steps = np.array([pixel_mm, pixel_mm, slice_mm])
    counts = np.ceil(extent / steps - 0.01).astype(int)
    matrix = MATRIX_MULTIPLE * math.ceil(counts[:2].max() / MATRIX_MULTIPLE)
    # Padding by whole pixels keeps the voxel centres of a T1 that is already upright.
    padding = np.array([*(matrix - counts[:2]) // 2, 0])
    to_lps = np.eye(4)
    to_lps[:3, :3] = np.diag(steps)[:, ::-1]
    to_lps[:3, 3] = low + steps * (0.5 - padding)
    return Grid((int(counts[2]), matrix, matrix), RAS_LPS @ to_lps)


def _scale(t1: Image) -> Image:
    """Return the T1 on one monotonic scale from 0 to `BRIGHTEST_TISSUE`."""
    brightest = float(t1.data.max())
    sample = t1.data[::2, ::2, ::2]
    knee = float(np.percentile(sample[sample >= sample.mean()], KNEE_PERCENTILE))
    knee = min(knee, brightest * KNEE_VALUE / BRIGHTEST_TISSUE)
    levels = np.multiply(t1.data, KNEE_VALUE / knee, dtype=np.float32)
    bright = levels > KNEE_VALUE
    levels[bright] = np.interp(t1.data[bright], (knee, brightest), (KNEE_VALUE, BRIGHTEST_TISSUE))
    return t1.with_data(np.maximum(levels, 0, out=levels))


def _resample(image: Image, grid: Grid) -> np.ndarray:
    """Resample linearly, to the nearest 16-bit integers. SimpleITK is several times faster here than scipy."""
    import SimpleITK as sitk

    # SimpleITK is given voxel indices only. It numbers an array's axes in reverse, and rounds down.
    matrix = np.linalg.inv(image.affine) @ grid.affine
    mapping = sitk.AffineTransform(matrix[:3, 2::-1].ravel().tolist(), matrix[:3, 3].tolist())
    source = sitk.GetImageFromArray(image.data.T)
    source += 0.5
    volume = sitk.Resample(source, grid.shape[::-1], mapping, sitk.sitkLinear, outputPixelType=sitk.sitkUInt16)
    return sitk.GetArrayFromImage(volume)

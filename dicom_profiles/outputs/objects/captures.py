"""Pictures as Secondary Capture images: 8-bit interleaved RGB, which every viewer shows."""

from collections.abc import Iterable, Iterator
from copy import deepcopy

import numpy as np
from PIL.Image import Image as Bitmap
from pydicom import Dataset
from pydicom.uid import JPEGLSLossless, SecondaryCaptureImageStorage

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy, decimals
from dicom_profiles.outputs.rendering.canvas import Canvas
from pipeline.image import RAS_LPS


def captures(
    study: OutputStudy, series: OutputSeries, bitmaps: Iterable[Bitmap], names_patient: bool = False, start: int = 1
) -> Iterator[Dataset]:
    """Yield a Secondary Capture for each bitmap, numbered from `start`. `names_patient` sets Burned In Annotation."""
    for number, bitmap in enumerate(bitmaps, start):
        yield _capture(study, series, number, bitmap, names_patient)


def placed_captures(study: OutputStudy, series: OutputSeries, canvases: Iterable[Canvas]) -> Iterator[Dataset]:
    """Yield a Secondary Capture in the T1's frame of reference for each canvas.

    A slice also gets its position, orientation and spacing, so that a viewer can link it to the T1 and measure on it.
    """
    for number, canvas in enumerate(canvases, 1):
        dataset = _capture(study, series, number, canvas.bitmap, names_patient=False)
        dataset.FrameOfReferenceUID = study.frame_of_reference
        dataset.PositionReferenceIndicator = None
        if canvas.is_slice:
            across, down, _, position = (RAS_LPS @ canvas.view.pixels_to_t1)[:3].T
            pixel_mm = 1 / canvas.view.pixels_per_mm
            dataset.ImagePositionPatient = decimals(position.round(6))
            dataset.ImageOrientationPatient = decimals((np.concatenate([across, down]) / pixel_mm).round(9))
            dataset.PixelSpacing = decimals([round(pixel_mm, 9)] * 2)
            dataset.SliceThickness = None
        yield dataset


def compressed(capture: Dataset) -> Dataset:
    """Return a copy of a capture in JPEG-LS Lossless, with the same UID."""
    copy = deepcopy(capture)
    copy.compress(JPEGLSLossless, encoding_plugin="pyjpegls", generate_instance_uid=False)
    return copy


def _capture(study: OutputStudy, series: OutputSeries, number: int, bitmap: Bitmap, names_patient: bool) -> Dataset:
    dataset = study.instance(SecondaryCaptureImageStorage, series, number)
    dataset.ImageType = ["DERIVED", "SECONDARY"]
    dataset.ConversionType = "WSD"
    dataset.BodyPartExamined = "BRAIN"
    dataset.PatientOrientation = None
    dataset.BurnedInAnnotation = "YES" if names_patient else "NO"
    dataset.SamplesPerPixel = 3
    dataset.PhotometricInterpretation = "RGB"
    dataset.PlanarConfiguration = 0
    dataset.Columns, dataset.Rows = bitmap.size
    dataset.BitsAllocated = dataset.BitsStored = 8
    dataset.HighBit = 7
    dataset.PixelRepresentation = 0
    dataset.add_new("PixelData", "OB", bitmap.convert("RGB").tobytes())
    return dataset

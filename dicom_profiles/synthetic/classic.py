"""MR Image Storage: a file for each slice, or for each volume as a mosaic."""

import copy
from pathlib import Path

import numpy as np
from pydicom import Dataset
from pydicom.uid import MRImageStorage

from dicom_profiles.synthetic.series import Acquisition, StoredPixels, Volume, decimal, decimals, save
from dicom_profiles.synthetic.vendors import Form

_TECHNIQUES = {"t1": (["GR", "IR"], ["SP", "MP"]), "diffusion": (["SE", "EP"], "NONE"), "field map": ("GR", "SP")}


def write(series: Dataset, acquisition: Acquisition, form: Form, folder: Path) -> list[Path]:
    """Write an acquisition as classic MR images, and return their paths."""
    _describe_series(series, acquisition)
    paths: list[Path] = []
    for index, volume in enumerate(acquisition.volumes):
        instance, stored = copy.deepcopy(series), acquisition.stored(volume, form.radians_per_unit)
        _describe_volume(instance, volume, stored)
        form.describe(instance, acquisition, index)
        if form.tiled and acquisition.kind == "diffusion":
            tiling = form.describe_tiles(instance, acquisition)
            pixels = _tiled(stored.slices, *tiling)
            instance.Rows, instance.Columns = pixels.shape
            paths.append(save(instance, len(paths) + 1, pixels, folder))
            continue
        for k, pixels in enumerate(stored.slices):
            instance.ImagePositionPatient = decimals(acquisition.position(0, 0, k))
            paths.append(save(instance, len(paths) + 1, pixels, folder))
    return paths


def _describe_series(series: Dataset, acquisition: Acquisition) -> None:
    settings = acquisition.settings
    series.SOPClassUID = MRImageStorage
    series.ScanningSequence, series.SequenceVariant = _TECHNIQUES[acquisition.kind]
    series.SequenceName, series.ScanOptions, series.EchoTrainLength = settings.sequence_name, "", 1
    series.RepetitionTime, series.FlipAngle = settings.repetition_ms, settings.flip_degrees
    if settings.inversion_ms:
        series.InversionTime = settings.inversion_ms
    series.AcquisitionTime, series.AcquisitionNumber = series.ContentTime, 1
    series.ImageOrientationPatient = decimals(acquisition.plane.orientation)
    series.PixelSpacing = decimals(acquisition.plane.spacing_mm)
    series.SliceThickness = series.SpacingBetweenSlices = decimal(acquisition.grid.spacing_mm[2])
    if acquisition.phase_axis is not None:
        series.InPlanePhaseEncodingDirection = ("ROW", "COL")[acquisition.phase_axis]


def _describe_volume(instance: Dataset, volume: Volume, stored: StoredPixels) -> None:
    instance.ImageType = ["ORIGINAL", "PRIMARY", volume.type_term, "NONE"]
    instance.EchoTime = decimal(volume.echo_ms)
    if (stored.slope, stored.intercept, volume.rescale_type) != (1, 0, "US"):
        instance.RescaleSlope, instance.RescaleIntercept = decimal(stored.slope), decimal(stored.intercept)
        instance.RescaleType = volume.rescale_type


def _tiled(slices: np.ndarray, across: int, down: int) -> np.ndarray:
    count, rows, columns = slices.shape
    padded = np.pad(slices, ((0, across * down - count), (0, 0), (0, 0)))
    return padded.reshape(down, across, rows, columns).swapaxes(1, 2).reshape(down * rows, across * columns)

"""Reads user ROIs from a DICOM segmentation on any grid."""

import math
import warnings
from pathlib import Path

import highdicom
import numpy as np
import pydicom

from dicom_profiles.intake.parsing.header import Header
from dicom_profiles.intake.parsing.reading import read_header
from dicom_profiles.intake.selection.patients import differences
from dicom_profiles.source import Source
from pipeline.findings import UsageError
from pipeline.image import RAS_LPS, Image
from pipeline.io.nifti import MAX_SERIES_VOXELS

# A voxel of a fractional segmentation is inside the ROI from this fraction on.
_INSIDE = 0.5


def read_rois(path: Path, source: Source) -> dict[str, Image]:
    """Return a boolean mask for each label, on the segmentation's own grid. Segments with one label are joined.

    Raises `UsageError` unless the file is a segmentation of the T1's patient, in the T1's coordinates.
    """
    header, t1 = _header_of(path), _header_of(source.t1_files[0])
    if not header.segment_labels or header.damage:
        raise UsageError(f"{path.name} is not a complete DICOM segmentation.")
    if differing := differences([header.patient, t1.patient]):
        raise UsageError(
            f"The segmentation {path.name} is another patient's: it differs from the T1 in {' and '.join(differing)}."
        )
    try:
        with warnings.catch_warnings(action="ignore"):  # they may quote the patient's name
            segmentation = highdicom.seg.segread(path)
            _check_coordinates(segmentation, header, t1, path)
            return _masks(segmentation, path)
    except (ValueError, RuntimeError, AttributeError, KeyError, IndexError, TypeError) as error:
        raise UsageError(
            f"The segmentation {path.name} cannot be read as evenly spaced, parallel slices. "
            "Export it again, or as a NIfTI mask."
        ) from error


def drawn_at(path: Path) -> tuple[str, str]:
    """Return a segmentation's content date and time, by which to sort it.

    Series numbers cannot serve, because a viewer may give each segmentation the same one.
    """
    with warnings.catch_warnings(action="ignore"):
        header = pydicom.dcmread(
            path, force=True, stop_before_pixels=True, specific_tags=["ContentDate", "ContentTime"]
        )
        return str(header.get("ContentDate") or ""), str(header.get("ContentTime") or "")


def _header_of(path: Path) -> Header:
    try:
        header = read_header(path)
    except OSError as error:
        raise UsageError(f"{path} cannot be read: {error.strerror}.") from error
    if header is None:
        raise UsageError(f"{path.name} is not a DICOM file.")
    return header


def _check_coordinates(segmentation: highdicom.seg.Segmentation, header: Header, t1: Header, path: Path) -> None:
    drawn_on = {item.get("SeriesInstanceUID") for item in segmentation.get("ReferencedSeriesSequence", [])}
    if header.frame_of_reference_uid != t1.frame_of_reference_uid and t1.series_uid not in drawn_on:
        raise UsageError(
            f"The segmentation {path.name} was drawn on images with another frame of reference than the T1's, "
            "so its position is unknown. Draw it on the T1."
        )


def _masks(segmentation: highdicom.seg.Segmentation, path: Path) -> dict[str, Image]:
    geometry = segmentation.get_volume_geometry()
    if geometry is None:
        raise ValueError("irregular frames")
    if math.prod(geometry.spatial_shape) > MAX_SERIES_VOXELS:
        raise UsageError(f"The segmentation {path.name} has more than the limit of {MAX_SERIES_VOXELS:,} voxels.")
    masks: dict[str, Image] = {}
    for number in segmentation.segment_numbers:
        label = segmentation.get_segment_description(number).segment_label.strip()
        volume = segmentation.get_volume(segment_numbers=[number])
        inside = np.asarray(volume.array)[..., 0] >= _INSIDE
        masks[label] = Image(inside | masks[label].data if label in masks else inside, RAS_LPS @ volume.affine)
    return masks

"""Reads the structures of an RT structure set."""

from collections import defaultdict

import numpy as np
from pydicom import Dataset
from pydicom.tag import Tag

from dicom_profiles.intake.plans.contours import BadContours, Structure
from pipeline.image import RAS_LPS, transform

CLOSED, CLOSED_EXCLUSIVE = "CLOSED_PLANAR", "CLOSEDPLANAR_XOR"


def read_structures(dataset: Dataset) -> dict[str, list[Structure]]:
    """Return the structures that have closed contours, by name. Points and open lines enclose nothing.

    Raises `BadContours` if a contour's coordinates are incomplete.
    """
    names = {roi.ROINumber: _name_of(roi) for roi in dataset.StructureSetROISequence}
    structures = defaultdict(list)
    for roi in dataset.get("ROIContourSequence") or []:
        items = roi.get("ContourSequence") or []
        if closed := [item for item in items if item.ContourGeometricType in (CLOSED, CLOSED_EXCLUSIVE)]:
            exclusive = closed[0].ContourGeometricType == CLOSED_EXCLUSIVE
            structures[names[roi.ReferencedROINumber]].append(Structure([_points(item) for item in closed], exclusive))
    return dict(structures)


def frames_of_reference(dataset: Dataset, names: list[str]) -> set[str]:
    """Return the frames of reference that the named structures are in. One file may use several."""
    rois = [roi for roi in dataset.StructureSetROISequence if _name_of(roi) in names]
    stated = [dataset, *(dataset.get("ReferencedFrameOfReferenceSequence") or [])]
    default = next((item.FrameOfReferenceUID for item in stated if item.get("FrameOfReferenceUID")), "")
    return {str(roi.get("ReferencedFrameOfReferenceUID") or default) for roi in rois}


def referenced_series(dataset: Dataset) -> set[str]:
    """Return the UIDs of the series that the structures were drawn on."""
    return {
        str(series.get("SeriesInstanceUID"))
        for frame in dataset.get("ReferencedFrameOfReferenceSequence") or []
        for study in frame.get("RTReferencedStudySequence") or []
        for series in study.get("RTReferencedSeriesSequence") or []
    }


def _name_of(roi: Dataset) -> str:
    return str(roi.get("ROIName") or "").strip() or f"structure {roi.ROINumber}"


def _points(contour: Dataset) -> np.ndarray:
    """Parse the stored bytes, because pydicom takes seconds to make an object of each number."""
    element = contour.get_item(Tag("ContourData"))
    stored = element.value if element is not None and element.value else b""
    numbers = np.array(stored.strip(b" \0").split(b"\\") if isinstance(stored, bytes) else stored, dtype=float)
    if len(numbers) != 3 * int(contour.get("NumberOfContourPoints") or len(numbers) // 3):
        raise BadContours("a contour does not have the number of points that it states")
    if not np.isfinite(numbers).all():
        raise BadContours("a contour has a coordinate that is not a number")
    return transform(RAS_LPS, numbers.reshape(-1, 3))

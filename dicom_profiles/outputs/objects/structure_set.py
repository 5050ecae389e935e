"""One RT structure set with a structure for each segment, contoured on the source T1's own frames."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from pydicom import Dataset
from pydicom.dataelem import RawDataElement
from pydicom.tag import Tag
from pydicom.uid import RTStructureSetStorage

from dicom_profiles.outputs.headers.study import DISCLAIMER, OutputSeries, OutputStudy, reference_to
from dicom_profiles.outputs.headers.t1_frames import T1Frame, T1Frames
from dicom_profiles.outputs.objects.coding import ANATOMICAL_STRUCTURE, SAFETY_MARGIN, SPATIAL_CONCEPT, anatomy_code
from dicom_profiles.outputs.objects.outlines import outlines_of
from dicom_profiles.outputs.segments import Segment

# The retired Detached Study Management class, by which structure sets customarily refer to their study.
STUDY_CLASS = "1.2.840.10008.3.1.2.3.1"
CONTOUR_DATA = Tag("ContourData")


def structure_set(study: OutputStudy, series: OutputSeries, t1: T1Frames, segments: Sequence[Segment]) -> Dataset:
    """Return an RTSTRUCT of the segments that refers to the T1's frames."""
    dataset = study.instance(RTStructureSetStorage, series)
    dataset.StructureSetDate, dataset.StructureSetTime = dataset.ContentDate, dataset.ContentTime
    del dataset.ContentDate, dataset.ContentTime
    # Planning systems list a structure set by its label and name, so these carry the series' marks too.
    edition = f" #{study.edition.number}" if study.edition.number > 1 else ""
    dataset.StructureSetLabel = f"REVIEW{edition}" if study.review else f"Tracts{edition}"
    dataset.StructureSetName, dataset.StructureSetDescription = dataset.SeriesDescription, DISCLAIMER
    dataset.OperatorsName = dataset.PositionReferenceIndicator = None
    dataset.FrameOfReferenceUID, dataset.ApprovalStatus = study.frame_of_reference, "UNAPPROVED"
    dataset.ReferencedFrameOfReferenceSequence = [_frame_of_reference(study, t1)]
    numbered = list(enumerate(segments, 1))
    dataset.StructureSetROISequence = [
        _item(
            ROINumber=number,
            ROIName=study.label(segment.label),
            ReferencedFrameOfReferenceUID=study.frame_of_reference,
            ROIGenerationAlgorithm="AUTOMATIC",
        )
        for number, segment in numbered
    ]
    dataset.ROIContourSequence = [
        _item(ReferencedROINumber=number, ROIDisplayColor=list(one.colour), ContourSequence=list(_contours(t1, one)))
        for number, one in numbered
    ]
    dataset.RTROIObservationsSequence = [_observation(study, number, segment) for number, segment in numbered]
    return dataset


def _frame_of_reference(study: OutputStudy, t1: T1Frames) -> Dataset:
    images: dict[str, list[Dataset]] = {}
    for header in t1.headers:
        images.setdefault(header.SeriesInstanceUID, []).append(reference_to(header.SOPClassUID, header.SOPInstanceUID))
    referenced = reference_to(STUDY_CLASS, study.source.StudyInstanceUID)
    referenced.RTReferencedSeriesSequence = [
        _item(SeriesInstanceUID=uid, ContourImageSequence=items) for uid, items in images.items()
    ]
    return _item(FrameOfReferenceUID=study.frame_of_reference, RTReferencedStudySequence=[referenced])


def _contours(t1: T1Frames, segment: Segment) -> Iterator[Dataset]:
    for frame, pixels in zip(t1.frames, t1.pixels(segment.mask), strict=True):
        for outline in outlines_of(pixels):
            steps = np.array(frame.orientation, float).reshape(2, 3) * np.array(frame.pixel_spacing, float)[::-1, None]
            contour = _item(
                ContourImageSequence=[_image(frame)],
                ContourGeometricType="CLOSED_PLANAR",
                NumberOfContourPoints=len(outline),
            )
            contour[CONTOUR_DATA] = _coordinates(np.array(frame.position, float) + outline @ steps)
            yield contour


def _coordinates(points: np.ndarray) -> RawDataElement:
    """Encode the numbers at once, to a micrometre. pydicom would take seconds to make an object of each."""
    text = "\\".join(f"{number:.3f}" for number in points.ravel().tolist())
    value = (text + " " * (len(text) % 2)).encode()
    return RawDataElement(CONTOUR_DATA, "DS", len(value), value, 0, False, True)


def _image(frame: T1Frame) -> Dataset:
    image = reference_to(frame.header.SOPClassUID, frame.header.SOPInstanceUID)
    if frame.number:
        image.ReferencedFrameNumber = frame.number
    return image


def _observation(study: OutputStudy, number: int, segment: Segment) -> Dataset:
    codes = (
        (SPATIAL_CONCEPT, SAFETY_MARGIN)
        if segment.is_margin
        else (ANATOMICAL_STRUCTURE, anatomy_code(study, segment.tract))
    )
    category, kind = (
        _item(CodeValue=c.value, CodingSchemeDesignator=c.scheme_designator, CodeMeaning=c.meaning) for c in codes
    )
    return _item(
        ObservationNumber=number,
        ReferencedROINumber=number,
        SegmentedPropertyCategoryCodeSequence=[category],
        RTROIIdentificationCodeSequence=[kind],
        RTROIInterpretedType="AVOIDANCE" if segment.is_margin else "ORGAN",
        ROIInterpreter=None,
    )


def _item(**attributes: Any) -> Dataset:
    item = Dataset()
    for keyword, value in attributes.items():
        setattr(item, keyword, value)
    return item

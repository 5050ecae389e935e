"""One binary SEG on the source T1's own frames, with the empty frames kept."""

from collections.abc import Sequence

import highdicom as hd
import numpy as np
from pydicom import Dataset
from pydicom.sr.coding import Code
from pydicom.uid import ExplicitVRLittleEndian, MRImageStorage

from dicom_profiles.outputs.headers.study import (
    VERSION,
    OutputSeries,
    OutputStudy,
    blank_header,
    decimals,
    new_uid,
    reference_to,
)
from dicom_profiles.outputs.headers.t1_frames import T1Frame, T1Frames
from dicom_profiles.outputs.objects import coding
from dicom_profiles.outputs.segments import Colour, Segment
from dicom_profiles.source import PRODUCT

TRACTOGRAPHY = Code("tractography", coding.LOCAL_SCHEME, "Diffusion tractography")


def segmentation(study: OutputStudy, series: OutputSeries, t1: T1Frames, segments: Sequence[Segment]) -> Dataset:
    """Return a binary SEG of the segments that refers to the T1's frames."""
    stand_ins = [_stand_in(study, t1, frame) for frame in t1.frames]
    # Each segment stays contiguous in memory, which is how highdicom reads them.
    pixels = np.moveaxis(np.stack([t1.pixels(segment.mask) for segment in segments], dtype=bool), 0, -1)
    dataset = hd.seg.Segmentation(
        source_images=stand_ins,
        pixel_array=pixels,
        segmentation_type=hd.seg.SegmentationTypeValues.BINARY,
        segment_descriptions=[_description(study, number, segment) for number, segment in enumerate(segments, 1)],
        series_instance_uid=series.uid,
        series_number=series.number,
        sop_instance_uid=new_uid(),
        instance_number=1,
        manufacturer=PRODUCT,
        manufacturer_model_name=PRODUCT,
        software_versions=VERSION,
        device_serial_number="0",
        content_label="TRACTS",
        transfer_syntax_uid=ExplicitVRLittleEndian,
        omit_empty_frames=False,
    )
    _refer_to_source(dataset, t1, {s.SOPInstanceUID: frame for s, frame in zip(stand_ins, t1.frames, strict=True)})
    dataset.BodyPartExamined = "BRAIN"
    return study.adopt(dataset, series)


def display_colour(colour: Colour) -> hd.color.CIELabColor:
    """Return an RGB colour as DICOM's CIELab value."""
    return hd.color.CIELabColor.from_rgb(*colour)


def _description(study: OutputStudy, number: int, segment: Segment) -> hd.seg.SegmentDescription:
    anatomy = coding.anatomy_code(study, segment.tract)
    description = hd.seg.SegmentDescription(
        segment_number=number,
        segment_label=study.label(segment.label),
        segmented_property_category=coding.SPATIAL_CONCEPT if segment.is_margin else coding.ANATOMICAL_STRUCTURE,
        segmented_property_type=coding.SAFETY_MARGIN if segment.is_margin else anatomy,
        algorithm_type=hd.seg.SegmentAlgorithmTypeValues.AUTOMATIC,
        algorithm_identification=hd.AlgorithmIdentificationSequence(PRODUCT, TRACTOGRAPHY, VERSION),
        tracking_uid=new_uid(),
        tracking_id=study.label(segment.label),
        anatomic_regions=[anatomy],
        display_color=display_colour(segment.colour),
    )
    if side := segment.tract.side:
        # Viewers differ in which of the two they read.
        laterality = [hd.sr.CodedConcept.from_code(coding.LATERALITY[side])]
        description.SegmentedPropertyTypeCodeSequence[0].SegmentedPropertyTypeModifierCodeSequence = laterality
        description.AnatomicRegionSequence[0].AnatomicRegionModifierSequence = laterality
    return description


def _stand_in(study: OutputStudy, t1: T1Frames, frame: T1Frame) -> Dataset:
    """Return a frame's geometry as a classic image. highdicom refuses a series of several multi-frame instances."""
    image = blank_header(study, frame.header)
    image.SOPClassUID, image.SOPInstanceUID, image.Modality = MRImageStorage, new_uid(), "MR"
    image.FrameOfReferenceUID = study.frame_of_reference
    image.SeriesInstanceUID = t1.frames[0].header.SeriesInstanceUID  # a T1 may have come as several series
    image.Rows, image.Columns = frame.header.Rows, frame.header.Columns
    image.ImagePositionPatient = decimals(frame.position)
    image.ImageOrientationPatient = decimals(t1.frames[0].orientation)
    image.PixelSpacing = decimals(t1.frames[0].pixel_spacing)
    image.SliceThickness = image.SpacingBetweenSlices = f"{t1.slice_mm:.6g}"
    image.LossyImageCompression = frame.header.get("LossyImageCompression") or "00"
    return image


def _refer_to_source(dataset: Dataset, t1: T1Frames, frames: dict[str, T1Frame]) -> None:
    """Turn each reference to a stand-in into one to the frame that it stood for."""
    groups = dataset.PerFrameFunctionalGroupsSequence
    items = [group.DerivationImageSequence[0].SourceImageSequence[0] for group in groups]
    for item, frame in [(item, frames[item.ReferencedSOPInstanceUID]) for item in items]:
        item.update(reference_to(frame.header.SOPClassUID, frame.header.SOPInstanceUID))
        if frame.number:
            item.ReferencedFrameNumber = frame.number
    instances = [reference_to(header.SOPClassUID, header.SOPInstanceUID) for header in t1.headers]
    by_series: dict[str, Dataset] = {}
    for header, instance in zip(t1.headers, instances, strict=True):
        series = by_series.setdefault(header.SeriesInstanceUID, Dataset())
        series.SeriesInstanceUID = header.SeriesInstanceUID
        series.setdefault("ReferencedInstanceSequence", []).value.append(instance)
    dataset.ReferencedSeriesSequence = list(by_series.values())
    dataset.SourceImageSequence = instances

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
from pipeline.image import bounding_box

TRACTOGRAPHY = Code("tractography", coding.LOCAL_SCHEME, "Diffusion tractography")
# The fewest from which highdicom tells what differs between frames from what they share.
PATTERN_FRAMES = 2


def segmentation(study: OutputStudy, series: OutputSeries, t1: T1Frames, segments: Sequence[Segment]) -> Dataset:
    """Return a binary SEG of the segments that refers to the T1's frames.

    highdicom makes the header, for an empty SEG of two frames. It would take seconds over the real ones.
    """
    order = _slice_order(t1)
    frames = [t1.frames[index] for index in order]
    stand_ins = [_stand_in(study, t1, frame) for frame in frames[:PATTERN_FRAMES]]
    dataset = hd.seg.Segmentation(
        source_images=stand_ins,
        pixel_array=np.zeros((PATTERN_FRAMES, stand_ins[0].Rows, stand_ins[0].Columns, len(segments)), bool),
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
    _set_frames(dataset, frames)
    _set_pixels(dataset, [t1.pixels(segment.mask)[:: order.step] for segment in segments])
    _refer_to_source(dataset, t1)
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


def _slice_order(t1: T1Frames) -> range:
    """Return the T1's slices in the order that highdicom gives a SEG's frames: against the normal of their plane."""
    first, last = t1.frames[0], t1.frames[-1]
    normal = np.cross(*np.array(first.orientation, float).reshape(2, 3))
    rises = normal @ (np.array(last.position, float) - np.array(first.position, float)) > 0
    return range(len(t1.frames))[:: -1 if rises else 1]


def _set_frames(dataset: Dataset, frames: Sequence[T1Frame]) -> None:
    """Give each segment all the frames, after the pattern of its first. The segments share what is alike."""
    patterns = dataset.PerFrameFunctionalGroupsSequence[::PATTERN_FRAMES]
    planes = [_plane(patterns[0].DerivationImageSequence[0], frame) for frame in frames]
    items = []
    for pattern in patterns:
        *segment_index, _ = np.atleast_1d(pattern.FrameContentSequence[0].DimensionIndexValues).tolist()
        for index, plane in enumerate(planes, 1):
            content = Dataset()
            content.DimensionIndexValues = [*segment_index, index]
            item = Dataset({**dict(pattern.items()), **dict(plane.items())})
            item.add_new("FrameContentSequence", "SQ", [content])
            items.append(item)
    dataset.PerFrameFunctionalGroupsSequence = items
    dataset.NumberOfFrames = len(items)


def _plane(pattern: Dataset, frame: T1Frame) -> Dataset:
    """Return the functional groups that say where a frame lies, and which frame of the T1 it is derived from."""
    source = Dataset(dict(pattern.SourceImageSequence[0].items()))
    source.update(reference_to(frame.header.SOPClassUID, frame.header.SOPInstanceUID))
    if frame.number:
        source.ReferencedFrameNumber = frame.number
    derivation = Dataset(dict(pattern.items()))
    derivation.add_new("SourceImageSequence", "SQ", [source])
    position = Dataset()
    position.ImagePositionPatient = decimals(frame.position)
    groups = Dataset()
    groups.DerivationImageSequence, groups.PlanePositionSequence = [derivation], [position]
    return groups


def _set_pixels(dataset: Dataset, masks: Sequence[np.ndarray]) -> None:
    stack = np.zeros((len(masks), *masks[0].shape), bool)
    boxes = [bounding_box(mask) for mask in masks]
    for frames, mask, box in zip(stack, masks, boxes, strict=True):
        frames[box] = mask[box]
    overlap = any(np.count_nonzero(stack[:, *box], axis=0).max() > 1 for box in boxes)
    dataset.SegmentsOverlap = "YES" if overlap else "NO"
    bits = np.packbits(stack, bitorder="little").tobytes()
    dataset.add_new("PixelData", "OB", bits + bytes(len(bits) % 2))


def _refer_to_source(dataset: Dataset, t1: T1Frames) -> None:
    """List the T1's instances in place of the stand-ins."""
    instances = [reference_to(header.SOPClassUID, header.SOPInstanceUID) for header in t1.headers]
    by_series: dict[str, Dataset] = {}
    for header, instance in zip(t1.headers, instances, strict=True):
        series = by_series.setdefault(header.SeriesInstanceUID, Dataset())
        series.SeriesInstanceUID = header.SeriesInstanceUID
        series.setdefault("ReferencedInstanceSequence", []).value.append(instance)
    dataset.ReferencedSeriesSequence = list(by_series.values())
    dataset.SourceImageSequence = instances

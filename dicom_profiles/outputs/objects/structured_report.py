"""A TID 1500 measurement report, with one group for each segment of the SEG."""

from collections.abc import Sequence

import highdicom as hd
from pydicom import Dataset
from pydicom.sr.coding import Code
from pydicom.uid import ExplicitVRLittleEndian

from dicom_profiles.outputs.figures import figures_of
from dicom_profiles.outputs.headers.study import DISCLAIMER, VERSION, OutputSeries, OutputStudy, blank_header, new_uid
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.objects import coding
from dicom_profiles.outputs.segments import Segment
from dicom_profiles.source import PRODUCT
from pipeline.measures.asymmetry import radiation_asymmetries
from pipeline.measures.clearance import clear_resection_mm
from pipeline.result import Measure, Result
from pipeline.side import Side

# By a measure's key. Any other gets a local code.
STANDARD_CONCEPTS = {
    "volume_ml": Code("118565006", "SCT", "Volume"),
    "fa": Code("110808", "DCM", "Fractional Anisotropy"),
}
PROCEDURE = Code("24590-2", "LN", "Brain MRI")
DEVICE = hd.sr.CodedConcept("121007", "DCM", "Device")
EVALUATIONS = Code("C0034375", "UMLS", "Qualitative Evaluations")
FINDING = Code("121071", "DCM", "Finding")
COMMENT = Code("121106", "DCM", "Comment")
STATUS = Code("status", coding.LOCAL_SCHEME, "Status")
# Names the software, not one installation of it.
OBSERVER_UID = "2.25.208415730912284615730044963521187406319"
CONTAINS = hd.sr.RelationshipTypeValues.CONTAINS


def structured_report(
    study: OutputStudy, series: OutputSeries, t1: T1Frames, seg: Dataset, segments: Sequence[Segment], result: Result
) -> Dataset:
    """Return a Comprehensive SR with the measures of each segment in `seg`, and the result's findings."""
    observer = hd.sr.ObserverContext(DEVICE, hd.sr.DeviceObserverIdentifyingAttributes(OBSERVER_UID, name=PRODUCT))
    content = hd.sr.MeasurementReport(
        observation_context=hd.sr.ObservationContext(observer_device_context=observer),
        procedure_reported=PROCEDURE,
        imaging_measurements=[
            _group(study, seg, description, segment, _figures(segment, result))
            for description, segment in zip(seg.SegmentSequence, segments, strict=True)
        ],
    )
    content[0].ContentSequence.append(_findings(study, result))
    dataset = hd.sr.ComprehensiveSR(
        evidence=[blank_header(study, header) for header in (seg, *t1.headers)],
        content=content,
        series_instance_uid=series.uid,
        series_number=series.number,
        sop_instance_uid=new_uid(),
        instance_number=1,
        manufacturer=PRODUCT,
        is_complete=True,
        transfer_syntax_uid=ExplicitVRLittleEndian,
    )
    return study.adopt(dataset, series)


def _figures(segment: Segment, result: Result) -> list[Measure]:
    """Return a segment's measures. The asymmetries, which are left minus right, go with the left optic radiation."""
    figures = figures_of(segment, result.opinions)
    if segment.radiation and not segment.is_margin and segment.tract.side is Side.LEFT:
        figures += radiation_asymmetries(result).values()
    if segment.radiation and segment.is_margin:
        clear_mm = clear_resection_mm(segment.radiation, result.to_head)
        figures.append(Measure("clear_resection_mm", "Longest resection that is clear of the margin", clear_mm, "mm"))
    return figures


def _group(
    study: OutputStudy, seg: Dataset, description: Dataset, segment: Segment, figures: Sequence[Measure]
) -> hd.sr.VolumetricROIMeasurementsAndQualitativeEvaluations:
    side = segment.tract.side
    laterality = coding.LATERALITY[side] if side else None
    anatomy = coding.anatomy_code(study, segment.tract)
    source = hd.sr.SourceSeriesForSegmentation(seg.ReferencedSeriesSequence[0].SeriesInstanceUID)
    return hd.sr.VolumetricROIMeasurementsAndQualitativeEvaluations(
        tracking_identifier=hd.sr.TrackingIdentifier(description.TrackingUID, description.TrackingID),
        referenced_segment=hd.sr.ReferencedSegment(
            seg.SOPClassUID, seg.SOPInstanceUID, description.SegmentNumber, source_series=source
        ),
        finding_type=coding.SAFETY_MARGIN if segment.is_margin else anatomy,
        finding_sites=[hd.sr.FindingSite(anatomy, laterality)],
        algorithm_id=hd.sr.AlgorithmIdentification(PRODUCT, VERSION),
        measurements=[_measurement(study, figure, laterality) for figure in figures],
    )


def _measurement(study: OutputStudy, figure: Measure, laterality: Code | None) -> hd.sr.Measurement:
    return hd.sr.Measurement(
        name=STANDARD_CONCEPTS.get(figure.key) or coding.local_code(study, figure.key, figure.label),
        value=float(figure.value),
        unit=Code(figure.unit, "UCUM", "no units" if figure.unit == "1" else figure.unit),
        finding_sites=[hd.sr.FindingSite(coding.MEYERS_LOOP, laterality)] if figure.key == "ml_tp_mm" else None,
    )


def _findings(study: OutputStudy, result: Result) -> hd.sr.ContainerContentItem:
    texts = [
        (STATUS, str(result.status)),
        *((FINDING, f"{finding.severity.capitalize()}: {finding.message}") for finding in result.findings),
        *((COMMENT, comment) for comment in (study.edition.replaces, DISCLAIMER) if comment),
    ]
    container = hd.sr.ContainerContentItem(EVALUATIONS, is_content_continuous=False, relationship_type=CONTAINS)
    container.ContentSequence = hd.sr.ContentSequence(
        [hd.sr.TextContentItem(name, study.text(text), CONTAINS) for name, text in texts]
    )
    return container

"""Builds each kind of object that a profile can ask for, once however many profiles ask."""

from collections.abc import Iterable
from functools import cached_property

from pydicom import Dataset

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.navigation.axial_t1 import OUTLINE_VALUE, TRACT_VALUE, AxialT1
from dicom_profiles.outputs.objects.captures import captures
from dicom_profiles.outputs.objects.encapsulated_pdf import encapsulated_pdf
from dicom_profiles.outputs.objects.segmentation import segmentation
from dicom_profiles.outputs.objects.structured_report import structured_report
from dicom_profiles.outputs.profiles import CannotWrite, ObjectKind
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.report.blocks import page_bitmaps
from dicom_profiles.outputs.segments import missing_sides
from pipeline.result import Result

# Series number, description and modality. The numbers put our series after the scanner's, the report first.
SERIES = {
    ObjectKind.REPORT_CAPTURES: (9001, "Tractography report", "OT"),
    ObjectKind.KEY_CAPTURES: (9002, "Tractography key images", "OT"),
    ObjectKind.AXIAL_CAPTURES: (9003, "Tractography axial", "OT"),
    ObjectKind.SEGMENTATION: (9004, "Tractography segments", "SEG"),
    ObjectKind.STRUCTURED_REPORT: (9005, "Tractography measurements", "SR"),
    ObjectKind.REPORT_PDF: (9006, "Tractography report PDF", "DOC"),
    ObjectKind.BURNED_IN_T1: (9011, "T1 with tracts burned in", "MR"),
    ObjectKind.PLAIN_T1: (9012, "T1 plain for registration", "MR"),
    ObjectKind.BRAINLAB: (9021, "T1 for Brainlab", "MR"),
}
# What an archive still gets when no tract was found.
NEED_NO_TRACT = (ObjectKind.REPORT_CAPTURES, ObjectKind.REPORT_PDF)
# Navigation shows no report, so the series' name is the only place to say that a side is missing.
SHOW_TRACTS_ALONE = (ObjectKind.BURNED_IN_T1, ObjectKind.BRAINLAB)


class Objects:
    """Builds and caches the DICOM objects of one result."""

    def __init__(self, result: Result, study: OutputStudy, t1: T1Frames, gallery: Gallery, pdf: bytes) -> None:
        self._result, self._study, self._t1, self._gallery, self._pdf = result, study, t1, gallery, pdf
        self._segments = gallery.scene.segments
        self._built: dict[ObjectKind, list[Dataset]] = {}

    def for_profile(self, kinds: Iterable[ObjectKind], navigation: bool) -> dict[ObjectKind, list[Dataset]]:
        """Return the data sets of each kind that a profile asks for.

        If no tract was found, only the report is returned. Raises `CannotWrite` if that leaves nothing to send, or if
        the Brainlab export fails.
        """
        if not self._segments:
            kinds = [] if navigation else [kind for kind in kinds if kind in NEED_NO_TRACT]
            if not kinds:
                raise CannotWrite("no tract was found, so there is nothing to show")
        return {kind: self._of(kind) for kind in kinds}

    def _of(self, kind: ObjectKind) -> list[Dataset]:
        if kind not in self._built:
            self._built[kind] = list(self._build(kind, self._series(kind)))
        return self._built[kind]

    def _series(self, kind: ObjectKind) -> OutputSeries:
        number, description, modality = SERIES[kind]
        if kind in SHOW_TRACTS_ALONE and (sides := missing_sides(self._result)):
            description += f", NO {' OR '.join(sides).upper()} RADIATION"
        return OutputSeries(number, description, modality)

    def _build(self, kind: ObjectKind, series: OutputSeries) -> Iterable[Dataset]:
        study, t1, segments, frame = self._study, self._t1, self._segments, self._t1.frames[0]
        match kind:
            case ObjectKind.REPORT_CAPTURES:
                return captures(study, series, page_bitmaps(self._pdf), names_patient=True)
            case ObjectKind.KEY_CAPTURES:
                return captures(study, series, self._gallery.key_pictures())
            case ObjectKind.AXIAL_CAPTURES:
                return captures(study, series, (canvas.bitmap for canvas in self._gallery.scene.axial_series()))
            case ObjectKind.SEGMENTATION:
                return [segmentation(study, series, t1, segments)]
            case ObjectKind.STRUCTURED_REPORT:
                return [
                    structured_report(study, series, t1, self._of(ObjectKind.SEGMENTATION)[0], segments, self._result)
                ]
            case ObjectKind.REPORT_PDF:
                return [encapsulated_pdf(study, series, self._pdf)]
            case ObjectKind.BURNED_IN_T1:
                remark = f"Resliced T1. Tracts have the value {TRACT_VALUE}, safety margin outlines {OUTLINE_VALUE}."
                return self._axial.images(study, series, frame, self._axial.burned_in(segments), remark)
            case ObjectKind.PLAIN_T1:
                return self._axial.images(study, series, frame, self._axial.plain, "Resliced T1.")
            case ObjectKind.BRAINLAB:
                from dicom_profiles.outputs.navigation.brainlab import brainlab_objects

                return brainlab_objects(study, series, frame, self._result.t1, segments)

    @cached_property
    def _axial(self) -> AxialT1:
        return AxialT1(self._result.t1)

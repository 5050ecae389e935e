"""Builds each kind of object that a profile can ask for, once however many profiles ask."""

from collections.abc import Iterable
from dataclasses import replace

from pydicom import Dataset

from dicom_profiles.outputs.headers.study import OutputSeries, OutputStudy
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.navigation.axial_t1 import OUTLINE_VALUE, TRACT_VALUE, AxialT1
from dicom_profiles.outputs.objects.captures import captures, placed_captures
from dicom_profiles.outputs.objects.encapsulated_pdf import encapsulated_pdf
from dicom_profiles.outputs.objects.segmentation import segmentation
from dicom_profiles.outputs.objects.structure_set import structure_set
from dicom_profiles.outputs.objects.structured_report import structured_report
from dicom_profiles.outputs.once import Once
from dicom_profiles.outputs.profiles import CannotWrite, ObjectKind, Profile
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.report.contents import Report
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
    ObjectKind.RTSTRUCT: (9007, "Tractography contours", "RTSTRUCT"),
    ObjectKind.BURNED_IN_T1: (9011, "T1 with tracts burned in", "MR"),
    ObjectKind.PLAIN_T1: (9012, "T1 plain for registration", "MR"),
    ObjectKind.BRAINLAB: (9021, "T1 for Brainlab", "MR"),
}
# What an archive still gets when no tract was found.
NEED_NO_TRACT = (ObjectKind.REPORT_CAPTURES, ObjectKind.REPORT_PDF)
# Navigation shows no report, so the series' name is the only place to say that a side is missing.
SHOW_TRACTS_ALONE = (ObjectKind.BURNED_IN_T1, ObjectKind.BRAINLAB, ObjectKind.RTSTRUCT)
# What an archive gets before the rest is drawn: the segments, and the report's first page.
FIRST_KINDS = (ObjectKind.SEGMENTATION, ObjectKind.REPORT_CAPTURES)
# These series are short, unless a profile asks for all captures.
HAVE_A_CHOICE = (ObjectKind.KEY_CAPTURES, ObjectKind.AXIAL_CAPTURES)


class Objects:
    """Builds and caches the DICOM objects of one result. Several threads may ask at once."""

    def __init__(self, result: Result, study: OutputStudy, t1: T1Frames, gallery: Gallery, report: Report) -> None:
        self._result, self._study, self._t1, self._gallery, self._report = result, study, t1, gallery, report
        self._segments = gallery.scene.segments
        self._once = Once()

    def of(self, kind: ObjectKind, profile: Profile) -> list[Dataset]:
        """Return the data sets of one kind for a profile.

        If no tract was found, only the report has any. Raises `CannotWrite` if that leaves the profile nothing to
        send, or if the Brainlab export fails.
        """
        if self._segments or (kind in NEED_NO_TRACT and not profile.navigation):
            return self._of(kind, profile.all_captures and kind in HAVE_A_CHOICE)
        if profile.navigation or not set(profile.objects) & set(NEED_NO_TRACT):
            raise CannotWrite("no tract was found, so there is nothing to show")
        return []

    def first(self, kind: ObjectKind, profile: Profile) -> list[Dataset]:
        """Return what `of` begins with for one of `FIRST_KINDS`, without drawing the rest of the report."""
        return [self._summary()] if kind is ObjectKind.REPORT_CAPTURES else self.of(kind, profile)

    def _of(self, kind: ObjectKind, all_captures: bool = False) -> list[Dataset]:
        return self._once((kind, all_captures), lambda: list(self._build(kind, self._series(kind), all_captures)))

    def _summary(self) -> Dataset:
        def capture() -> Dataset:
            series = self._series(ObjectKind.REPORT_CAPTURES)
            return next(captures(self._study, series, [self._report.first_page()], names_patient=True))

        return self._once("summary", capture)

    def _series(self, kind: ObjectKind) -> OutputSeries:
        number, description, modality = SERIES[kind]
        if kind in SHOW_TRACTS_ALONE and (sides := missing_sides(self._result)):
            description += f", NO {' OR '.join(sides).upper()} RADIATION"
        return OutputSeries(number, description, modality)

    def _build(self, kind: ObjectKind, series: OutputSeries, all_captures: bool) -> Iterable[Dataset]:
        study, t1, segments, frame = self._study, self._t1, self._segments, self._t1.frames[0]
        match kind:
            case ObjectKind.REPORT_CAPTURES:
                summary = self._summary()
                series = replace(series, uid=summary.SeriesInstanceUID)
                return [summary, *captures(study, series, self._report.later_pages(), names_patient=True, start=2)]
            case ObjectKind.KEY_CAPTURES:
                return placed_captures(study, series, self._gallery.key_pictures(all_captures))
            case ObjectKind.AXIAL_CAPTURES:
                return placed_captures(study, series, self._gallery.scene.axial_series(all_captures))
            case ObjectKind.SEGMENTATION:
                return [segmentation(study, series, t1, segments)]
            case ObjectKind.STRUCTURED_REPORT:
                return [
                    structured_report(study, series, t1, self._of(ObjectKind.SEGMENTATION)[0], segments, self._result)
                ]
            case ObjectKind.REPORT_PDF:
                return [encapsulated_pdf(study, series, self._report.pdf())]
            case ObjectKind.RTSTRUCT:
                return [structure_set(study, series, t1, segments)]
            case ObjectKind.BURNED_IN_T1:
                remark = f"Resliced T1. Tracts have the value {TRACT_VALUE}, safety margin outlines {OUTLINE_VALUE}."
                return self._axial.images(study, series, frame, self._axial.burned_in(segments), remark)
            case ObjectKind.PLAIN_T1:
                return self._axial.images(study, series, frame, self._axial.plain, "Resliced T1.")
            case ObjectKind.BRAINLAB:
                from dicom_profiles.outputs.navigation.brainlab import brainlab_objects

                return brainlab_objects(study, series, frame, self._result.t1, segments)

    @property
    def _axial(self) -> AxialT1:
        return self._once("axial", lambda: AxialT1(self._result.t1))

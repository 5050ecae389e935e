"""Each kind of object that a profile can ask for, built once however many profiles ask."""

from collections.abc import Iterable
from functools import cached_property

from pydicom import Dataset

from dicom_profiles.outputs.headers.study import Series, Study
from dicom_profiles.outputs.headers.t1_frames import T1Frames
from dicom_profiles.outputs.navigation.axial_t1 import OUTLINE_VALUE, TRACT_VALUE, AxialT1
from dicom_profiles.outputs.objects.captures import captures
from dicom_profiles.outputs.objects.encapsulated_pdf import encapsulated_pdf
from dicom_profiles.outputs.objects.segmentation import segmentation
from dicom_profiles.outputs.objects.structured_report import structured_report
from dicom_profiles.outputs.profiles import CannotWrite, Kind
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.report.blocks import page_bitmaps
from dicom_profiles.outputs.segments import missing_sides
from pipeline.result import Result

# Series number, description and modality. The numbers put our series after the scanner's, the report first.
SERIES = {
    Kind.REPORT_CAPTURES: (9001, "Tractography report", "OT"),
    Kind.KEY_CAPTURES: (9002, "Tractography key images", "OT"),
    Kind.AXIAL_CAPTURES: (9003, "Tractography axial", "OT"),
    Kind.SEGMENTATION: (9004, "Tractography segments", "SEG"),
    Kind.STRUCTURED_REPORT: (9005, "Tractography measurements", "SR"),
    Kind.REPORT_PDF: (9006, "Tractography report PDF", "DOC"),
    Kind.BURNED_IN_T1: (9011, "T1 with tracts burned in", "MR"),
    Kind.PLAIN_T1: (9012, "T1 plain for registration", "MR"),
    Kind.BRAINLAB: (9021, "T1 for Brainlab", "MR"),
}
# What an archive still gets when no tract was found.
NEED_NO_TRACT = (Kind.REPORT_CAPTURES, Kind.REPORT_PDF)
# Navigation shows no report, so the series' name is the only place to say that a side is missing.
SHOW_TRACTS_ALONE = (Kind.BURNED_IN_T1, Kind.BRAINLAB)


class Objects:
    def __init__(self, result: Result, study: Study, t1: T1Frames, gallery: Gallery, pdf: bytes) -> None:
        self._result, self._study, self._t1, self._gallery, self._pdf = result, study, t1, gallery, pdf
        self._segments = gallery.scene.segments
        self._built: dict[Kind, list[Dataset]] = {}

    def for_profile(self, kinds: Iterable[Kind], navigation: bool) -> dict[Kind, list[Dataset]]:
        if not self._segments:
            kinds = [] if navigation else [kind for kind in kinds if kind in NEED_NO_TRACT]
            if not kinds:
                raise CannotWrite("no tract was found, so there is nothing to show")
        return {kind: self._of(kind) for kind in kinds}

    def _of(self, kind: Kind) -> list[Dataset]:
        if kind not in self._built:
            self._built[kind] = list(self._build(kind, self._series(kind)))
        return self._built[kind]

    def _series(self, kind: Kind) -> Series:
        number, description, modality = SERIES[kind]
        if kind in SHOW_TRACTS_ALONE and (sides := missing_sides(self._result)):
            description += f", NO {' OR '.join(sides).upper()} RADIATION"
        return Series(number, description, modality)

    def _build(self, kind: Kind, series: Series) -> Iterable[Dataset]:
        study, t1, segments, frame = self._study, self._t1, self._segments, self._t1.frames[0]
        match kind:
            case Kind.REPORT_CAPTURES:
                return captures(study, series, page_bitmaps(self._pdf), names_patient=True)
            case Kind.KEY_CAPTURES:
                return captures(study, series, self._gallery.key_pictures())
            case Kind.AXIAL_CAPTURES:
                return captures(study, series, (canvas.bitmap for canvas in self._gallery.scene.axial_series()))
            case Kind.SEGMENTATION:
                return [segmentation(study, series, t1, segments)]
            case Kind.STRUCTURED_REPORT:
                return [structured_report(study, series, t1, self._of(Kind.SEGMENTATION)[0], segments, self._result)]
            case Kind.REPORT_PDF:
                return [encapsulated_pdf(study, series, self._pdf)]
            case Kind.BURNED_IN_T1:
                remark = f"Resliced T1. Tracts have the value {TRACT_VALUE}, safety margin outlines {OUTLINE_VALUE}."
                return self._axial.images(study, series, frame, self._axial.burned_in(segments), remark)
            case Kind.PLAIN_T1:
                return self._axial.images(study, series, frame, self._axial.plain, "Resliced T1.")
            case Kind.BRAINLAB:
                from dicom_profiles.outputs.navigation.brainlab import brainlab_objects

                return brainlab_objects(study, series, frame, self._result.t1, segments)

    @cached_property
    def _axial(self) -> AxialT1:
        return AxialT1(self._result.t1)

"""The report's sections, in order."""

from collections.abc import Sequence

from PIL.Image import Image as Bitmap
from reportlab.platypus import Flowable

from dicom_profiles.outputs.once import Once
from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.rendering.view import AXIAL
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.patient import ReportPatient
from dicom_profiles.outputs.report.sections import methods
from dicom_profiles.outputs.report.sections.bundles import bundles_section
from dicom_profiles.outputs.report.sections.measures import measures_sections
from dicom_profiles.outputs.report.sections.probability import probability_section
from dicom_profiles.outputs.report.sections.resection import resection_section
from dicom_profiles.outputs.report.sections.summary import fibre_row, first_page, tip_row
from dicom_profiles.source import Edition, SeriesUse
from pipeline.findings import Status
from pipeline.result import Result


def title_of(result: Result) -> str:
    """Return the report's title, which names the optic radiation if that was asked for."""
    return "Optic radiation report" if result.radiations else "Tractography report"


class Report:
    """The report of one result. Its first page can be had before the rest is drawn. Several threads may ask at once."""

    def __init__(
        self, result: Result, gallery: Gallery, patient: ReportPatient, series: Sequence[SeriesUse], edition: Edition
    ) -> None:
        self._result, self._gallery, self._patient = result, gallery, patient
        self._series, self._edition = series, edition
        self._title = title_of(result) + (f" #{edition.number}" if edition.number > 1 else "")
        self._once = Once()

    def pdf(self) -> bytes:
        """Return the whole report as a PDF."""
        return self._once("pdf", lambda: self._document([*self._summary(), blocks.EndOfSummary(), *self._rest()]))

    def first_page(self) -> Bitmap:
        """Return the first page as it is in the PDF."""
        return blocks.page_bitmaps(self._document(self._summary()), slice(1))[0]

    def later_pages(self) -> list[Bitmap]:
        """Return the PDF's pages from the second on."""
        return blocks.page_bitmaps(self.pdf(), slice(1, None))

    def _summary(self) -> list[Flowable]:
        return first_page(self._title, self._result, self._patient, self._gallery, self._edition.replaces)

    def _rest(self) -> list[Flowable]:
        result, gallery = self._result, self._gallery
        return [
            *resection_section(result),
            *_tract_pictures(gallery),
            *probability_section(gallery.scene),
            *bundles_section(gallery.scene),
            *methods.alignment_section(gallery.scene),
            *measures_sections(result, gallery),
            *methods.rois_section(gallery.scene),
            *methods.series_section(self._series),
            *methods.processing_section(result),
        ]

    def _document(self, story: Sequence[Flowable]) -> bytes:
        warning = "REVIEW" if self._result.status is Status.REVIEW else ""
        return blocks.document(self._title, story, self._patient.line, warning, bare_top=True)


def _tract_pictures(gallery: Gallery) -> list[Flowable]:
    if not (tips := tip_row(gallery, AXIAL)):
        return []
    return [
        blocks.heading("Axial slices through each tip"),
        *tips,
        blocks.heading("Streamlines in three dimensions"),
        *fibre_row(gallery),
    ]

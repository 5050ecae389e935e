"""The report's sections, in order."""

from collections.abc import Sequence

from reportlab.lib.units import mm
from reportlab.platypus import CondPageBreak, Flowable

from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.rendering.view import AXIAL
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.patient import ReportPatient
from dicom_profiles.outputs.report.sections import methods
from dicom_profiles.outputs.report.sections.measures import measures_sections
from dicom_profiles.outputs.report.sections.probability import probability_section
from dicom_profiles.outputs.report.sections.resection import resection_section
from dicom_profiles.outputs.report.sections.summary import first_page, tip_row
from dicom_profiles.source import FIRST_EDITION, Edition, SeriesUse
from pipeline.findings import Status
from pipeline.result import Result


def title_of(result: Result) -> str:
    """Return the report's title, which names the optic radiation if that was asked for."""
    return "Optic radiation report" if result.radiations else "Tractography report"


def report_pdf(
    result: Result,
    gallery: Gallery,
    patient: ReportPatient,
    series: Sequence[SeriesUse],
    edition: Edition = FIRST_EDITION,
) -> bytes:
    """Return the whole report as a PDF."""
    title = title_of(result) + (f" #{edition.number}" if edition.number > 1 else "")
    story = [
        *first_page(title, result, patient, gallery, edition.replaces),
        CondPageBreak(180 * mm),  # a new page, unless the findings have only just begun one
        *resection_section(result),
        *_tract_pictures(gallery),
        *probability_section(gallery.scene),
        *methods.alignment_section(gallery.scene),
        *measures_sections(result, gallery),
        *methods.rois_section(gallery.scene),
        *methods.series_section(series),
        *methods.processing_section(result),
    ]
    return blocks.document(title, story, patient.line, "REVIEW" if result.status is Status.REVIEW else "")


def _tract_pictures(gallery: Gallery) -> list[Flowable]:
    if not gallery.tips:
        return []
    return [
        blocks.heading("Axial slices through each tip"),
        *tip_row(gallery, AXIAL),
        blocks.heading("Streamlines in three dimensions"),
        blocks.pictures(gallery.fibres[:2], 2),
    ]

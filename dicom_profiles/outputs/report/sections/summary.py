"""The first page, which must be enough for a surgeon with one minute."""

from collections.abc import Sequence

from reportlab.lib.styles import ParagraphStyle
from reportlab.platypus import Flowable, Spacer

from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.rendering.view import SAGITTAL, ViewPlane
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.blocks import ALERT, LARGE, SMALL, STRONG, heading, text
from dicom_profiles.outputs.report.charts import tip_scale
from dicom_profiles.outputs.report.patient import ReportPatient
from dicom_profiles.outputs.report.sections.resection import margin_in_words
from dicom_profiles.outputs.segments import SIDE_COLOURS, missing_tracts
from dicom_profiles.outputs.wording import millimetres, span
from pipeline.findings import Finding, Severity
from pipeline.result import Result
from pipeline.side import Side

FIGURE = ParagraphStyle("figure", STRONG, fontSize=19, leading=24)
NOT_FOUND = "The tract was not found in these images. That does not mean that it is absent, or that resection is safe."


def first_page(
    title: str, result: Result, patient: ReportPatient, gallery: Gallery, replaces: str = ""
) -> list[Flowable]:
    """Return the first page: the patient, the status, each side's ML-TP and the findings."""
    page = [text(title, blocks.TITLE), _patient(patient), Spacer(0, 4), _status(result)]
    if replaces:
        page += [Spacer(0, 4), text(replaces, ALERT)]
    if result.radiations:
        page += [
            heading("Temporal pole to the tip of Meyer's loop (ML-TP)"),
            blocks.grid([_distance(result, side) for side in Side], 2),
            *tip_row(gallery, SAGITTAL),
            text(
                "Sagittal slices through each tip; the ruler counts millimetres back from the pole. The coloured bar "
                "is the range in which the true tip may lie: plan on its near end.",
                SMALL,
            ),
        ]
    return page + _other_pathways(result, gallery) + findings_section(result.findings)


def tip_row(gallery: Gallery, plane: ViewPlane) -> list[Flowable]:
    """Return the pictures of the tips, left beside right. A side without a tip leaves its place empty."""
    tips = gallery.tips(plane)
    cells: list[Flowable | list[Flowable]] = [
        blocks.picture(tips[side].bitmap, 2) if side in tips else [] for side in Side
    ]
    return [blocks.grid(cells, 2)] if tips else []


def fibre_row(gallery: Gallery) -> list[Flowable]:
    """Return the 3D pictures of the streamlines side by side, or nothing if no tract was found."""
    bitmaps = [canvas.bitmap for canvas in gallery.fibres()]
    return [blocks.pictures(bitmaps, 2)] if bitmaps else []


def _patient(patient: ReportPatient) -> Flowable:
    details = {
        "Patient ID": patient.id,
        "Born": patient.born,
        "Sex": patient.sex,
        "Study date": patient.study_date,
        "Accession number": patient.accession,
    }
    rows = [[text(patient.name, LARGE), *[""] * 4], [text(name, SMALL) for name in details], list(details.values())]
    style = [
        ("SPAN", (0, 0), (-1, 0)),
        ("BACKGROUND", (0, 0), (-1, -1), blocks.PALE),
        ("LINEBELOW", (0, 0), (-1, -1), 0.6, blocks.PALE),
        ("TOPPADDING", (0, 1), (-1, -1), 0),
        ("BOTTOMPADDING", (0, 1), (-1, 1), 0),
    ]
    return blocks.table((), rows, (3, 2, 2, 2, 3), style)


def _status(result: Result) -> Flowable:
    if count := sum(finding.severity is not Severity.NOTE for finding in result.findings):
        which = "the finding" if count == 1 else f"the {count} findings"
        return blocks.banner(
            "REVIEW", f"Do not plan on this result before reading {which} marked Review.", blocks.ALARM
        )
    return blocks.banner(
        "OK", "The automatic checks found no problem. Check the pictures before planning.", blocks.NAVY
    )


def _distance(result: Result, side: Side) -> list[Flowable]:
    radiation = result.radiations.get(side)
    if radiation is None:
        return [text(f"{side.capitalize()}: not found", FIGURE), text(NOT_FOUND, ALERT)]
    opinions = [opinion for opinion in result.opinions if opinion.side is side]
    # Both sides share one axis, so that they can be compared by eye.
    shown = [mm for r in result.radiations.values() if r for mm in (r.ml_tp_mm, *r.ml_tp_range_mm)]
    shown += [opinion.ml_tp_mm for opinion in result.opinions]
    others = [opinion.ml_tp_mm for opinion in opinions]
    return [
        text(f"{side.capitalize()} {millimetres(radiation.ml_tp_mm)}", FIGURE),
        text(f"Range {span(radiation.ml_tp_range_mm)}", STRONG),
        text(f"Safety margin {millimetres(radiation.margin_mm)} at the tip"),
        text(margin_in_words(radiation.resections)),
        Spacer(0, 3),
        tip_scale(radiation.ml_tp_mm, radiation.ml_tp_range_mm, others, shown, blocks.ink(SIDE_COLOURS[side])),
        *(text(f"◇ Second opinion ({opinion.method}): {millimetres(opinion.ml_tp_mm)}") for opinion in opinions),
    ]


def _other_pathways(result: Result, gallery: Gallery) -> list[Flowable]:
    if not result.pathways:
        return []
    section = [heading("Cranial nerves and other pathways")]
    if found := [segment.label for segment in gallery.scene.segments if not segment.radiation]:
        section.append(text(f"Found: {', '.join(found)}."))
    if missing := missing_tracts(result):
        section.append(text(f"Not found: {', '.join(missing)}.", ALERT))
    return section if result.radiations else section + fibre_row(gallery)


def findings_section(findings: Sequence[Finding]) -> list[Flowable]:
    """Return the table of findings, with those that need review first."""
    ordered = sorted(findings, key=lambda finding: finding.severity is Severity.NOTE)
    rows = [[text("Note") if f.severity is Severity.NOTE else text("Review", ALERT), f.message] for f in ordered]
    # A heading that kept with its table would take a long one off the first page altogether.
    title = text("Findings", ParagraphStyle("findings", blocks.HEADING, keepWithNext=False))
    return [title, blocks.table((), rows, (1, 9.5)) if rows else text("None.")]

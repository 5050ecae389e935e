"""The first page, which must be enough for a surgeon with one minute."""

from collections.abc import Sequence

from reportlab.lib.styles import ParagraphStyle
from reportlab.lib.units import mm
from reportlab.platypus import Flowable, KeepInFrame, Spacer

from dicom_profiles.outputs.rendering.gallery import Gallery
from dicom_profiles.outputs.rendering.view import SAGITTAL, ViewPlane
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.blocks import ALERT, LARGE, SMALL, STRONG, heading, text
from dicom_profiles.outputs.report.charts import tip_scale
from dicom_profiles.outputs.report.patient import ReportPatient
from dicom_profiles.outputs.report.sections.answer import answer_section
from dicom_profiles.outputs.segments import SIDE_COLOURS, missing_tracts
from dicom_profiles.outputs.wording import millimetres, span
from pipeline.findings import Finding, Severity
from pipeline.result import Result
from pipeline.result_folder.finding_order import by_consequence
from pipeline.side import Side

REPORT_NAME = ParagraphStyle("report name", LARGE, textColor=blocks.NAVY)
# A longer account of what this result replaces is set smaller, so that all of it is on the first page.
REPLACES_HEIGHT = 170 * mm


def first_page(
    title: str, result: Result, patient: ReportPatient, gallery: Gallery, replaces: str = ""
) -> list[Flowable]:
    """Return the first page: the answer, the status, the patient, each side's ML-TP and the findings."""
    page = [*answer_section(result), Spacer(0, 3), _status(result), Spacer(0, 2), _patient(title, patient)]
    if replaces:
        page += [Spacer(0, 4), KeepInFrame(blocks.WIDTH, REPLACES_HEIGHT, [text(replaces, ALERT)], mode="shrink")]
    if result.radiations:
        page += [
            heading("Temporal pole to the tip of Meyer's loop (ML-TP)"),
            blocks.grid([_distance(result, side) for side in Side], 2),
            *tip_row(gallery, SAGITTAL),
            text(
                "Sagittal slices through each tip; the ruler counts millimetres back from the pole. The coloured bar "
                "is the range in which the true tip may lie, and the pale outline is the safety margin.",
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


def _patient(title: str, patient: ReportPatient) -> Flowable:
    details = {
        "Patient ID": patient.id,
        "Born": patient.born,
        "Sex": patient.sex,
        "Study date": patient.study_date,
        "Accession number": patient.accession,
    }
    top: list[blocks.Cell] = [text(patient.name, LARGE), "", "", text(title, REPORT_NAME), ""]
    rows = [top, [text(name, SMALL) for name in details], list(details.values())]
    style = [
        ("SPAN", (0, 0), (2, 0)),
        ("SPAN", (3, 0), (-1, 0)),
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
        return [text(f"{side.capitalize()}: not found", LARGE)]
    opinions = [opinion for opinion in result.opinions if opinion.side is side]
    # Both sides share one axis, so that they can be compared by eye.
    shown = [at for r in result.radiations.values() if r for at in (r.ml_tp_mm, *r.ml_tp_range_mm)]
    shown += [opinion.ml_tp_mm for opinion in result.opinions]
    others = [opinion.ml_tp_mm for opinion in opinions]
    return [
        text(f"{side.capitalize()} {millimetres(radiation.ml_tp_mm)}", LARGE),
        text(f"Range {span(radiation.ml_tp_range_mm)}", STRONG),
        text(f"Safety margin {millimetres(radiation.margin_mm)} at the tip"),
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
    """Return the table of findings, with those that mean most for the answer first."""
    ordered = by_consequence(findings)
    rows = [[text("Note") if f.severity is Severity.NOTE else text("Review", ALERT), f.message] for f in ordered]
    # A heading that kept with its table would take a long one off the first page altogether.
    title = text("Findings", ParagraphStyle("findings", blocks.HEADING, keepWithNext=False))
    return [title, blocks.table((), rows, (1, 9.5)) if rows else text("None.")]

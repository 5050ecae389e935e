"""Builds the PDF that compares two results of one patient."""

from collections.abc import Sequence
from dataclasses import astuple

import numpy as np
from PIL.Image import Image as Bitmap
from reportlab.platypus import Flowable, KeepTogether

from dicom_profiles.outputs.rendering.canvas import Canvas
from dicom_profiles.outputs.rendering.scene import middle_of
from dicom_profiles.outputs.rendering.view import AXIAL, SAGITTAL, View, ViewPlane
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.blocks import ALERT, SMALL, heading, text
from dicom_profiles.outputs.report.charts import PLOT_COLUMNS, Curve, profile_plot
from dicom_profiles.outputs.report.sections.summary import findings_section
from dicom_profiles.outputs.wording import unit_sign, words
from pipeline.comparison.changes import Change, ProfileChange, TractChange
from pipeline.comparison.compare import Comparison
from pipeline.cranial_nerves import profiles
from pipeline.findings import Status, status_of
from pipeline.image import Image, transform
from pipeline.measures import microstructure

TITLE = "Before and after"
# These differ from the colours of left and right.
BEFORE, AFTER = (0, 190, 140), (235, 90, 200)
TINT = 0.22
PICTURE_SIZE, PICTURE_HEIGHT_MM = (520, 440), 80.0
_LABELS = {
    quantity.key: ", ".join(filter(None, [quantity.label, unit_sign(quantity.unit)]))
    for quantity in (*microstructure.QUANTITIES, *profiles.QUANTITIES)
} | {"area_mm2": "Cross-sectional area, mm²"}
METHOD = (
    "The later T1 is registered rigidly to the earlier. Both tips are measured from the earlier temporal pole, so a "
    "positive change means that the loop now ends further back. A repeat's error comes from the two results' own "
    "ranges, probability maps and streamlines. Brain shift, or another protocol, can look like a change. "
    "A profile's first and last points are plotted, but vary too much to be judged."
)


def comparison_pdf(comparison: Comparison, before_name: str, after_name: str) -> bytes:
    """Return the comparison as a PDF. It is labelled with the folders' names, since results hold no patient name."""
    story = [
        text(TITLE, blocks.TITLE),
        blocks.table((), [["Before", before_name], ["After", after_name]], (1, 8)),
        _conclusion_banner(comparison.changed),
        *findings_section(comparison.findings),
        text(METHOD, SMALL),
    ]
    for name, change in comparison.tracts.items():
        story.append(KeepTogether([heading(words(name)), _change_table(change), *_pictures(comparison, name)]))
        story += _plots(change.profiles or {})
    warning = "REVIEW" if status_of(comparison.findings) is Status.REVIEW else ""
    return blocks.document(TITLE, story, f"{before_name} → {after_name}", warning)


def _conclusion_banner(changed: Sequence[str]) -> Flowable:
    if changed:
        return blocks.banner("Change", f"Beyond a repeat scan's error: {', '.join(map(words, changed))}.", blocks.ALARM)
    return blocks.banner("None", "No tract has changed by more than a repeat scan's error.", blocks.NAVY)


def _change_table(change: TractChange) -> Flowable:
    if not (change.volume_ml and change.overlap):
        if not change.changed:
            return text("Found in neither result.")
        when = "earlier" if change.found_before else "later"
        return text(f"Found only in the {when} result. A tract that is not found may still be there.", ALERT)
    dice, min_dice, beyond = astuple(change.overlap)
    rows: list[list[blocks.Cell]] = [
        *([_row("Tip behind the pole, mm", change.tip_mm, 1)] if change.tip_mm else []),
        _row("Volume, mL", change.volume_ml, 2),
        ["Overlap (Dice)", "", "", f"{dice:.2f}", f"≥ {min_dice:.2f}", _conclusion_cell(beyond)],
        *(_profile_row(key, profile) for key, profile in (change.profiles or {}).items()),
    ]
    return blocks.table(("", "Before", "After", "Change", "In a repeat", ""), rows, (4.2, 1, 1, 1.1, 1.5, 2.6))


def _row(label: str, change: Change, digits: int) -> list[blocks.Cell]:
    values = (f"{change.before:.{digits}f}", f"{change.after:.{digits}f}", f"{change.change:+.{digits}f}")
    return [label, *values, f"± {change.repeat_error:.{digits}f}", _conclusion_cell(change.beyond_repeat_error)]


def _profile_row(key: str, profile: ProfileChange) -> list[blocks.Cell]:
    if profile.deciding_point is None:
        return [_LABELS.get(key, key), "", "", "", "", "no point in common"]
    index = profile.deciding_point - 1
    values = (f"{profile.before[index]:.2f}", f"{profile.after[index]:.2f}", f"{profile.change[index]:+.2f}")
    label, beyond = f"{_LABELS.get(key, key)}: point {index + 1}", profile.points_beyond_repeat_error
    if profile.repeat_error is None:
        return [label, *values, "", "Not judged"]
    conclusion = text(f"Beyond, at {', '.join(map(str, beyond))}", ALERT) if beyond else _conclusion_cell(False)
    return [label, *values, f"± {profile.repeat_error:.2f}", conclusion]


def _conclusion_cell(beyond: bool) -> blocks.Cell:
    return text("Beyond", ALERT) if beyond else "Within"


def _plots(changes: dict[str, ProfileChange]) -> list[Flowable]:
    plots = [
        profile_plot(
            _LABELS.get(key, key),
            [Curve("Before", change.before, blocks.ink(BEFORE)), Curve("After", change.after, blocks.ink(AFTER))],
        )
        for key, change in changes.items()
    ]
    return [blocks.grid(plots, PLOT_COLUMNS)] if plots else []


def _pictures(comparison: Comparison, name: str) -> list[Flowable]:
    """Return the same two slices of each T1, which also show how well they are registered."""
    before, after = comparison.before, comparison.after
    tracts = {BEFORE: before.tracts[name], AFTER: after.tracts[name]}
    first = tracts[BEFORE] or tracts[AFTER]
    if first is None:
        return []
    through = transform(before.to_head, middle_of(first.mask.occupied_points()) if first.tip is None else first.tip)

    def picture(plane: ViewPlane, t1: Image, title: str) -> Bitmap:
        view = View(before.to_head, plane, through, PICTURE_SIZE, PICTURE_HEIGHT_MM)
        canvas = Canvas(view, view.grey(t1, max(float(np.percentile(t1.data[::4, ::4, ::4], 99.7)), 1e-6)))
        for colour, tract in tracts.items():
            if tract:
                canvas.overlay(tract.mask.with_data(tract.mask.data.astype(np.uint8)), colour, TINT)
        canvas.mark_edges()
        canvas.title(title)
        canvas.legend([("Before", BEFORE), ("After", AFTER)])
        return canvas.bitmap

    t1s = ((before.t1, "T1 before"), (after.t1, "T1 after"))
    return [blocks.pictures([picture(plane, *t1) for plane in (SAGITTAL, AXIAL) for t1 in t1s], 4)]

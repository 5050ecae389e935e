"""How the result was made, and the pictures by which to judge it."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Any

from reportlab.platypus import Flowable, KeepTogether

from dicom_profiles.outputs.headers.study import DISCLAIMER, VERSION
from dicom_profiles.outputs.rendering.checks import alignment_rows, roi_tile
from dicom_profiles.outputs.rendering.scene import Scene
from dicom_profiles.outputs.report import blocks
from dicom_profiles.outputs.report.blocks import LEAD_IN, SMALL, heading, text
from dicom_profiles.outputs.wording import words
from dicom_profiles.source import PRODUCT, SeriesUse
from pipeline.result import Result

ROI_COLUMNS = 6
HOW_TO_JUDGE = (
    "In the second and third rows the outline should follow the white matter, above all in the temporal lobes. Where "
    "it does not, the tract is displaced by the same distance. The first row shows the mismatch before correction. "
    "In the last row the template should fit the deep white matter; it will not follow each gyrus."
)
LIMITS = (
    f"{DISCLAIMER} Tractography estimates a pathway from the diffusion of water. It can miss fibres, and it tends to "
    "draw Meyer's loop too short where the data are poor or the turn is tight, so tissue outside the margin is not "
    "proven safe. The images are from before surgery: the brain shifts once the skull and the ventricle are open."
)


def alignment_section(scene: Scene) -> list[Flowable]:
    """Return the section with pictures of the registrations and the distortion correction."""
    section = [heading("Registration and distortion correction"), text(HOW_TO_JUDGE)]
    for caption, tiles in alignment_rows(scene).items():
        section += [text(caption, SMALL), blocks.pictures(tiles, len(tiles))]
    return [KeepTogether(section)]


def rois_section(scene: Scene) -> list[Flowable]:
    """Return the section with a picture of each ROI, user ROIs first, or nothing if there are none."""
    cells = []
    for roi in sorted(scene.result.rois, key=lambda roi: not roi.supplied):
        caption = f"{roi.name} (supplied)" if roi.supplied else roi.name
        if scene.result.pathways:
            caption = f"{roi.pathway}: {caption}".replace("_", " ")
        if roi.mask.data.any():
            cells.append([blocks.picture(roi_tile(scene, roi), ROI_COLUMNS), text(caption, SMALL)])
        else:
            cells.append([text(f"{caption}: empty", SMALL)])
    lead_in = (
        "The regions of interest (ROIs) that guided tracking. Those not marked as supplied were placed automatically."
    )
    return [heading("Regions of interest"), text(lead_in, LEAD_IN), blocks.grid(cells, ROI_COLUMNS)] if cells else []


def series_section(series: Sequence[SeriesUse]) -> list[Flowable]:
    """Return the table of the study's series and their roles, or nothing if there are none."""
    rows = [
        ["" if use.number is None else str(use.number), use.description, words(use.role), use.reason] for use in series
    ]
    header = ("Series", "Description", "Role", "Why")
    return [heading("Series"), blocks.table(header, rows, (1.1, 3.5, 2, 5))] if rows else []


def processing_section(result: Result) -> list[Flowable]:
    """Return the sections on the method, preprocessing, timings and versions, and on the limits of the result."""
    provenance = result.provenance
    versions = {PRODUCT: VERSION, **provenance.get("versions", {})}
    rows = [
        ("Method", _plain(provenance.get("method", "not recorded"))),
        *((words(name), _plain(done)) for name, done in provenance.get("corrections", {}).items()),
        ("Steps", "; ".join(f"{name} {seconds:.0f} s" for name, seconds in result.seconds.items())),
        ("Versions", "; ".join(f"{name} {number}" for name, number in versions.items())),
        ("Report written", f"{datetime.now().astimezone():%Y-%m-%d %H:%M %Z}"),
    ]
    return [heading("Processing"), blocks.table((), rows, (1, 4)), heading("Limits"), text(LIMITS)]


def _plain(value: Any, nested: bool = False) -> str:
    """Return any JSON value as readable text."""
    if isinstance(value, Mapping):
        parts = "; ".join(f"{name.replace('_', ' ')}: {_plain(item, nested=True)}" for name, item in value.items())
        return f"({parts})" if nested else parts
    if isinstance(value, list | tuple):
        return ", ".join(_plain(item, nested=True) for item in value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)

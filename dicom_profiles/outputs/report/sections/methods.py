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

REGION_COLUMNS = 6
HOW_TO_JUDGE = (
    "In the second and third rows the outline should follow the white matter, above all in the temporal lobes. Where "
    "it misses, the tract is displaced by as much. The first row shows how far it missed before correction. In the "
    "last row the template should fit the deep white matter; it will not follow each gyrus."
)
LIMITS = (
    f"{DISCLAIMER} Tractography estimates a pathway from the diffusion of water. It can miss fibres, and it tends to "
    "draw Meyer's loop too short where the data are poor or the turn is tight, so tissue outside the margin is not "
    "proven safe. The images are from before surgery: the brain shifts once the skull and the ventricle are open."
)


def alignment_section(scene: Scene) -> list[Flowable]:
    section = [heading("Registration and distortion correction"), text(HOW_TO_JUDGE)]
    for caption, tiles in alignment_rows(scene).items():
        section += [text(caption, SMALL), blocks.pictures(tiles, len(tiles))]
    return [KeepTogether(section)]


def rois_section(scene: Scene) -> list[Flowable]:
    cells = []
    for region in sorted(scene.result.regions, key=lambda region: not region.supplied):
        caption = f"{region.name} (supplied)" if region.supplied else region.name
        if scene.result.pathways:
            caption = f"{region.pathway}: {caption}".replace("_", " ")
        if region.mask.data.any():
            cells.append([blocks.picture(roi_tile(scene, region), REGION_COLUMNS), text(caption, SMALL)])
        else:
            cells.append([text(f"{caption}: empty", SMALL)])
    lead_in = "The regions that guided tracking. Those not marked as supplied were placed automatically."
    return [heading("Regions"), text(lead_in, LEAD_IN), blocks.grid(cells, REGION_COLUMNS)] if cells else []


def series_section(series: Sequence[SeriesUse]) -> list[Flowable]:
    rows = [
        ["" if use.number is None else str(use.number), use.description, words(use.role), use.reason] for use in series
    ]
    header = ("Series", "Description", "Role", "Why")
    return [heading("Series"), blocks.table(header, rows, (1.1, 3.5, 2, 5))] if rows else []


def processing_section(result: Result) -> list[Flowable]:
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
    """Any JSON value as readable text."""
    if isinstance(value, Mapping):
        parts = "; ".join(f"{name.replace('_', ' ')}: {_plain(item, nested=True)}" for name, item in value.items())
        return f"({parts})" if nested else parts
    if isinstance(value, list | tuple):
        return ", ".join(_plain(item, nested=True) for item in value) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else str(value)

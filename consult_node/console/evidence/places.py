"""The place that a finding is about: a point on one of the viewer's backgrounds, or a part of the study's page.

It is derived from the finding's code and the side that its message names, so the results of every release have it.
"""

import re
from dataclasses import dataclass

from consult_node.edits.effect import EDITED, EDITS_DROPPED
from consult_node.edits.model import Kind, moved
from consult_node.edits.proposal import USUAL_MM
from pipeline.findings import Finding
from pipeline.result_folder.document import ResultDocument
from pipeline.side import Side

# In the aligned head, on the right: where to look on a side that the result gives no point for.
_USUAL_MM = {"tip": (35.0, -8.0, -14.0), "stem": (35.0, -15.0, -12.0), "centre": (0.0, -20.0, 0.0)}
_USUAL_MM |= {"lgn": USUAL_MM[Kind.LGN], "pole": USUAL_MM[Kind.TEMPORAL_POLE], "chiasm": USUAL_MM[Kind.CHIASM]}
# By landmark and background. Any other finding that names a side is about that side's tip.
_CODES = {
    ("pole", "t1"): "unusual_temporal_pole supplied_pole coarse_t1",
    ("lgn", "t1"): "seeded_at_lgn template_seed",
    ("stem", "fa"): "lesion_in_temporal_stem",
    ("stem", "colour_fa"): "side_not_tracked incomplete_tract no_loop_streamlines no_meyer_bundle",
    ("tip", "t1"): "supplied_regions method_reads_short",
    ("tip", "colour_fa"): "few_directions large_voxels low_signal high_b_value much_motion volumes_dropped",
    ("tip", "b0"): "no_measured_distortion distortion_correction_rejected doubtful_registration polarity_mismatch",
    ("centre", "colour_fa"): "gradient_convention gradient_polarity gradients_mended gradients_unconfirmed",
    ("centre", "b0"): "flipped_volumes signal_mismatch preprocessed preprocessed_twice",
    ("centre", "t1"): "poor_registration",
}
_LANDMARKS = {code: view for view, codes in _CODES.items() for code in codes.split()}
_SECTIONS = {EDITED: "audit", EDITS_DROPPED: "audit", "profile_failed": "deliveries"}
_SECTION_NAMES = {"audit": "the audit trail", "deliveries": "the deliveries", "series": "the series"}
_LANDMARK_NAMES = {"lgn": "LGN", "stem": "temporal stem", "centre": "brain"}


@dataclass(frozen=True)
class Place:
    """The target of a finding's link."""

    name: str  # follows "Show"
    anchor: str
    point: str = ""  # "x,y,z" in the aligned head, if the anchor is the viewer
    background: str = "t1"


def place_of(finding: Finding, document: ResultDocument | None) -> Place:
    """Return the place of a finding. One that is about no part of the head leads to a table of the page."""
    sides = re.findall(r"\b(left|right)\b(?! out)", finding.message.lower())
    view = _LANDMARKS.get(finding.code)
    if view is None and re.search(r"\b(chiasm|optic nerve|optic tract|olfactory)", finding.message.lower()):
        view = ("chiasm", "t1")
    elif view is None and sides:
        view = ("lgn", "t1") if re.search(r"LGN(?! to)", finding.message) else ("tip", "colour_fa")
    if finding.code in _SECTIONS or not (view and document and document.provenance):
        anchor = _SECTIONS.get(finding.code, "series")
        return Place(_SECTION_NAMES[anchor], anchor)
    landmark, background = view
    side = Side(sides[0]) if sides else next(iter(document.radiations), Side.LEFT)
    x, y, z = _USUAL_MM[landmark]
    point = [x * side.sign, y, z]
    if entry := document.radiations.get(side):
        found = {"tip": entry.tip_ras_mm, "pole": entry.temporal_pole_ras_mm, "lgn": entry.lgn_ras_mm}.get(landmark)
        point = moved(document.provenance.t1_to_head, found) if found else point
    name = f"the {f'{side} ' if x else ''}{_LANDMARK_NAMES.get(landmark, landmark)}"
    return Place(name, "viewer", ",".join(f"{mm:.2f}" for mm in point), background)

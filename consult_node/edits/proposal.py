"""Checks a reviewer's edits against the result that they were drawn on, before that result is recalled for them."""

import math
from collections import Counter
from collections.abc import Sequence

from consult_node.edits.model import Baseline, Edit, EditSet, Kind, Matrix, Tip, moved
from pipeline.findings import UsageError
from pipeline.result_folder.document import ResultDocument
from pipeline.side import Side

MAX_EDITS = 20  # the report's first page names each
# In the aligned head, on the right: where a structure usually is, and how far an edit may move it.
USUAL_MM = {Kind.LGN: (23.0, -23.0, -7.0), Kind.CHIASM: (0.0, 3.0, -20.0), Kind.TEMPORAL_POLE: (35.0, 22.0, -30.0)}
MAX_MOVE_MM = {Kind.LGN: 20.0, Kind.CHIASM: 25.0, Kind.TEMPORAL_POLE: 35.0}
# An ellipsoid in the aligned head that holds the brain and the orbits.
HEAD_CENTRE_MM, HEAD_RADII_MM = (0.0, -15.0, 0.0), (85.0, 110.0, 90.0)


class BadEdit(UsageError):
    """An edit cannot be used. The message says why."""


def editable_kinds(document: ResultDocument) -> list[Kind]:
    """Return the kinds of edit that have an effect on the pathways of a result."""
    if not (provenance := document.provenance):
        return []
    kinds = {Kind.EXCLUSION}
    if "optic_radiation" in (provenance.pathways or ["optic_radiation"]):
        kinds |= {Kind.INCLUSION, Kind.LGN, Kind.TEMPORAL_POLE}
    if any(roi.name == Kind.CHIASM for roi in provenance.regions):
        kinds.add(Kind.CHIASM)
    return [kind for kind in Kind if kind in kinds]


def propose(
    edits: Sequence[Edit], who: str, document: ResultDocument, earlier: EditSet | None, edition: int, fingerprint: str
) -> EditSet:
    """Return `edits` as the set for the next job. They take the place of `earlier`, which made the result `document`.

    Raises `BadEdit` if nothing changes, or if an edit is out of place, given twice, or of no use to these pathways.
    """
    if document.provenance is None:
        raise BadEdit("The result has no provenance, so edits cannot be placed on it.")
    to_head, edits = document.provenance.t1_to_head, tuple(dict.fromkeys(edits))
    earlier = None if earlier and earlier.is_stale else earlier
    if len(edits) > MAX_EDITS:
        raise BadEdit(f"A result can have at most {MAX_EDITS} edits. Send a segmentation for a more intricate shape.")
    for edit in edits:
        _require_in_place(edit, document, to_head)
    _require_single_structures(edits, to_head)
    if not (change := _change(earlier.edits if earlier else (), edits, to_head)):
        raise BadEdit("These edits are those that the result already has, so there is nothing to run.")
    tips = {
        side: Tip(
            anterior_mm=moved(to_head, entry.tip_ras_mm)[1],
            ml_tp_mm=entry.ml_tp_mm,
            clear_resection_mm=entry.clear_resection_mm,
        )
        for side, entry in document.radiations.items()
    }
    before = Baseline(edition=edition, tips=tips)
    unedited = earlier.unedited if earlier and earlier.edits else before
    return EditSet(
        edits=edits, by=who, change=change, to_head=to_head, before=before, unedited=unedited, fingerprint=fingerprint
    )


def _require_in_place(edit: Edit, document: ResultDocument, to_head: Matrix) -> None:
    if edit.kind not in editable_kinds(document):
        raise BadEdit(f"The pathways of this result have no use for the {edit.kind.label}.")
    centre, side = moved(to_head, edit.centre_ras_mm), edit.side(to_head)
    if math.hypot(*((a - b) / c for a, b, c in zip(centre, HEAD_CENTRE_MM, HEAD_RADII_MM, strict=True))) > 1:
        raise BadEdit(f"The {edit.describe(to_head)} lies outside the head.")
    if edit.kind in USUAL_MM:
        x, y, z = USUAL_MM[edit.kind]
        places = [[x * side.sign, y, z], *(moved(to_head, point) for point in _found_at(edit.kind, side, document))]
        if (distance_mm := min(math.dist(centre, place) for place in places)) > MAX_MOVE_MM[edit.kind]:
            raise BadEdit(
                f"The {edit.describe(to_head)} lies {distance_mm:.0f} mm from where the {edit.kind.label} is expected, "
                f"and the limit is {MAX_MOVE_MM[edit.kind]:g} mm."
            )


def _found_at(kind: Kind, side: Side, document: ResultDocument) -> list[Sequence[float]]:
    entry = document.radiations.get(side)
    point = {Kind.LGN: entry.lgn_ras_mm, Kind.TEMPORAL_POLE: entry.temporal_pole_ras_mm}.get(kind) if entry else None
    return [point] if point else []


def _require_single_structures(edits: Sequence[Edit], to_head: Matrix) -> None:
    names = Counter(
        edit.kind.label if edit.kind is Kind.CHIASM else f"{edit.side(to_head)} {edit.kind.label}"
        for edit in edits
        if edit.kind in USUAL_MM
    )
    for name, count in names.items():
        if count > 1:
            raise BadEdit(f"The {name} is placed {count} times. Keep one.")


def _change(old: Sequence[Edit], new: Sequence[Edit], to_head: Matrix) -> str:
    removed = [f"removed the {edit.describe(to_head)}" for edit in old if edit not in new]
    return "; ".join([*removed, *(f"placed the {edit.describe(to_head)}" for edit in new if edit not in old)])

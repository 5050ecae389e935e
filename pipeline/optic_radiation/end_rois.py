"""Checks what ROIs for the LGN and the visual cortex do to the tract, against tracking from anatomy's.

A stimulus that fills only the centre of the field excites the occipital pole, and not the front of the calcarine, where
Meyer's loop ends. A response in the pulvinar can pass for the LGN's. Either gives a tract that looks right and is not.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from pipeline.findings import Finding, Refusal, review
from pipeline.optic_radiation.find import OpticRadiations
from pipeline.result import Radiation
from pipeline.side import Side
from pipeline.user_rois.placement import UserRois

END_ROIS = ("lgn", "visual_cortex", "v1_dorsal", "v1_ventral")
# Repeats of one scan move the tip by less.
MAX_TIP_CHANGE_MM = 2.0
# Of anatomy's tract, the part that must lie in the other tract or its margin. Sound simulated ROIs left 95%.
MIN_KEPT_FRACTION = 0.9

Find = Callable[[UserRois], OpticRadiations]


class Change(NamedTuple):
    """How one side's tract differs from the one that anatomy's ROIs give."""

    code: str
    clause: str  # to follow "With these ROIs"
    shows_more: bool  # the loop reaches further forward than anatomy's, or anatomy gives none


def with_ends_checked(found: OpticRadiations, user_rois: UserRois, find: Find) -> OpticRadiations:
    """Return `found`, with a warning for each side whose tract the user's LGN or visual cortex has changed.

    `find` tracks again without them. It is not called if the user gave neither.
    """
    others = {name: mask for name, mask in user_rois.masks.items() if name.region not in END_ROIS}
    if len(others) == len(user_rois.masks):
        return found
    try:
        anatomical = find(UserRois(others)).sides
    except Refusal:  # the slab covers the user's ROIs only
        anatomical = dict.fromkeys(Side)
    findings = [_warning(change) for change in changes(found.sides, anatomical)]
    return replace(found, findings=(*found.findings, *findings))


def changes(found: Mapping[Side, Radiation | None], anatomical: Mapping[Side, Radiation | None]) -> list[Change]:
    """Return the ways in which the tracts `found` differ from anatomy's by more than a repeat would."""
    return [change for side in Side if (change := _change(side, found[side], anatomical[side]))]


def kept_fraction(found: Radiation, anatomical: Radiation) -> float:
    """Return the fraction of anatomy's tract that lies in the tract `found` or in its margin."""
    return float(np.mean((found.tract.mask.data | found.margin.data)[anatomical.tract.mask.data]))


def _change(side: Side, found: Radiation | None, anatomical: Radiation | None) -> Change | None:
    if anatomical is None:
        clause = f"the {side} radiation was tracked, but with anatomy's it was not, so nothing confirms its tip"
        return Change("roi_unchecked", clause, True) if found else None
    if found is None:
        clause = f"the {side} radiation was not tracked, but with anatomy's it was, at ML-TP {anatomical.ml_tp_mm} mm"
        return Change("roi_shortens_loop", clause, False)
    if abs(shorter_mm := found.ml_tp_mm - anatomical.ml_tp_mm) > MAX_TIP_CHANGE_MM:
        clause = (
            f"the {side} loop is {abs(shorter_mm):.1f} mm {'shorter' if shorter_mm > 0 else 'longer'} than with "
            f"anatomy's (ML-TP {found.ml_tp_mm} against {anatomical.ml_tp_mm} mm)"
        )
        return Change("roi_shortens_loop" if shorter_mm > 0 else "roi_lengthens_loop", clause, shorter_mm < 0)
    if (kept := kept_fraction(found, anatomical)) < MIN_KEPT_FRACTION:
        clause = f"the {side} tract and its margin leave out {1 - kept:.0%} of the tract that anatomy's give"
        return Change("roi_narrows_tract", clause, False)
    return None


def _warning(change: Change) -> Finding:
    advice = "Check them on the T1." if change.shows_more else "They may be partial or misplaced: track without them."
    return review(change.code, f"With the supplied ROIs for the LGN or the visual cortex, {change.clause}. {advice}")

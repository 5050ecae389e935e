"""The findings of an edited result: who changed what, how far each tip moved, and whether a loop became shorter.

They ask for a review, so the rule for sending holds every edited result until it has a release of its own.
"""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

from consult_node.edits.model import Baseline, EditSet, Tip, moved
from pipeline.findings import Finding, review
from pipeline.side import Side

if TYPE_CHECKING:
    from pipeline.result import Result

EDITED, LOOP_SHORTENED, EDITS_DROPPED = "result_edited", "loop_shortened", "edits_dropped"
EDIT_CODES = (EDITED, LOOP_SHORTENED, EDITS_DROPPED)
# Distances are given to this, so any change that a reader can see counts.
SHOWN_MM = 0.1
WAY_BACK = "Retry the job to go back to the result before the edit."


def with_edit_findings(result: Result, edit_set: EditSet | None) -> Result:
    """Return the result with the findings about its edits before its others, or as it is if it has no edits."""
    if edit_set is None:
        return result
    from pipeline.measures.clearance import clear_resection_mm  # the node's main process loads no numpy

    tips = {
        side: Tip(
            anterior_mm=moved(edit_set.to_head, radiation.tip.tolist())[1],
            ml_tp_mm=radiation.ml_tp_mm,
            clear_resection_mm=clear_resection_mm(radiation, result.to_head),
        )
        for side, radiation in result.radiations.items()
        if radiation
    }
    return replace(result, findings=(*edit_findings(edit_set, tips), *result.findings))


def edit_findings(edit_set: EditSet, tips: dict[Side, Tip]) -> list[Finding]:
    """Return the findings for a result that has these tips after the edits."""
    if edit_set.is_stale:
        message = (
            f"The edits of {edit_set.by} were not applied, because the study's images have changed since they were "
            "drawn. Check whether this result needs them again."
        )
        return [review(EDITS_DROPPED, message)] if edit_set.edits else []
    before, described = edit_set.before, [edit.describe(edit_set.to_head) for edit in edit_set.edits]
    sentences = [f"{edit_set.by} edited result #{before.edition}: {edit_set.change}."]
    if kept := [words for words in described if f"placed the {words}" not in edit_set.change]:
        sentences.append(f"Earlier edits stay in force: {'; '.join(kept)}.")
    sentences += [_movement(side, before.tips.get(side), tips.get(side)) for side in Side if side in before.tips | tips]
    # Also against the unedited result, or a second edit would hide what the first one did.
    baselines = [edit_set.unedited, before] if edit_set.edits else [before]
    warnings = [
        next(filter(None, (_shortening(side, old, tips.get(side)) for old in baselines)), None) for side in Side
    ]
    return [*filter(None, warnings), review(EDITED, " ".join(sentences))]


def _back_mm(old: Tip, new: Tip) -> float:
    """Return how far the tip moved back. If the pole stayed, it agrees with the rounded ML-TPs that a reader sees."""
    back_mm, longer_mm = old.anterior_mm - new.anterior_mm, new.ml_tp_mm - old.ml_tp_mm
    return round(longer_mm if abs(back_mm - longer_mm) <= SHOWN_MM else back_mm, 1)


def _movement(side: Side, old: Tip | None, new: Tip | None) -> str:
    if not (old and new):
        return f"The {side} radiation is {'now' if new else 'no longer'} found."
    back_mm = _back_mm(old, new)
    how = f"moved {abs(back_mm):.1f} mm {'back' if back_mm > 0 else 'forward'}" if back_mm else "did not move"
    return f"The {side} tip {how} (ML-TP {old.ml_tp_mm:.1f} mm before, {new.ml_tp_mm:.1f} mm now)."


def _shortening(side: Side, baseline: Baseline, new: Tip | None) -> Finding | None:
    if not (old := baseline.tips.get(side)):
        return None
    if new is None:
        change = f"The edits removed the whole {side} radiation, which result #{baseline.edition} showed."
    elif (back_mm := _back_mm(old, new)) >= SHOWN_MM:
        change = f"The edits made the {side} loop {back_mm:.1f} mm shorter than in result #{baseline.edition}."
    elif (further_mm := round(new.ml_tp_mm - old.ml_tp_mm, 1)) >= SHOWN_MM:
        change = f"The edits made the {side} ML-TP {further_mm:.1f} mm longer than in result #{baseline.edition}."
    elif (gain_mm := _clearance_gained_mm(old, new)) >= SHOWN_MM:
        change = f"The edits moved the {side} margin's front {gain_mm:.1f} mm back from result #{baseline.edition}'s."
    else:
        return None
    return review(LOOP_SHORTENED, f"{change} A longer resection now looks clear. Release it only if you are sure.")


def _clearance_gained_mm(old: Tip, new: Tip) -> float:
    """Return how much longer a resection looks clear. An ROI in front of the tip can narrow the margin alone."""
    if old.clear_resection_mm is None or new.clear_resection_mm is None:
        return 0.0
    return round(new.clear_resection_mm - old.clear_resection_mm, 1)

"""Tracks the optic radiations from the ROIs of a study's own BOLD runs, where that is safe.

Nobody has looked at these ROIs. So they are used only if the run raised no doubt, the visual cortex only adds to
anatomy's, and the tract is delivered only if it keeps the tip and the extent of anatomy's.
"""

from collections.abc import Sequence
from dataclasses import replace

from pipeline.anatomy.t1_processing import Anatomy
from pipeline.findings import Finding, Refusal, Severity, UsageError, note, review
from pipeline.functional.mapping import map_vision
from pipeline.functional.maps.rois import NO_ACTIVATION, UNUSUAL_LGN
from pipeline.functional.series.scan import BoldRun
from pipeline.image import Image
from pipeline.optic_radiation.end_rois import END_ROIS, Find, changes
from pipeline.optic_radiation.find import OpticRadiations
from pipeline.runtime.progress import Progress
from pipeline.side import Side
from pipeline.tracking.recipe import Recipe
from pipeline.tracking.rois import place_rois
from pipeline.user_rois.names import BadRoi, RoiName
from pipeline.user_rois.placement import UserRois

_ANATOMY_SERVES = "The LGN and the visual cortex were placed by anatomy."


def with_bold_rois(
    anatomical: OpticRadiations,
    runs: Sequence[BoldRun],
    anatomy: Anatomy,
    recipe: Recipe,
    user_rois: UserRois,
    find: Find,
    step: Progress,
) -> OpticRadiations:
    """Return the radiations that `find` tracks from the runs' ROIs, or else `anatomical`. A finding says which.

    No fault of a BOLD run refuses the study.
    """
    if any(name.region in END_ROIS for name in user_rois.masks):
        message = "The BOLD series was not used, because a user supplied the LGN or the visual cortex."
        return _with(anatomical, note("bold_not_used", message))
    masks: dict[RoiName, Image] = {}
    findings: list[Finding] = []
    for run in runs:
        rois, run_findings = _trusted_rois(run, anatomy, step)
        findings += run_findings
        _add_by_side(masks, rois, anatomy, recipe)
    if not masks:
        return _with(anatomical, *findings)
    step("tracking from BOLD")
    try:
        found = find(UserRois({**user_rois.masks, **masks}))
    except (Refusal, BadRoi) as cause:
        return _with(anatomical, *findings, note("bold_not_used", f"{_ANATOMY_SERVES} With the BOLD's ROIs: {cause}"))
    if differences := changes(found.sides, anatomical.sides):
        message = f"{_ANATOMY_SERVES} With the BOLD's ROIs, {', and '.join(one.clause for one in differences)}."
        if any(one.shows_more for one in differences):
            doubt = review("bold_disagrees", f"{message} The loop may reach further forward than shown.")
            return _with(anatomical, *findings, doubt)
        return _with(anatomical, *findings, note("bold_not_used", message))
    message = (
        f"Tracking used ROIs from functional MRI: {', '.join(sorted(map(str, masks)))}. Anatomy placed the rest, and "
        "its ROIs alone give the same tip."
    )
    return _with(found, *findings, note("functional_rois", message))


def _with(radiations: OpticRadiations, *findings: Finding) -> OpticRadiations:
    return replace(radiations, findings=(*radiations.findings, *findings))


def _trusted_rois(run: BoldRun, anatomy: Anatomy, step: Progress) -> tuple[dict[str, Image], list[Finding]]:
    """Return a run's ROIs, less those that it casts doubt on. The doubts become notes, since no tract rests on them."""
    not_used = f"The BOLD run, {run.name}, was not used, and anatomy serves."
    try:
        found = map_vision(run, anatomy, step)
    except (Refusal, UsageError) as cause:
        return {}, [note("bold_not_used", f"{not_used} {cause}")]
    doubts = [finding for finding in found.findings if finding.severity is Severity.REVIEW]
    if doubts == [NO_ACTIVATION]:
        return {}, [replace(NO_ACTIVATION, severity=Severity.NOTE)]
    if causes := [doubt.message for doubt in doubts if doubt.code != UNUSUAL_LGN]:
        return {}, [note("bold_not_used", " ".join([not_used, *causes]))]
    if doubts:
        message = f"An LGN in {run.name} lies far from its usual place, so anatomy placed both."
        return {name: roi for name, roi in found.rois.items() if name != "lgn"}, [note(UNUSUAL_LGN, message)]
    return found.rois, []


def _add_by_side(masks: dict[RoiName, Image], rois: dict[str, Image], anatomy: Anatomy, recipe: Recipe) -> None:
    """Add each side's LGN, unless an earlier run gave it, and join its visual cortex to what is known of that."""
    for side in Side:
        if lgn := _half(rois.get("lgn"), side, anatomy):
            masks.setdefault(RoiName("lgn", side), lgn)
        if cortex := _half(rois.get("visual_cortex"), side, anatomy):
            name = RoiName("visual_cortex", side)
            known = masks.get(name) or place_rois(recipe, side, anatomy).image(name.region)
            masks[name] = known.with_data(known.data | cortex.on(known.grid, order=0).data)


def _half(roi: Image | None, side: Side, anatomy: Anatomy) -> Image | None:
    if roi is None:
        return None
    half = roi.with_data(roi.data.copy())
    half.data[roi.data] = anatomy.mni.to_mni(roi.occupied_points())[:, 0] * side.sign > 0
    return half if half.data.any() else None

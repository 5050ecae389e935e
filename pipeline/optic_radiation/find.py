"""Finds both optic radiations: a method traces each, and the tracing is made into a mask, distances and a margin."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from pipeline.anatomy.template import TEMPORAL_POLE_Y
from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding, Refusal, note, refused, review
from pipeline.image import Grid, Image
from pipeline.masks.margin import resections, safety_margin
from pipeline.masks.sheet import remove_strands
from pipeline.masks.threshold import mask_on, probability_on
from pipeline.measures.tip_range import tip_range
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.inclusion import through_inclusion
from pipeline.optic_radiation.measurements import add_measures, area_findings, measure_findings
from pipeline.optic_radiation.methods import trace
from pipeline.optic_radiation.second_opinion import no_opinion, opinion_findings
from pipeline.optic_radiation.stem_lesion import stem_lesion_findings
from pipeline.options import Options
from pipeline.preparation import Preparation
from pipeline.result import DISSECTION_RANGE_MM, Opinion, Radiation, RoiUse, Tract
from pipeline.runtime.progress import Progress
from pipeline.runtime.threads import in_threads, thread_pool
from pipeline.side import Side
from pipeline.tracking.recipe import EXCLUSION, TRACKING_MASK, Recipe
from pipeline.tracking.rois import Rois
from pipeline.user_rois.names import INCLUSION
from pipeline.user_rois.placement import SideMasks, UserRois, rois_used

RECIPE = Path(__file__).parents[1] / "pathways" / "recipes" / "optic-radiation.toml"
# The ROIs that the diffusion slab must cover, and the fraction of each. The stem's lowest part lies under any loop.
MUST_BE_IMAGED = {"lgn": ("LGN", 0.95), "temporal_stem": ("temporal stem", 0.85), "visual_cortex": ("calcarine", 0.7)}
# A tip this near a boundary may have been stopped by it.
BOUNDARY_CLEARANCE_MM = 2.0


@dataclass(frozen=True, eq=False)
class OpticRadiations:
    """Both optic radiations, with their findings, ROIs and second opinions. An untracked side is None."""

    sides: Mapping[Side, Radiation | None]
    findings: tuple[Finding, ...]
    rois: tuple[RoiUse, ...] = ()
    opinions: tuple[Opinion, ...] = ()


def find_optic_radiations(
    preparation: Preparation,
    t1_grid: Grid,
    options: Options,
    step: Progress,
    recipe: Recipe | None = None,
    user_rois: UserRois | None = None,
) -> OpticRadiations:
    """Trace and measure the optic radiation on each side, by the method that `options` names.

    Raises `Refusal` if the diffusion slab misses the LGN, the temporal stem or the calcarine, and `BadRoi` for a user
    ROI that is out of place.
    """
    recipe = recipe or Recipe.load(RECIPE)
    step("fibre orientations")
    masks = (user_rois or UserRois()).by_side(recipe, preparation.anatomy, also=[INCLUSION])
    trackers = in_threads(lambda side: preparation.tracker(recipe, side, masks[side]), Side)
    hemispheres = [Hemisphere(preparation, tracker, options) for tracker in trackers]
    _require_coverage(hemispheres)
    sides: dict[Side, Radiation | None] = {}
    findings: list[Finding] = []
    opinions: list[Opinion] = []
    for hemisphere, traced in zip(hemispheres, _both_radiations(hemispheres, t1_grid, masks, step), strict=True):
        side = hemisphere.side
        sides[side], side_findings = traced
        findings += [*stem_lesion_findings(hemisphere.tracker), *side_findings]
        if options.second_opinion:
            step(f"{side} second opinion")
            try:
                opinions.append(_opinion(options.second_opinion, hemisphere, t1_grid))
                findings += opinion_findings(opinions[-1], sides[side])
            except Untracked as cause:
                findings.append(no_opinion(options.second_opinion, side, str(cause)))
    rois = rois_used((hemisphere.tracker for hemisphere in hemispheres), masks)
    return OpticRadiations(sides, tuple(dict.fromkeys(findings)), rois, tuple(opinions))


def _both_radiations(
    hemispheres: list[Hemisphere], t1_grid: Grid, masks: SideMasks, step: Progress
) -> list[tuple[Radiation | None, list[Finding]]]:
    """Trace the sides at once, so the second side's step lasts only as long as it outlasts the first."""
    outcomes = []
    with thread_pool() as pool:
        running = [pool.submit(_radiation, one, t1_grid, masks[one.side].get(INCLUSION)) for one in hemispheres]
        for hemisphere, future in zip(hemispheres, running, strict=True):
            step(f"{hemisphere.side} optic radiation")
            outcomes.append(future.result())
    return outcomes


def _radiation(
    hemisphere: Hemisphere, t1_grid: Grid, inclusion: Image | None = None
) -> tuple[Radiation | None, list[Finding]]:
    try:
        tracing = through_inclusion(trace(hemisphere.options.method, hemisphere), inclusion, hemisphere.side)
        radiation = add_measures(measure(tracing, hemisphere, t1_grid), tracing, hemisphere)
    except Untracked as cause:
        message = (
            f"The {hemisphere.side} optic radiation is not shown, because {cause}. That does not mean that it is "
            "absent. Look for a lesion or an artefact there, and repeat the diffusion series if there is none."
        )
        return None, [review("side_not_tracked", message)]
    return radiation, [
        *tracing.findings,
        *_tip_findings(radiation, hemisphere),
        *measure_findings(radiation),
        *area_findings(radiation.tract, hemisphere.lgn),
        *resection_findings(radiation.tract.streamlines, hemisphere.tracker.rois),
    ]


def _opinion(method: str, hemisphere: Hemisphere, t1_grid: Grid) -> Opinion:
    """Return the tip that another method finds. Its findings are dropped, since its mask is not delivered."""
    radiation = measure(trace(method, hemisphere), hemisphere, t1_grid)
    return Opinion(method, hemisphere.side, radiation.ml_tp_mm, radiation.tip)


def measure(tracing: Tracing, hemisphere: Hemisphere, t1_grid: Grid) -> Radiation:
    """Make a tracing into the delivered mask, and return that with the distances and the margin taken from it.

    Raises `Untracked` if the mask is empty or the T1 shows no temporal pole.
    """
    anatomy, side, streamlines = hemisphere.preparation.anatomy, hemisphere.side, tracing.streamlines
    pole = anatomy.temporal_poles[side]
    if pole is None:
        raise Untracked("the T1 shows no temporal pole to measure from")
    mask = mask_on(t1_grid, tracing.support)
    if not mask.data.any():
        raise Untracked("too few streamlines run together to make a mask")
    if tracing.is_sheet:
        mask = remove_strands(mask, anatomy.to_head)
    points = mask.occupied_points()
    pole_mm = float(anatomy.anterior_mm(pole))
    tip = points[anatomy.anterior_mm(points).argmax()]
    ml_tp_mm = round(pole_mm - float(anatomy.anterior_mm(tip)), 1)
    range_mm = tip_range(ml_tp_mm, tracing.uncertainty_mm, hemisphere.preparation.diffusion)
    probability, min_mm = probability_on(mask, tracing.support), hemisphere.options.least_margin_mm
    margin, margin_mm = safety_margin(mask, probability, anatomy, side, pole_mm - range_mm[0], min_mm)

    depths_mm = pole_mm - streamlines.max_along(anatomy.anterior_mm(streamlines.points))
    in_loop = _in_loop(streamlines, hemisphere.tracker.rois)
    margin_depth_mm = pole_mm - anatomy.anterior_mm(margin.occupied_points()).max()
    return Radiation(
        tract=Tract("optic_radiation", side, mask, streamlines),
        margin=margin,
        margin_mm=margin_mm,
        ml_tp_mm=ml_tp_mm,
        ml_tp_range_mm=range_mm,
        nml_tp_mm=round(TEMPORAL_POLE_Y - float(anatomy.mni.to_mni(points)[:, 1].max()), 1),
        tip=tip,
        temporal_pole=pole,
        resections=resections(margin_depth_mm, depths_mm[in_loop] if in_loop.any() else depths_mm),
        probability=probability,
    )


def resection_findings(streamlines: Streamlines, rois: Rois) -> list[Finding]:
    """Return a note if no streamline runs in the loop, in which case `measure` counts all of them as the loop's."""
    if _in_loop(streamlines, rois).any():
        return []
    message = (
        f"No {rois.side} streamline enters the temporal stem, so the resection table gives fractions of the whole "
        "tract, not of Meyer's loop. Do not rely on those fractions."
    )
    return [note("no_loop_streamlines", message)]


def _in_loop(streamlines: Streamlines, rois: Rois) -> np.ndarray:
    return streamlines.max_along(rois.holds("temporal_stem", streamlines.points))


def _require_coverage(hemispheres: list[Hemisphere]) -> None:
    missed = []
    for hemisphere in hemispheres:
        rois = hemisphere.tracker.rois
        for name, (label, fraction) in MUST_BE_IMAGED.items():
            points = rois.grid.to_world(np.argwhere(rois.masks[name] & rois.masks[TRACKING_MASK]))
            if not len(points) or hemisphere.preparation.diffusion.covers(points).mean() < fraction:
                missed.append(f"the {hemisphere.side} {label}")
    if missed:
        advice = "Repeat it with a slab that holds the whole of the temporal and occipital lobes."
        raise Refusal(refused("coverage", f"The diffusion series misses {', '.join(missed)}. {advice}"))


def _tip_findings(radiation: Radiation, hemisphere: Hemisphere) -> list[Finding]:
    side, findings = hemisphere.side, []
    nearest, furthest = DISSECTION_RANGE_MM
    if not nearest <= radiation.ml_tp_mm <= furthest:
        message = (
            f"The {side} ML-TP of {radiation.ml_tp_mm} mm lies outside the {nearest:.0f} to {furthest:.0f} mm seen in "
            "dissections. Check the tip in the report before relying on it."
        )
        findings.append(review("tip_out_of_range", message))
    ahead = radiation.tip + BOUNDARY_CLEARANCE_MM * hemisphere.preparation.anatomy.to_head[1, :3]
    rois = hemisphere.tracker.rois
    imaged = hemisphere.preparation.diffusion.covers(np.array([ahead, ahead - [0, 0, BOUNDARY_CLEARANCE_MM]])).all()
    if rois.holds(EXCLUSION, ahead) or not rois.holds(TRACKING_MASK, ahead) or not imaged:
        message = (
            f"The {side} loop ends at the edge of where it could be tracked, so it may reach further forward than "
            "shown. Do not rely on this side's distance."
        )
        findings.append(review("tip_at_boundary", message))
    return findings

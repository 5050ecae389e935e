"""The default method: the posterior bundle of Reid et al. 2020, and Meyer's loop from a sum over all its paths."""

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.findings import Finding, note, review
from pipeline.masks.density import density, repeat_dice
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.meyers_loop.paths import MeyersLoop, find_meyers_loop
from pipeline.optic_radiation.meyers_loop.probability import radiation_probability
from pipeline.optic_radiation.seed_network.seed import optic_tract_seed
from pipeline.tracking.tracker import Starts

# With fewer streamlines than these, tracking has found strays, not a bundle.
MIN_POSTERIOR = 300
MIN_LOOP = 300
# Tractogram Bootstrapping's target, as published, and how many batches of the loop it may ask for.
STABLE_DICE = 0.95
MAX_BATCHES = 4
# Paths are drawn this far past the edge, so that their density is still full at the edge itself.
PAST_EDGE_MM = 1.0
# Levels of the loop's plateau. docs/method.md gives those of intact loops and of stems without one.
THIN_PLATEAU, NO_PLATEAU = -10.0, -20.0
# A thin loop that ends this near the ROI `temporal_gate` is only the central bundle's own fringe.
MIN_PAST_GATE_MM = 4.0
# Where thalamic fibres cross the anterior commissure, they pass for a weak, short loop when the real one is not seen.
CROSSING_PAST_GATE_MM, CROSSING_PLATEAU = 9.5, -4.0
# In data that show the edge, the weight of the paths falls away within about 2 mm of it.
VAGUE_EDGE_MM = 4.0


def trace(hemisphere: Hemisphere) -> Tracing:
    """Return one side's radiation, or raise `Untracked` where the data hold no loop."""
    posterior, loop_seed, findings = _posterior_bundle(hemisphere)
    loop = find_meyers_loop(hemisphere, loop_seed)
    plateau, past_gate_mm = loop.anterior_edge.plateau, loop.anterior_edge.edge - loop.anterior_edge.gate
    if plateau < (NO_PLATEAU if past_gate_mm > MIN_PAST_GATE_MM else THIN_PLATEAU):
        raise Untracked("the diffusion data show no continuous path through Meyer's loop")
    streamlines, dice = _sample_until_stable(hemisphere, loop, posterior)
    probability = radiation_probability(hemisphere, loop, streamlines)
    return Tracing(
        streamlines=_select_posterior_to(hemisphere, streamlines, loop.edge_mm),
        support=probability.with_data(2 * probability.data),
        uncertainty_mm=loop.uncertainty_mm,
        findings=(*findings, *_loop_findings(hemisphere, loop, dice)),
        is_sheet=True,
    )


def _posterior_bundle(hemisphere: Hemisphere) -> tuple[Streamlines, np.ndarray, list[Finding]]:
    """Return the posterior bundle from the LGN onwards, the loop's seed ROI, and the findings of seeding.

    The loop's seed is the LGN, together with the bundle's section in a plane just anterior to it.
    """
    tracker, rois = hemisphere.tracker, hemisphere.tracker.rois
    seed, findings = optic_tract_seed(hemisphere.preparation, rois, hemisphere.options.seed_weights)
    bundle = tracker.track("posterior", Starts.within(seed)).streamlines
    from_lgn = tracker.track("posterior_from_lgn").streamlines
    if len(bundle) < MIN_POSTERIOR:
        message = f"The {rois.side} optic tract could not be followed through the LGN, so tracking began at the LGN."
        return from_lgn, rois.masks["lgn"], [*findings, note("seeded_at_lgn", message)]
    crossed = density(bundle, rois.grid).data >= tracker.recipe.threshold * len(bundle)
    section = ndimage.binary_dilation(crossed & rois.masks["before_lgn"])
    from_tract = bundle.from_first(rois.holds("lgn", bundle.points))
    return Streamlines.joined([from_tract, from_lgn]), section | rois.masks["lgn"], findings


def _sample_until_stable(hemisphere: Hemisphere, loop: MeyersLoop, posterior: Streamlines) -> tuple[Streamlines, float]:
    """Add the loop's streamlines to the posterior bundle until a repeat would give the same mask."""
    tracker, wanted = hemisphere.tracker, hemisphere.tracker.recipe.routes["from_stratum"].streamlines
    streamlines, dice = _select_posterior_to(hemisphere, posterior, loop.edge_mm), 0.0
    for batch in range(MAX_BATCHES):
        paths = loop.sample(loop.lgn_mm, loop.edge_mm + PAST_EDGE_MM, wanted, batch)
        to_cortex = tracker.extend("from_stratum", paths, batch)
        if batch == 0 and len(to_cortex) < MIN_LOOP:
            raise Untracked("the streamlines of Meyer's loop do not reach the visual cortex")
        streamlines = Streamlines.joined([streamlines, to_cortex])
        dice = repeat_dice(streamlines, hemisphere.density_grid, tracker.recipe.threshold)
        if dice >= STABLE_DICE and len(streamlines) >= wanted:
            break
    return streamlines, dice


def _select_posterior_to(hemisphere: Hemisphere, streamlines: Streamlines, edge_mm: float) -> Streamlines:
    return streamlines.select(
        streamlines.max_along(hemisphere.preparation.anatomy.anterior_mm(streamlines.points)) <= edge_mm
    )


def _loop_findings(hemisphere: Hemisphere, loop: MeyersLoop, dice: float) -> list[Finding]:
    side, findings = hemisphere.side, []
    at_crossing = loop.anterior_edge.edge - loop.anterior_edge.gate < CROSSING_PAST_GATE_MM
    if loop.anterior_edge.plateau < (CROSSING_PLATEAU if at_crossing else THIN_PLATEAU):
        message = (
            f"The {side} loop is thin or broken in these data, and may reach further forward than shown. Look for a "
            "lesion or an artefact in the temporal stem."
        )
        findings.append(review("thin_loop", message))
    if (uncertainty_mm := loop.uncertainty_mm[0]) > VAGUE_EDGE_MM:
        message = (
            f"The data show no clear anterior edge of the {side} loop: fibres could turn up to {uncertainty_mm:.0f} mm "
            "further forward, so its range and margin are wide. More diffusion directions would narrow them."
        )
        findings.append(review("vague_edge", message))
    if dice < STABLE_DICE:
        message = (
            f"The {side} mask is unstable: tracking again could overlap it by as little as {dice:.1%}. Treat its "
            "outline as approximate."
        )
        findings.append(review("unstable_mask", message))
    return findings

"""The default method: the passes of Reid et al. 2020, with the loop's front edge found by a search of its own."""

import numpy as np
from scipy import ndimage

from pipeline.findings import Finding, note, review
from pipeline.image import Image
from pipeline.measures.density import density, repeat_dice, smooth_support
from pipeline.pathways.loop_front import LoopFront, find_loop_front
from pipeline.pathways.methods import Hemisphere, Tracing, Untracked
from pipeline.seeding.seed import optic_tract_seed
from pipeline.streamlines import Streamlines
from pipeline.tracking.tracker import Starts, Tracks

# With fewer streamlines than this, a pass has found strays and no bundle.
LEAST_POSTERIOR = 300
LEAST_FIRST_PASS = 20
# Tractogram Bootstrapping's target, as published, and how many batches of the loop it may ask for.
STABLE_DICE = 0.95
MOST_BATCHES = 4
# Behind this share of the loop's streamlines, their own density fills the mask.
DENSE_QUANTILE = 0.9
# In a sound loop the best path costs about 1, and over 1 in 5,000 attempts of the first pass succeeds.
BROKEN_COST = 2.0
THIN_SUCCESS = 2e-4
# In data that show the edge, paths become dear within about 3 mm of it.
VAGUE_EDGE_MM = 6.0


def trace(hemisphere: Hemisphere) -> Tracing:
    tracker = hemisphere.tracker
    posterior, loop_seed, findings = _posterior_bundle(hemisphere)
    first_pass = tracker.track("loop_first_pass", Starts.within(loop_seed))
    if len(first_pass.streamlines) < LEAST_FIRST_PASS:
        raise Untracked("next to no streamlines run from the LGN through Meyer's loop")
    front = find_loop_front(hemisphere, first_pass.streamlines)
    if front is None:
        raise Untracked("the diffusion data show no continuous course through Meyer's loop")
    streamlines, dice = _track_until_stable(hemisphere, posterior, first_pass.starts, front.edge_mm)
    front_paths = _ahead_of_most(hemisphere, front.paths, first_pass.streamlines)
    return Tracing(
        streamlines=Streamlines.joined([streamlines, front_paths]),
        support=_support(hemisphere, streamlines, front_paths),
        doubt_mm=(front.possible_mm - front.edge_mm, front.edge_mm - front.certain_mm),
        findings=(*findings, *_loop_findings(hemisphere, first_pass, front, dice)),
    )


def _posterior_bundle(hemisphere: Hemisphere) -> tuple[Streamlines, np.ndarray, list[Finding]]:
    """From the LGN on; and the loop's seed, which is the LGN and where the bundle crosses the plane in front of it."""
    tracker, regions = hemisphere.tracker, hemisphere.tracker.regions
    seed, findings = optic_tract_seed(hemisphere.preparation, regions, hemisphere.options.seed_weights)
    bundle = tracker.track("posterior", Starts.within(seed)).streamlines
    from_lgn = tracker.track("posterior_from_lgn").streamlines
    if len(bundle) < LEAST_POSTERIOR:
        message = f"The {regions.side} optic tract could not be followed through the LGN, so tracking began at the LGN."
        findings = [note("seeded_at_lgn", message)]
        return from_lgn, regions.masks["lgn"], findings
    crossed = density(bundle, regions.grid).data >= tracker.recipe.threshold * len(bundle)
    section = ndimage.binary_dilation(crossed & regions.masks["before_lgn"])
    from_tract = bundle.from_first(regions.holds("lgn", bundle.points))
    return Streamlines.joined([from_tract, from_lgn]), section | regions.masks["lgn"], findings


def _track_until_stable(
    hemisphere: Hemisphere, posterior: Streamlines, learned: Starts, edge_mm: float
) -> tuple[Streamlines, float]:
    """The second pass, less the strays that run past the edge, until a repeat would give the same mask."""
    tracker, route = hemisphere.tracker, hemisphere.tracker.recipe.routes["loop"]
    streamlines, dice = posterior.select(_fronts_mm(hemisphere, posterior) <= edge_mm), 0.0
    for batch in range(MOST_BATCHES):
        loop = tracker.track("loop", learned, repeat=batch).streamlines
        if batch == 0 and len(loop) < LEAST_FIRST_PASS:
            raise Untracked("the streamlines of Meyer's loop do not reach the visual cortex")
        streamlines = Streamlines.joined([streamlines, loop.select(_fronts_mm(hemisphere, loop) <= edge_mm)])
        dice = repeat_dice(streamlines, hemisphere.density_grid, tracker.recipe.threshold)
        if dice >= STABLE_DICE and len(streamlines) >= route.streamlines:
            break
    return streamlines, dice


def _fronts_mm(hemisphere: Hemisphere, streamlines: Streamlines) -> np.ndarray:
    return streamlines.greatest(hemisphere.preparation.anatomy.forward_mm(streamlines.points))


def _ahead_of_most(hemisphere: Hemisphere, paths: Streamlines, loop: Streamlines) -> Streamlines:
    fronts_mm = _fronts_mm(hemisphere, paths)
    dense_mm = np.quantile(_fronts_mm(hemisphere, loop), DENSE_QUANTILE)
    return paths.select(fronts_mm >= min(dense_mm, fronts_mm.max() - 2))


def _support(hemisphere: Hemisphere, streamlines: Streamlines, front_paths: Streamlines) -> Image:
    grid = hemisphere.density_grid
    by_density = smooth_support(streamlines, grid, hemisphere.tracker.recipe.threshold)
    # Each path becomes a tube of 0.8 voxels' radius, which stays whole on the T1's grid however that is tilted.
    crossed = density(front_paths, grid).data > 0
    by_paths = 1.25 * crossed + 0.75 * ndimage.binary_dilation(crossed)
    return by_density.with_data(np.maximum(by_density.data, by_paths))


def _loop_findings(hemisphere: Hemisphere, first_pass: Tracks, front: LoopFront, dice: float) -> list[Finding]:
    side, findings = hemisphere.side, []
    if front.least_cost > BROKEN_COST or len(first_pass.streamlines) < THIN_SUCCESS * first_pass.attempts:
        message = (
            f"The {side} loop is thin or broken in these data, and may reach further forward than shown. Look for a "
            "lesion or an artefact in the temporal stem."
        )
        findings.append(review("thin_loop", message))
    if (doubt_mm := front.possible_mm - front.edge_mm) > VAGUE_EDGE_MM:
        message = (
            f"The data show no clear front edge of the {side} loop: fibres could turn up to {doubt_mm:.0f} mm further "
            "forward, so its range and margin are wide. More diffusion directions would narrow them."
        )
        findings.append(review("vague_edge", message))
    if dice < STABLE_DICE:
        message = (
            f"The {side} mask is unstable: tracking again could overlap it by as little as {dice:.1%}. Treat its "
            "outline as approximate."
        )
        findings.append(review("unstable_mask", message))
    return findings

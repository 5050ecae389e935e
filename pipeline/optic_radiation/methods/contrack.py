"""ConTrack (Sherbondy et al. 2008): take the connection as known, and ask the tensors for its likeliest course."""

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.image import Image, transform
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.methods.shared import calcarine, reads_short, support_by_density, tissues_on_roi_grid
from pipeline.optic_radiation.tensor_paths import sampling
from pipeline.optic_radiation.tensor_paths.bingham import Binghams, binghams, direction_uncertainty, log_scores
from pipeline.optic_radiation.tensor_paths.sampling import SamplingGrid, sample_paths, starts_like, starts_within
from pipeline.tracking.rois import ROI_VOXEL_MM

# From each end. Few of the paths from the calcarine find so small a goal as the LGN, and the attempts run out first.
PATHS, ATTEMPTS = 30_000, 600_000
# Paths through the loop score as well as others, but are seldom drawn. More set out as the foremost ones did.
LOOP_PATHS, LOOP_ATTEMPTS = 40_000, 1_200_000
LEARNED_FROM_PATHS = 60
LEAST_PATHS = 200
# A thin loop can look grey in the T1, so less white matter will do there than behind the LGN.
LEAST_WHITE_IN_LOOP, LEAST_WHITE = 0.25, 0.5
# Of each bundle. The paper's authors kept from 3 to 47% of all paths, by eye.
BEST_SHARE = 0.25
SHORT_BY_MM = 10.0


def trace(hemisphere: Hemisphere) -> Tracing:
    ground, model = _ground_and_model(hemisphere)
    paths = _from_both_ends(ground, model)
    if len(paths) < LEAST_PATHS:
        raise Untracked("next to no paths join the LGN and the calcarine")
    paths = Streamlines.joined([paths, _through_loop(hemisphere, ground, model, paths)])
    scores = log_scores(paths.points, paths.offsets, ground.rows, model)
    paths = _in_patient(hemisphere, paths)
    bundles = hemisphere.bundles_of(paths)
    best = paths.select(best_paths(scores, list(bundles.values()), hemisphere.options.contrack_paths))
    return Tracing(
        streamlines=best,
        support=support_by_density(hemisphere, best),
        uncertainty_mm=(SHORT_BY_MM, 0.0),
        findings=(reads_short("contrack", SHORT_BY_MM),),
    )


def best_paths(scores: np.ndarray, bundles: list[np.ndarray], count: int | None) -> np.ndarray:
    """Which to keep. A path competes within its own bundle, or the straight ones would push out the loop."""
    standing = np.empty(len(scores))
    for members in bundles:
        standing[members] = np.argsort(np.argsort(-scores[members], kind="stable")) / max(members.sum(), 1)
    keep = np.zeros(len(scores), dtype=bool)
    keep[np.argsort(standing, kind="stable")[: count or round(BEST_SHARE * len(scores))]] = True
    return keep


def _ground_and_model(hemisphere: Hemisphere) -> tuple[SamplingGrid, Binghams]:
    regions, field, diffusion = hemisphere.tracker.regions, hemisphere.tracker.field, hemisphere.preparation.diffusion
    tissues = tissues_on_roi_grid(hemisphere)
    least_white = np.where(regions.masks["behind_lgn"], LEAST_WHITE, LEAST_WHITE_IN_LOOP)
    kinds = np.where(tissues[..., 2] < least_white, sampling.GREY, sampling.WHITE).astype(np.uint8)
    kinds[regions.masks["medial_temporal"]] = sampling.CLOSED
    kinds[calcarine(hemisphere, tissues)] = sampling.CALCARINE
    kinds[regions.masks["lgn"] & (tissues[..., 0] < 0.5)] = sampling.LGN
    kinds[~regions.open] = sampling.CLOSED

    field_rows = Image(field.rows, field.grid.affine).on(regions.grid, order=0).data
    kinds[field_rows == 0] = sampling.CLOSED
    signal = diffusion.sample(field.grid.to_world(np.argwhere(field.inside)))
    bvecs = diffusion.bvecs @ hemisphere.preparation.anatomy.to_head[:3, :3].T
    model = binghams(field.tensors, direction_uncertainty(signal, diffusion.bvals, bvecs))
    # As published, a path may cross one voxel that is not white matter.
    return SamplingGrid(kinds, field_rows - 1, round(diffusion.voxel_mm / ROI_VOXEL_MM)), model


def _from_both_ends(ground: SamplingGrid, model: Binghams) -> Streamlines:
    """All are turned to run from the LGN."""
    beside_white = ndimage.binary_dilation(ground.kinds == sampling.WHITE)
    lgn, cortex = ground.kinds == sampling.LGN, (ground.kinds == sampling.CALCARINE) & beside_white
    outward = sample_paths(ground, model, starts_within(lgn), sampling.CALCARINE, PATHS, ATTEMPTS)
    inward = sample_paths(ground, model, starts_within(cortex), sampling.LGN, PATHS, ATTEMPTS)
    return Streamlines.joined([outward, Streamlines.packed(inward.points[::-1], inward.counts[::-1])])


def _through_loop(hemisphere: Hemisphere, ground: SamplingGrid, model: Binghams, found: Streamlines) -> Streamlines:
    fronts = found.greatest(found.points[:, 1])  # the grid's second axis points forward
    starts = starts_like(found.select(fronts >= np.sort(fronts)[-LEARNED_FROM_PATHS]))
    paths = sample_paths(ground, model, starts, sampling.CALCARINE, LOOP_PATHS, LOOP_ATTEMPTS)
    return paths.select(hemisphere.bundles_of(_in_patient(hemisphere, paths))["meyer"])


def _in_patient(hemisphere: Hemisphere, paths: Streamlines) -> Streamlines:
    return Streamlines(
        transform(hemisphere.tracker.regions.grid.affine.astype(np.float32), paths.points), paths.offsets
    )

"""ConTrack (Sherbondy et al. 2008): take the connection as known, and find its likeliest paths through the tensors."""

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.core.tissue import Tissue
from pipeline.image import Image
from pipeline.optic_radiation.hemisphere import Hemisphere, Tracing, Untracked
from pipeline.optic_radiation.methods.shared import calcarine, reads_short, support_by_density, tissues_on_roi_grid
from pipeline.optic_radiation.tensor_paths import sampling
from pipeline.optic_radiation.tensor_paths.bingham import Binghams, binghams, direction_uncertainty, log_scores
from pipeline.optic_radiation.tensor_paths.sampling import SamplingGrid, sample_paths, starts_like, starts_within
from pipeline.tracking.rois import ROI_VOXEL_MM

# From each end. Few of the paths from the calcarine find so small a goal as the LGN, and the attempts run out first.
PATHS, ATTEMPTS = 30_000, 600_000
# Paths through the loop score as well as others, but are seldom drawn. So more start like the most anterior ones.
LOOP_PATHS, LOOP_ATTEMPTS = 40_000, 1_200_000
LEARNED_FROM_PATHS = 60
MIN_PATHS = 200
# A thin loop can look grey in the T1, so less white matter will do there than posterior to the LGN.
MIN_WHITE_IN_LOOP, MIN_WHITE = 0.25, 0.5
# The fraction of each bundle that is kept. The paper's authors kept from 3 to 47% of all paths, by eye.
BEST_FRACTION = 0.25
SHORT_BY_MM = 10.0


def trace(hemisphere: Hemisphere) -> Tracing:
    """Return one side's radiation as its best-scoring paths. Raises `Untracked` if too few join LGN and calcarine."""
    grid, model = _grid_and_model(hemisphere)
    paths = _from_both_ends(grid, model)
    if len(paths) < MIN_PATHS:
        raise Untracked("almost no paths join the LGN and the calcarine")
    paths = Streamlines.joined([paths, _through_loop(hemisphere, grid, model, paths)])
    scores = log_scores(paths.points, paths.offsets, grid.rows, model)
    paths = _in_patient(hemisphere, paths)
    bundles = hemisphere.bundles_of(paths)
    kept = best_paths(scores, list(bundles.values()), hemisphere.options.contrack_paths)
    best = paths.select(kept)
    return Tracing(
        streamlines=best,
        support=support_by_density(hemisphere, best),
        uncertainty_mm=(SHORT_BY_MM, 0.0),
        findings=(reads_short("contrack", SHORT_BY_MM),),
        scores=scores[kept],
    )


def best_paths(scores: np.ndarray, bundles: list[np.ndarray], count: int | None) -> np.ndarray:
    """Return which paths to keep: the best `count`, or by default a fixed fraction.

    A path competes only within its own bundle, or the straight ones would push out the loop.
    """
    standing = np.empty(len(scores))
    for members in bundles:
        standing[members] = np.argsort(np.argsort(-scores[members], kind="stable")) / max(members.sum(), 1)
    keep = np.zeros(len(scores), dtype=bool)
    keep[np.argsort(standing, kind="stable")[: count or round(BEST_FRACTION * len(scores))]] = True
    return keep


def _grid_and_model(hemisphere: Hemisphere) -> tuple[SamplingGrid, Binghams]:
    rois, field, diffusion = hemisphere.tracker.rois, hemisphere.tracker.field, hemisphere.preparation.diffusion
    tissues = tissues_on_roi_grid(hemisphere)
    min_white = np.where(rois.masks["behind_lgn"], MIN_WHITE, MIN_WHITE_IN_LOOP)
    labels = np.where(tissues[..., Tissue.WHITE] < min_white, sampling.LIMITED_VOXEL, sampling.OPEN_VOXEL).astype(
        np.uint8
    )
    labels[rois.masks["medial_temporal"]] = sampling.BLOCKED_VOXEL
    labels[calcarine(hemisphere, tissues)] = sampling.CALCARINE_VOXEL
    labels[rois.masks["lgn"] & (tissues[..., Tissue.CSF] < 0.5)] = sampling.LGN_VOXEL
    labels[~rois.open] = sampling.BLOCKED_VOXEL

    field_rows = Image(field.rows, field.grid.affine).on(rois.grid, order=0).data
    labels[field_rows == 0] = sampling.BLOCKED_VOXEL
    signal = diffusion.sample(field.grid.to_world(np.argwhere(field.inside)))
    bvecs = diffusion.bvecs @ hemisphere.preparation.anatomy.to_head[:3, :3].T
    model = binghams(field.tensors, direction_uncertainty(signal, diffusion.bvals, bvecs))
    # As published, a path may cross one voxel that is not white matter.
    return SamplingGrid(labels, field_rows - 1, round(diffusion.voxel_mm / ROI_VOXEL_MM)), model


def _from_both_ends(grid: SamplingGrid, model: Binghams) -> Streamlines:
    """Sample paths from the LGN and from the calcarine, and return all of them running from the LGN."""
    beside_white = ndimage.binary_dilation(grid.labels == sampling.OPEN_VOXEL)
    lgn, cortex = grid.labels == sampling.LGN_VOXEL, (grid.labels == sampling.CALCARINE_VOXEL) & beside_white
    outward = sample_paths(grid, model, starts_within(lgn), sampling.CALCARINE_VOXEL, PATHS, ATTEMPTS)
    inward = sample_paths(grid, model, starts_within(cortex), sampling.LGN_VOXEL, PATHS, ATTEMPTS)
    return Streamlines.joined([outward, Streamlines.packed(inward.points[::-1], inward.counts[::-1], inward.space)])


def _through_loop(hemisphere: Hemisphere, grid: SamplingGrid, model: Binghams, found: Streamlines) -> Streamlines:
    apexes = found.max_along(found.points[:, 1])  # the grid's second axis runs anterior
    starts = starts_like(found.select(apexes >= np.sort(apexes)[-LEARNED_FROM_PATHS]))
    paths = sample_paths(grid, model, starts, sampling.CALCARINE_VOXEL, LOOP_PATHS, LOOP_ATTEMPTS)
    return paths.select(hemisphere.bundles_of(_in_patient(hemisphere, paths))["meyer"])


def _in_patient(hemisphere: Hemisphere, paths: Streamlines) -> Streamlines:
    return paths.to_patient(hemisphere.tracker.rois.grid.affine.astype(np.float32))

"""Keeps only the part of a traced radiation that passes through a user's inclusion ROI."""

from dataclasses import replace

import numpy as np
from scipy import ndimage

from pipeline.core.streamlines import Streamlines
from pipeline.findings import review
from pipeline.image import Grid, Image
from pipeline.masks.density import density
from pipeline.optic_radiation.hemisphere import Tracing, Untracked
from pipeline.side import Side

# Fewer streamlines than this are strays, not a bundle.
MIN_INCLUDED = 100
# A voxel goes only if it is this much nearer to a dropped streamline than to any that is kept.
TOLERANCE_MM = 1.0


def through_inclusion(tracing: Tracing, inclusion: Image | None, side: Side) -> Tracing:
    """Return the tracing without the streamlines that miss the ROI, and without the support that only they gave.

    Without an ROI it is returned as it is. Raises `Untracked` if too few streamlines pass through the ROI.
    """
    if inclusion is None:
        return tracing
    streamlines, support = tracing.streamlines, tracing.support
    passes = streamlines.max_along(inclusion.sample(streamlines.points, order=0))
    if passes.all():
        return tracing
    if passes.sum() < MIN_INCLUDED:
        raise Untracked(f"only {passes.sum()} streamlines pass through the inclusion ROI")
    kept = streamlines.select(passes)
    stays = _distance_mm(kept, support.grid) <= _distance_mm(streamlines, support.grid) + TOLERANCE_MM
    message = (
        f"The inclusion ROI removed {np.count_nonzero(~passes)} of the {len(passes)} {side} streamlines. Real fibres "
        "that miss it are not shown, and have no margin."
    )
    return replace(
        tracing,
        streamlines=kept,
        scores=None if tracing.scores is None else tracing.scores[passes],
        support=support.with_data(support.data * stays),
        parts={name: members[passes] for name, members in tracing.parts.items()},
        findings=(*tracing.findings, review("inclusion_removed_streamlines", message)),
    )


def _distance_mm(streamlines: Streamlines, grid: Grid) -> np.ndarray:
    return ndimage.distance_transform_edt(density(streamlines, grid).data == 0, grid.spacing_mm)
